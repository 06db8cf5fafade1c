"""Advance the density equations in time, or to their limit."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, Protocol, cast

import numpy as np

from ...base.compiling import kernel
from .changing import ReusedSolve, Solve
from .implicit import implicit_step
from .operator import Operator, Unassembled

GAMMA = 1 - math.sqrt(0.5)
DELTA = 1 - 1 / (2 * GAMMA)
STABLE = 1.8
_HEADROOM = 0.8
STEPS_A_FACTORISATION, STEPS_A_DIRECT_SOLVE = 25, 400  # that take about as long
CLASSES_AN_UNKNOWN = 4  # size classes, solved together, that take as long as one by itself
_STEPS_AN_OPERATOR = 1  # that take about as long as working out what changes with the time

# The s since the vesicles were placed independently, at the start and at the end of a step.
Ages = tuple[float, float]


class LinearEquations(Protocol):
    """What a stepper needs of the linear terms, as `System` gives it."""

    def varies_in(self, epoch: int) -> bool: ...
    def changing(self, epoch: int, time: float) -> Unassembled: ...
    def operator(self, epoch: int, time: float) -> Operator: ...
    def implicit_step(self, epoch: int, tau: float, time: float) -> Solve: ...
    def supplied(self, start: float, end: float) -> float: ...
    def release_rate(self, epoch: int, u: np.ndarray) -> float: ...


class ExplicitTerm(Protocol):
    """A nonlinear term, for counts by unknown and size class."""

    rows: slice | np.ndarray  # the unknowns that it changes
    new_sizes: np.ndarray  # the share of each class in what a source supplies

    def __call__(
        self, u: np.ndarray, operator: Callable[[], Operator], ages: Ages
    ) -> tuple[np.ndarray, float]:
        """Return the change of `u[rows]` a second, and the fastest rate of any loss.

        `operator` assembles the linear terms, if they are needed. The change may have more columns
        than `u`, which is 0 in those.
        """

    def check_rate(self, rate: float) -> None:
        """Raise an InputError if so fast a loss, in 1/s, would take too many steps."""


class Leg(NamedTuple):
    """Equal steps of `dt` s, up to an output time or a change of the rates at `end`."""

    end: float
    steps: int
    dt: float
    epoch: int = 0
    is_first: bool = True  # after the start, or after a change of the rates
    is_output: bool = True

    def refined(self, factor: float) -> "Leg":
        """The same leg in `factor` times as many steps, rounded up."""
        steps = math.ceil(factor * self.steps)
        return self._replace(steps=steps, dt=self.dt / (steps / self.steps)) if steps else self


def coarse_schedule(
    times: Sequence[float], fine_steps: int, epoch_starts: Sequence[float] = (0.0,)
) -> list[Leg]:
    """Plan the steps on the coarse mesh. All times are in s after the run's start.

    Whatever is faster than about 1/t has died out a time t after the rates last changed, so a step
    is a fixed share of that time at its leg's end. A step that is factorised is kept while it fits.
    """
    changes = [time for time in epoch_starts if 0 < time < times[-1]]
    legs, now, dt, changed = [], 0.0, math.inf, 0.0
    for end in sorted({*times, *changes}):
        steps, epoch = 0, bisect_right(epoch_starts, now) - 1
        changed = max(epoch_starts[epoch], 0.0)
        if end > now:
            steps = math.ceil((end - now) / (end - changed) * fine_steps / 2 - 1e-9)
            fitting = (end - now) / dt
            if steps <= round(fitting) <= 2.5 * steps and abs(fitting - round(fitting)) < 1e-9:
                steps = round(fitting)
            else:
                dt = (end - now) / steps
        legs.append(Leg(end, steps, dt, epoch, now == changed, end in times))
        now = end
    return legs


class _Stages:
    """One system's implicit stages, with one factorisation in memory at a time.

    Its `work` is in unknowns times steps, without the one solve that every stage takes.
    """

    def __init__(self, system: LinearEquations) -> None:
        self._system, self._solve = system, cast(ReusedSolve | None, None)
        self.epoch, self.dt, self.work = -1, math.nan, 0.0

    def begin(self, epoch: int, start: float, dt: float) -> None:
        """Find both stages' equations, and the vesicles `supplied` in each, for a step."""
        system, varies = self._system, self._system.varies_in(epoch)
        if epoch != self.epoch or not abs(dt - self.dt) <= varies * 1e-12 * dt:
            self._solve, self.epoch, self.dt = None, epoch, dt
        self._times = start + GAMMA * dt, start + dt
        self._changing = [system.changing(epoch, time) for time in self._times]
        self.supplied = [GAMMA * dt * own.supply for own in self._changing]
        if not varies:
            return
        self.work += 2 * _STEPS_AN_OPERATOR * len(self.supplied[0])
        if exact := system.supplied(start, start + dt):  # the step's rule is only close to it
            if not any(own.any() for own in self.supplied):
                self.supplied = [system.changing(epoch, start).supply] * 2
            by_rule = (1 - GAMMA) / GAMMA * self.supplied[0].sum() + self.supplied[1].sum()
            self.supplied = [own / (by_rule or 1.0) * exact for own in self.supplied]

    def solve(self, stage: int, b: np.ndarray) -> np.ndarray:
        """Solve a stage's (1 − γ·dt·A)·u = b. If `b` has columns, u may take its place."""
        now, tau, u = self._changing[stage], GAMMA * self.dt, None
        if self._solve is not None:
            before, u = self._solve.solves, self._solve(now, b, b)
            columns = max(b.size / len(b) / CLASSES_AN_UNKNOWN, 1)
            self.work += (self._solve.solves - before - 1) * columns * len(b) / 2
        if u is None:
            self._solve = None  # to make room
            solve = self._system.implicit_step(self.epoch, tau, self._times[stage])
            self._solve, u = ReusedSolve(solve, now, tau), solve(b)
            self.work += STEPS_A_FACTORISATION * len(b)
        return u


