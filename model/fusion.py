"""Eq. 2, the rate at which two vesicles in state 3 fuse, and the rate of fission."""

import math

from ..base.compiling import kernel

_CUT_OFF_STEEPNESS = 0.05  # the paper's ε


@kernel
def proximity(separation: float, distance: float, radius: float) -> float:
    """Return eq. 2's factor 1 / (distance + separation), in 1/µm, or 0 beyond `radius`."""
    return 1 / (distance + separation) if separation <= radius else 0.0


@kernel
def readiness(size: float, max_size: float) -> float:
    """Return eq. 2's factor g(s), which falls from 1 to 0 as a vesicle outgrows `max_size`."""
    return 1 / (1 + math.exp(min(_CUT_OFF_STEEPNESS * (size - max_size), 700.0)))


@kernel
def fission_rate(size: float, fission: float) -> float:
    """Return a vesicle's total rate of splitting, in 1/s: `fission` for each of size / 2 ways."""
    return fission * size / 2
