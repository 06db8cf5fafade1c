"""Where vesicles can get to from where, and linear solves on part of the unknowns."""

import numpy as np
import scipy.sparse as sp

from ...base.graphs import closed_classes, reached
from ..system import Operator, System
from ._factors import Factors


class Flows:
    """An operator as a graph. Negative entries only sharpen a flow, and carry no vesicle."""

    def __init__(self, system: System, operator: Operator) -> None:
        self._size = len(operator.supply)
        # On a rough mesh, such an entry may hide the way that diffusion opens against a drift.
        gains = sp.csr_array((operator.matrix.T > 0) + system.moves().T)
        # Each mode that is landed in uniformly is one more node.
        leaving, landing = (
            sp.csr_array(operator.returning.T > 0),
            sp.csr_array(operator.landing > 0),
        )
        self._graph = sp.csr_array(sp.block_array([[gains, leaving], [landing, None]]))

    def reached_from(self, marked: np.ndarray) -> np.ndarray:
        """Mark every unknown that a vesicle can get to from a marked one."""
        return reached(self._graph, np.flatnonzero(marked))[: self._size]

    def leading_to(self, marked: np.ndarray) -> np.ndarray:
        """Mark every unknown from which a vesicle can get to a marked one."""
        return reached(self._graph.T, np.flatnonzero(marked))[: self._size]

    def traps(self) -> np.ndarray:
        """Number the sets of unknowns that vesicles never leave; the other unknowns get −1."""
        return closed_classes(self._graph)[: self._size]


class DirectSolve:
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
        landing, self._returning = operator.landing * kept, operator.returning * kept
        if transposed:
            matrix, landing, self._returning = matrix.T, self._returning, landing
        self._factors = Factors(sp.csr_array(matrix), order)
        # Uniform landing on a wall has a low rank, and Woodbury's formula adds it.
        landed = np.reshape([self._factors.solve(row) for row in landing], (-1, len(order))).T
        self._landed = landed @ np.linalg.inv(np.eye(len(landing)) - self._returning @ landed)

    def __call__(self, b: np.ndarray) -> np.ndarray:
        u = np.array(b, float, order="C")
        u[self._dropped] = 0.0
        u = self._factors.solve(u)
        if self._landed.size:
            u += self._landed @ (self._returning @ u)
        return u
