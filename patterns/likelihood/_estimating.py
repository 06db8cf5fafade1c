"""From a first guess to estimates and intervals, on grids that are fine enough for the data."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...base.errors import InputError
from ._objective import Likelihood
from .climbing import LogLikelihood, Plane, Summit, climb, newton_step, scattered_points, with_ridge
from .profiles import HigherSummit, Quantities, profile_all
from .scatter import CellScatter

_TOLERANCE = 0.02  # of the log-likelihood
_MOVED = 0.25  # in the logarithm, from where the grids were laid out
FINE_ENOUGH = 0.4  # of half an interval: what a finer grid may move an estimate by
_FINEST, _MOST_EFFORT = 4, 130_000  # the level and the effort of a grid that a fit climbs on
_RESTARTS = 3
_WIDER = math.log(20)


class Estimates(NamedTuple):
    """A fit on the grids of `likelihood`. Those of `finer` move its point by `shift`."""

    likelihood: Likelihood
    finer: Likelihood
    summit: Summit
    scatter: CellScatter
    shift: np.ndarray
    moved: float  # in halves of an interval
    quantities: Quantities


def estimate(likelihood: Likelihood, may_widen: np.ndarray) -> Estimates:
    """Climb, refine the grids as far as needed, and follow each quantity's profile.

    `may_widen` marks the coordinates whose range the user has not set.
    """
    layout, restarts = likelihood.layout, 0
    summit = _best_summit(likelihood, layout.start)
    if (cramped := _cramped(summit, layout.bounds) & may_widen).any():
        layout.bounds = layout.bounds + cramped * _WIDER * np.array([[-1], [1]])
        summit = _summit_from(likelihood, summit.scored_at)
    while True:
        found, is_final = _refined(likelihood, summit), restarts == _RESTARTS
        likelihood = found.likelihood
        try:
            how = found.summit, found.scatter, layout, may_widen, is_final
            return found._replace(quantities=profile_all(likelihood.score, *how))
        except HigherSummit as higher:
            summit, restarts = _summit_from(likelihood, higher.point), restarts + 1


def _cramped(summit: Summit, bounds: np.ndarray) -> np.ndarray:
    """By edge and coordinate: whether the data press on it, or fix a value that is close to it."""
    is_sharp = np.diag(np.linalg.inv(with_ridge(summit.score.information))) < 0.25
    presses = np.outer([-1, 1], summit.gradient) > 2
    return (np.abs(bounds - summit.point) < 1) & (is_sharp | presses)


def _summit_from(likelihood: Likelihood, start: np.ndarray) -> Summit:
    return climb(likelihood.score, Plane.whole(likelihood.layout.bounds), start, _TOLERANCE)


def _best_summit(likelihood: Likelihood, start: np.ndarray) -> Summit:
    """From a start and, if that may end on a plateau, from the best of other points."""
    bounds, summit = likelihood.layout.bounds, _summit_from(likelihood, start)
    score = summit.score
    if np.linalg.eigvalsh(score.information)[0] > 4 and summit.beyond < _TOLERANCE:
        return summit
    # A number that has run toward 0 has no slope in its logarithm, but still has one in itself.
    linear = (score.gradient / np.diag(score.information).clip(1e-200)).clip(0, 1e6)
    points = [
        (summit.scored_at + own).clip(*bounds) for own in np.diag(np.log1p(linear))[linear > 1]
    ]
    points += [*scattered_points(bounds)]
    best, better = summit.value + 1, None
    for point in points:
        with suppress(InputError, ArithmeticError):
            if (value := likelihood.score(point, with_slopes=False).value) > best:
                best, better = value, point
    return summit if better is None else _summit_from(likelihood, better)


def _refined(likelihood: Likelihood, summit: Summit) -> Estimates:
    """Go to finer grids until the next ones hardly move the estimates, or would take too long."""
    layout, level = likelihood.layout, likelihood.level
    unit = np.eye(len(layout.labels))
    if np.abs(summit.point - likelihood.laid_out_for).max() > _MOVED:
        likelihood = likelihood.at(summit.point, level)
        summit = _summit_from(likelihood, summit.point)
    while True:
        scatter, here = CellScatter(likelihood.score, summit, layout.bounds), summit.scored_at
        finer = likelihood.at(here, likelihood.level + 1)
        scores, room = (finer.score(here), summit.score), np.clip(layout.bounds - here, -1, 1)
        shift = np.subtract(*(newton_step(own, unit, *room)[0] for own in scores))
        in_all = len(unit) * max(map(scatter.allowed_fall, unit))
        moved = max(
            *(np.abs(shift) / [*map(scatter.half_width, unit)]), math.sqrt(_apart(*scores) / in_all)
        )
        is_last = finer.level > _FINEST or max(s.grid.effort for s in finer.solvers) > _MOST_EFFORT
        if moved <= FINE_ENOUGH or is_last:
            return Estimates(likelihood, finer, summit, scatter, shift, moved, {})
        likelihood, summit = finer, _best_summit(finer, here)


def _apart(one: LogLikelihood, other: LogLikelihood) -> float:
    """The squared distance, in standard errors, between the estimates that two grids point to.

    It knows no edges and no scale. So it also sees a diffusion that has run to 0 because the
    grid's own spreading stands in for it.
    """
    information = (one.information + other.information) / 2
    scale = np.sqrt(np.diag(information)).clip(1e-6)
    change = (one.gradient - other.gradient) / scale
    correlation = information / np.outer(scale, scale) + 1e-3 * np.eye(len(scale))
    return float(change @ np.linalg.solve(correlation, change))


def held_out(found: Estimates, folds: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's log-likelihood under a fit to other cells, and that of an even spread.

    Cells go to the folds in turn, so that each fold has its share of every condition.
    """
    likelihood, cells = found.likelihood, found.likelihood.data.units
    fold, plane = np.arange(cells) % folds, Plane.whole(likelihood.layout.bounds)
    vesicles, values = sum(len(group.x) for group in likelihood.data.groups), np.zeros((2, cells))
    for left_out in fold == np.arange(min(folds, cells))[:, None]:
        summit = climb(
            lambda point: likelihood.score(point, ~left_out),  # noqa: B023
            plane,
            found.summit.scored_at,
            5 * _TOLERANCE,
        )
        # Other cells may have an outlier, though these had none.
        share = max(summit.score.outliers, 1 / vesicles)
        own = likelihood.score(summit.point, left_out, outliers=share, with_slopes=False).values
        values[:, left_out] = own[left_out], likelihood.even_values(share, ~left_out)[left_out]
    return values[0], values[1]
