"""Solve with an operator that changes from stage to stage, and factorise it only now and then."""

from collections.abc import Callable
from itertools import zip_longest

import numpy as np

from ...base.compiling import kernel
from .operator import Flow, Unassembled

Solve = Callable[[np.ndarray], np.ndarray]

_SETTLED = 1e-7  # of the first correction
_ROUNDING = 1e-14  # of the solution
_SHRINKS = 0.3  # each correction must be below this share of the last, or new factors are faster


class ReusedSolve:
    """Solves (c − τA)·u = b, or its transpose, with the factors for an earlier operator A₀.

    It repeats u ← (c − τA₀)⁻¹·(b + τ(A − A₀)·u). Both operators keep the number of vesicles, and
    so does every iterate. Each is given by the part of it that changes, and no matrix is assembled.
    """

    def __init__(
        self,
        solve: Solve,
        first: Unassembled,
        tau: float,
        transposed: bool = False,
        kept: np.ndarray | bool = True,
        settled: float = _SETTLED,
    ) -> None:
        """The unknowns that are not `kept` stay as the guess has them, and come back as 0.

        It ends when a correction is a share `settled` of the first.
        """
        self._kept, self._settled = kept, settled
        self._solve, self._first, self._tau, self._transposed = solve, first, tau, transposed
        self.solves = 0  # with the factors

    def __call__(self, now: Unassembled, b: np.ndarray, guess: np.ndarray) -> np.ndarray | None:
        """Return None if the operator has changed too much. Then `b` is as it was."""
        self.solves += 1
        if now is self._first:
            return self._solve(b)
        change = _difference(now, self._first)
        u = self._solve(b + self._pushed(change, guess))
        step = (u - guess) * self._kept
        size = np.abs(step).sum()
        enough = self._settled * size + _ROUNDING * np.abs(u).sum()
        while size > enough and (pushed := self._pushed(change, step)).any():
            step, last = self._solve(pushed), size
            u, size = u + step, np.abs(step).sum()
            self.solves += 1
            if not size < max(_SHRINKS * last, enough):
                return None
        return u

    def _pushed(self, change: Unassembled, u: np.ndarray) -> np.ndarray:
        """τ(A − A₀)·u, or the same with the transpose."""
        columns = np.ascontiguousarray(u).reshape(len(u), -1)
        found, leaving = np.zeros(columns.shape), change.returning.sum(axis=0)[:, None]
        for target, source, rate in change.flows:
            _add_flow(target, source, rate, self._transposed, columns, found)
        if len(change.landing):
            ends = change.landing, change.returning
            into, out_of = ends[::-1] if self._transposed else ends
            found += into.T @ (out_of @ columns) - leaving * columns
        return self._tau * found.reshape(u.shape)


def _difference(now: Unassembled, before: Unassembled) -> Unassembled:
    """Most flows join the same unknowns as before, and many at the same rates."""
    flows: list[Flow] = []
    for new, old in zip_longest(now.flows, before.flows):
        if new and old and all(map(_is_same, new[:2], old[:2])):
            flows.append(new._replace(rate=new.rate - old.rate))
        else:
            flows += [new] if new else []
            flows += [old._replace(rate=-old.rate)] if old else []
    flows = [
        Flow(*(np.ascontiguousarray(*own) for own in zip(flow, (int, int, float), strict=True)))
        for flow in flows
        if flow.rate.any()
    ]
    if np.array_equal(now.landing, before.landing):
        return now._replace(flows=flows, returning=now.returning - before.returning)
    landing = np.vstack([now.landing, before.landing])
    return Unassembled(flows, landing, np.vstack([now.returning, -before.returning]), now.supply)


def _is_same(first: np.ndarray, second: np.ndarray) -> bool:
    return first is second or np.array_equal(first, second)


@kernel
def _add_flow(
    target: np.ndarray,
    source: np.ndarray,
    rate: np.ndarray,
    transposed: bool,
    u: np.ndarray,
    change: np.ndarray,
) -> None:
    for k in range(len(rate)):
        to, of = target[k], source[k]
        for column in range(u.shape[1] * (to != of)):
            if transposed:
                change[of, column] += rate[k] * (u[to, column] - u[of, column])
            else:
                change[to, column] += rate[k] * u[of, column]
                change[of, column] -= rate[k] * u[of, column]
