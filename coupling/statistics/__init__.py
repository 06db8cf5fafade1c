"""How counts of vesicles scatter, and the p-values that follow."""
