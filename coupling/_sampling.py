"""How much the agents scatter, and the tests that follow from it."""

import math

import numpy as np

from ..model import Model
from . import _multinomial, _replicates
from ._evidence import Paired

_MAX_GROUPS = 250
_ROUNDING = 1e-5  # of the PDE's value: its size classes cut off the far tails


class Sampling:
    """Without fusion and fission, every vesicle of the ensemble is a sample of its own."""

    fewest_replicates = 1

    def __init__(self, count: int, replicates: int) -> None:
        self.count, self.replicates = count, replicates
        self._total = count * replicates
        self.group = np.zeros(replicates, dtype=int)

    def p_value(self, pair: Paired) -> float:
        observed = pair.groups.sum(axis=0)
        expected, error = self.replicates * pair.expected, self.replicates * pair.error
        if observed.size == 1:
            return _multinomial.binomial_p(
                observed.item(), expected.item(), error.item(), self._total
            )
        return _multinomial.multinomial_p(observed, expected, error)

    def standard_error(self, pair: Paired) -> np.ndarray:
        """The error bar of the agents' mean."""
        return self._spread(pair.mean)

    def scatter(self, pair: Paired) -> np.ndarray:
        """The standard deviation of the agents' mean, if the PDE is right."""
        return self._spread(pair.expected)

    def _spread(self, mean: np.ndarray) -> np.ndarray:
        return _multinomial.standard_error(self.replicates * mean, self._total) / self.replicates

    def mean_deviation(self, pair: Paired) -> np.ndarray:
        """The mean absolute difference that sampling alone gives."""
        expected = self.replicates * pair.expected
        return _multinomial.mean_deviation(expected, self._total) / self.replicates


class ReplicateSampling(Sampling):
    """With fusion or fission, only whole replicates are independent."""

    fewest_replicates = 20

    def __init__(self, count: int, replicates: int) -> None:
        super().__init__(count, replicates)
        self._groups = min(replicates, _MAX_GROUPS)
        self.group = np.arange(replicates) * self._groups // replicates

    def p_value(self, pair: Paired) -> float:
        if self.replicates < (2 if pair.expected.size == 1 else self.fewest_replicates):
            return 1.0
        if pair.expected.size == 1:
            error = abs(pair.error.item()) + _ROUNDING * abs(pair.expected.item())
            difference = (pair.mean - pair.expected).item()
            return _replicates.student_p(difference, error, self.scatter(pair).item(), self._groups)
        pair = pair.pooled()
        weight = 1 / np.sqrt(pair.expected.clip(1e-300))
        error = pair.error + _ROUNDING * pair.expected
        return _replicates.quadratic_p(
            weight * (pair.mean - pair.expected), weight * error, weight * pair.deviations
        )

    def standard_error(self, pair: Paired) -> np.ndarray:
        return np.maximum(pair.spread, pair.unit / self.replicates)

    def scatter(self, pair: Paired) -> np.ndarray:
        """Replicates understate the scatter of rare events, so Poisson's is the least."""
        least = np.sqrt(pair.unit * np.abs(pair.expected) / self.replicates + pair.least_spread**2)
        return np.fmax(pair.spread, np.maximum(least, pair.unit / self.replicates))

    def mean_deviation(self, pair: Paired) -> np.ndarray:
        expected = self.replicates * np.abs(pair.expected)
        plenty = expected >= _multinomial.THIN
        measured = plenty & (self.replicates >= self.fewest_replicates)
        poisson = _multinomial.mean_deviation(expected, 10**12)
        return np.where(measured, math.sqrt(2 / math.pi) * pair.spread, poisson / self.replicates)


def sampling_for(model: Model, replicates: int) -> Sampling:
    kind = ReplicateSampling if model.fusion.active else Sampling
    return kind(model.vesicles.count, replicates)
