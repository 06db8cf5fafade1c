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


class Crowded(NamedTuple):
    """The ensemble with ten times the vesicles at a tenth of the affinity, by time."""

    evidence: dict[float, Evidence]
    sampling: Sampling


def crowded_model(model: Model, replicates: int, times: tuple[float, ...]) -> Model:
    """The same mean field, with twice the vesicles in all and random numbers of its own."""
    return model.with_settings(
        {
            "vesicles.count": CROWDING * model.vesicles.count,
            "fusion.affinity": model.fusion.affinity / CROWDING,
            "run.replicates": max(ReplicateSampling.fewest_replicates, 2 * replicates // CROWDING),
            "run.engine": "event",
            "run.times": times,
            "run.seed": ((model.run.seed or 0) + 2**40) % 2**63,
        }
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


def closure_error(evidence: Evidence, count: int, guide: Evidence | None = None) -> Gap:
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
    other = views(crowded.evidence[test.evidence.time], crowded.sampling)[test.name]
    scale = CROWDING if test.pair.unit else 1  # μ and σ do not grow with the count
    value, error = gap(other, test.pair)
    return gap(test.pair), Gap(value / scale, error / scale)


def clearly_closer(first: Gap, second: Gap) -> bool:
    fall = first.value - abs(second.value)
    noise = math.hypot(first.error, second.error)
    return fall > _CLEARLY * noise and abs(second.value) < _AT_MOST * first.value
