"""The time until a vesicle first takes a state, from the backward equation."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.graphs import reached
from ..base.progress import progress_bar
from ..base.rounding import to_digits
from ..geometry.mesh import Mesh
from ..model import Model
from ..model.kinetics import GONE
from ..model.meshes import Resolution, coarse_mesh
from ..model.profiles import check_formulas
from ..model.variants import until_settled, varies_for_ever
from .limits import check_continuum, require_fast_engine, require_independence
from .sampling.sizes import has_size_rule, size_rule
from .sampling.steps import planned_legs
from .solvers.changing import ReusedSolve
from .solvers.implicit import DirectSolve
from .solvers.leaving import LeavingSolve, too_rare
from .solvers.operator import Operator, Unassembled
from .solvers.refinement import refined
from .solvers.rounds import Answer, Discretisation, Round
from .solvers.routes import Routes
from .solvers.stepping import GAMMA, STEPS_A_DIRECT_SOLVE, Leg, Stepper
from .system import System

_STILL_TO_COME = 1e-9  # of all arrivals: where the survival curve ends
_FINER_STEPS = 1.5  # than `mesh.steps`, between the curve's points
_MOST_FOR_A_FRONT = 8.0  # times as many steps, where all arrive at nearly the same time
_NEVER = 1e-14
_LONGEST_STEP = 1e8  # s: beyond it rounding would spoil a step
_SLOWEST_START, _MOST_QUARTERINGS = 0.1, 8  # 1/s; and of an epoch, toward its start
# Of the arrivals: those still under way when a run is long enough, and when it just serves.
_NEARLY_ALL, _UNDECIDED, _UNDECIDED_ON_A_MAP = 1e-8, 1e-5, 1e-4
_FIRST_END, _LATEST_END, _MOST_STEPS = 16.0, 1e7, 2000  # s, s, and coarse steps


class _Backward:
    """The backward equations for vesicles of one size, in a model whose targets keep what they get.

    `moments[k]` is the mean of Tᵏ over all vesicles that start at each unknown, where T is the
    time of arrival in s, and those that never arrive count as 0. So the first is their chance.
    Where formulas vary for ever, the arrivals are those until the end of the run, and `undecided`
    is the chance of being still under way then.
    """

    def __init__(self, system: System, targets: list[int], step: float) -> None:
        """`step` multiplies the time steps."""
        self.system, self._step, self.work = system, step, 0.0
        self.is_target, self.may_arrive = _fates(system, targets)
        starts, size = system.kinetics.epoch_starts.tolist(), system.unknowns.size
        if varies_for_ever(system.model):
            moments = np.vstack([np.zeros((3, size)), self.may_arrive])
            starts = [
                *(t for t in starts if t < system.model.run.times[-1]),
                system.model.run.times[-1],
            ]
        else:
            moments = self._for_ever(len(starts) - 1)
            self.may_arrive = moments[0].copy()
        for epoch in reversed(range(len(starts) - 1)):
            for leg in reversed(self._legs(epoch, *starts[epoch : epoch + 2])):
                moments = self._back_through(leg, moments)
        moments[0, self.is_target] = 1.0
        self.moments, self.undecided = moments[:3], moments[3:].sum(axis=0)
        self.work += STEPS_A_DIRECT_SOLVE * size

    def _arriving(self, operator: Operator) -> np.ndarray:
        """Each unknown's rate of arriving."""
        target = 1.0 * self.is_target
        return operator.matrix.T @ target + operator.landing @ target @ operator.returning

    def _for_ever(self, epoch: int) -> np.ndarray:
        """The moments if these rates stay. Where no path leads to the target, all are 0."""
        operator, target = self.system.operator(epoch), self.is_target
        hopeful = Routes(operator, self.system.links(epoch)).leading_to(target) & ~target
        solve = LeavingSolve(operator, self.system.order(epoch), hopeful, transposed=True)
        mean = solve(chance := solve(self._arriving(operator)))
        return np.array([chance, mean, solve(2 * mean)])

    def _legs(self, epoch: int, start: float, end: float) -> list[Leg]:
        """Where formulas vary, the steps are shortest early on, when most vesicles meet them."""
        model, legs = self.system.model, []
        if not self.system.varies_in(epoch):
            steps = math.ceil(2 * model.mesh.steps / self._step)
            return [Leg(end, steps, (end - start) / steps, epoch)]
        fastest = max(self.system.kinetics.fastest_exits.max(), _SLOWEST_START)
        quarterings = np.clip(math.log((end - start) * fastest, 4), 1, _MOST_QUARTERINGS)
        ends = start + (end - start) / 4.0 ** np.arange(int(quarterings))[::-1]
        for leg in planned_legs(model, [*ends[:-1], end], model.mesh.steps, start):
            legs.append(leg._replace(end=start + leg.end, epoch=epoch).refined(4 / self._step))
        return legs

    def _back_through(self, leg: Leg, moments: np.ndarray) -> np.ndarray:
        """From a leg's end to its start, by the scheme that `Stepper` goes forward with."""
        system, target, pace = self.system, self.is_target, 1 / (GAMMA * leg.dt)
        reused: ReusedSolve | None = None
        arriving = np.empty(0)  # at the operator that is factorised

        def solved(time: float, now: Unassembled, b: np.ndarray, guess: np.ndarray) -> np.ndarray:
            """The guess's value at the targets is what an arrival counts for."""
            nonlocal reused, arriving
            at_targets = guess[target.argmax()]
            u = reused(now, b + at_targets * arriving, guess) if reused else None
            if u is None:
                operator, order = system.operator(leg.epoch, time), system.order(leg.epoch, time)
                solve = DirectSolve(operator, order, ~target, pace, transposed=True)
                reused = ReusedSolve(solve, now, 1.0, transposed=True, kept=~target)
                arriving = self._arriving(operator)
                u = solve(b + at_targets * arriving)
            return u

        def stage(time: float, known: np.ndarray) -> np.ndarray:
            now, found = system.changing(leg.epoch, time), np.empty_like(known)
            for k, own in enumerate(known):
                gain = k * found[k - 1] if k in (1, 2) else 0.0
                found[k] = solved(time, now, pace * own + gain, np.where(target, k == 0, own))
            return found

        for time in leg.end - leg.dt * np.arange(leg.steps):
            first = stage(time - GAMMA * leg.dt, moments)
            moments = stage(time - leg.dt, moments + (1 - GAMMA) / GAMMA * (first - moments))
        self.work += 3 * leg.steps * len(target) * (1 + 3 * system.varies_in(leg.epoch))
        return moments


