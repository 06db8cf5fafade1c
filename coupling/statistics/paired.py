"""One quantity as the vesicles and as the PDE have it, in the same bins."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .multinomial import pools


@dataclass(frozen=True)
class Paired:
    """One quantity in a set of bins, for one cell."""

    groups: np.ndarray  # the agents, summed over each group of replicates, then by bin
    members: np.ndarray  # replicates in each group
    expected: np.ndarray  # the PDE
    error: np.ndarray  # the PDE less the PDE with doubled steps
    unit: float = 1.0  # what one vesicle typically adds
    least_spread: float = 0.0
    inflation: float = 1.0  # of the scatter, for noise that the replicates share
    stated: np.ndarray | None = None  # the bound on the PDE's error, where its result has one

    @property
    def replicates(self) -> int:
        return int(self.members.sum())

    @property
    def mean(self) -> np.ndarray:
        return self.groups.sum(axis=0) / self.replicates

    @property
    def bound(self) -> np.ndarray:
        """The PDE's error as it is shown."""
        return np.abs(self.error) if self.stated is None else self.stated

    def with_bound(self, stated: np.ndarray) -> "Paired":
        """Tests allow the lesser of the two errors: what fails then has the PDE refined."""
        return replace(self, error=np.minimum(np.abs(self.error), stated), stated=stated)

    @property
    def deviations(self) -> np.ndarray:
        """Each group's part in the error of the mean; NaN for a single group."""
        groups = len(self.members)
        scale = math.sqrt(groups / (groups - 1)) / self.replicates if groups > 1 else math.nan
        return self.inflation * scale * (self.groups - np.multiply.outer(self.members, self.mean))

    @property
    def spread(self) -> np.ndarray:
        """The standard error of the mean, over replicates."""
        return np.sqrt((self.deviations**2).sum(axis=0))

    def residual(self, scatter: np.ndarray) -> np.ndarray:
        """Agents less PDE, in units of sampling and discretisation error together."""
        return (self.mean - self.expected) / np.hypot(scatter, self.bound)

    def map(self, linear: Callable[[np.ndarray], np.ndarray]) -> "Paired":
        """Rebin both sides. `linear` must work on the last axes."""
        groups, expected, error = map(linear, (self.groups, self.expected, self.error))
        stated = None if self.stated is None else linear(self.stated)
        return replace(self, groups=groups, expected=expected, error=error, stated=stated)

    def totals(self) -> "Paired":
        """Sum over places, which leaves each row's total in the whole cell."""
        return self.map(lambda values: values.sum(axis=-1, keepdims=True))

    def row(self, index: int) -> "Paired":
        return self.map(lambda values: values[..., [index], :])

    def with_total(self) -> "Paired":
        """Add the sum of all rows as a last row."""
        return self.map(lambda v: np.concatenate([v, v.sum(axis=-2, keepdims=True)], axis=-2))

    def pooled(self) -> "Paired":
        """Put all bins in one row, and pool the thin ones. An undershoot counts as error."""
        expected = self.expected.clip(min=0)
        pool = pools(expected * self.replicates / self.unit)
        groups = np.array([np.bincount(pool, group.ravel()) for group in self.groups])
        error = np.bincount(pool, (np.abs(self.error) + expected - self.expected).ravel())
        return replace(
            self, groups=groups, expected=np.bincount(pool, expected.ravel()), error=error
        )

    def less(self, start: float) -> "Paired":
        """The change from a value that every replicate starts with."""
        shift = (start * self.members).reshape(-1, *[1] * self.expected.ndim)
        return replace(self, groups=self.groups - shift, expected=self.expected - start)
