"""The times and the sizes at which formulas are evaluated."""
