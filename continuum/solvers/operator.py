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
    """du/dt = matrix·u + landingᵀ·(returning·u) + supply, at one moment.

    Landing anywhere on a wall would fill the matrix, so it is kept apart, with a row for each
    mode that is landed in. Apart from `supply`, the sum of u is kept.
    """

    matrix: sp.csr_array
    landing: np.ndarray
    returning: np.ndarray
    supply: np.ndarray

    def __call__(self, u: np.ndarray) -> np.ndarray:
        return self.times(u) + self.supply

    def times(self, u: np.ndarray) -> np.ndarray:
        """Return the change a second without the supply."""
        return self.matrix @ u + (self.returning @ u) @ self.landing

    def plus(self, other: "Operator", factor: float = 1.0) -> "Operator":
        """Return the sum with a multiple of another operator."""
        landing, returning = [*self.landing], [*self.returning]
        for where, rates in zip(other.landing, factor * other.returning, strict=True):
            if same := [k for k, own in enumerate(landing) if np.array_equal(own, where)]:
                returning[same[0]] = returning[same[0]] + rates
            else:
                landing, returning = [*landing, where], [*returning, rates]
        return Operator(
            self.matrix + (other.matrix if factor == 1 else factor * other.matrix),
            np.reshape(landing, (-1, len(self.supply))),
            np.reshape(returning, (-1, len(self.supply))),
            self.supply + factor * other.supply,
        )


class Unassembled(NamedTuple):
    """An `Operator` whose flows have not been added up into a matrix, which takes far longer."""

    flows: list[Flow]
    landing: np.ndarray
    returning: np.ndarray
    supply: np.ndarray

    def times(self, u: np.ndarray) -> np.ndarray:
        """Return the change a second without the supply, summed flow by flow."""
        change = (self.returning @ u) @ self.landing - self.returning.sum(axis=0) * u
        for target, source, rate in self.flows:
            carried = rate * u[source] * (target != source)
            change += np.bincount(target, carried, len(u)) - np.bincount(source, carried, len(u))
        return change

    def assembled(self) -> Operator:
        """Add them up."""
        matrix = matrix_of(self.flows, len(self.supply), self.returning.sum(axis=0))
        return Operator(matrix, self.landing, self.returning, self.supply)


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
