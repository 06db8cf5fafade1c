"""Both sides' figures for one time, side by side in the same bins."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..model import Model
from ..model._states import sum_into_states
from ._counting import Bins, Tally, into_classes
from ._multinomial import pools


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

    @property
    def replicates(self) -> int:
        return int(self.members.sum())

    @property
    def mean(self) -> np.ndarray:
        return self.groups.sum(axis=0) / self.replicates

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
        return (self.mean - self.expected) / np.hypot(scatter, self.error)

    def map(self, linear: Callable[[np.ndarray], np.ndarray]) -> "Paired":
        """Rebin both sides. `linear` must work on the last axes."""
        groups, expected, error = map(linear, (self.groups, self.expected, self.error))
        return replace(self, groups=groups, expected=expected, error=error)

    def totals(self) -> "Paired":
        """By row and place, to by row in the whole cell."""
        return self.map(lambda values: values.sum(axis=-1, keepdims=True))

    def row(self, index: int) -> "Paired":
        return self.map(lambda values: values[..., [index], :])

    def with_total(self) -> "Paired":
        """With the sum of all rows as a last row."""
        return self.map(lambda v: np.concatenate([v, v.sum(axis=-2, keepdims=True)], axis=-2))

    def by_state(self) -> "Paired":
        """By mode and place, to by state and place, with the total."""
        return self.map(lambda values: sum_into_states(values, axis=-2)).with_total()

    def pooled(self) -> "Paired":
        """In one row, with thin bins pooled. An undershoot below zero counts as error."""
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


class SizeEvidence(NamedTuple):
    mass: Paired  # by state and band
    classes: Paired  # one row, by the coarse solve's size classes
    mu: Paired
    sigma: Paired


class Evidence(NamedTuple):
    """Vesicles by mode and place at one time, and the agents that lie off the mesh."""

    time: float
    regions: Paired
    bands: Paired
    outside: int
    sizes: SizeEvidence | None

    def number(self, start: float) -> Paired:
        """The change in the number of vesicles."""
        return self.bands.totals().with_total().row(-1).less(start)


def gather(
    bins: Bins,
    model: Model,
    tally: Tally,
    continuum: xr.Dataset,
    group: np.ndarray,
    inflation: float,
) -> Evidence:
    """Pair one time of each result, with the PDE scaled to the initial count in `model`."""
    members = np.bincount(group)
    scale = model.vesicles.count / bins.initial_count

    def pair(counted: np.ndarray, fine: np.ndarray, coarse: np.ndarray) -> Paired:
        return Paired(counted, members, scale * fine, scale * (fine - coarse), inflation=inflation)

    fine, coarse = continuum["mode_count"].values, continuum["coarse_count"].values
    regions = pair(tally.regions, bins.regions.sum(fine), bins.regions.sum_coarse(coarse))
    bands = pair(tally.bands, bins.bands.sum(fine), bins.bands.sum_coarse(coarse))
    sizes = None
    if model.fusion.active and "mass" in continuum:
        fine, coarse = continuum["mass"].values, continuum["coarse_mass"].values
        mass = pair(
            sum_into_states(tally.mass, axis=1), bins.bands.sum(fine), bins.bands.sum_coarse(coarse)
        )
        # Mass comes in lumps: a typical unit of it sits in a vesicle of size e^(μ + 3σ²/2).
        lump = math.exp(float(continuum["mu"] + 1.5 * continuum["sigma"] ** 2))
        classes = continuum["coarse_size_class"].values
        by_class = into_classes(
            classes, continuum["size_class"].values, continuum["size_count"].values
        )
        sizes = SizeEvidence(
            replace(mass, unit=lump),
            pair(
                tally.classes[:, None],
                by_class[None],
                continuum["coarse_size_count"].values[None],
            ),
            *(replace(m, inflation=inflation) for m in _log_moments(tally, members, continuum)),
        )
    return Evidence(float(continuum["time"]), regions, bands, int(tally.outside.sum()), sizes)


def _log_moments(tally: Tally, members: np.ndarray, continuum: xr.Dataset) -> list[Paired]:
    """μ and σ over all vesicles of all replicates, which is what the PDE predicts.

    Both are ratios of sums, so each group's part in them is taken to first order.
    """
    number, logs, squares = tally.moments.T
    mu = logs.sum() / number.sum()
    centred = squares - 2 * mu * logs + mu**2 * number
    sigma = math.sqrt(max(centred.sum() / number.sum(), 0))
    influence = logs - mu * number, (centred - sigma**2 * number) / (2 * max(sigma, 1e-3))
    return [
        Paired(
            (value * members + part * members.sum() / number.sum()).reshape(-1, 1, 1),
            members,
            continuum[name].values.reshape(1, 1),
            (continuum[name] - continuum[f"coarse_{name}"]).values.reshape(1, 1),
            unit=0.0,
            # From equal sizes, one fusion more or less moves σ by about twice this.
            least_spread=0.35 / math.sqrt(number.sum()),
        )
        for name, value, part in zip(("mu", "sigma"), (mu, sigma), influence, strict=True)
    ]
