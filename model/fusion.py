"""Eq. 2, the rate at which two vesicles in state 3 fuse, and the rate of fission."""

import math

from ..base.compiling import kernel

_CUT_OFF_STEEPNESS = 0.05  # the paper's ε


@kernel
def proximity(separation: float, distance: float, radius: float) -> float:
    """Eq. 2's factor for the separation, in 1/µm."""
    return 1 / (distance + separation) if separation <= radius else 0.0


@kernel
def readiness(size: float, max_size: float) -> float:
    """Eq. 2's factor g(s) for one vesicle's size."""
    return 1 / (1 + math.exp(min(_CUT_OFF_STEEPNESS * (size - max_size), 700.0)))


@kernel
def fission_rate(size: float, fission: float) -> float:
    """Every split has the same rate, and a vesicle has size / 2 ways to split."""
    return fission * size / 2
