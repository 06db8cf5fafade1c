"""The likelihood of a measured time course of N₄, and the tests of its fit.

Each cell's rows are normal, with the model's covariance plus the noise of measuring. That
covariance is held fixed while a point moves, so only the mean curve bears on the estimates, and a
covariance that is a little wrong biases none of them.
"""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp
from scipy import stats
from scipy.optimize import minimize_scalar

from ...model import Model
from ...model.kinetics import kinetics_of
from ...patterns.fitting.intervals import CONFIDENCE
from ...patterns.likelihood.climbing import LogLikelihood, with_ridge
from ...patterns.likelihood.layout import FreeNumbers, Nudge
from ._fit_master import WellMixed
from ._fit_pde import ThroughSpace
from ._fit_table import MeasuredCourse

_SHAPES = 3  # smooth departures from the curve that the test of fit looks for
_IDLE = 0.3  # standard errors for a factor of e: a direction with less takes up no residual

Course = WellMixed | ThroughSpace


class FittedRows(NamedTuple):
    """By row, N₄ and then its slope along each coordinate; and what an initial vesicle adds."""

    values: np.ndarray
    per_vesicle: np.ndarray


class CourseLikelihood:
    """The likelihood at points of a layout. `weigh` must be called first.

    The cells that are marked in `own_count` each have an initial count of their own, which is
    fitted along the way. That needs independent vesicles.
    """

    def __init__(
        self,
        table: MeasuredCourse,
        layout: FreeNumbers,
        course: Course,
        own_count: np.ndarray,
        tick: Callable[[], object],
    ) -> None:
        self.table, self.layout, self.course = table, layout, course
        self.own_count, self._tick = own_count, tick
        self._at = np.unique(table.time, return_inverse=True)[1]
        rows = len(table.time)
        self._by_cell = sp.csr_array((np.ones(rows), (table.cell, np.arange(rows))))
        self.freedom = rows - len(layout.labels) - int(own_count.sum())
        self.noise, self.spread = 0.0, np.ones(rows)  # standard deviations, in vesicles
        self._whiten = sp.csr_array(sp.identity(rows))
        self._kept: dict[bytes, FittedRows] = {}
        # With the noise fitted too, few rows widen the intervals as Student's t does.
        by_t = stats.chi2.ppf(CONFIDENCE, 1) / stats.f.ppf(CONFIDENCE, 1, max(self.freedom, 1))
        self._temper = 1.0 if table.has_errors else float(by_t)

    def through(self, course: Course) -> Self:
        """Return the same likelihood with another way of solving, such as a finer grid."""
        other = copy.copy(self)
        other.course, other._kept = course, {}
        return other

    def model_at(self, point: np.ndarray) -> Model:
        """Return the model with a point's numbers."""
        return self.layout.model.with_settings(self.layout.settings(point, 0))

    def _nudges(self, point: np.ndarray, with_slopes: bool) -> list[Nudge]:
        nudges, step = self.layout.nudges(point, 0, with_slopes), self.course.step
        for k, nudge in enumerate(nudges):
            one = self.layout.parameters[nudge.coordinate]
            if step and one.name != "count":
                value = one.value(math.exp(point[nudge.coordinate] - step))
                nudges[k] = Nudge(nudge.coordinate, {one.key: value}, -step)
        return nudges

    def _rows(self, point: np.ndarray, with_slopes: bool = True) -> FittedRows:
        if (kept := self._kept.get(point.tobytes())) is not None:
            return kept
        model, nudges = self.model_at(point), self._nudges(point, with_slopes)

        def curves(model: Model) -> np.ndarray:
            means = self.course.means([model, *(model.with_settings(n.setting) for n in nudges)])
            found = np.zeros((len(point) + 1, means.shape[1]))
            found[0] = means[0]
            for nudge, mean in zip(nudges, means[1:], strict=True):
                found[nudge.coordinate + 1] = slope = (mean - means[0]) / nudge.step
                found[0] += nudge.remainder * slope
            return found.T[self._at]

        values = curves(model)
        is_own = self.own_count[self.table.cell, None]
        rows = FittedRows(values, is_own * self._per_vesicle(curves, model, values))
        self._tick()
        if with_slopes:
            self._kept[point.tobytes()] = rows
        return rows

    def _per_vesicle(
        self, find: Callable[[Model], np.ndarray], model: Model, found: np.ndarray
    ) -> np.ndarray:
        """What each initial vesicle adds to a mean or a covariance, beside any source."""
        count = model.vesicles.count
        if not self.own_count.any():
            return 0 * found
        if kinetics_of(model).sources:
            return (find(model.with_settings({"vesicles.count": 2 * count})) - found) / count
        return found / count

    def _along(self, shape: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """By cell and column, the multiple of `shape` that comes closest to the column."""
        squares = (self._by_cell @ shape**2).clip(1e-300)
        return self._by_cell @ (shape[:, None] * columns) / squares[:, None]

    def _across(self, shape: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """What is left of the columns without that."""
        return columns - shape[:, None] * self._along(shape, columns)[self.table.cell]

    def _with_counts(self, rows: FittedRows) -> tuple[np.ndarray, np.ndarray]:
        """The rows' values at each cell's best initial count, and that less the model's."""
        shape = self._whiten @ rows.per_vesicle[:, 0]
        more = self._along(shape, self._whiten @ (self.table.n4[:, None] - rows.values[:, :1]))
        return rows.values + more[self.table.cell] * rows.per_vesicle, more[:, 0]

    def _misses(self, rows: FittedRows) -> np.ndarray:
        """By row, the measured N₄ less the fitted one, and then the slopes."""
        values = self._with_counts(rows)[0]
        return np.column_stack([self.table.n4 - values[:, 0], values[:, 1:]])

    def fitted(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return N₄ by row, and each cell's initial count."""
        values, more = self._with_counts(self._rows(point, False))
        return values[:, 0], self.model_at(point).vesicles.count + more

    def score(self, point: np.ndarray, with_slopes: bool = True) -> LogLikelihood:
        """Return the log-likelihood, its gradient and its information, by cell."""
        rows = self._rows(point, with_slopes)
        own = self._across(self._whiten @ rows.per_vesicle[:, 0], self._whiten @ self._misses(rows))
        products = self._by_cell @ (own[:, :, None] * own[:, None]).reshape(len(own), -1)
        sums = self._temper * products.reshape(-1, len(point) + 1, len(point) + 1)
        return LogLikelihood(-sums[:, 0, 0] / 2, sums[:, 0, 1:], sums[:, 1:, 1:])

    def weigh(self, point: np.ndarray, *, is_a_guess: bool = False) -> None:
        """Take the covariance from a point. The noise is fitted, unless the table gives errors."""
        table, model, rows = self.table, self.model_at(point), self._rows(point)
        common = self.course.covariance(model)
        each = self._per_vesicle(self.course.covariance, model, common)
        more = self._with_counts(rows)[1].clip(1 - model.vesicles.count) * self.own_count
        cells, blocks = table.rows_by_cell, []
        for own, added in zip(cells, more, strict=True):
            at = np.ix_(self._at[own], self._at[own])
            block = (common[at] + added * each[at]) / table.averaged
            blocks.append(np.linalg.eigh(block + np.diag(table.variance[own])))
        back = np.argsort(np.concatenate(cells))
        turn = sp.csr_array(sp.block_diag([axes.T for _, axes in blocks]))[back][:, back]
        variances = np.concatenate([own for own, _ in blocks])[back].clip(0)
        noise = table.least_variance
        if is_a_guess or not table.has_errors:
            noise = self._noise(turn @ self._misses(rows), turn @ rows.per_vesicle[:, 0], variances)
        self._whiten = sp.csr_array(turn * (variances + noise)[:, None] ** -0.5)
        self.noise, self.spread = math.sqrt(noise), np.sqrt((turn * turn).T @ variances + noise)

    def _noise(self, misses: np.ndarray, shape: np.ndarray, variances: np.ndarray) -> float:
        """Its variance by restricted maximum likelihood, which allows for all that is fitted."""

        def deviance(log_noise: float) -> float:
            weights = (variances + math.exp(log_noise)) ** -0.5
            own = self._across(weights * shape, weights[:, None] * misses)
            of_counts = (self._by_cell @ (weights * shape) ** 2)[self.own_count]
            of_numbers = np.linalg.slogdet(with_ridge(own[:, 1:].T @ own[:, 1:]))[1]
            logs = np.log(of_counts).sum() + of_numbers - 2 * np.log(weights).sum()
            return float(own[:, 0] @ own[:, 0] + logs)

        least = self.table.least_variance
        ends = np.log([least, 2 * least + misses[:, 0] @ misses[:, 0]])
        return math.exp(minimize_scalar(deviance, bounds=ends, options={"xatol": 0.01}).x)

    def p_values(self, point: np.ndarray) -> tuple[float, float]:
        """Test whether the rows depart from the curve smoothly, and whether they scatter too much.

        The second needs the table's errors. With three or more cells, the first has the cell as
        its unit. A test that cannot be made gives NaN.
        """
        rows, time = self._rows(point), self.table.time
        cells, ranks = self._by_cell.shape[0], (self._at + 0.5) / (self._at.max() + 1)
        waves = np.cos(np.pi * np.outer(ranks, np.arange(_SHAPES))) * (time > 0)[:, None]
        own = self._whiten @ np.column_stack([self._misses(rows), waves])
        own = self._across(self._whiten @ rows.per_vesicle[:, 0], own)
        can_move = np.abs(self.layout.bounds - point).min(axis=0) > 1e-3
        axes, strengths, _ = np.linalg.svd(own[:, 1:-_SHAPES] * can_move, full_matrices=False)
        axes = axes[:, strengths > _IDLE]
        own -= axes @ (axes.T @ own)
        misses, freedom = own[:, 0], self.freedom + len(point) - axes.shape[1]
        p_scatter = stats.chi2.sf(misses @ misses, freedom) if self.table.has_errors else math.nan
        spare = len(np.unique(time[time > 0])) - axes.shape[1]
        count = min(_SHAPES, spare, cells - 2 if cells > 2 else freedom - 1)
        if count < 1:
            return math.nan, p_scatter
        parts = np.linalg.qr(own[:, -_SHAPES:][:, :count])[0] * misses[:, None]
        if cells > 2:  # Hotelling's test, as a regression of 1 on each cell's departures
            departures = self._by_cell @ parts
            explained = (departures @ np.linalg.lstsq(departures, np.ones(cells), None)[0]).sum()
            total, freedom = cells, cells
        else:
            explained, total = np.square(parts.sum(axis=0)).sum(), misses @ misses
            if self.table.has_errors:
                return stats.chi2.sf(explained, count), p_scatter
        # Rows without any scatter, as of a computed curve, would make the least miss significant.
        rest = max((total - explained) / (freedom - count), 1e-12 if cells > 2 else 0.01)
        return stats.f.sf(explained / count / rest, count, freedom - count), p_scatter
