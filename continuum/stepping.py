"""Advance the density equations in time, or to their limit."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ._implicit import ImplicitStep
from ._ordering import dissection_order
from ._smoluchowski import Smoluchowski
from .system import System

_GAMMA = 1 - math.sqrt(0.5)
_DELTA = 1 - 1 / (2 * _GAMMA)
_STABLE = 1.8
_HEADROOM = 0.8
_MAX_SUBSTEPS = 50_000


class Leg(NamedTuple):
    """Equal steps up to one of the output times."""

    end: float
    steps: int
    dt: float

    def refined(self, factor: int) -> "Leg":
        return Leg(self.end, factor * self.steps, self.dt / factor)


def coarse_schedule(times: Sequence[float], fine_steps: int) -> list[Leg]:
    """The steps on the coarse mesh.

    Whatever is faster than about 1/t has died out by time t, so a step is a fixed share of the
    output time that it leads to. A step that has been factorised is kept while it fits.
    """
    legs, now, dt = [], 0.0, math.inf
    for end in times:
        steps = 0
        if end > now:
            steps = math.ceil((end - now) / end * fine_steps / 2 - 1e-9)
            fitting = (end - now) / dt
            if steps <= round(fitting) <= 2.5 * steps and abs(fitting - round(fitting)) < 1e-9:
                steps = round(fitting)
            else:
                dt = (end - now) / steps
        legs.append(Leg(end, steps, dt))
        now = end
    return legs


class Stepper:
    """The two-stage, second-order, L-stable diagonally implicit Runge–Kutta scheme."""

    def __init__(self, system: System) -> None:
        self._system, self._order = system, dissection_order(system)
        self._solvers: dict[float, ImplicitStep] = {}

    def _solver(self, dt: float) -> ImplicitStep:
        if dt not in self._solvers:
            self._solvers.clear()  # one factorisation in memory at a time
            self._solvers[dt] = ImplicitStep(self._system, _GAMMA * dt, self._order)
        return self._solvers[dt]

    def step(self, u: np.ndarray, dt: float) -> np.ndarray:
        solve = self._solver(dt)
        return solve(u + (1 - _GAMMA) / _GAMMA * (solve(u) - u))

    def through(self, leg: Leg, u: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
        """The time and the solution after each step of a leg."""
        for left in reversed(range(leg.steps)):
            is_first = left == leg.steps - 1 and math.isclose(leg.steps * leg.dt, leg.end)
            for dt in self._first_step(leg.dt, u) if is_first else [leg.dt]:
                u = self.step(u, dt)
            yield leg.end - left * leg.dt, u

    def _first_step(self, dt: float, u: np.ndarray) -> list[float]:
        """In growing parts, if vesicles leave their first modes too fast for one step to follow."""
        modes = self._system.by_mode(u).sum(axis=1)
        parts, release = [dt], modes @ self._system.rates.sum(axis=1) / modes.sum()
        while parts[0] * release > 1 and parts[0] > dt / 1000:
            parts[:1] = [parts[0] / 4] * 4
        return parts


class SizeResolvedStepper(Stepper):
    """The same scheme with the Smoluchowski term added explicitly, known as ARS(2,2,2).

    An explicit term keeps the mass exactly, but is stable only while its fastest rate times the
    step is below 2. Each step is divided as often as that needs.
    """

    def __init__(self, system: System, reaction: Smoluchowski) -> None:
        super().__init__(system)
        self._reaction = reaction
        self._longest = math.inf  # the longest substep that the latest rates allow

    def step(self, u: np.ndarray, dt: float) -> np.ndarray:
        while True:
            parts = self._parts(dt)
            result: np.ndarray | None = u
            for _ in range(parts):
                if result is not None:
                    result = self._substep(result, dt / parts)
            if result is not None:
                return result

    def _parts(self, dt: float) -> int:
        """As few as are stable, with room for the rates to grow; or those already factorised."""
        needed = max(1, math.ceil(dt / (_HEADROOM * self._longest)))
        if self._system.model.run.times[-1] / self._longest > _MAX_SUBSTEPS:
            raise InputError(
                f"fusion or fission reaches {_STABLE / self._longest:.3g} events a second for one "
                f"vesicle, so the PDE would need over {_MAX_SUBSTEPS:,} steps; lower "
                "fusion.affinity or fusion.fission, or shorten run.times"
            )
        for known in self._solvers:
            parts = round(dt / known)
            if parts and dt / parts == known and known <= self._longest and parts <= 1.5 * needed:
                return parts
        return needed

    def _substep(self, u: np.ndarray, dt: float) -> np.ndarray | None:
        """None if the step turns out too long."""
        rows, solve = self._reaction.rows, self._solver(dt)
        first, rate = self._reaction(u)
        stage = u.copy()
        stage[rows] += _GAMMA * dt * first
        stage = solve(stage)
        second, later_rate = self._reaction(stage)
        self._longest = _STABLE / max(rate, later_rate, 1e-300)
        if dt > self._longest:
            return None
        # The first stage's equation gives A·stage without a product with the matrix.
        stage -= u
        stage *= (1 - _GAMMA) / _GAMMA
        stage += u
        stage[rows] += dt * ((_DELTA + _GAMMA - 1) * first + (1 - _DELTA) * second)
        return solve(stage)


def long_time_limit(system: System, u: np.ndarray) -> np.ndarray:
    """The steady state that is reached from `u`.

    A·u = 0 alone has many solutions when a zero rate cuts states off. Solving
    (1 − τA)·u' = u with τ beyond every relaxation time picks the one that `u` leads to;
    repeating the solve removes what a finite τ leaves.
    """
    total, order = u.sum(), dissection_order(system)
    for tau in (1e7, 1e10, 1e13):
        solve, change = ImplicitStep(system, tau, order), math.inf
        for _ in range(20):
            previous, u = u, solve(u)
            u *= total / u.sum()  # rounding, which τ magnifies, acts along the steady state
            before, change = change, np.abs(u - previous).sum() / total
            # Among many steady states, rounding alone keeps up a small change that never shrinks.
            if change < 1e-10 or 0.9 * before < change < 1e-7:
                return u
    raise ArithmeticError("the density does not settle to a steady state")
