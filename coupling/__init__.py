"""Agents onto the PDE's mesh and back, the verdict, and the paper's eqs. 8 and 9."""

from ._internalization import n4_rate_equation, n4_steady
from ._motion import compare_motion
from ._passage import passage
from .handover import to_agents, to_continuum
from .verdict.judging import compare

__all__ = [
    "compare",
    "compare_motion",
    "n4_rate_equation",
    "n4_steady",
    "passage",
    "to_agents",
    "to_continuum",
]
