"""Steps for equations whose coefficients depend on their own solution.

Each implicit stage is solved for the counts and the fields that, once they are felt, give
themselves back. Anderson's method finds them, from a guess that is extrapolated in time.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ...base.errors import InputError
from .changing import ReusedSolve
from .stepping import (
    CLASSES_AN_UNKNOWN,
    DELTA,
    GAMMA,
    STABLE,
    STEPS_A_FACTORISATION,
    ExplicitTerm,
    Leg,
    LinearEquations,
    Stepper,
)

_SETTLED = 2e-5  # of a stage's change: what its iteration may leave, in the first fine solve
_ROUNDING, _ROUNDING_A_SECOND = 1e-11, 1e-13  # of the solution: a long step magnifies it
_STALLED = 3e-3  # of a stage's change: what is accepted once iterating no longer helps
_MOST_SWEEPS, _REMEMBERED = 24, 10
_INNER = 0.02  # of a linear solve's first correction
_BENDING = 0.02  # of what is felt: how far a step may end from its tangent, in the first fine solve
_GRADING = 1 / 6  # of the time since the rates changed: the longest step, in the first fine solve
_DEEPEST_FOR_ACCURACY, _DEEPEST_FOR_A_FAULT, _DEEPEST = 14, 6, 34  # halvings of a step
_MOST_ADDED_STEPS = 20_000
_STEPS_A_SWEEP, _UNKNOWNS_OF_OVERHEAD = 2.0, 3000  # that take about as long


class Levels(NamedTuple):
    """The counts by unknown and column, and the fields by field and element."""

    counts: np.ndarray
    fields: np.ndarray

    def toward(self, other: "Levels", share: float) -> "Levels":
        """Return what lies a share of the way to other levels, or beyond them."""
        return Levels(*(a + share * (b - a) for a, b in zip(self, other, strict=True)))


class Feedback(Protocol):
    """How the solution sets the coefficients. Its counts have any number of columns."""

    new_sizes: np.ndarray  # the share of each class in what a source supplies

    @property
    def systems(self) -> Sequence[tuple[LinearEquations, np.ndarray]]:
        """Each with the size classes that obey it."""

    def feel(self, levels: Levels) -> None:
        """Give the systems the coefficients of these levels."""

    def fields_after(
        self, guess: Levels, known: np.ndarray, tau: float, epoch: int, time: float
    ) -> np.ndarray:
        """Return a better guess at the fields c that solve c − τ·dc/dt = `known`."""

    def weights(self, *levels: Levels) -> Levels:
        """Return the factors that make each level a share of all counts, or of its field."""

    def magnitudes(self, levels: Levels) -> np.ndarray:
        """Return the size of each thing that is felt, for levels or for a difference of them."""

    def pace(self, levels: Levels, epoch: int, time: float) -> float:
        """Return the rate in 1/s at which the vesicles change their modes, as an epoch begins."""

    def fault(self, epoch: int, time: float) -> InputError | None:
        """Say what is wrong with the coefficients that were last felt, if anything."""

    def runaway(self, levels: Levels, rate: Levels, time: float) -> InputError:
        """Say what changes too fast to follow, and where."""


class Extrapolation:
    """Anderson's method: the next guess at a fixed point, from the last few and their images."""

    def __init__(self) -> None:
        self._images: list[np.ndarray] = []
        self._misses: list[np.ndarray] = []

    def __call__(self, image: np.ndarray, miss: np.ndarray) -> np.ndarray:
        """`miss` is the weighted difference between the image and its guess."""
        self._images = [*self._images[-_REMEMBERED:], image]
        self._misses = [*self._misses[-_REMEMBERED:], miss]
        if len(self._images) == 1:
            return image
        changes = np.diff(self._misses, axis=0)
        lengths = np.linalg.norm(changes, axis=1) + 1e-300
        changes /= lengths[:, None]
        mix = np.linalg.lstsq(changes @ changes.T, changes @ miss, 1e-12)[0] / lengths
        return image - mix @ np.diff(self._images, axis=0)


def rounding_in(tau: float) -> float:
    """Return the share of the solution that rounding leaves uncertain, in a stage of τ s."""
    return _ROUNDING + _ROUNDING_A_SECOND * tau


def flattened(levels: Levels) -> np.ndarray:
    """Return all levels in one row."""
    return np.append(*levels)


