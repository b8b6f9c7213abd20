"""Pure array functions, in SI units."""
