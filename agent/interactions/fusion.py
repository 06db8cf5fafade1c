"""What fusion and fission do to sizes, in either engine. A size of NaN means gone."""

import math

import numpy as np
from numba import uint64
from numpy.random import Generator

from ...base.compiling import inner_kernel
from ...model.fusion import readiness
from ...model.kinetics import GONE
from .._world import World

OUT_OF_SLOTS = -1  # fission made more vesicles than the output arrays hold


@inner_kernel
def is_fusing(world: World, mode: int) -> bool:
    """Whether a vesicle in this mode can fuse and split."""
    return mode != GONE and world.modes[uint64(mode)]["fuses"]


@inner_kernel
def pair_strength(world: World, first: float, second: float) -> float:
    """Return affinity · g(s₁) · g(s₂): eq. 2's fusion rate without its factor for separation."""
    return world.affinity * readiness(first, world.max_size) * readiness(second, world.max_size)


@inner_kernel
def fuse(sizes: np.ndarray, i: int, j: int, rng: Generator) -> int:
    """Give the larger vesicle the summed size, remove the smaller, and return the survivor."""
    if sizes[j] > sizes[i] or (sizes[j] == sizes[i] and rng.random() < 0.5):
        i, j = j, i
    sizes[i] += sizes[j]
    sizes[j] = math.nan
    return i


@inner_kernel
def split(sizes: np.ndarray, parent: int, child: int, rng: Generator) -> None:
    """Cut a vesicle's size in two at a uniform point. The parent keeps the larger piece."""
    sizes[child] = sizes[parent] * (1 - rng.random()) / 2
    sizes[parent] -= sizes[child]