def shaped_like(levels: Levels, row: np.ndarray) -> Levels:
    """Undo `flattened`."""
    counts, fields = np.split(row, [levels.counts.size])
    return Levels(counts.reshape(levels.counts.shape), fields.reshape(levels.fields.shape))


class _FrozenSolve:
    """Solves (1 − τA)·u = b for one system as it now is, with the factors of an earlier A."""

    def __init__(self, system: LinearEquations) -> None:
        self._system, self._for, self.work = system, (-1, math.nan), 0.0
        self._solve: ReusedSolve | None = None

    def freeze(self, epoch: int, time: float, tau: float) -> np.ndarray:
        """Take the coefficients as they are, and return the vesicles supplied in τ s."""
        if epoch != self._for[0] or not abs(tau - self._for[1]) <= 1e-12 * tau:
            self._solve, self._for = None, (epoch, tau)
        self._time, self._now = time, self._system.changing(epoch, time)
        return tau * self._now.supply

    def __call__(self, b: np.ndarray, guess: np.ndarray) -> np.ndarray:
        (epoch, tau), u = self._for, None
        each = max(b.size / CLASSES_AN_UNKNOWN, len(b)) / 2
        if self._solve is not None:
            before, u = self._solve.solves, self._solve(self._now, b.copy(), guess)
            self.work += (self._solve.solves - before) * each
        if u is None:
            self._solve = None  # to make room
            solve = self._system.implicit_step(epoch, tau, self._time)
            self._solve, u = ReusedSolve(solve, self._now, tau, settled=_INNER), solve(b.copy())
            self.work += STEPS_A_FACTORISATION * len(b) + each
        return u


class Stage(NamedTuple):
    """The solution of one implicit stage."""

    levels: Levels
    supplied: float  # vesicles
    unsettled: float  # a bound on what iterating has left, as a share of the counts or of a field


class ImplicitStages:
    """Solves y − τ·dy/dt = known, for the counts and the fields together."""

    def __init__(self, feedback: Feedback, settled: float) -> None:
        """Iterating may leave a share `settled` of a stage's change."""
        self._feedback, self._settled = feedback, settled
        self._solves = [_FrozenSolve(system) for system, _ in feedback.systems]
        self._classes, self._work = [classes for _, classes in feedback.systems], 0.0

    @property
    def work(self) -> float:
        """All so far, in unknowns times steps."""
        return self._work + sum(own.work for own in self._solves)

    def _by_system(self, levels: Levels) -> Levels:
        """Classes that obey the same equations are felt only by their sum."""
        sums = [levels.counts[:, own].sum(axis=1) for own in self._classes]
        return levels._replace(counts=np.column_stack(sums))

    def __call__(
        self, known: Levels, guess: Levels, tau: float, epoch: int, time: float
    ) -> Stage | None:
        """Return None if the iteration does not settle."""
        try:
            with np.errstate(all="ignore"):
                found = self._iterated(
                    self._by_system(known), self._by_system(guess), tau, epoch, time
                )
        except (ArithmeticError, np.linalg.LinAlgError):
            return None
        if found is None:
            return None
        counts, shares = np.empty_like(known.counts), self._feedback.new_sizes
        for k, (solve, own) in enumerate(zip(self._solves, self._classes, strict=True)):
            if len(own) == 1:
                counts[:, own[0]] = found.levels.counts[:, k]
            else:
                b = known.counts.take(own, axis=1) + np.outer(self._supplied[k], shares[own])
                near = guess.counts.take(own, axis=1)
                missed = found.levels.counts[:, k] - near.sum(axis=1)
                near += np.abs(near) * (missed / np.abs(near).sum(axis=1).clip(1e-200))[:, None]
                counts[:, own] = solve(b, near)
        return found._replace(levels=found.levels._replace(counts=counts))

    def _swept(self, known: Levels, guess: Levels, tau: float, epoch: int, time: float) -> Levels:
        self._feedback.feel(guess)
        self._supplied = [solve.freeze(epoch, time, tau) for solve in self._solves]
        counts = np.empty_like(known.counts)
        for k, (solve, own) in enumerate(zip(self._solves, self._classes, strict=True)):
            supplied = self._supplied[k] * self._feedback.new_sizes[own].sum()
            counts[:, k] = solve(known.counts[:, k] + supplied, guess.counts[:, k])
        self._work += _STEPS_A_SWEEP * len(self._solves) * (len(counts) + _UNKNOWNS_OF_OVERHEAD)
        fields = self._feedback.fields_after(
            Levels(counts, guess.fields), known.fields, tau, epoch, time
        )
        return Levels(counts, fields)

    def _iterated(
        self, known: Levels, guess: Levels, tau: float, epoch: int, time: float
    ) -> Stage | None:
        extrapolation, misses = Extrapolation(), list[float]()
        for sweep in range(_MOST_SWEEPS):
            image = self._swept(known, guess, tau, epoch, time)
            if not sweep:
                weights = flattened(self._feedback.weights(known, image))
            miss = weights * (flattened(image) - flattened(guess))
            misses.append(left := float(np.abs(miss).sum()))
            if not math.isfinite(left):
                return None
            if sweep and left < misses[-2] / 2:  # the image is better than the guess
                left *= max(left / (misses[-2] - left), 0.1)
            change = float(weights @ np.abs(flattened(image) - flattened(known)))
            has_stalled = sweep > 5 and min(misses[-3:]) > 0.7 * min(misses[:-3])
            if left <= (_STALLED if has_stalled else self._settled) * min(change, 1) + rounding_in(
                tau
            ):
                return Stage(image, float(self._supplied[0].sum()), left)
            if sweep > 9 and min(misses[-6:]) > 0.7 * min(misses[:-6]):
                return None
            guess = shaped_like(image, extrapolation(flattened(image), miss))
        return None


