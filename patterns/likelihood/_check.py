"""Whether the fitted model describes the data, by holding them against data sets drawn from it.

Each test asks if the cells depart from the model in one common way. Where cells differ by more than
sampling, their own scatter is the yardstick, as it is for the intervals.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from ...base.rounding import to_digits
from ...geometry.cell import is_axon
from ..measuring import RADIUS, measure
from ..sample import Sample
from ._observed import FitData

_DRAWN, _FEWEST_SETS, _MOST_SETS = 100_000, 12, 100  # vesicles in all; data sets
_MOST_BINS, _A_BIN = 12, 20  # bins; and the fewest vesicles that one should expect
_MOST_NEIGHBOURS = 40  # of a vesicle, in an even spread
_FEWEST_CELLS, CELLS_DIFFER = 3, 0.05


class FitCheck(NamedTuple):
    """Each test's p-value, and that of the cells' being alike. Neighbours are within `radius`."""

    p_values: dict[str, float]
    p_between_cells: float
    radius: float


def sets_needed(data: FitData) -> int:
    """Return how many data sets to draw."""
    vesicles = sum(len(group.x) for group in data.groups)
    return int(np.clip(_DRAWN // vesicles, _FEWEST_SETS, _MOST_SETS))


def check(
    data: FitData, drawn: list[Sample], numbers: np.ndarray, are_independent: bool
) -> FitCheck:
    """Test the data against the `drawn` sets. Each pattern expects `numbers` vesicles."""
    patterns = data.sample.patterns
    densest = max(len(one.x) / one.cell.cytosol.area for one in patterns)
    radius = to_digits(min(RADIUS, math.sqrt(_MOST_NEIGHBOURS / math.pi / densest)), 2)
    counts = np.array([len(one.x) for one in patterns])
    unit = np.repeat([one.unit for one in patterns], counts)
    distance, angle, neighbours, logs, state = _values([data.sample, *drawn], radius, data)
    bins = int(np.clip(len(unit) // _A_BIN, 2, _MOST_BINS))
    condition = np.repeat([g.condition for g in data.groups], [len(g.x) for g in data.groups])

    def table(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The measured and the mean drawn counts, by cell and bin. No two conditions share one."""
        labels = labels * len(data.conditions) + condition
        shape = data.units, labels.max() + len(data.conditions)
        flat = np.ravel_multi_index((np.broadcast_to(unit, labels.shape), labels), shape)
        tally = [
            np.bincount(own.ravel(), minlength=math.prod(shape)) for own in (flat[0], flat[1:])
        ]
        return tally[0].reshape(shape), tally[1].reshape(shape) / len(drawn)

    thirds = _binned(distance, 3)
    tables = {"distance": table(_binned(distance, bins)), "angle": table(angle % 6)}
    if "state" in data.use:
        tables["state"] = table(3 * state + thirds)
    if "size" in data.use:
        tables["size"] = table(3 * _binned(logs, 6) + thirds)
    compared = [table(_binned(distance, 4)), *([table(state)] if "state" in data.use else [])]
    alike = _p_between(compared, len(data.conditions), len(drawn))
    differ = data.units >= _FEWEST_CELLS and alike < CELLS_DIFFER
    found = {name: _p_of_table(*own, len(drawn), differ) for name, own in tables.items()}
    if are_independent:
        sums = np.array([np.bincount(unit, np.log1p(own), data.units) for own in neighbours])
        spread = sums[1:].sum(axis=1).var(ddof=1) * (1 + 1 / len(drawn))
        found["neighbours"] = _p_of_sum(
            sums[0] - sums[1:].mean(axis=0), spread, len(drawn) - 1, differ
        )
    if "number" in data.use:
        excess = np.bincount([one.unit for one in patterns], counts - numbers)
        found["number"] = _p_of_sum(excess, numbers.sum(), math.inf, data.units >= _FEWEST_CELLS)
    return FitCheck(found, alike, radius)


