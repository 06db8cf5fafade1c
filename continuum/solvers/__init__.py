"""Linear algebra, time steps and the control of errors."""
