"""One factorisation of the linear system, for many solves."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ._system import System


class ImplicitStep:
    """Solves (1 − τA)·u = b, where A is the whole linear operator."""

    def __init__(self, system: System, tau: float) -> None:
        matrix = sp.csc_array(sp.eye_array(system.size) - tau * system.matrix)
        # The diagonal is strong, so no pivoting is needed. That is what makes this ordering
        # usable: it halves the work of the default one, and with pivoting it takes minutes.
        self._factors = splu(
            matrix,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
        # Uniform landing on the membrane has rank one: the Sherman–Morrison formula adds it.
        # As A keeps the sum of u, the formula's denominator is the sum of `landed`.
        landed = self._factors.solve(system.landing)
        self._landed = tau * landed / landed.sum()
        self._returning = system.returning

    def __call__(self, b: np.ndarray) -> np.ndarray:
        u = self._factors.solve(b)
        return u + np.multiply.outer(self._landed, np.einsum("i,i...", self._returning, u))
