"""How far the mean field is from the agents, and whether more vesicles close the gap."""

import math
from typing import NamedTuple

import numpy as np

from ..model import Model
from ._evidence import Evidence, Paired
from ._sampling import ReplicateSampling, Sampling
from ._tests import Test, views

CROWDING = 10
_CLEARLY = 2.0  # standard errors
_AT_MOST = 0.8  # of the first gap


class Gap(NamedTuple):
    value: float
    error: float


class Ensemble(NamedTuple):
    evidence: dict[float, Evidence]  # by time
    sampling: Sampling

    def view(self, test: Test) -> Paired:
        return views(self.evidence[test.evidence.time], self.sampling)[test.name]


class Crowded(NamedTuple):
    """What tells a closure gap from a disagreement."""

    ensemble: Ensemble  # ten times the vesicles, at a tenth of the affinity
    unbiased: Ensemble | None  # the first ensemble again by the event engine, if it was not


def event_model(model: Model, replicates: int, times: tuple[float, ...]) -> Model:
    seed = ((model.run.seed or 0) + 2**40) % 2**63
    return model.with_settings(
        {"run": {"replicates": replicates, "engine": "event", "times": times, "seed": seed}}
    )


def crowded_model(model: Model) -> Model:
    """The same mean field, with twice the vesicles in all and random numbers of its own."""
    replicates = max(ReplicateSampling.fewest_replicates, 2 * model.run.replicates // CROWDING)
    return event_model(model, replicates, model.run.times).with_settings(
        {
            "vesicles.count": CROWDING * model.vesicles.count,
            "fusion.affinity": model.fusion.affinity / CROWDING,
        }
    )


def same_mean_field(first: Model, second: Model) -> bool:
    """Whether only the count differs, at one affinity · N."""
    one, other = (m.fusion.affinity * m.vesicles.count for m in (first, second))
    scaled = second.with_settings(
        {"vesicles.count": first.vesicles.count, "fusion.affinity": first.fusion.affinity}
    )
    parts = ("cell", "motion", "effective_rates", "vesicles", "fusion")
    return math.isclose(one, other, rel_tol=1e-6) and all(
        getattr(first, part) == getattr(scaled, part) for part in parts
    )


def gap(pair: Paired, guide: Paired | None = None) -> Gap:
    """The summed absolute difference between agents and PDE, without sampling's part in it.

    Noise adds to every absolute difference. So each bin's sign is taken from other replicates
    than its size: from the other half of them, or from the ensemble in `guide`. Bins that are
    lost in the noise then add nothing on average, and the result errs on the low side.
    """
    off = pair.groups - np.multiply.outer(pair.members, pair.expected)
    shared = 0.0
    if guide is None:
        half = np.arange(len(off)) % 2
        signs = np.sign([off[half == 1].sum(axis=0), off[half == 0].sum(axis=0)])[half]
        # In a bin that is all noise, the halves' two estimates are correlated by 2/π.
        variance = pair.spread**2
        noisy = math.sqrt(2) * np.exp(-((pair.mean - pair.expected) ** 2) / (2 * variance + 1e-200))
        shared = 2 / math.pi * (variance * noisy).sum()
    else:
        signs = np.sign(guide.mean - guide.expected)
    sums = (off * signs).reshape(len(off), -1).sum(axis=1)
    projected = Paired(sums, pair.members, np.zeros(()), np.zeros(()))
    return Gap(float(projected.mean), math.sqrt(projected.spread**2 + shared))


def closure_error(evidence: Evidence, count: float, guide: Evidence | None = None) -> Gap:
    """The gap as a total variation over bands and modes, with the fused as one more bin."""

    def shares(item: Evidence) -> Paired:
        def with_lost(values: np.ndarray) -> np.ndarray:
            flat = values.reshape(*values.shape[:-2], -1)
            return np.concatenate([flat, -flat.sum(axis=-1, keepdims=True)], axis=-1)

        return item.bands.map(with_lost)

    value, error = gap(shares(evidence), shares(guide) if guide else None)
    return Gap(value / (2 * count), error / (2 * count))


def gaps_in(test: Test, crowded: Crowded) -> tuple[Gap, Gap]:
    """The gap that a test found, and the same in the crowded ensemble, for the first's count."""
    first = gap(crowded.unbiased.view(test), test.pair) if crowded.unbiased else gap(test.pair)
    scale = CROWDING if test.pair.unit else 1  # μ and σ do not grow with the count
    value, error = gap(crowded.ensemble.view(test), test.pair)
    return first, Gap(value / scale, error / scale)


def persists(test: Test, crowded: Crowded) -> bool:
    """Whether a table's gap clearly stays. (One figure's may, as it passes through zero.)"""
    first, second = gaps_in(test, crowded)
    left = second.value - np.abs(test.pair.error).sum() - _AT_MOST * first.value
    return test.pair.expected.size > 1 and left > _CLEARLY * math.hypot(first.error, second.error)


def clearly_closer(first: Gap, second: Gap) -> bool:
    fall = first.value - abs(second.value)
    noise = math.hypot(first.error, second.error)
    return fall > _CLEARLY * noise and abs(second.value) < _AT_MOST * first.value
