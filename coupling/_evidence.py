"""Both sides' figures for one time, side by side in the same bins."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..model._states import sum_into_states
from ._counting import Bins


@dataclass(frozen=True)
class Paired:
    """One quantity in a set of bins, for one cell."""

    groups: np.ndarray  # the agents, summed over each group of replicates, then by bin
    sizes: np.ndarray  # replicates in each group
    expected: np.ndarray  # the PDE
    error: np.ndarray  # the PDE less the PDE with doubled steps

    @property
    def replicates(self) -> int:
        return int(self.sizes.sum())

    @property
    def mean(self) -> np.ndarray:
        return self.groups.sum(axis=0) / self.replicates

    def residual(self, scatter: np.ndarray) -> np.ndarray:
        """Agents less PDE, in units of sampling and discretisation error together."""
        return (self.mean - self.expected) / np.hypot(scatter, self.error)

    def map(self, linear: Callable[[np.ndarray], np.ndarray]) -> "Paired":
        """Rebin both sides. `linear` must work on the last axes."""
        return Paired(linear(self.groups), self.sizes, linear(self.expected), linear(self.error))

    def totals(self) -> "Paired":
        """By mode and place, to by mode in the whole cell."""
        return self.map(lambda values: values.sum(axis=-1, keepdims=True))

    def row(self, index: int) -> "Paired":
        return self.map(lambda values: values[..., index : index + 1, :])

    def by_state(self) -> "Paired":
        """By mode and place, to by state and place, with the sum of all as a last state."""
        return self.map(
            lambda values: np.concatenate(
                [sum_into_states(values, axis=-2), values.sum(axis=-2, keepdims=True)], axis=-2
            )
        )


class Evidence(NamedTuple):
    """Vesicles by mode and place at one time, and the agents that lie off the mesh."""

    time: float
    regions: Paired
    bands: Paired
    outside: int


def gather(
    bins: Bins, agents: xr.Dataset, continuum: xr.Dataset, group: np.ndarray, scale: float
) -> Evidence:
    """Pair one time of each result. `scale` brings the PDE to the agents' initial count."""
    tally, sizes = bins.count(agents, group), np.bincount(group)
    fine, coarse = (scale * continuum[name].values for name in ("mode_count", "coarse_count"))
    regions, bands = (
        Paired(counted, sizes, part.sum(fine), part.sum(fine) - part.sum_coarse(coarse))
        for counted, part in ((tally.regions, bins.regions), (tally.bands, bins.bands))
    )
    return Evidence(float(agents["time"]), regions, bands, tally.outside)
