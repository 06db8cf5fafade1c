"""A model's formulas for the kernels: as programs, and as tables of their bounds and scales."""