def _fates(system: System, targets: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Mark the unknowns that are targets, and the others whose modes lead to one."""
    links = system.kinetics.links
    mode = np.append(system.unknowns.mode, [GONE] * system.kinetics.has_sinks).astype(int)
    is_target, leads = np.isin(mode, targets), reached(links.T, np.mod(targets, len(links)))
    return is_target, leads[mode] & ~is_target & (mode != GONE)


def _systems(model: Model, mesh: Mesh, coarsening: float) -> tuple[list[System], np.ndarray]:
    """The equations for each size that must be told apart, and its share of the vesicles."""
    system, rule = System(model, mesh), size_rule(model, coarsening)
    return ([*map(system.at_size, rule.sizes)], rule.shares) if rule else ([system], np.ones(1))


class PassageOnMesh:
    """One grid's solution, as the mean over the vesicles' sizes.

    `from_start[k]` is each unknown's part in the mean of Tᵏ, as `_Backward` defines it.
    `survival` is the share that has not arrived at each of `step_times`, once it is stepped.
    """

    def __init__(self, model: Model, grid: Discretisation, targets: list[int]) -> None:
        systems, self._shares = _systems(model, grid.mesh, grid.sizes)
        self.system, self._sizes = systems[0], [_Backward(s, targets, grid.time) for s in systems]
        self.start = self._mean(lambda own: own.system.start)
        self.from_start = self._mean(lambda own: own.moments * own.system.start)
        self.undecided = abs(float(self._mean(lambda own: own.undecided @ own.system.start)))
        self.work = sum(own.work for own in self._sizes)
        self.legs: list[Leg] = []
        self.step_times = self.survival = np.empty(0)
        self.is_whole = False  # whether the steps go on until hardly a vesicle is still to come

    def _mean(self, value: Callable[[_Backward], Any]) -> np.ndarray:
        return np.tensordot(self._shares, [value(own) for own in self._sizes], 1)

    @property
    def is_decided(self) -> bool:
        """Whether so few are still under way at the end that the figures are those of all."""
        return self.undecided <= _UNDECIDED * abs(self.from_start[0].sum())

    def figures(self) -> np.ndarray:
        """Return the chance of arriving, and the mean and deviation in s of those that do."""
        chance, first, second = self.from_start.sum(axis=1)
        if abs(chance) < _NEVER:
            by = f" by {self.system.model.run.times[-1]:g} s" * varies_for_ever(self.system.model)
            raise InputError(f"no vesicle can get there from its start{by}, in this cell")
        mean = first / chance
        return np.array([chance, mean, math.sqrt(max(second / chance - mean**2, 0))])

    def unseen(self) -> np.ndarray:
        """Return what the undecided would add to the figures, if they took twice the run."""
        if not self.undecided:
            return np.zeros(3)
        (chance, _, deviation), late = self.figures(), 2 * self.system.model.run.times[-1]
        share = self.undecided / abs(chance)
        wider = math.sqrt(deviation**2 + share * late**2) - deviation
        return np.array([self.undecided, share * late, wider])

    def by_site(self) -> np.ndarray:
        """Return the chance, and the chance times the mean, each by mode and site.

        They are NaN for a start from which too many are undecided.
        """
        moments = self._mean(lambda own: own.moments[:2])
        undecided = np.abs(self._mean(lambda own: own.undecided))
        moments[:, undecided > _UNDECIDED_ON_A_MAP * np.abs(moments[0]) + _NEVER] = math.nan
        return np.moveaxis(self.system.unknowns.by_site(moments.T), -1, 0)

    def step_through(self, legs: list[Leg], parts: float, may_stop: bool, progress: bool) -> None:
        """Find the survival, with each step of the legs in so many parts."""
        kinetics, is_target = self.system.kinetics, self._sizes[0].is_target
        counts, steppers = [own.system.start for own in self._sizes], [Stepper(self.system)]
        times, arrived = [0.0], [self.start @ is_target]
        enough, steps = _STILL_TO_COME * abs(self.figures()[0]), sum(leg.steps for leg in legs)
        with progress_bar("PDE", round(parts * steps * len(counts)), progress) as bar:
            for leg in legs:
                refined_leg, to_come = leg.refined(parts), 0.0
                found = np.zeros((2, refined_leg.steps))
                for k, (own, share) in enumerate(zip(self._sizes, self._shares, strict=True)):
                    if len(counts) > 1:  # one factorisation in memory at a time
                        self.work += steppers.pop().work
                        steppers.append(Stepper(own.system))
                    for j, (time, u) in enumerate(steppers[0].through(refined_leg, counts[k])):
                        found[:, j], counts[k] = (time, found[1, j] + share * (u @ is_target)), u
                        bar.update()
                    to_come += share * abs(counts[k] @ own.may_arrive)
                times, arrived = [*times, *found[0]], [*arrived, *found[1]]
                self.legs.append(leg)
                is_last = leg.end >= kinetics.epoch_starts[-1] or varies_for_ever(self.system.model)
                self.is_whole = is_last and to_come < enough
                if may_stop and self.is_whole:
                    break
        self.is_whole |= varies_for_ever(self.system.model) and self.is_decided
        self.step_times, self.survival = np.array(times), 1 - np.array(arrived)
        self.work += steppers[0].work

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
        require_independence(model, "the PDE's passage time")
        self.model, self._targets, self.has_size_rule = model, targets, has_size_rule(model)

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
        if varies_for_ever(self.model):
            last = self.model.run.times[-1]
            ends = np.append(ends[ends < last / 1.1], last)
        legs = planned_legs(self.model, ends.tolist(), math.ceil(steps * self.model.mesh.steps))
        return [leg for leg in legs if leg.dt < _LONGEST_STEP] or legs[:1]

    def answer(self, solved: PassageOnMesh) -> Answer:
        """Where the survival falls steeply, it may also be early or late by the tolerance."""
        figures, (times, survival) = solved.figures(), solved.curve()
        chance, mean, deviation = np.abs(figures)
        steepness = np.abs(np.gradient(survival, times)) * times
        scale = np.append([chance, mean, max(mean, deviation)], 1 + around(steepness))
        scale[:3] = scale[:3] if solved.is_decided else math.inf  # they are not reported
        return Answer(np.append(figures, survival), scale, solved.work)

    def check_memory(self, elements: float, resolution: Resolution) -> None:
        """Raise an InputError if a mesh of so many elements would not fit."""
        check_continuum(self.model, elements=elements, resolution=resolution)


def around(values: np.ndarray) -> np.ndarray:
    """Return the greatest of each value and its two neighbours."""
    padded = np.pad(values, 1, "edge")
    return np.max([padded[:-2], values, padded[2:]], axis=0)


def long_enough(model: Model, targets: list[int], until: float | None) -> Model:
    """Return the model with a run as long as its formulas must be followed.

    If they vary for ever, the run is doubled until nearly all vesicles have arrived on a coarse
    grid. It ends sooner at `until` s, or without that where it would take too many steps.
    """
    require_independence(model, "the PDE's passage time")
    if not varies_for_ever(model):
        return until_settled(model)
    end = _FIRST_END
    while True:
        model = model.with_settings({"run.times": min(end, until or end)})
        check_formulas(model)
        ends = model.run.times[-1] / 4.0 ** np.arange(3, -1, -1)
        legs = planned_legs(model, ends.tolist(), model.mesh.steps)
        is_too_long = until is None and sum(leg.steps for leg in legs) > _MOST_STEPS / 2
        if end >= (until or _LATEST_END) or is_too_long:
            return model
        if (time := _time_of_nearly_all(model, targets, legs)) < math.inf:
            return model.with_settings({"run.times": time})
        end *= 2


def _time_of_nearly_all(model: Model, targets: list[int], legs: list[Leg]) -> float:
    """The s by which hardly a vesicle is still under way, or ∞ if the legs end before that."""
    systems, shares = _systems(model, coarse_mesh(model, Resolution()), 2.0)
    fates, found = np.array(_fates(systems[0], targets), float), []
    for system in systems:
        u, stepper, rows = system.start, Stepper(system), []
        for leg in legs:
            for time, u in stepper.through(leg, u):  # noqa: B020
                rows.append([time, *np.abs(fates @ u)])
        found.append(rows)
    times, arrived, under_way = np.tensordot(shares, found, 1).T
    early = np.flatnonzero(under_way > _NEARLY_ALL * arrived).max(initial=-1)
    return to_digits(times[early + 1], 3) if early + 1 < len(times) else math.inf


def solve_passage(model: Model, targets: list[int], progress: bool) -> Round[PassageOnMesh]:
    """Refine to `solver.tolerance`, and refuse a mean that is no larger than its error."""
    found = refined(Round(PassageProblem(model, targets), Resolution(), None, progress), progress)
    if not found.fine.is_decided:
        return found
    (chance, mean), errors = found.best.figures[:2], found.errors[:2]
    if not errors[0] < chance and abs(chance) < model.solver.tolerance:
        raise InputError(
            f"arriving is too rare to time: its chance is below {abs(chance) + errors[0]:.0e}, and "
            "cannot be told from 0. Raise solver.max_work, or start nearer"
        )
    if not (errors[0] < chance and errors[1] < mean):
        raise too_rare(min(abs(mean), abs(found.coarse.figures()[1])))
    return found
