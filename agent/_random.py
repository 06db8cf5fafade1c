"""Random numbers inside the kernels.

NumPy's generators cost numba a call for every number. This is NumPy's SFC64, bit for bit, with
Marsaglia and Tsang's ziggurat method, written so that it is inlined.
"""

import math
from collections.abc import Callable

import numpy as np
from numba import int64, uint64

from ..base.compiling import kernel

# The generator's four words, and two by which another thread follows and stops the work.
Stream = np.ndarray
PROGRESS, STOP = 4, 5
WHOLE = 2**40  # the progress at the end

_LAYERS = 256
# Where the tail begins, for 256 layers of equal area.
_EXPONENTIAL_TAIL, _NORMAL_TAIL = 7.69711747013105, 3.654152885361009


def stream(seed: np.random.SeedSequence) -> Stream:
    return np.append(np.random.SFC64(seed).state["state"]["state"], np.zeros(2, np.uint64))


@kernel
def is_stopped(rng: Stream, share: float) -> bool:
    """Note the share of the work that is done, and tell whether the rest is no longer wanted."""
    rng[PROGRESS] = int64(WHOLE * share)
    return rng[STOP] != 0


def _layers(
    density: Callable[[float], float], inverse: Callable[[float], float], tail: float, beyond: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each layer's width and the density there, from the base up. The base holds the tail."""
    area = tail * density(tail) + beyond
    widths = [area / density(tail), tail]
    while len(widths) < _LAYERS:
        widths.append(inverse(density(widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0]), np.array([density(width) for width in (*widths, 0.0)])


_EXPONENTIAL_WIDTH, _EXPONENTIAL_HEIGHT = _layers(
    lambda x: math.exp(-x), lambda y: -math.log(y), _EXPONENTIAL_TAIL, math.exp(-_EXPONENTIAL_TAIL)
)
_NORMAL_WIDTH, _NORMAL_HEIGHT = _layers(
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
    _NORMAL_TAIL,
    math.sqrt(math.pi / 2) * math.erfc(_NORMAL_TAIL / math.sqrt(2)),
)


@kernel
def bits(rng: Stream) -> np.uint64:
    a, b, c, counter = rng[0], rng[1], rng[2], rng[3]
    out = a + b + counter
    rng[0], rng[1] = b ^ (b >> uint64(11)), c + (c << uint64(3))
    rng[2], rng[3] = ((c << uint64(24)) | (c >> uint64(40))) + out, counter + uint64(1)
    return out


@kernel
def _fraction(word: np.uint64) -> float:
    """From the top 53 bits, which leaves the lowest 8 to choose a layer."""
    return int64(word >> uint64(11)) * 2.0**-53


@kernel
def uniform(rng: Stream) -> float:
    return _fraction(bits(rng))


@kernel
def _height(heights: np.ndarray, layer: np.uint64, rng: Stream) -> float:
    return heights[layer] + uniform(rng) * (heights[layer + uint64(1)] - heights[layer])


@kernel
def exponential(rng: Stream) -> float:
    while True:
        word = bits(rng)
        layer = word & uint64(_LAYERS - 1)
        x = _fraction(word) * _EXPONENTIAL_WIDTH[layer]
        if x < _EXPONENTIAL_WIDTH[layer + uint64(1)]:
            return x
        if layer == 0:
            return _EXPONENTIAL_TAIL - math.log1p(-uniform(rng))
        if _height(_EXPONENTIAL_HEIGHT, layer, rng) < math.exp(-x):
            return x


@kernel
def normal(rng: Stream) -> float:
    while True:
        word = bits(rng)
        layer = word & uint64(_LAYERS - 1)
        x = (2 * _fraction(word) - 1) * _NORMAL_WIDTH[layer]
        if abs(x) < _NORMAL_WIDTH[layer + uint64(1)]:
            return x
        while layer == 0:
            beyond = -math.log1p(-uniform(rng)) / _NORMAL_TAIL
            if -2 * math.log1p(-uniform(rng)) > beyond * beyond:
                return math.copysign(_NORMAL_TAIL + beyond, x)
        if _height(_NORMAL_HEIGHT, layer, rng) < math.exp(-x * x / 2):
            return x
