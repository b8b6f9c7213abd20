"""The layouts of COSMO's observation listings."""
