"""Estimates from independent replicates, with their errors."""

import math
from typing import NamedTuple

import numpy as np


class Ratio(NamedTuple):
    """A ratio of two sums over replicates, and each replicate's part in its error."""

    value: np.ndarray
    influence: np.ndarray  # by replicate; differences of these give a difference's error

    @property
    def error(self) -> np.ndarray:
        """The ratio's standard error."""
        return standard_error_of_mean(self.influence)


def ratio_of_sums(part: np.ndarray, whole: np.ndarray) -> Ratio:
    """Sum `part` and `whole` over their first axis, the replicates, and divide.

    The error follows from the first-order change that each replicate makes to the ratio.
    """
    value = part.sum(axis=0) / whole.sum(axis=0)
    return Ratio(value, (part - value * whole) / whole.mean(axis=0))


def standard_error_of_mean(by_replicate: np.ndarray) -> np.ndarray:
    """Return the mean's standard error along the first axis, or NaN for a single replicate."""
    return by_replicate.std(axis=0) / (math.sqrt(len(by_replicate) - 1) or math.nan)


def pooled_moments(values: np.ndarray) -> list[tuple[float, float]]:
    """Return the mean and the deviation of all values but NaN, each with its standard error.

    The first axis is the replicate.
    """
    number = np.isfinite(values).sum(axis=1)
    if not number.any():
        return [(math.nan, math.nan)] * 2
    mean = ratio_of_sums(np.nansum(values, axis=1), number)
    variance = ratio_of_sums(np.nansum((values - mean.value) ** 2, axis=1), number)
    deviation = math.sqrt(variance.value)
    return [
        (float(mean.value), float(mean.error)),
        (deviation, float(variance.error) / (2 * deviation or 1)),
    ]
