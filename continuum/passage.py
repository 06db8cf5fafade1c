"""The time until a vesicle first takes a state, from the backward equation."""

import math
from collections.abc import Callable

import numpy as np

from ..base.errors import InputError
from ..base.progress import progress_bar
from ..model import Model
from ..model.kinetics import GONE, kinetics_of
from ..model.meshes import Resolution
from .limits import check_continuum, require_fast_engine
from .solvers.implicit import DirectSolve
from .solvers.leaving import LeavingSolve, too_rare
from .solvers.refinement import refined
from .solvers.rounds import Answer, Discretisation, Round
from .solvers.routes import Routes
from .solvers.stepping import GAMMA, STEPS_A_DIRECT_SOLVE, Leg, Stepper, coarse_schedule
from .system import System

_STILL_TO_COME = 1e-9  # of all arrivals: where the survival curve ends
_FINER_STEPS = 1.5  # than `mesh.steps`, between the curve's points
_MOST_FOR_A_FRONT = 8.0  # times as many steps, where all arrive at nearly the same time
_NEVER = 1e-14
_LONGEST_STEP = 1e8  # s: beyond it rounding would spoil a step


class PassageOnMesh:
    """One grid's solution, for a model in which the target modes keep what they get.

    `moments[k]` is the mean of Tᵏ over all vesicles that start at each unknown, where T is the
    time of arrival in s, and those that never arrive count as 0. So the first is their chance.
    `survival` is the share that has not arrived at each of `step_times`, once it is stepped.
    """

    def __init__(self, model: Model, grid: Discretisation, targets: list[int]) -> None:
        self.system = system = System(model, grid.mesh)
        mode = np.append(system.unknowns.mode, [GONE] * system.kinetics.has_sinks)
        self._is_target = np.isin(mode, targets)
        self._steps = math.ceil(2 * model.mesh.steps / grid.time)
        starts = system.kinetics.epoch_starts
        moments = self._for_ever(len(starts) - 1)
        self._last_chance = moments[0].copy()
        for epoch in reversed(range(len(starts) - 1)):
            moments = self._back_through(epoch, starts[epoch + 1] - starts[epoch], moments)
        moments[0, self._is_target] = 1.0
        self.moments = moments
        steps = STEPS_A_DIRECT_SOLVE + 3 * self._steps * len(starts[1:])
        self.work = float(system.unknowns.size * steps)
        self.legs: list[Leg] = []
        self.step_times = self.survival = np.empty(0)
        self.is_whole = False  # whether the steps go on until hardly a vesicle is still to come

    def _equations(self, epoch: int, loss: float) -> tuple[Callable, np.ndarray]:
        """One epoch's backward operator, factorised, and each unknown's rate of arriving."""
        operator, target = self.system.operator(epoch), self._is_target
        order = self.system.order(epoch)
        arriving = (
            operator.matrix.T @ (1.0 * target) + operator.landing @ target @ operator.returning
        )
        if loss:
            return DirectSolve(operator, order, ~target, loss, transposed=True), arriving
        hopeful = Routes(operator, self.system.links(epoch)).leading_to(target) & ~target
        return LeavingSolve(operator, order, hopeful, transposed=True), arriving

    def _for_ever(self, epoch: int) -> np.ndarray:
        """The moments if these rates stay. Where no path leads to the target, all are 0."""
        solve, arriving = self._equations(epoch, 0.0)
        mean = solve(chance := solve(arriving))
        return np.array([chance, mean, solve(2 * mean)])

    def _back_through(self, epoch: int, length: float, moments: np.ndarray) -> np.ndarray:
        """From an epoch's end to its start, by the scheme that `Stepper` goes forward with."""
        pace = self._steps / (GAMMA * length)
        solve, arriving = self._equations(epoch, pace)

        def stage(known: np.ndarray) -> np.ndarray:
            chance = solve(pace * known[0] + arriving)
            mean = solve(pace * known[1] + chance)
            return np.array([chance, mean, solve(pace * known[2] + 2 * mean)])

        for _ in range(self._steps):
            moments = stage(moments + (1 - GAMMA) / GAMMA * (stage(moments) - moments))
        return moments

    def figures(self) -> np.ndarray:
        """Return the chance of arriving, and the mean and deviation in s of those that do."""
        chance, first, second = self.moments @ self.system.start
        if abs(chance) < _NEVER:
            raise InputError("no vesicle can get there from its start, in this cell")
        mean = first / chance
        return np.array([chance, mean, math.sqrt(max(second / chance - mean**2, 0))])

    def by_site(self) -> np.ndarray:
        """Return the chance, and the chance times the mean, each by mode and site."""
        return np.moveaxis(self.system.unknowns.by_site(self.moments[:2].T), -1, 0)

    def step_through(self, legs: list[Leg], parts: float, may_stop: bool, progress: bool) -> None:
        """Find the survival, with each step of the legs in so many parts."""
        u, stepper = self.system.start, Stepper(self.system)
        times, arrived = [0.0], [u @ self._is_target]
        enough = _STILL_TO_COME * abs(self.figures()[0])
        with progress_bar("PDE", round(parts * sum(leg.steps for leg in legs)), progress) as bar:
            for leg in legs:
                for time, u in stepper.through(leg.refined(parts), u):  # noqa: B020
                    times.append(time)
                    arrived.append(u @ self._is_target)
                    bar.update()
                self.legs.append(leg)
                is_last_epoch = leg.end >= self.system.kinetics.epoch_starts[-1]
                self.is_whole = is_last_epoch and abs(u @ self._last_chance) < enough
                if may_stop and self.is_whole:
                    break
        self.step_times, self.survival = np.array(times), 1 - np.array(arrived)
        self.work += stepper.work

    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the times in s that all grids share, and the survival at those."""
        parts = (len(self.step_times) - 1) // sum(leg.steps for leg in self.legs)
        return self.step_times[::parts], self.survival[::parts]

    def capped_mean(self, until: float) -> float:
        """Return the mean time in s of all vesicles, with none counted as later than `until`."""
        times = np.append(self.step_times[self.step_times < until], until)
        return float(np.trapezoid(np.interp(times, self.step_times, self.survival), times))


class PassageProblem:
    """The chance, the mean, the deviation and the survival, for the control of errors."""

    takes_steps = True

    def __init__(self, model: Model, targets: list[int]) -> None:
        require_fast_engine(model, "a passage time")
        self.model, self._targets = model, targets

    def solve(
        self, grid: Discretisation, guide: PassageOnMesh | None, progress: bool
    ) -> PassageOnMesh:
        """Solve on one grid. The coarse one steps until hardly a vesicle is still to come."""
        solved = PassageOnMesh(self.model, grid, self._targets)
        legs = guide.legs if guide else self._legs(*np.abs(solved.figures()[1:]))
        solved.step_through(legs, 4 / grid.time, guide is None, progress)
        return solved

    def _legs(self, mean: float, deviation: float) -> list[Leg]:
        """Steps that grow with the time, and are short enough for the rise of the arrivals."""
        ends = (mean + 8 * deviation) * 4.0 ** np.arange(-8, 20)
        ends = ends[ends > mean / 64]
        steps = _FINER_STEPS * np.clip(mean / (4 * deviation + 1e-300), 1, _MOST_FOR_A_FRONT)
        starts = kinetics_of(self.model).epoch_starts.tolist()
        legs = coarse_schedule(ends.tolist(), math.ceil(steps * self.model.mesh.steps), starts)
        return [leg for leg in legs if leg.dt < _LONGEST_STEP] or legs[:1]

    def answer(self, solved: PassageOnMesh) -> Answer:
        """Where the survival falls steeply, it may also be early or late by the tolerance."""
        figures, (times, survival) = solved.figures(), solved.curve()
        chance, mean, deviation = np.abs(figures)
        steepness = np.abs(np.gradient(survival, times)) * times
        scale = np.append([chance, mean, max(mean, deviation)], 1 + around(steepness))
        return Answer(np.append(figures, survival), scale, solved.work)

    def check_memory(self, elements: float, resolution: Resolution) -> None:
        """Raise an InputError if a mesh of so many elements would not fit."""
        check_continuum(self.model, elements=elements, resolution=resolution)


def around(values: np.ndarray) -> np.ndarray:
    """Return the greatest of each value and its two neighbours."""
    padded = np.pad(values, 1, "edge")
    return np.max([padded[:-2], values, padded[2:]], axis=0)


def solve_passage(model: Model, targets: list[int], progress: bool) -> Round[PassageOnMesh]:
    """Refine to `solver.tolerance`, and refuse a mean that is no larger than its error."""
    found = refined(Round(PassageProblem(model, targets), Resolution(), None, progress), progress)
    (chance, mean), errors = found.best.figures[:2], found.errors[:2]
    if not errors[0] < chance and abs(chance) < model.solver.tolerance:
        raise InputError(
            f"arriving is too rare to time: its chance is below {abs(chance) + errors[0]:.0e}, and "
            "cannot be told from 0. Raise solver.max_work, or start nearer"
        )
    if not (errors[0] < chance and errors[1] < mean):
        raise too_rare(min(abs(mean), abs(found.coarse.figures()[1])))
    return found
