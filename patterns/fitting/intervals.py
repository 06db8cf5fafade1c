"""Intervals from the divergence's profile, with its scatter measured on simulated data sets."""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from ._problem import Simulator
from ._search import Landscape

CONFIDENCE = 0.95
_PLAUSIBLE = 6.0  # in divergence times vesicles, above the least
_RUNS_AT_BEST = 200
_FEWEST_CELLS = 3
_CELLS_DIFFER = 0.05
_AT_THE_EDGE, _STEP_BACK = 0.02, 0.1  # of a searched range's logarithm


class Judgement(NamedTuple):
    """The best point of a fit, what sets its intervals, and the tests of its quality."""

    best: np.ndarray
    rise: (
        np.ndarray
    )  # by quantity: how far above its least the divergence is at the interval's ends
    p_pooled: float
    p_between_cells: float
    widened: bool


def judge(
    landscape: Landscape,
    quantities: np.ndarray,
    measured: np.ndarray,
    simulate: Simulator,
    trials: int,
    rng: np.random.Generator,
) -> Judgement:
    """Find the best point, the rise in divergence that ends each interval, and the fit's p-values.

    `quantities` is by point and quantity, and `measured` by pattern and bin.
    """
    pooled, divergence = measured.sum(axis=0), landscape.expectation.divergence
    found, order = divergence(pooled), np.argsort(quantities.T, axis=1)
    best, rank = int(found.argmin()), np.argsort(order, axis=1)

    def needed(counts: np.ndarray, truth: int) -> np.ndarray:
        """The rises at which the intervals of a data set reach the truth, then its least."""
        own = divergence(counts)
        sides = [
            (own[o[: k + 1]].min(), own[o[k:]].min())
            for o, k in zip(order, rank[:, truth], strict=True)
        ]
        return np.append(np.max(sides, axis=1) - own.min(), own.min())

    truths = rng.choice(np.flatnonzero(found <= found[best] + _PLAUSIBLE / pooled[-1]), trials)
    data = simulate(landscape.points[truths], 1).sum(axis=(1, 2))
    table = np.array([needed(counts, truth) for counts, truth in zip(data, truths, strict=True)])
    # No less than χ² gives: where the profile is flat, its ripples must not cut the interval.
    rise = np.quantile(table[:, :-1], CONFIDENCE, axis=0).clip(
        stats.chi2.ppf(CONFIDENCE, 1) / pooled[-1]
    )

    p_between, cells = np.nan, len(measured)
    if cells > 1:
        runs = simulate(np.repeat(landscape.points[[best]], _RUNS_AT_BEST, axis=0), 1)[:, 0]
        expected = runs.mean(axis=0)
        p_between = _p_value(_unevenness(measured, expected), _unevenness(runs, expected))
    widened = bool(cells >= _FEWEST_CELLS and p_between < _CELLS_DIFFER)
    if widened:  # by resampling the cells, with Student's allowance for their being few
        weights = rng.multinomial(cells, np.full(cells, 1 / cells), trials) - 1
        resampled = pooled + weights @ (measured - expected) * np.sqrt(cells / (cells - 1))
        rises = np.quantile([needed(c, best)[:-1] for c in resampled.clip(0)], CONFIDENCE, axis=0)
        rise = np.maximum(
            rise, rises * stats.f.ppf(CONFIDENCE, 1, cells - 1) / stats.chi2.ppf(CONFIDENCE, 1)
        )
    return Judgement(
        landscape.points[best], rise, _p_value(found[best], table[:, -1]), p_between, widened
    )


def interval(inside: np.ndarray, weights: np.ndarray, bounds: np.ndarray) -> tuple[float, float]:
    """The range of a quantity over these points; 0 or infinite where the search's edge sets it.

    That may be another parameter's edge, as when only the ratio of two is known. It shows in an
    end that follows the edge when that is drawn in.
    """
    logs, span, is_open = inside @ weights, bounds[1] - bounds[0], np.zeros(2, bool)
    for depth in np.abs(inside - bounds[:, None]).transpose(0, 2, 1):
        for own, width in zip(depth, span, strict=True):
            if own.min() < _AT_THE_EDGE * width:
                step = min(_STEP_BACK * width, np.ptp(own) / 2)
                rest = logs[own >= own.min() + step]
                is_open |= np.array([rest.min() - logs.min(), logs.max() - rest.max()]) >= step / 2
    return 0.0 if is_open[0] else math.exp(logs.min()), math.inf if is_open[1] else math.exp(
        logs.max()
    )


def _unevenness(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """How differently the cells miss their expected counts."""
    miss = (counts - expected) / np.sqrt(expected + 0.5)
    return miss.var(axis=-2).sum(axis=-1)


def _p_value(seen: float | np.ndarray, simulated: np.ndarray) -> float:
    return float(((simulated >= seen).sum() + 1) / (len(simulated) + 1))
