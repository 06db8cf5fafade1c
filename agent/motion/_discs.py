"""Free diffusion up to the rim of a disc around its start, in one exact draw.

A path leaves the disc in an evenly random direction, when its variance on each axis has grown to
s·R². The chance that s exceeds a value is a sum over the roots j of the Bessel function J₀,
Σ 2 / (j·J₁(j)) · exp(−j²·s/2). A path whose time runs out first ends where such paths do. Both
laws are the same for every disc, and are tabulated here.
"""

import math

import numpy as np
from numba import uint64
from numpy.random import Generator
from scipy import special

from ...base.compiling import inner_kernel

_QUANTILES, _DIRECTIONS, _NODES = 4096, 1024, 128
_NEVER_LEFT = 0.02  # of R²: at this variance, 3 paths in 10¹¹ have left
_FORGOTTEN = 1.0  # of R²: from this variance on, those that are left spread in the same way
_LONGEST_NORMAL = 6.4  # a pair of unit normal numbers is longer once in 10⁹ times

_ROOTS = special.jn_zeros(0, 30)
_SLOPES = special.j1(_ROOTS)
_FIRST_WEIGHT, _FIRST_RATE = float(2 / (_ROOTS[0] * _SLOPES[0])), float(_ROOTS[0] ** 2 / 2)


def _decays(variances: np.ndarray) -> np.ndarray:
    return np.exp(-np.outer(variances, _ROOTS**2 / 2))


def _exit_variances() -> np.ndarray:
    """The quantiles of s. The first is not 0, but what gives its step the right mean."""
    variances = np.geomspace(_NEVER_LEFT, 4, 3000)
    staying = _decays(variances) @ (2 / (_ROOTS * _SLOPES))
    odds, shares = np.log((1 - staying) / staying), np.arange(1, _QUANTILES) / _QUANTILES
    found = np.interp(np.log(shares / (1 - shares)), odds, variances)
    first = np.interp(np.log((np.arange(100) + 0.5) / (100 * _QUANTILES)), odds, variances).mean()
    return np.append(2 * first - found[0], found).astype(np.float32)


def _shrinking() -> np.ndarray:
    """What turns a free step into one that has stayed inside, at the same quantile of its length.

    The factors are by the root of the variance, and by the free step's length over that root.
    """
    spread = np.linspace(0, math.sqrt(_FORGOTTEN), _NODES + 1)
    length, r = np.linspace(0, _LONGEST_NORMAL, _NODES + 1), np.linspace(0, 1, 600, endpoint=False)
    within = (r * special.j1(np.outer(_ROOTS, r))).T / (_ROOTS * _SLOPES**2)
    factors = np.ones((_NODES + 2, _NODES + 2), np.float32)
    for row in np.flatnonzero(spread**2 > _NEVER_LEFT):
        decays = _decays(spread[row : row + 1] ** 2)[0]
        beyond = 1 - within @ decays / (decays @ (1 / (_ROOTS * _SLOPES)))
        as_free = np.sqrt(-2 * np.log(beyond.clip(1e-13, 1)))
        own = np.interp(length[1:], as_free, r) / (length[1:] * spread[row])
        factors[row, :-1] = np.append(own[0], own)
    return factors


_EXITS, _SHRINKING = _exit_variances(), _shrinking()
_TURNS = np.exp(2j * np.pi * (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS)


@inner_kernel
def leap(radius: float, variance: float, rng: Generator) -> tuple[float, float, float]:
    """Diffuse for a variance in µm², or until `radius` µm away: the move, and its variance."""
    digits = rng.random() * _DIRECTIONS
    direction = int(digits)
    place = (digits - direction) * _QUANTILES
    below = uint64(int(place))
    if below < _QUANTILES - 1:
        share = _EXITS[below] + (place - below) * (_EXITS[below + uint64(1)] - _EXITS[below])
    else:  # only the sum's first term is left
        share = math.log(_FIRST_WEIGHT * _QUANTILES / (_QUANTILES - place)) / _FIRST_RATE
    if share * radius * radius < variance:
        turn = _TURNS[uint64(direction)]
        return radius * turn.real, radius * turn.imag, share * radius * radius
    dx, dy = rng.standard_normal(), rng.standard_normal()
    spread, length = math.sqrt(min(variance / radius**2, _FORGOTTEN)), math.sqrt(dx * dx + dy * dy)
    row = spread * (_NODES / math.sqrt(_FORGOTTEN))
    column = min(length * (_NODES / _LONGEST_NORMAL), _NODES)
    i, j = int(row), int(column)
    upper = _SHRINKING[i, j] + (column - j) * (_SHRINKING[i, j + 1] - _SHRINKING[i, j])
    lower = _SHRINKING[i + 1, j] + (column - j) * (_SHRINKING[i + 1, j + 1] - _SHRINKING[i + 1, j])
    scale = radius * min(spread * (upper + (row - i) * (lower - upper)), 1 / length)
    return scale * dx, scale * dy, variance
