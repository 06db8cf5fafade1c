"""The log-likelihood of the data at a point, with its gradient and its information.

A point holds the logarithm of each fitted number's magnitude. A vesicle's density is
(1 − ε)·p + ε·q, with p from the PDE, q that of an outlier, and ε the share that fits best.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import brentq
from scipy.stats import poisson

from ...base.errors import InputError
from ...base.threads import in_order
from ...continuum.nearby import ExpectedCounts, FixedGrid
from ...model import Model
from ._blur import blur_matrix
from ._observed import FitData, Group
from .climbing import LogLikelihood
from .layout import FreeNumbers

FEWEST_OUTLIERS = 1e-7  # a share; it keeps the logarithm of every density finite


class Terms(NamedTuple):
    """One group's densities, by vesicle, and its expected number. Slopes are by coordinate."""

    density: np.ndarray
    slopes: np.ndarray
    number: float
    log_number_slopes: np.ndarray


class GroupSolver:
    """One group's PDE, on a grid that is laid out for one point."""

    def __init__(
        self, group: Group, data: FitData, layout: FreeNumbers, point: np.ndarray, level: int
    ) -> None:
        self.group, self._data, self._layout = group, data, layout
        self._base = replace(layout.model, cell=group.cell)
        self.grid = FixedGrid(self.model_at(point), level, steady=layout.steady)
        mesh, site = self.grid.whole
        copies = sp.csr_array((1 / np.bincount(site)[site], (np.arange(len(site)), site)))
        blur = blur_matrix(mesh, group.x, group.y, data.localisation)
        self._blur = sp.csr_array(blur @ copies)
        self.outlier_density = data.of_any_kind / data.window(group.cell).area
        # The density of an even spread, which knows nothing of states and sizes either.
        self.even = blur[:, : len(mesh)] @ (mesh.areas / mesh.areas.sum()) * data.of_any_kind
        self._terms = lru_cache(4)(self._solve)
        self.latest: ExpectedCounts

    def model_at(self, point: np.ndarray) -> Model:
        """Return this group's model."""
        return self._base.with_settings(self._layout.settings(point, self.group.condition))

    def terms(self, point: np.ndarray, with_slopes: bool = True) -> Terms:
        """Solve, unless the last few solves had this group's numbers."""
        own = self._layout.coordinates[self.group.condition]
        return self._terms(tuple(np.where(np.isin(range(len(point)), own), point, 0)), with_slopes)

    def _solve(self, at: tuple[float, ...], with_slopes: bool) -> Terms:
        point, layout, condition = np.array(at), self._layout, self.group.condition
        model = self.model_at(point)
        nudges = layout.nudges(point, condition, with_slopes)
        found = self.grid.solve(model, [model.with_settings(one.setting) for one in nudges])
        self.latest = found[0]
        seen = np.array([*map(self._seen, found)])  # by model: each vesicle's, and then the total
        slopes = np.zeros((seen.shape[1], len(point)))
        for nudge, nudged in zip(nudges, seen[1:], strict=True):
            slopes[:, nudge.coordinate] = (nudged - seen[0]) / nudge.step
        here = seen[0] + sum(one.remainder * slopes[:, one.coordinate] for one in nudges)
        if not (np.isfinite(seen).all() and here[-1] > 1e-12):
            raise InputError(
                f"the model has no vesicles to see {'in the end' if layout.steady else 'then'}"
            )
        density, of_number = (here[:-1] / here[-1]).clip(0), slopes[-1] / here[-1]
        slopes = (slopes[:-1] / here[-1] - np.outer(density, of_number)) * (density > 0)[:, None]
        return Terms(density, slopes, float(here[-1]), of_number)

    def _seen(self, expected: ExpectedCounts) -> np.ndarray:
        group, by_size = self.group, "size" in self._data.use
        counts = expected.counts if by_size else expected.counts.sum(axis=2, keepdims=True)
        counts, seen = np.tensordot(self._data.seen, counts, 1), np.empty(len(group.x))
        for state in np.unique(group.state):
            own = np.flatnonzero(group.state == state)
            by_class = (self._blur if len(own) == len(seen) else self._blur[own]) @ counts[state]
            weights = expected.per_log_size(group.size[own]) if by_size else 1.0
            seen[own] = (by_class * weights).sum(axis=1)
        return np.append(seen, counts.sum())


def _each(work: Callable, jobs: Sequence) -> list:
    """Do the jobs on all cores."""
    return [work(jobs[0])] if len(jobs) == 1 else [*in_order(work, jobs)]


