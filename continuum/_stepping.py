"""Advance the density equations in time, or to their limit."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ._implicit import ImplicitStep
from ._system import System

_GAMMA = 1 - math.sqrt(0.5)
_STEPS_AT_UNIT_SIZE = 2.5


class Leg(NamedTuple):
    """Equal steps up to one of the output times."""

    end: float
    steps: int
    dt: float

    def refined(self, factor: int = 2) -> "Leg":
        return Leg(self.end, factor * self.steps, self.dt / factor)


def coarse_schedule(times: Sequence[float], size: float) -> list[Leg]:
    """The steps on the coarse mesh.

    Whatever is faster than about 1/t has died out by time t, so a step is a fixed share of the
    output time that it leads to. A step that has been factorised is kept while it fits.
    """
    legs, now, dt = [], 0.0, math.inf
    for end in times:
        steps = 0
        if end > now:
            steps = math.ceil((end - now) / end * max(4, _STEPS_AT_UNIT_SIZE / size) - 1e-9)
            fitting = (end - now) / dt
            if steps <= round(fitting) <= 2 * steps and abs(fitting - round(fitting)) < 1e-9:
                steps = round(fitting)
            else:
                dt = (end - now) / steps
        legs.append(Leg(end, steps, dt))
        now = end
    return legs


class Stepper:
    """The two-stage, second-order, L-stable diagonally implicit Runge–Kutta scheme."""

    def __init__(self, system: System) -> None:
        self._system, self._dt = system, math.nan

    def _solver(self, dt: float) -> ImplicitStep:
        if dt != self._dt:
            self.__dict__.pop("_solve", None)  # one factorisation in memory at a time
            self._solve, self._dt = ImplicitStep(self._system, _GAMMA * dt), dt
        return self._solve

    def step(self, u: np.ndarray, dt: float) -> np.ndarray:
        solve = self._solver(dt)
        return solve(u + (1 - _GAMMA) / _GAMMA * (solve(u) - u))

    def through(self, leg: Leg, u: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
        """The time and the solution after each step of a leg."""
        for left in reversed(range(leg.steps)):
            u = self.step(u, leg.dt)
            yield leg.end - left * leg.dt, u


def long_time_limit(system: System, u: np.ndarray) -> np.ndarray:
    """The steady state that is reached from `u`.

    A·u = 0 alone has many solutions when a zero rate cuts states off. Solving
    (1 − τA)·u' = u with τ beyond every relaxation time picks the one that `u` leads to;
    repeating the solve removes what a finite τ leaves.
    """
    total = u.sum()
    for tau in (1e7, 1e10, 1e13):
        solve = ImplicitStep(system, tau)
        for _ in range(20):
            previous, u = u, solve(u)
            u *= total / u.sum()  # rounding, which τ magnifies, acts along the steady state
            if np.abs(u - previous).sum() < 1e-10 * total:
                return u
    raise ArithmeticError("the density does not settle to a steady state")
