"""The density equations, and the two engines that solve them."""

from ._fipy_model import fipy_equations, fipy_variables
from ._motion import effective_motion
from ._solve import solve, steady_state

__all__ = ["effective_motion", "fipy_equations", "fipy_variables", "solve", "steady_state"]