class _Progress(NamedTuple):
    """All that a step which turns out too long must put back."""

    levels: Levels
    rate: Levels  # the change a second, for the next guess
    peaks: np.ndarray  # the greatest `magnitudes` so far
    supplied: float = 0.0
    unsettled: float = 0.0


class FeedbackStepper(Stepper):
    """The scheme of `Stepper`, with any explicit term as in `SizeResolvedStepper`.

    A step is halved where its stages do not settle, or what is felt bends too much in it. Without
    the second, a long implicit step would damp what grows, at all resolutions alike.
    """

    def __init__(
        self,
        feedback: Feedback,
        fields: np.ndarray,
        explicit: Sequence[ExplicitTerm] = (),
        *,
        time_step: float = 1.0,
        caution: float = 1.0,
        clock: float = 0.0,
    ) -> None:
        """`time_step` multiplies the first fine solve's steps."""
        super().__init__(feedback.systems[0][0], clock)
        self._feedback, self._explicit, self._caution = feedback, explicit, caution
        self._implicit = ImplicitStages(feedback, _SETTLED * time_step**2)
        self._bending, self._first_fields = _BENDING * time_step**2, fields
        self._stable = self._accurate = math.inf  # the longest substeps, in s
        self._parts, self._wait, self._patience, self.added_steps = 1, 0, 2, 0
        self._since = self._horizon = 0.0  # s: when the rates last changed, and when the leg ends
        self._grading, self._onset = _GRADING * time_step, math.inf  # s of the first changes
        self._reached: _Progress | None = None

    @property
    def supplied(self) -> float:
        """The vesicles that sources have supplied so far."""
        return self._reached.supplied if self._reached else 0.0

    @property
    def unsettled(self) -> float:
        """A bound on what iterating has left so far, as a share of the counts or of a field."""
        return self._reached.unsettled if self._reached else 0.0

    @property
    def fields(self) -> np.ndarray:
        """By field and element, as they are now."""
        return self._first_fields if self._reached is None else self._reached.levels.fields

    @property
    def work(self) -> float:
        return self._implicit.work

    def through(self, leg: Leg, u: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
        self._horizon = leg.end
        if leg.is_first and leg.steps:
            self._since = leg.end - leg.steps * leg.dt
            pace = self._feedback.pace(Levels(u, self.fields), leg.epoch, self._clock + self._since)
            self._onset = 1 / min(max(pace, 1e-300), 1e4 / leg.dt)
        return super().through(leg, u)

    def _first_step(self, dt: float, u: np.ndarray) -> list[float]:
        """What happens early may decide the end, so its steps must shrink with all others."""
        return [dt]

    def _step(self, u: np.ndarray, dt: float) -> np.ndarray:
        if self._reached is None:
            levels = Levels(u.reshape(len(u), -1), self._first_fields)
            still = Levels(*map(np.zeros_like, levels))
            self._reached = _Progress(levels, still, self._feedback.magnitudes(levels))
        while True:
            needed = max(1, math.ceil(dt / (0.8 * self._stable)))
            if not (dt / self._parts <= self._stable and self._parts <= 1.5 * needed):
                self._parts = needed
            for term in self._explicit:
                term.check_rate(STABLE / (self._caution * self._stable))
            found: _Progress | None = self._reached
            for part in range(self._parts):
                start = max(self._now + part * dt / self._parts, 0.0)
                found = found and self._in_halves(found, start, dt / self._parts)
            if found:
                self._reached, self.substeps = found, self.substeps + self._parts
                return found.levels.counts.reshape(u.shape)

    def _in_halves(self, now: _Progress, start: float, length: float) -> _Progress | None:
        """None if the explicit terms need shorter steps."""
        done, depth = 0.0, 0  # the share of the length is exact, as a sum of powers of 2
        while done < 1:
            graded = self._grading * (start + done * length - self._since + self._onset)
            depth = math.ceil(math.log2(length / min(self._accurate, graded, length)) - 1e-9)
            while done % 0.5**depth:
                depth += 1
            begin, dt = start + done * length, length * 0.5**depth
            found, bend = self._tried(now, begin, dt)
            if dt > self._stable:
                return None
            time = self._clock + begin + dt
            self.added_steps += depth > 0
            if depth >= _DEEPEST or self.added_steps > _MOST_ADDED_STEPS:
                raise self._feedback.runaway(now.levels, now.rate, time - dt)
            if found is None:  # and a longer step is not tried again for a while
                self._accurate, self._wait = dt / 2, self._patience
                self._patience = min(2 * self._patience, 64)
            elif bend > 1 and depth < _DEEPEST_FOR_ACCURACY:
                self._accurate = dt / (2 if bend < 4 else 4)
            elif fault := self._feedback.fault(self._epoch, time):
                if depth >= _DEEPEST_FOR_A_FAULT:
                    raise fault
                self._accurate, self._wait = dt / 4, 4
            else:
                now, done, self._wait = found, done + 0.5**depth, self._wait - 1
                if bend < 0.2 and self._wait < 0:
                    self._accurate = max(self._accurate, 2 * dt) if depth else math.inf
        return now

    def _tried(self, now: _Progress, start: float, dt: float) -> tuple[_Progress | None, float]:
        """One step, and how far it bends over what is allowed."""
        tau, levels = GAMMA * dt, now.levels
        solved = partial(self._implicit, tau=tau, epoch=self._epoch)
        early = self._explicit_change(levels, start)
        guess = Levels(*(a + tau * b for a, b in zip(levels, now.rate, strict=True)))
        known = levels._replace(counts=levels.counts + tau * early)
        if dt > self._stable or not (first := solved(known, guess, time=self._clock + start + tau)):
            return None, math.inf
        late = self._explicit_change(first.levels, start + tau, self._stable)
        known, tangent = (levels.toward(first.levels, k / GAMMA) for k in (1 - GAMMA, 1))
        known.counts[...] += dt * ((DELTA + GAMMA - 1) * early + (1 - DELTA) * late)
        if dt > self._stable or not (last := solved(known, tangent, time=self._clock + start + dt)):
            return None, math.inf
        peaks = np.maximum(now.peaks, self._feedback.magnitudes(last.levels))
        missed = self._feedback.magnitudes(Levels(*map(np.subtract, last.levels, tangent)))
        # Early on, all that is felt may still be a small part of what it will be.
        youth = min(self._horizon - self._since, self._onset) / (start + dt - self._since)
        allowed = self._bending * max(youth, 1.0)
        bend = (missed / peaks.clip(1e-300)).max(initial=0) / min(allowed, 1.0)
        rate = Levels(
            *((b - a) / (dt - tau) for a, b in zip(first.levels, last.levels, strict=True))
        )
        supplied = now.supplied + (1 - GAMMA) / GAMMA * first.supplied + last.supplied
        unsettled = now.unsettled + (1 - GAMMA) / GAMMA * first.unsettled + last.unsettled
        return _Progress(last.levels, rate, peaks, supplied, unsettled), float(bend)

    def _explicit_change(
        self, levels: Levels, time: float, stable: float = math.inf
    ) -> np.ndarray | float:
        """The change a second. It sets the longest step that is stable, to at most `stable` s."""
        if not self._explicit:
            return 0.0
        self._feedback.feel(levels)
        change, fastest = np.zeros_like(levels.counts), 1e-300
        operator = partial(self._system.operator, self._epoch, self._clock + time)
        for term in self._explicit:
            own, rate = term(levels.counts, operator, (self._clock + time,) * 2)
            change[term.rows] += own
            fastest += rate
        self._stable = min(stable, STABLE / self._caution / fastest)
        return change
