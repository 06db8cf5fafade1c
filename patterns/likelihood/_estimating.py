"""From a first guess to estimates and intervals, on grids that are fine enough for the data."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from ...base.errors import InputError
from ._objective import Likelihood
from .climbing import Plane, Summit, climb, newton_step, with_ridge
from .profiles import HigherSummit, Quantities, profile_all
from .scatter import CellScatter

_TOLERANCE = 0.02  # of the log-likelihood
_SCATTERED = 4  # points that are tried for each coordinate, in case the first guess is on a plateau
_MOVED = 0.25  # in the logarithm, from where the grids were laid out
FINE_ENOUGH = 0.4  # of half an interval: what a finer grid may move an estimate by
_FINEST, _MOST_EFFORT = 2, 130_000  # the level and the effort of a grid that a fit climbs on
_RESTARTS = 3
_WIDER = math.log(20)


class Estimates(NamedTuple):
    """A fit on the grids of `likelihood`. Those of `finer` move its point by `shift`."""

    likelihood: Likelihood
    finer: Likelihood
    summit: Summit
    scatter: CellScatter
    shift: np.ndarray
    quantities: Quantities


def estimate(likelihood: Likelihood, may_widen: np.ndarray) -> Estimates:
    """Climb, refine the grids as far as needed, and follow each quantity's profile.

    `may_widen` marks the coordinates whose range the user has not set.
    """
    layout, restarts = likelihood.layout, 0
    summit = _first_summit(likelihood)
    if (cramped := _cramped(summit, layout.bounds) & may_widen).any():
        layout.bounds = layout.bounds + cramped * _WIDER * np.array([[-1], [1]])
        summit = _summit_from(likelihood, summit.scored_at)
    while True:
        likelihood, finer, summit, scatter, shift = _refined(likelihood, summit)
        try:
            found = profile_all(
                likelihood.score, summit, scatter, layout, may_widen, restarts == _RESTARTS
            )
            return Estimates(likelihood, finer, summit, scatter, shift, found)
        except HigherSummit as higher:
            summit, restarts = _summit_from(likelihood, higher.point), restarts + 1


def _cramped(summit: Summit, bounds: np.ndarray) -> np.ndarray:
    """By edge and coordinate: whether the data press on it, or fix a value that is close to it."""
    is_sharp = np.diag(np.linalg.inv(with_ridge(summit.score.information))) < 0.25
    presses = np.outer([-1, 1], summit.gradient) > 2
    return (np.abs(bounds - summit.point) < 1) & (is_sharp | presses)


def _summit_from(likelihood: Likelihood, start: np.ndarray) -> Summit:
    return climb(likelihood.score, Plane.whole(likelihood.layout.bounds), start, _TOLERANCE)


def _first_summit(likelihood: Likelihood) -> Summit:
    """From the model's own values and, if those may be on a plateau, from the best of others."""
    layout = likelihood.layout
    summit = _summit_from(likelihood, layout.start)
    if np.linalg.eigvalsh(summit.score.information)[0] > 4 and summit.beyond < _TOLERANCE:
        return summit
    size, best, start = len(layout.labels), summit.value + 1, None
    for point in qmc.scale(
        qmc.Halton(size, scramble=False).random(_SCATTERED * size + 1)[1:], *layout.bounds
    ):
        with suppress(InputError, ArithmeticError):
            if (value := likelihood.score(point, with_slopes=False).value) > best:
                best, start = value, point
    return summit if start is None else _summit_from(likelihood, start)


def _refined(
    likelihood: Likelihood, summit: Summit
) -> tuple[Likelihood, Likelihood, Summit, CellScatter, np.ndarray]:
    """Go to finer grids until the next ones hardly move the estimates, or would take too long."""
    layout, level = likelihood.layout, likelihood.level
    unit = np.eye(len(layout.labels))
    if np.abs(summit.point - likelihood.laid_out_for).max() > _MOVED:
        likelihood = likelihood.at(summit.point, level)
        summit = _summit_from(likelihood, summit.point)
    for level in range(level, _FINEST + 1):  # noqa: B020
        scatter, here = CellScatter(likelihood.score, summit, layout.bounds), summit.scored_at
        finer, room = likelihood.at(here, level + 1), np.clip(layout.bounds - here, -1, 1)
        steps = [newton_step(own, unit, *room)[0] for own in (finer.score(here), summit.score)]
        shift = steps[0] - steps[1]
        allowed = FINE_ENOUGH * np.array([*map(scatter.half_width, unit)])
        is_last = level == _FINEST or max(one.grid.effort for one in finer.solvers) > _MOST_EFFORT
        if (np.abs(shift) <= allowed).all() or is_last:
            break
        likelihood, summit = finer, _summit_from(finer, here)
    return likelihood, finer, summit, scatter, shift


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
        values[:, left_out] = own[left_out], likelihood.even_values(share)[left_out]
    return values[0], values[1]
