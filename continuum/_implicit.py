"""One factorisation of the linear system, for many solves."""

import numpy as np
import scipy.sparse as sp

from ..base.compiling import kernel
from ._substitution import Substitution
from .system import System


class ImplicitStep:
    """Solves (1 − τA)·u = b, where A is the whole linear operator."""

    def __init__(self, system: System, tau: float, order: np.ndarray) -> None:
        matrix = sp.eye_array(system.size, format="csr") - tau * system.matrix
        self._factors = Substitution(matrix, order)
        # Uniform landing on the membrane has rank one: the Sherman–Morrison formula adds it.
        # As A keeps the sum of u, the formula's denominator is the sum of `landed`.
        landed = self._factors.solve(system.landing)
        self._landed = tau * landed / landed.sum()
        self._returning = system.returning

    def __call__(self, b: np.ndarray) -> np.ndarray:
        """By size, the solution takes the place of `b`."""
        u = self._factors.solve(b)
        _add_landed(
            u.reshape(len(u), -1), self._landed, np.einsum("i,i...", self._returning, u).ravel()
        )
        return u


@kernel
def _add_landed(u: np.ndarray, landed: np.ndarray, returning: np.ndarray) -> None:
    for row in range(len(u)):
        for k in range(len(returning)):
            u[row, k] += landed[row] * returning[k]
