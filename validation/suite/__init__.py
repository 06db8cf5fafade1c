"""Both solvers against closed forms, their convergence, and the verdict's own errors."""
