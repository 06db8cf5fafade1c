"""The sizes that vesicles can have, and how a size is counted in a set of size classes."""

import math

import numpy as np

from ._model import Model

_DEVIATIONS = 6.0  # of ln size: two vesicles in a billion start further out
_PAST_CUT_OFF = 300.0  # eq. 2's g(max_size + this) is below 1e-6
_LEAST_FRAGMENT = 1e-4  # of the median size

# ln(size / first size) for the class of size 0. Fragments below the first size are uniform, and
# half of them count in that class; this gives the rest the right mean and square of ln size.
LOG_OF_CLASS_0 = -2.0


def size_range(model: Model) -> tuple[float, float]:
    """Return the least and the greatest size that formulas are checked for, and ever see."""
    vesicles, fusion = model.vesicles, model.fusion
    low, high = (
        math.exp(vesicles.size_mu + k * _DEVIATIONS * vesicles.size_sigma) for k in (-1, 1)
    )
    adds = model.scheme and any(one.sizes == "add" for one in model.scheme.reactions.values())
    if adds or (fusion.fuses and fusion.kernel is not None):  # nothing stops the growth
        high = max(2 * high, 1e6 * vesicles.mean_size)
    elif fusion.fuses:
        high = max(2 * high, min(2 * (fusion.max_size + _PAST_CUT_OFF), 1e6 * vesicles.mean_size))
    if fusion.fission > 0:
        low = min(low, _LEAST_FRAGMENT * math.exp(vesicles.size_mu))
    return low, high


def usual_sizes(model: Model) -> tuple[float, float]:
    """Return the range of sizes within two deviations of the start's mean of ln size."""
    mu, sigma = model.vesicles.size_mu, model.vesicles.size_sigma
    return math.exp(mu - 2 * sigma), math.exp(mu + 2 * sigma)


def share_between(classes: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the class below each size, and the share that goes to the one above.

    Number and mass are both kept, except that sizes past either end go to the end class.
    """
    lower = (np.searchsorted(classes, sizes, side="right") - 1).clip(0, len(classes) - 2)
    return lower, ((sizes - classes[lower]) / np.diff(classes)[lower]).clip(0, 1)
