"""Solve for the sizes at which fusion, fission and turnover balance, without stepping in time.

A sweep solves the linear equations with each class's loss to fusion and fission taken implicitly,
and its gain from the sweep before. That alone would move mass from place to place far too slowly,
so the mass is then set to what its own linear equation gives. Anderson's method extrapolates from
the last sweeps.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
import scipy.sparse as sp

from ...base.errors import InputError
from ..solvers.implicit import DirectSolve, implicit_step
from ..solvers.operator import Operator
from .smoluchowski import Smoluchowski

HISTORY = 16  # sweeps that are extrapolated from
_MAX_SWEEPS = 600
_CONVERGED = 1e-9  # a sweep's change, as a share of the vesicles and their mass
_NEARLY_LINEAR = 0.03  # the same, below which extrapolation is safe
_ALIKE, _BANDS = 3.0, 5  # classes whose losses are within this factor share one factorisation
_BLOWN_UP = 1e25  # vesicles, which single precision could not hold for long
_STALE = 1e-3  # of the mass: what may pass to other classes before its equation is fitted again
_LONG = 1e8  # s, beyond every relaxation time

Operators = Sequence[tuple[Operator, np.ndarray]]  # each with the size classes that obey it


def balance_sizes(
    operators: Operators,
    order: np.ndarray,
    reaction: Smoluchowski,
    u: np.ndarray,
    inside: np.ndarray,
) -> np.ndarray:
    """Return the steady counts by unknown and size class, from a first guess `u`.

    Without a source, the guess fixes the mass. `inside` marks all unknowns but that for outside.
    """
    sweep = _Sweep(operators, order, reaction, u, inside)
    weight, history = 1 + sweep.sizes / (reaction.new_sizes @ sweep.sizes), _Anderson(u.size)
    change = math.inf
    for number in range(_MAX_SWEEPS):
        if change > 1e-4 and number % 4 == 0 and sweep.refit(u):
            history.clear()
        step = sweep(u) - u
        change = np.abs(step).sum(axis=0) @ weight / (np.abs(u).sum(axis=0) @ weight)
        if change < _CONVERGED:
            return u + step
        if not (math.isfinite(change) and np.abs(step).max() < _BLOWN_UP):
            break
        if change > _NEARLY_LINEAR:
            history.clear()
        u = u + history.improved(step * weight).reshape(u.shape) / weight
    raise InputError(
        f"the direct solve finds no steady state in {_MAX_SWEEPS} sweeps. The sizes may grow "
        "without bound, or move mostly by fusing; solve up to a late time to see"
    )


class _Sweep:
    """One approximate solve of the steady equations, whose fixed point is their solution."""

    def __init__(
        self,
        operators: Operators,
        order: np.ndarray,
        reaction: Smoluchowski,
        u: np.ndarray,
        inside: np.ndarray,
    ) -> None:
        self._operators, self._operator, self._order = operators, operators[0][0], order
        self._reaction, self._inside = reaction, inside
        self.sizes, self._mass = reaction.sizes, (u @ reaction.sizes).sum()
        self._departures: list[tuple[Operator, np.ndarray]] = []
        self._shares = np.zeros((len(operators), len(u)))
        if len(operators) == 1:
            self._relax = implicit_step(self._operator, _LONG, order)
        self._bands: list[tuple[np.ndarray, np.ndarray, DirectSolve]] = []
        self._typical = np.zeros(u.shape[1])

    def _fit_mass(self, u: np.ndarray) -> None:
        """Let the mass move as the classes that hold it at `u` do, unless it nearly does."""
        masses = np.array([np.abs(u[:, own]) @ self.sizes[own] for _, own in self._operators])
        mass = (masses := masses + 1e-200).sum(axis=0)
        if np.abs(masses - self._shares * mass).sum() < _STALE * mass.sum():
            return
        self._shares = masses / mass
        parts = (
            one._replace(matrix=one.matrix @ sp.diags_array(own), returning=one.returning * own)
            for (one, _), own in zip(self._operators, self._shares, strict=True)
        )
        mean = reduce(Operator.plus, parts)
        self._departures = [(one.plus(mean, -1.0), own) for one, own in self._operators]
        self._relax = implicit_step(mean, _LONG, self._order)

    def refit(self, u: np.ndarray) -> bool:
        """Factorise for the losses at `u`, unless those in use are close. Tell whether it did."""
        rows = self._reaction.rows
        losses, held = self._reaction.losses(u, self._operator).clip(0), np.abs(u[rows]).sum(axis=1)
        typical = held @ losses / held.sum()
        typical = typical.clip(typical.max() / _ALIKE**_BANDS + 1e-300)
        if (np.abs(np.log(typical) - np.log(self._typical + 1e-300)) < 0.4).all():
            return False
        self._typical, self._bands = typical, []
        band = (np.log(typical.max() / typical) / math.log(_ALIKE)).astype(int).clip(max=_BANDS - 1)
        for k in np.unique(band):
            loss = np.full(len(u), 1 / _LONG)
            loss[rows] += losses[:, band == k].max(axis=1)
            for operator, members in self._operators:
                if len(classes := members[band[members] == k]):
                    solve = DirectSolve(operator, self._order, self._inside, loss)
                    self._bands.append((classes, loss[:, None], solve))
        return True

    def __call__(self, u: np.ndarray) -> np.ndarray:
        operator, reaction = self._operator, self._reaction
        new = np.empty_like(u)
        for own, classes in self._operators:
            new[:, classes] = np.outer(own.supply, reaction.new_sizes[classes])
        new[reaction.rows] += reaction(u, lambda: operator)[0]
        moved = new @ self.sizes
        for classes, loss, solve in self._bands:
            new[:, classes] = solve(new[:, classes] + loss * u[:, classes])
        mass = new @ self.sizes
        if len(self._operators) > 1:
            self._fit_mass(new)
        for departure, classes in self._departures:
            moved += departure.times(new[:, classes] @ self.sizes[classes])
        wanted = self._relax(mass + _LONG * moved) * self._inside
        if not operator.supply.any():
            wanted *= self._mass / wanted.sum()
        shape = np.abs(new)
        shape *= ((wanted - mass) / (shape @ self.sizes).clip(1e-200))[:, None]
        return new + shape


class _Anderson:
    """The step that the last sweeps' differences, taken as linear, say leaves the least to do."""

    def __init__(self, size: int) -> None:
        self._changes, self._moves = np.zeros((2, HISTORY, size), np.float32)
        self._products = np.zeros((HISTORY, HISTORY))
        self.clear()

    def clear(self) -> None:
        self._count = 0
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def improved(self, step: np.ndarray) -> np.ndarray:
        """Return the move to make in place of a sweep's own step."""
        step = move = step.ravel().astype(np.float32)
        if self._last is not None:
            row, change = self._count % HISTORY, step - self._last[0]
            length = float(np.linalg.norm(change)) + 1e-30
            self._changes[row], self._moves[row] = (
                change / length,
                (self._last[1] + change) / length,
            )
            self._count += 1
            used = slice(min(self._count, HISTORY))
            self._products[row, used] = self._changes[used] @ self._changes[row]
            self._products[used, row] = self._products[row, used]
            mix = np.linalg.lstsq(self._products[used, used], self._changes[used] @ step, 1e-6)[0]
            move = step - mix.astype(np.float32) @ self._moves[used]
        self._last = step, move
        return move
