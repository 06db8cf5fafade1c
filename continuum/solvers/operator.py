"""Linear equations that keep the number of vesicles, whatever physics they stand for."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp


class Flow(NamedTuple):
    """Vesicles pass from each `source` unknown to its `target`, at a `rate` in 1/s."""

    target: np.ndarray
    source: np.ndarray
    rate: np.ndarray


class Operator(NamedTuple):
    """du/dt = matrix·u + landingᵀ·(returning·u) + supply, in one epoch.

    Landing anywhere on a wall would fill the matrix, so it is kept apart, with a row for each
    mode that is landed in. Apart from `supply`, the sum of u is kept.
    """

    matrix: sp.csr_array
    landing: np.ndarray
    returning: np.ndarray
    supply: np.ndarray

    def __call__(self, u: np.ndarray) -> np.ndarray:
        return self.matrix @ u + (self.returning @ u) @ self.landing + self.supply


def joined(flows: Iterable[Flow]) -> Flow:
    """Return many flows as one."""
    nothing = np.empty(0, int), np.empty(0, int), np.empty(0)
    return Flow(*map(np.concatenate, zip(nothing, *flows, strict=True)))


def matrix_of(
    flows: Iterable[Flow], size: int, other_losses: np.ndarray | float = 0.0
) -> sp.csr_array:
    """Add flows up, by target and source. `other_losses` are in 1/s."""
    target, source, rate = joined(flows)
    # Only gains are kept. Each loss is the sum of the gains that it feeds, to the last bit.
    gain = (target != source) & (rate != 0)
    gains = sp.csc_array((rate[gain], (target[gain], source[gain])), shape=(size, size))
    return sp.csr_array(gains - sp.diags_array(gains.sum(axis=0) + other_losses))
