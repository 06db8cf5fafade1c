"""What a validation study hands in: its checks, and a plot of what it measured."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...model import Model

SIGMAS = 4.0  # a right result misses by more about once in 16,000 checks


class Check(NamedTuple):
    """A measured value, which passes if it is within `tolerance` of what `source` expects."""

    quantity: str
    expected: float
    source: str
    measured: float
    tolerance: float
    error: float = math.nan

    @property
    def passed(self) -> bool:
        return bool(abs(self.measured - self.expected) <= self.tolerance)


def sampled(quantity: str, expected: float, source: str, measured: float, error: float) -> Check:
    """A check on a mean, within its sampling error."""
    return Check(
        quantity, float(expected), source, float(measured), SIGMAS * float(error), float(error)
    )


class Curve(NamedTuple):
    """Points with error bars if `error` is given, and else a line. `colour` pairs curves up."""

    label: str
    x: ArrayLike
    y: ArrayLike
    error: ArrayLike | None = None
    colour: str | int = 0
    dashed: bool = False


class Plot(NamedTuple):
    """The curves and axis labels of one panel, as data that a report draws."""

    x_label: str
    y_label: str
    curves: Sequence[Curve]
    log: bool = False


class Study(NamedTuple):
    """A validation study's outcome: its method in words, its checks and its plot."""

    name: str
    method: str
    checks: Sequence[Check]
    plot: Plot

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)


class Effort(NamedTuple):
    """The seed, and whether to run the small version of each study."""

    seed: int
    quick: bool

    def pick(self, quick: int, full: int) -> int:
        return quick if self.quick else full

    def model(self, settings: dict | None = None) -> Model:
        """The round cell; for a quick run, one of half the size."""
        cell = {"cell": {"radius": 7.5, "nucleus_radius": 2.5}} if self.quick else {}
        return Model().with_settings(cell | {"run.seed": self.seed}).with_settings(settings or {})


def slope(x: ArrayLike, y: ArrayLike) -> float:
    """Return the least-squares slope of ln y against ln x."""
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])
