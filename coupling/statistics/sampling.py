"""How much the agents scatter, and the tests that follow from it."""

import math

import numpy as np
import xarray as xr

from ...model import Model, model_of
from ...model.kinetics import are_independent, kinetics_of
from ...model.origin import Origin
from . import multinomial
from .paired import Paired
from .replicates import quadratic_p, student_p

_MAX_GROUPS = 250
_ROUNDING = 1e-5  # of the PDE's value: its size classes cut off the far tails


class Sampling:
    """Without fusion, fission and interactions, every vesicle is a sample of its own."""

    fewest_replicates = 1
    independent = True

    def __init__(self, count: float, replicates: int, inherited_noise: float = 0.0) -> None:
        self.count, self.replicates, self._inherited_noise = count, replicates, inherited_noise
        count = count or 1  # a cell that a source fills may start empty
        self.group = np.zeros(replicates, dtype=int)
        # A start that came from an ensemble carries that one's noise, at most undiminished.
        self._total = max(1, round(1 / (1 / (count * replicates) + inherited_noise)))
        self._effective = self._total / count
        self.inflation = math.sqrt(replicates / self._effective)

    def with_count(self, count: float) -> "Sampling":
        """The same sampling, for replicates that begin with another number of vesicles."""
        return type(self)(count, self.replicates, self._inherited_noise)

    def p_value(self, pair: Paired) -> float:
        observed, expected, error = (
            self._effective * v for v in (pair.mean, pair.expected, pair.error)
        )
        if observed.size == 1:
            count = round(observed.item())
            return multinomial.binomial_p(count, expected.item(), error.item(), self._total)
        if (rest := self._total - expected.sum()) > _ROUNDING * self._total:
            # Those that have left the cell are one more bin.
            more = self._total - observed.sum(), rest, error.sum()
            observed, expected, error = (
                np.vstack([table, value * np.eye(1, table.shape[1])])
                for table, value in zip((observed, expected, error), more, strict=True)
            )
        return multinomial.multinomial_p(observed, expected, error)

    def standard_error(self, pair: Paired) -> np.ndarray:
        """The error bar of the agents' mean."""
        return self._spread(pair.mean)

    def scatter(self, pair: Paired) -> np.ndarray:
        """The standard deviation of the agents' mean, if the PDE is right."""
        return self._spread(pair.expected)

    def _spread(self, mean: np.ndarray) -> np.ndarray:
        return multinomial.standard_error(self._effective * mean, self._total) / self._effective

    def mean_deviation(self, pair: Paired) -> np.ndarray:
        """The mean absolute difference that sampling alone gives."""
        expected = self._effective * pair.expected
        return multinomial.mean_deviation(expected, self._total) / self._effective


class ReplicateSampling(Sampling):
    """With fusion, fission or interactions, only whole replicates are independent."""

    fewest_replicates = 20
    independent = False

    def __init__(self, count: float, replicates: int, inherited_noise: float = 0.0) -> None:
        super().__init__(count, replicates, inherited_noise)
        self._groups = min(replicates, _MAX_GROUPS)
        self.group = np.arange(replicates) * self._groups // replicates

    def p_value(self, pair: Paired) -> float:
        if self.replicates < (2 if pair.expected.size == 1 else self.fewest_replicates):
            return 1.0
        if pair.expected.size == 1:
            error = abs(pair.error.item()) + _ROUNDING * abs(pair.expected.item())
            difference = (pair.mean - pair.expected).item()
            return student_p(difference, error, self.scatter(pair).item(), self._groups)
        pair = pair.pooled()
        weight = 1 / np.sqrt(pair.expected.clip(1e-300))
        error = pair.error + _ROUNDING * pair.expected
        return quadratic_p(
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
        plenty = expected >= multinomial.THIN
        measured = plenty & (self.replicates >= self.fewest_replicates)
        poisson = multinomial.mean_deviation(expected, 10**12)
        return np.where(measured, math.sqrt(2 / math.pi) * pair.spread, poisson / self.replicates)


class InteractingSampling(ReplicateSampling):
    """Vesicles that interact may scatter far less than by Poisson's law, as on limited sites."""

    def scatter(self, pair: Paired) -> np.ndarray:
        """Replicates that lack some rare events lack their variance too, so that is added.

        A rare event may be a vesicle in a bin, or a site without one.
        """
        lacking = pair.unit * np.abs(pair.mean - pair.expected) / self.replicates
        own = np.sqrt(pair.spread**2 + lacking + pair.least_spread**2)
        return np.fmin(super().scatter(pair), np.maximum(own, pair.unit / self.replicates))


class PoissonSampling(ReplicateSampling):
    """With a source, vesicles are still independent, but their number is random.

    Those from the source give Poisson counts, and the initial ones scatter less. So tests that
    take all counts for Poisson's are valid, and raise fewer alarms than their level.
    """

    fewest_replicates = 1
    independent = True

    def p_value(self, pair: Paired) -> float:
        observed, expected, error = (
            self._effective * v for v in (pair.mean, pair.expected, pair.error)
        )
        if observed.size == 1:
            return multinomial.poisson_p(round(observed.item()), expected.item(), error.item())
        return multinomial.multinomial_p(observed, expected, error, fixed_total=False)

    def standard_error(self, pair: Paired) -> np.ndarray:
        """From the replicates if there are enough, and else Poisson's, which is an upper bound."""
        if self.replicates >= ReplicateSampling.fewest_replicates:
            return super().standard_error(pair)
        return self._spread(pair.mean)

    def scatter(self, pair: Paired) -> np.ndarray:
        return self._spread(pair.expected)

    def _spread(self, mean: np.ndarray) -> np.ndarray:
        return np.sqrt((self._effective * mean).clip(1)) / self._effective

    def mean_deviation(self, pair: Paired) -> np.ndarray:
        expected = self._effective * np.abs(pair.expected)
        return multinomial.mean_deviation(expected, 10**12) / self._effective


def by_replicate(model: Model) -> type[Sampling] | None:
    """Return the sampling that a model needs if its vesicles are not independent, or else None."""
    if are_independent(model):
        return None
    return InteractingSampling if kinetics_of(model).interacts else ReplicateSampling


def sampling_for(agents: xr.Dataset, continuum: xr.Dataset) -> Sampling:
    """Choose the unit of sampling: the vesicle if all are independent, or else the replicate."""
    model = model_of(agents)
    kinetics, is_continued = kinetics_of(model), Origin.of(agents).generation > 0
    all_there = "x" not in agents or (
        agents.sizes["agent"] == model.vesicles.count and agents["mode"][:, 0].min() >= 0
    )
    kind: type[Sampling]
    if not (are_independent(model) and (all_there or kinetics.is_open)):
        kind = by_replicate(model) or ReplicateSampling
    elif kinetics.sources or (is_continued and kinetics.has_sinks):
        kind = PoissonSampling
    else:
        kind = Sampling
    noise = sum(Origin.of(side).inherited_noise for side in (agents, continuum))
    return kind(model.vesicles.count, agents.sizes.get("replicate", model.run.replicates), noise)
