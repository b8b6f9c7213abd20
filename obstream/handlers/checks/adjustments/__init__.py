"""NMC's adjustments. Each marks what it changes or adds, and passes over what is marked."""
