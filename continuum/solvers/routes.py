"""Where vesicles can get to from where."""

import numpy as np
import scipy.sparse as sp

from ...base.graphs import closed_classes, reached
from .operator import Operator


class Routes:
    """An operator as a graph. Negative entries only sharpen a flow, and carry no vesicle."""

    def __init__(self, operator: Operator, links: sp.csr_array) -> None:
        """`links` marks what any single term carries, by target and source."""
        self._size = len(operator.supply)
        # On a rough mesh, such an entry may hide the way that diffusion opens against a drift.
        gains = sp.csr_array((operator.matrix.T > 0) + links.T)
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
