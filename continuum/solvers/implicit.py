"""One factorisation of the linear system, for many solves."""

import numpy as np
import scipy.sparse as sp

from ...base.compiling import kernel
from ..system import Operator
from ._factors import Factors


class ImplicitStep:
    """Solves (1 − τA)·u = b, where A is the whole linear operator, without its supply."""

    def __init__(self, operator: Operator, tau: float, order: np.ndarray) -> None:
        matrix = sp.eye_array(len(order), format="csr") - tau * operator.matrix
        self._factors = Factors(matrix, order)
        # Uniform landing on a wall has a low rank, and Woodbury's formula adds it.
        landed = np.reshape(
            [self._factors.solve(row) for row in operator.landing], (-1, len(order))
        )
        coupling = -tau * operator.returning @ landed.T
        # As A keeps the sum of u, each column adds up to the sum of what has landed. That gives
        # the diagonal without taking one large number from another.
        np.fill_diagonal(coupling, 0)
        np.fill_diagonal(coupling, landed.sum(axis=1) - coupling.sum(axis=0))
        self._landed = tau * np.linalg.inv(coupling).T @ landed
        self._returning = sp.csr_array(operator.returning)

    def __call__(self, b: np.ndarray) -> np.ndarray:
        """Solve for `b`. If it has a column for each size, the solution takes its place."""
        u = self._factors.solve(b)
        by_size = u.reshape(len(u), -1)
        for landed, own in zip(self._landed, self._returning @ by_size, strict=True):
            _add_landed(by_size, landed, own)
        return u


@kernel
def _add_landed(u: np.ndarray, landed: np.ndarray, returning: np.ndarray) -> None:
    for row in range(len(u)):
        for k in range(len(returning)):
            u[row, k] += landed[row] * returning[k]
