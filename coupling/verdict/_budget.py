"""The error budget: the difference between the two sides, and what may explain it."""

from dataclasses import dataclass

import numpy as np

from ..statistics.paired import Paired
from ._evidence import Evidence


@dataclass(frozen=True)
class Budget:
    """Total variations over regions and modes at one time, as shares of the initial count."""

    difference: float
    sampling: float
    discretisation: float

    @property
    def resolution(self) -> float:
        """The smallest difference that the comparison can tell from its own errors."""
        return self.sampling + self.discretisation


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
