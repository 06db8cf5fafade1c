"""Solve for vesicles that leave in the end, however rarely they do.

Where the way out is rare, its rate is lost in the rounding of a matrix's diagonal, and a direct
solve can give any number, of either sign. So the solution is corrected against residuals that are
summed flow by flow, in which rounding neither makes nor loses a vesicle.
"""

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, gmres

from ...base.errors import InputError
from .implicit import DirectSolve
from .operator import Operator

_SETTLED = 1e-9  # of the solution: a correction that needs no other after it
_CORRECTIONS, _DIRECTIONS = 5, 12
_HEADROOM = 4096.0  # flows whose sum is still exact
_BEYOND_ROUNDING = 1e13  # s


def too_rare(stay: float) -> InputError:
    """Return the refusal for vesicles whose mean stay, in s, has come out at about this size."""
    least = 10.0 ** math.floor(math.log10(min(stay, _BEYOND_ROUNDING) / 10))
    return InputError(
        f"escape is too rare to compute: vesicles stay for over {least:.0e} s on average, so fewer "
        f"than {1 / least:.0e} of them get there in a second, and the error of that rate is as "
        "large as the rate. Solve up to a late time instead, or raise solver.max_work"
    )


class LeavingSolve:
    """Solves −A·u = b, or its transpose, with u = 0 at the unknowns that are not kept."""

    def __init__(
        self, operator: Operator, order: np.ndarray, kept: np.ndarray, *, transposed: bool = False
    ) -> None:
        self._operator, self._transposed = operator, transposed
        self._gains = sp.coo_array(operator.matrix - sp.diags_array(operator.matrix.diagonal()))
        try:
            self._direct = DirectSolve(operator, order, kept, transposed=transposed)
        except (ArithmeticError, np.linalg.LinAlgError):
            raise too_rare(_BEYOND_ROUNDING) from None

    def __call__(self, b: np.ndarray) -> np.ndarray:
        u, change = self._direct(b), self._backward if self._transposed else self._forward
        mended = LinearOperator((len(u),) * 2, lambda v: -self._direct(change(v)), dtype=float)
        for _ in range(_CORRECTIONS):
            correction = self._direct(b + change(u))
            if np.abs(correction).sum() <= _SETTLED * np.abs(u).sum():
                return u + correction
            u = u + gmres(mended, correction, rtol=1e-6, restart=_DIRECTIONS, maxiter=1)[0]
        raise too_rare(np.abs(u).sum() / np.abs(b).sum())

    def _forward(self, u: np.ndarray) -> np.ndarray:
        """A·u. Each flow is split into leading digits, whose sums are exact, and the rest."""
        gains, operator = self._gains, self._operator
        flow = gains.data * u[gains.col]
        large = _HEADROOM * np.abs(flow).max(initial=0)
        leading = (flow + large) - large
        net = sum(
            np.bincount(gains.row, part, len(u)) - np.bincount(gains.col, part, len(u))
            for part in (leading, flow - leading)
        )
        landed = (operator.returning @ u) @ operator.landing
        return net + (landed - operator.returning.sum(axis=0) * u)

    def _backward(self, u: np.ndarray) -> np.ndarray:
        """Aᵀ·u, from the differences between each flow's two ends."""
        gains, operator = self._gains, self._operator
        net = np.bincount(gains.col, gains.data * (u[gains.row] - u[gains.col]), len(u))
        return net + (operator.returning * ((operator.landing @ u)[:, None] - u)).sum(axis=0)