class Likelihood:
    """The likelihood of all groups, on grids of one `level` that are laid out for one point."""

    def __init__(
        self,
        data: FitData,
        layout: FreeNumbers,
        point: np.ndarray,
        level: int,
        most_outliers: float,
        tick: Callable[[], object],
    ) -> None:
        self.data, self.layout, self.laid_out_for, self.level = data, layout, point, level
        self._most, self._tick = max(most_outliers, FEWEST_OUTLIERS), tick
        self.solvers = _each(lambda own: GroupSolver(own, data, layout, point, level), data.groups)

    def at(self, point: np.ndarray, level: int) -> "Likelihood":
        """Return the same likelihood on other grids."""
        return Likelihood(self.data, self.layout, point, level, self._most, self._tick)

    def score(
        self,
        point: np.ndarray,
        units: np.ndarray | None = None,
        *,
        outliers: float | None = None,
        with_slopes: bool = True,
    ) -> LogLikelihood:
        """Score all cells or the marked `units`, with the best or a given share of outliers."""
        chosen = np.ones(self.data.units, bool) if units is None else units
        solvers = [one for one in self.solvers if chosen[one.group.units].any()]
        terms = _each(lambda one: one.terms(point, with_slopes), solvers)
        self._tick()
        return _Rows(solvers, terms, chosen, self.data).score(outliers, self._most)

    def even_values(self, outliers: float, known: np.ndarray) -> np.ndarray:
        """Score the cells that are not `known` by an even spread, in the others' mean number."""
        counts = [len(one.x) for one in self.data.sample.patterns if known[one.unit]]
        number, no_slopes = max(float(np.mean(counts)), 1e-3) * (1 - outliers), np.zeros(0)
        terms = [Terms(s.even, np.zeros((len(s.even), 0)), number, no_slopes) for s in self.solvers]
        return _Rows(self.solvers, terms, ~known, self.data).score(outliers, 1).values


class _Rows:
    """The chosen cells' vesicles, and their numbers if those count."""

    def __init__(
        self, solvers: list[GroupSolver], terms: list[Terms], chosen: np.ndarray, data: FitData
    ) -> None:
        vesicles, cells, self._units = [], [], len(chosen)
        self._hides_empty = data.hides_empty_cells
        for solver, own in zip(solvers, terms, strict=True):
            units, of_pattern = solver.group.units, solver.group.of_pattern
            kept = chosen[units[of_pattern]]
            outlier = np.full(kept.sum(), solver.outlier_density)
            vesicles.append((own.density[kept], own.slopes[kept], outlier, units[of_pattern[kept]]))
            found = np.bincount(of_pattern, minlength=len(units))
            kept = chosen[units] & ("number" in data.use) & (found >= self._hides_empty)
            found = found[kept]
            slopes = np.tile(own.log_number_slopes, (len(found), 1))
            cells.append((np.full(len(found), own.number), slopes, found, units[kept]))
        self._p, self._slopes, self._q, self._unit = map(
            np.concatenate, zip(*vesicles, strict=True)
        )
        self._mean, self._log_slopes, self._found, self._cell = map(
            np.concatenate, zip(*cells, strict=True)
        )

    def _numbers(self, share: float) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's Poisson mean, and its chance to be in the data at all.

        Outliers come on top of the model's vesicles. A table has no row for an empty cell.
        """
        mean = self._mean / (1 - share)
        return mean, -np.expm1(-mean) if self._hides_empty else np.ones(len(mean))

    def _slope_in_outliers(self, share: float) -> float:
        of_vesicles = (self._q - self._p) / (self._p + share * (self._q - self._p))
        return of_vesicles.sum() + (self._found - np.divide(*self._numbers(share))).sum() / (
            1 - share
        )

    def _best_outliers(self, most: float) -> float:
        if self._slope_in_outliers(FEWEST_OUTLIERS) <= 0:
            return FEWEST_OUTLIERS
        if self._slope_in_outliers(most) >= 0:
            return most
        return brentq(self._slope_in_outliers, FEWEST_OUTLIERS, most, xtol=1e-10)

    def score(self, outliers: float | None, most: float) -> LogLikelihood:
        share = self._best_outliers(most) if outliers is None else outliers
        density, (mean, listed) = self._p + share * (self._q - self._p), self._numbers(share)
        variance = mean / listed * (1 + mean - mean / listed).clip(0)
        # The last column is the share's. Each row's `root` times itself is its information.
        of_vesicles = np.column_stack([(1 - share) * self._slopes, self._q - self._p])
        of_vesicles /= density[:, None]
        of_cells = np.column_stack([self._log_slopes, np.full(len(mean), 1 / (1 - share))])
        scores = np.vstack([of_vesicles, (self._found - mean / listed)[:, None] * of_cells])
        centre = of_vesicles.sum(axis=0) / max(len(density), 1)
        roots = np.vstack([of_vesicles - centre, np.sqrt(variance)[:, None] * of_cells])
        if outliers is None and FEWEST_OUTLIERS < share < most:  # the share follows the others
            follows = roots[:, -1] @ roots / (roots[:, -1] @ roots[:, -1] + 1 / most**2)
            scores, roots = (own - np.outer(own[:, -1], follows) for own in (scores, roots))
        values = np.append(np.log(density), poisson.logpmf(self._found, mean) - np.log(listed))
        unit = np.append(self._unit, self._cell)
        of_unit = sp.csr_array(
            (np.ones(len(unit)), (unit, range(len(unit)))), (self._units, len(unit))
        )
        scores, roots = scores[:, :-1], roots[:, :-1]
        informations = np.zeros((self._units, roots.shape[1], roots.shape[1]))
        for k, column in enumerate(roots.T):
            informations[:, k] = of_unit @ (roots * column[:, None])
        return LogLikelihood(of_unit @ values, of_unit @ scores, informations, share)
