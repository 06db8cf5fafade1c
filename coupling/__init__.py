"""Agents onto the PDE's mesh and back, the verdict, and the paper's eqs. 8 and 9."""

from ._compare import compare
from ._internalization import n4_rate_equation, n4_steady
from .handover import to_agents, to_continuum

__all__ = ["compare", "n4_rate_equation", "n4_steady", "to_agents", "to_continuum"]
