"""WMO FM 94 BUFR, editions 2 to 4."""
