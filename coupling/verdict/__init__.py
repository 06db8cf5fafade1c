"""Hold vesicles against the PDE: read, bin, test and explain, in that order."""
