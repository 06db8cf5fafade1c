"""How much the agents scatter, and the tests that follow from it."""

import numpy as np

from . import _multinomial
from ._evidence import Paired


class Independent:
    """Without fusion and fission, every vesicle of the ensemble is a sample of its own."""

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
