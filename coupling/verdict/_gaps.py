"""The size of a difference between agents and PDE, and of the errors that may explain it."""

import math

import numpy as np

from ..statistics.paired import Paired
from ._evidence import Evidence
from .findings import Budget, Gap


def gap(pair: Paired, guide: Paired | None = None) -> Gap:
    """Sum the absolute differences between agents and PDE, without sampling's part in them.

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


def closure_error(evidence: Evidence, guide: Evidence | None = None) -> Gap:
    """Return the gap as a total variation over bands and modes, with the fused as one more bin."""

    def shares(item: Evidence) -> Paired:
        def with_lost(values: np.ndarray) -> np.ndarray:
            flat = values.reshape(*values.shape[:-2], -1)
            return np.concatenate([flat, -flat.sum(axis=-1, keepdims=True)], axis=-1)

        return item.bands.map(with_lost)

    value, error = gap(shares(evidence), shares(guide) if guide else None)
    return Gap(value / (2 * evidence.reference), error / (2 * evidence.reference))


def variations(pair: Paired, evidence: Evidence) -> np.ndarray:
    """Return difference, sampling and discretisation error, as total variations for each row."""
    parts = pair.mean - pair.expected, evidence.sampling.mean_deviation(pair), pair.error
    return np.abs(parts).sum(axis=-1) / (2 * evidence.reference)


def budget_of(evidence: Evidence) -> Budget:
    """Sum the error budget over regions and modes; vesicles that are gone are one more bin."""
    parts = variations(evidence.regions, evidence).sum(axis=1)
    if evidence.number_varies:
        parts += variations(evidence.number, evidence).sum(axis=1)
    return Budget(*parts.tolist())
