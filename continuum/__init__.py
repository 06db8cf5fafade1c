"""The density equations, solved with FiPy's operators."""

from ._fipy_model import fipy_variables
from ._motion import effective_motion
from ._solve import solve, steady_state

__all__ = ["effective_motion", "fipy_variables", "solve", "steady_state"]
