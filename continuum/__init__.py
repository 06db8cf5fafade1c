"""The density equations, solved with FiPy's operators."""

from ._fipy import fipy_variables
from ._solve import solve, steady_state

__all__ = ["fipy_variables", "solve", "steady_state"]
