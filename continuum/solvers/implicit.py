"""One factorisation of the linear system, for many solves."""

import numpy as np
import scipy.sparse as sp

from ...base.compiling import kernel
from ._factors import is_first_use as is_first_use
from ._one_way import factorised
from .operator import Operator


class LowRankSolve:
    """Solves (matrix − landingᵀ·returning)·u = b, with Woodbury's formula for the second part."""

    def __init__(
        self,
        matrix: sp.csr_array,
        order: np.ndarray,
        landing: np.ndarray,
        returning: np.ndarray,
        keeps_sum: bool = False,
    ) -> None:
        """`keeps_sum` says that u always has the sum of b."""
        self._factors, self._returning = factorised(matrix, order), sp.csr_array(returning)
        landed = np.reshape([self._factors.solve(row) for row in landing], (-1, len(order)))
        coupling = np.eye(len(landing)) - returning @ landed.T
        if keeps_sum:
            # Each column then adds up to the sum of what has landed. That gives the diagonal
            # without taking one large number from another.
            np.fill_diagonal(coupling, 0)
            np.fill_diagonal(coupling, landed.sum(axis=1) - coupling.sum(axis=0))
        self._landed = np.linalg.inv(coupling).T @ landed

    def __call__(self, b: np.ndarray) -> np.ndarray:
        """Solve for `b`. If it has a column for each size, the solution takes its place."""
        u = self._factors.solve(b)
        by_size = u.reshape(len(u), -1)
        for landed, own in zip(self._landed, self._returning @ by_size, strict=True):
            _add_landed(by_size, landed, own)
        return u


def implicit_step(operator: Operator, tau: float, order: np.ndarray) -> LowRankSolve:
    """Return the solve of (1 − τA)·u = b, where A is the operator without its supply."""
    matrix = sp.eye_array(len(order), format="csr") - tau * operator.matrix
    return LowRankSolve(matrix, order, operator.landing, tau * operator.returning, keeps_sum=True)


class DirectSolve(LowRankSolve):
    """Solves (loss − A)·u = b, or its transpose, with u = 0 at the unknowns that are not kept."""

    def __init__(
        self,
        operator: Operator,
        order: np.ndarray,
        kept: np.ndarray,
        loss: np.ndarray | float = 0.0,
        *,
        transposed: bool = False,
    ) -> None:
        mask, self._dropped = sp.diags_array(1.0 * kept), ~kept
        matrix = sp.diags_array(np.where(kept, loss, 1.0)) - mask @ operator.matrix @ mask
        landing, returning = operator.landing * kept, operator.returning * kept
        if transposed:
            matrix, landing, returning = matrix.T, returning, landing
        super().__init__(sp.csr_array(matrix), order, landing, returning)

    def __call__(self, b: np.ndarray) -> np.ndarray:
        b = np.array(b, float, order="C")
        b[self._dropped] = 0.0
        return super().__call__(b)


@kernel
def _add_landed(u: np.ndarray, landed: np.ndarray, returning: np.ndarray) -> None:
    for row in range(len(u)):
        for k in range(len(returning)):
            u[row, k] += landed[row] * returning[k]