def _values(samples: list[Sample], radius: float, data: FitData) -> tuple[np.ndarray, ...]:
    """By sample and vesicle: distance, sixth of a turn, neighbours, ln size, and state."""
    columns = []
    for k, one in enumerate(data.sample.patterns):
        own, cell = [sample.patterns[k] for sample in samples], one.cell
        x, y, size = (
            np.concatenate([getattr(p, name) for p in own]) for name in ("x", "y", "size")
        )
        found = measure(cell, x, y, size, len(one.x) * np.arange(len(own) + 1), radius)
        turn = np.arctan2(y - cell.mtoc[1], x - cell.mtoc[0]) / math.tau + 0.04  # off the axes
        if is_axon(cell):
            turn = (y / cell.membrane[:, 1].max()).clip(0.01, 0.99)
        state = np.concatenate([p.state for p in own]) if "state" in data.use else 0 * x
        values = found[:, 1], np.floor(6 * turn), found[:, 2], np.log(size), state
        columns.append(np.reshape(values, (5, len(own), len(one.x))))
    distance, angle, neighbours, logs, state = np.concatenate(columns, axis=2)
    return distance, angle.astype(int), neighbours, logs, state.astype(int)


def _binned(values: np.ndarray, bins: int) -> np.ndarray:
    """About equally full in the drawn sets. No edge lies at a wall, where rounding would decide."""
    edges = np.quantile(values[1:], np.arange(1, bins) / bins)
    return np.searchsorted(np.unique(np.floor(100 * edges - 1e-3) + 0.5) / 100, values)


def _filled(found: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bins in which under 5 vesicles are expected become one."""
    rare = expected.sum(axis=0) < 5
    both = [np.column_stack([own[:, ~rare], own[:, rare].sum(axis=1)]) for own in (found, expected)]
    kept = (both[0] + both[1]).any(axis=0)
    return both[0][:, kept], both[1][:, kept]


def _p_of_table(found: np.ndarray, expected: np.ndarray, sets: int, cells_differ: bool) -> float:
    """Pearson's test of the pooled counts, with Rao and Scott's correction if cells differ."""
    found, expected = _filled(found, expected)
    excess = (found - expected) / np.sqrt(expected.sum(axis=0).clip(5) * (1 + 1 / sets))
    statistic = np.square(excess.sum(axis=0)).sum()
    p = stats.chi2.sf(statistic, max(found.shape[1] - 1, 1))
    if cells_differ:
        own = excess - np.outer(found.sum(axis=1) / found.sum(), excess.sum(axis=0))
        covariance = own.T @ own * len(own) / (len(own) - 1) + 1e-12
        freedom = np.trace(covariance) ** 2 / np.square(covariance).sum()
        p = max(p, stats.f.sf(statistic / np.trace(covariance), freedom, freedom * (len(own) - 1)))
    return float(p)


def _p_between(tables: list[tuple[np.ndarray, np.ndarray]], conditions: int, sets: int) -> float:
    """Pearson's test that the cells of each condition are alike. It is NaN if no two can differ."""
    p_values = []
    for found, expected in tables:
        own = [(found[:, k::conditions], expected[:, k::conditions]) for k in range(conditions)]
        statistic, freedom = np.sum([_between_cells(*pair, sets) for pair in own], axis=0)
        p_values += [stats.chi2.sf(statistic, freedom)] if freedom else []
    return float(min(1.0, len(p_values) * min(p_values))) if p_values else math.nan


def _between_cells(found: np.ndarray, expected: np.ndarray, sets: int) -> tuple[float, int]:
    """The statistic and its freedom, once the departure that all cells share is taken out."""
    if (has_any := found.any(axis=1)).sum() < 2:
        return 0.0, 0
    found, expected = _filled(found[has_any], expected[has_any])
    expected = expected + 0.5 / sets
    for axis in (0, 1) * 20:  # scale the bins and the cells in turn, until both sums are met
        sums = [own.sum(axis=axis, keepdims=True) for own in (found, expected)]
        expected = expected * sums[0] / sums[1].clip(1e-12)
    statistic = (np.square(found - expected) / expected.clip(0.5)).sum() / (1 + 1 / sets)
    return statistic, (len(found) - 1) * (found.shape[1] - 1)


def _p_of_sum(excess: np.ndarray, variance: float, freedom: float, cells_differ: bool) -> float:
    """Student's test of the cells' summed excess, by its known variance or by their own scatter."""
    p = 2 * stats.t.sf(abs(excess.sum()) / math.sqrt(variance + 0.5), freedom)
    if cells_differ and excess.std() > 0:
        p = max(p, stats.ttest_1samp(excess, 0).pvalue)
    return float(p)
