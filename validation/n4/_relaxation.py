"""How long N₄ takes to relax, however fast that is beside the slowest thing in the model."""

import math
import threading

import numpy as np
from scipy.interpolate import CubicSpline

from ...base.rounding import to_digits
from ...continuum.limits import check_continuum
from ...continuum.results import Solution
from ...continuum.solvers.refinement import accuracy_of, refined, warn_of_shortfall
from ...continuum.solvers.rounds import Answer, Discretisation
from ...continuum.transient import Transient
from ...model import Model
from ...model.kinetics import kinetics_of
from ...model.meshes import Resolution, coarse_mesh
from ...model.origin import Origin
from ...model.variants import NO_FUSION

_SETTLED = 2e-3  # of N₄'s greatest distance from its limit
_FRAMES_TO_RELAX = 5
_BETWEEN_STEPS = 16  # points of the spline through the PDE's steps
_LOOSER = 2.0  # times `solver.tolerance`: the share of the relaxation time that it may be off by


def relaxation_time(times: np.ndarray, excess: np.ndarray) -> float:
    """When a curve last falls to 1/e of its greatest size, interpolated as an exponential."""
    size = np.abs(excess)
    if not size.max() > 1e-6 or size[-1] > size.max() / math.e:
        return math.nan
    logs = np.log((size / size.max()).clip(1e-9))
    last = np.flatnonzero(logs > -1)[-1]
    return float(np.interp(1, -logs[last : last + 2], times[last : last + 2]))


def rough_curve(model: Model, longest: float) -> tuple[np.ndarray, np.ndarray]:
    """Return lags in s after the last change of the rates, each twice the last, and N₄ then."""
    kinetics = kinetics_of(model)
    first = math.floor(-math.log2(max(4 * kinetics.fastest_exits.max(), 8)))
    lags = 2.0 ** np.arange(first, 26)
    lags = np.append(0, lags[lags < longest])
    rough: dict = {"mesh": {"size": max(model.mesh.size, 1), "steps": 8}}
    model = model.with_settings(NO_FUSION | rough | {"run.times": kinetics.epoch_starts[-1] + lags})
    grid = Discretisation(coarse_mesh(model, Resolution()), time=2)
    solved = Transient(model, Origin()).solve(grid, None, False)
    return lags, solved.counts[:, ~kinetics.is_internal].sum(axis=(1, 2, 3))


def settling_time(model: Model, lags: np.ndarray, n4: np.ndarray) -> float:
    """Return the s after the last change of the rates until a rough curve of N₄ has settled."""
    kinetics, distance = kinetics_of(model), np.abs(n4 - n4[-1])
    if distance.max() < 1e-6 * max(n4.max(), 1):  # it starts at its limit
        return to_digits(8 / max(kinetics.fastest_exits[~kinetics.is_internal].max(), 1e-3), 2)
    settled = np.flatnonzero(distance > _SETTLED * distance.max())[-1] + 1
    return to_digits(lags[settled] * (1 + model.fusion.active), 2)  # sizes settle after mass


def closer_frames(lags: np.ndarray, rough_lags: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Halve the gaps between `lags` until they show a rough curve's peak and its relaxation."""
    for time in (relaxation_time(rough_lags, excess), rough_lags[np.abs(excess).argmax()]):
        while (wide := (lags[:-1] < 1.5 * time) & (np.diff(lags) > time / _FRAMES_TO_RELAX)).any():
            lags = np.union1d(lags, (lags[:-1] + lags[1:])[wide] / 2)
    return lags


class _Relaxing(Transient):
    """The relaxation time is one more figure whose error is controlled."""

    def __init__(self, model: Model, limit: float, has_places: bool) -> None:
        super().__init__(model, Origin())
        self._bound, self._limit = ~kinetics_of(model).is_internal, limit
        self._has_places, self._lock = has_places, threading.Lock()
        self._solved: dict[tuple, Solution] = {}

    def solve(self, grid: Discretisation, guide: Solution | None, progress: bool) -> Solution:
        """Without places every mesh gives the same totals, so the coarse one serves for all."""
        if self._has_places:
            return super().solve(grid, guide, progress)
        key = grid.time, grid.sizes * self.has_size_rule
        with self._lock:
            if guide is None or key not in self._solved:
                own = grid._replace(mesh=guide.mesh) if guide else grid
                self._solved[key] = super().solve(own, guide, False)
            return self._solved[key]

    def relaxation(self, solved: Solution, shift: float = 0.0) -> float:
        lags = solved.step_times - kinetics_of(self.model).epoch_starts[-1]
        n4, late = solved.step_totals[:, self._bound].sum(axis=(1, 2)), lags >= 0
        steps = np.arange(late.sum())
        dense = np.interp(
            np.arange(_BETWEEN_STEPS * steps[-1] + 1) / _BETWEEN_STEPS, steps, lags[late]
        )
        return relaxation_time(
            dense, CubicSpline(lags[late], n4[late])(dense) - self._limit - shift
        )

    def answer(self, solved: Solution) -> Answer:
        """After the totals come N₄ at each time, and the relaxation time."""
        found, time = super().answer(solved), self.relaxation(solved)
        n4 = solved.counts[:, self._bound].sum(axis=(1, 2, 3))
        of_n4 = found.scale[:: len(self._bound) + 1][: len(n4)]
        return found._replace(
            figures=np.array([*found.figures, *n4, time]),
            scale=np.array([*found.scale, *of_n4, _LOOSER * time]),
            pattern=found.pattern if self._has_places else None,
        )


def solve_relaxing(
    model: Model, limit: tuple, has_places: bool, progress: bool
) -> tuple[tuple, tuple, str]:
    """Return N₄ at `run.times` and the s in which it relaxes to a `limit`; all three with errors.

    A sentence follows if the solution is unstable.
    """
    check_continuum(model)
    problem = _Relaxing(model, limit[0], has_places)
    found = refined(problem.first_round(progress), progress)
    attrs = problem.result(found).attrs if has_places else accuracy_of(found)
    warn_of_shortfall(attrs)
    (*n4, time), (*errors, error) = (
        own[-len(model.run.times) - 1 :] for own in (found.best.figures, found.errors)
    )
    shifted = [problem.relaxation(found.fine, side * limit[1]) for side in (1, -1)]
    error += np.abs(np.subtract(shifted, time)).max()
    return (np.clip(n4, 0, None), np.array(errors)), (time, error), attrs.get("unstable", "")
