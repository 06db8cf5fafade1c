"""The sensitivity equations: how linear equations' solution changes with the equations.

If du/dt = A·u + b, then a small change of A and b changes u by δ, with dδ/dt = A·δ + δA·u + δb.
That has the matrix of u's own equations, so one factorisation serves for all.
"""

from collections.abc import Callable, Sequence

import numpy as np

from .implicit import implicit_step
from .operator import Operator
from .stepping import GAMMA, LinearEquations, Stepper

_LONG = 1e8  # s: a step that ends near the steady state
_SETTLED = 1e-4  # of a change


class TangentStepper(Stepper):
    """Steps the counts, in column 0, and their changes. Each epoch's equations must be fixed."""

    def __init__(
        self, system: LinearEquations, changes: Callable[[int], Sequence[Operator]]
    ) -> None:
        """`changes` gives an epoch's δA and δb for each of the other columns."""
        super().__init__(system)
        self._changes = changes

    def _step(self, u: np.ndarray, dt: float) -> np.ndarray:
        self._stages[0].begin(self._epoch, self._now, dt)
        first = self._stage(0, u, dt)
        return self._stage(1, u + (1 - GAMMA) / GAMMA * (first - u), dt)

    def _stage(self, stage: int, b: np.ndarray, dt: float) -> np.ndarray:
        (stages,) = self._stages
        counts = stages.solve(stage, b[:, 0] + stages.supplied[stage])
        driven = np.column_stack([change(counts) for change in self._changes(self._epoch)])
        return np.column_stack([counts, stages.solve(stage, b[:, 1:] + GAMMA * dt * driven)])

    def _first_step(self, dt: float, u: np.ndarray) -> list[float]:
        return super()._first_step(dt, u[:, 0])


def closed_steady_changes(
    operator: Operator, order: np.ndarray, u: np.ndarray, driven: np.ndarray, added: np.ndarray
) -> np.ndarray | None:
    """Solve A·δ + `driven` = 0 for each column, where `u` is the only steady state of its total.

    Each δ holds `added` vesicles. The result is None if the equations settle too slowly.
    """
    solve, changes = implicit_step(operator, _LONG, order), np.zeros_like(driven)
    for _ in range(8):
        before, changes = changes, solve(changes + _LONG * driven)
        changes += np.outer(u / u.sum(), added - changes.sum(axis=0))  # rounding acts along u
        if np.abs(changes - before).sum() <= _SETTLED * np.abs(changes).sum() + 1e-9 * u.sum():
            return changes
    return None