class Stepper:
    """The two-stage, second-order, L-stable diagonally implicit Runge–Kutta scheme."""

    def __init__(self, system: LinearEquations, clock: float = 0.0) -> None:
        """`clock` is the equations' own time, in s, when that of the legs is 0."""
        self._system, self._stages, self._clock = system, [_Stages(system)], clock
        self._epoch, self._now, self._work, self.substeps = -1, 0.0, 0.0, 0

    @property
    def work(self) -> float:
        """All so far, in unknowns times steps."""
        return self._work + sum(own.work for own in self._stages)

    def _step(self, u: np.ndarray, dt: float) -> np.ndarray:
        (stages,) = self._stages
        stages.begin(self._epoch, self._clock + self._now, dt)
        self._work += len(u)
        first = stages.solve(0, u + stages.supplied[0])
        return stages.solve(1, u + stages.supplied[1] + (1 - GAMMA) / GAMMA * (first - u))

    def through(self, leg: Leg, u: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
        """Yield the time and the solution after each step of a leg."""
        for left in reversed(range(leg.steps)):
            is_first = leg.is_first and left == leg.steps - 1
            self._epoch, self._now = leg.epoch, leg.end - (left + 1) * leg.dt
            for dt in self._first_step(leg.dt, u) if is_first else [leg.dt]:
                u = self._step(u, dt)
                self._now += dt
            yield leg.end - left * leg.dt, u

    def _first_step(self, dt: float, u: np.ndarray) -> list[float]:
        """In growing parts, if vesicles leave their first modes too fast for one step to follow."""
        release, parts = self._system.release_rate(self._epoch, u), [dt]
        while parts[0] * release > 1 and parts[0] > dt / 1000:
            parts[:1] = [parts[0] / 4] * 4
        return parts


class SizeResolvedStepper(Stepper):
    """The same scheme with a nonlinear term added explicitly, known as ARS(2,2,2).

    An explicit term keeps the mass exactly, but is stable only while its fastest rate times the
    step is below 2. Each step is divided as often as that needs.
    """

    def __init__(
        self,
        systems: Sequence[tuple[LinearEquations, np.ndarray]],
        reaction: ExplicitTerm,
        caution: float = 1.0,
        age: float = 0.0,
        clock: float = 0.0,
    ) -> None:
        """With a `caution` of 2, substeps are half as long as stability needs.

        Each of the `systems` comes with the size classes that obey it. `age` is how many s the
        explicit term has been acting for at the start.
        """
        super().__init__(systems[0][0], clock)
        self._stages = [_Stages(system) for system, _ in systems]
        self._classes, self._row = [classes for _, classes in systems], np.empty(0, int)
        self._reaction, self._caution, self._age = reaction, caution, age
        self._longest = math.inf  # the longest substep that the latest rates allow

    def _step(self, u: np.ndarray, dt: float) -> np.ndarray:
        if not len(self._row):  # each unknown's row in the explicit term, or −1
            self._row, rows = np.full(len(u), -1), self._reaction.rows
            self._row[rows] = np.arange(len(self._row[rows]))
        while True:
            parts = self._parts(dt)
            result: np.ndarray | None = u
            for part in range(parts):
                if result is not None:
                    start = max(self._now + part * dt / parts, 0.0)
                    result = self._substep(result, dt / parts, start)
            if result is not None:
                self.substeps += parts
                return result

    def _parts(self, dt: float) -> int:
        """As few as are stable, with room for the rates to grow; or those already factorised."""
        needed = max(1, math.ceil(dt / (_HEADROOM * self._longest)))
        self._reaction.check_rate(STABLE / (self._caution * self._longest))
        if self._stages[0].epoch == self._epoch:
            known = self._stages[0].dt
            parts = round(dt / known)
            if parts and dt / parts == known and known <= self._longest and parts <= 1.5 * needed:
                return parts
        return needed

    def _substep(self, u: np.ndarray, dt: float, start: float) -> np.ndarray | None:
        """None if the step turns out too long."""
        for stages in self._stages:
            stages.begin(self._epoch, self._clock + start, dt)
        classes = sum(map(len, self._classes))
        self._work += max(len(u) * classes / CLASSES_AN_UNKNOWN, len(u) * (len(self._stages) - 1))
        ages, middle = (self._age + start, self._age + start + dt), self._clock + start + dt / 2
        operator = partial(self._system.operator, self._epoch, middle)
        first, rate = self._reaction(u, operator, ages)
        u = _as_wide_as(first, u)
        stage = np.empty_like(u)
        _first_stage(u, self._row, first, GAMMA * dt, stage)
        stage = self._solved(0, stage)
        second, later_rate = self._reaction(stage, operator, ages)
        self._longest = STABLE / self._caution / max(rate, later_rate, 1e-300)
        if dt > self._longest:
            return None
        u, first, stage = (_as_wide_as(second, own) for own in (u, first, stage))
        _second_stage(u, self._row, first, second, dt, stage)
        return self._solved(1, stage)

    def _solved(self, stage: int, b: np.ndarray) -> np.ndarray:
        """Add a stage's supply to `b`, and solve for every class."""
        for stages, classes in zip(self._stages, self._classes, strict=True):
            fed = np.flatnonzero(supplied := stages.supplied[stage])
            if len(self._stages) == 1:
                b[fed] += np.outer(supplied[fed], self._reaction.new_sizes[: b.shape[1]])
                return stages.solve(stage, b)
            b[np.ix_(fed, classes)] += np.outer(supplied[fed], self._reaction.new_sizes[classes])
            own = classes if len(classes) > 1 else classes[0]
            b[:, own] = stages.solve(stage, np.ascontiguousarray(b[:, own]))
        return b


def _as_wide_as(model: np.ndarray, counts: np.ndarray) -> np.ndarray:
    more = model.shape[1] - counts.shape[1]
    return np.pad(counts, [(0, 0), (0, more)]) if more else counts


# These two make a stage's right-hand side in one pass, since memory sets their speed.
@kernel
def _first_stage(
    u: np.ndarray, explicit_row: np.ndarray, change: np.ndarray, time: float, stage: np.ndarray
) -> None:
    for row in range(len(u)):
        for k in range(u.shape[1]):
            stage[row, k] = u[row, k]
        if explicit_row[row] >= 0:
            own = change[explicit_row[row]]
            for k in range(u.shape[1]):
                stage[row, k] += time * own[k]


@kernel
def _second_stage(
    u: np.ndarray,
    explicit_row: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    dt: float,
    stage: np.ndarray,
) -> None:
    """The first stage's equation gives A·stage without a product with the matrix."""
    for row in range(len(u)):
        for k in range(u.shape[1]):
            stage[row, k] = u[row, k] + (1 - GAMMA) / GAMMA * (stage[row, k] - u[row, k])
        if explicit_row[row] >= 0:
            early, late = first[explicit_row[row]], second[explicit_row[row]]
            for k in range(u.shape[1]):
                stage[row, k] += dt * ((DELTA + GAMMA - 1) * early[k] + (1 - DELTA) * late[k])


def long_time_limit(operator: Operator, order: np.ndarray, u: np.ndarray) -> np.ndarray:
    """The steady state that is reached from `u`, without the sources.

    A·u = 0 alone has many solutions when a zero rate cuts states off. Solving
    (1 − τA)·u' = u with τ beyond every relaxation time picks the one that `u` leads to;
    repeating the solve removes what a finite τ leaves.
    """
    total = u.sum()
    for tau in (1e7, 1e10, 1e13):
        solve, change = implicit_step(operator, tau, order), math.inf
        for _ in range(20):
            previous, u = u, solve(u)
            u *= total / u.sum()  # rounding, which τ magnifies, acts along the steady state
            before, change = change, np.abs(u - previous).sum() / total
            # Among many steady states, rounding alone keeps up a small change that never shrinks.
            if change < 1e-10 or 0.9 * before < change < 1e-7:
                return u
    raise ArithmeticError("the density does not settle to a steady state")
