"""The Smoluchowski term: fusion and fission, in the mean field."""

import numpy as np
import scipy.sparse as sp

from ..base.compiling import kernel
from ._patches import patch_kernel
from .size_classes import SizeClasses
from .system import System


class Smoluchowski:
    """Rates of change for counts by unknown and size class. Only `rows` change."""

    def __init__(self, system: System, classes: SizeClasses, patch_width: float) -> None:
        rows = np.flatnonzero(system.kinetics.fuses[system.unknowns.mode])
        in_one_run = rows[-1] - rows[0] + 1 == len(rows)
        self.rows = slice(rows[0], rows[-1] + 1) if in_one_run else rows  # a slice is not copied
        self.new_sizes = classes.initial  # the share of each class in what a source supplies
        self._fusion, self._readiness = system.model.fusion, classes.readiness
        if self._fusion.fission > 0:
            self._fission = classes.fission_table()
        if self._fusion.affinity > 0:
            self._table = classes.fusion_table()
            patch, self._kernel = patch_kernel(system.mesh, self._fusion, patch_width)
            self._patch = patch[system.unknowns.site[self.rows]]
            rows = np.arange(len(self._patch))
            self._gather = sp.csr_array(
                (np.ones(len(rows)), (self._patch, rows)), shape=(patch.max() + 1, len(rows))
            )

    def __call__(self, u: np.ndarray) -> tuple[np.ndarray, float]:
        """The change of `u[rows]` a second, and the fastest rate at which any class is lost."""
        fusing, fastest = u[self.rows], 0.0
        if self._fusion.fission > 0:
            change, fastest = fusing @ self._fission, -self._fission.diagonal().min()
        else:
            change = np.zeros_like(fusing)
        if self._fusion.affinity > 0:
            partners = self._kernel @ (self._gather @ fusing * self._readiness)
            rates = np.tensordot(partners, self._table, 1)
            _add_fusion(fusing, self._patch, rates, change)
            fastest -= rates[:, 0].min()
        return change, float(fastest)


@kernel
def _add_fusion(
    fusing: np.ndarray, patch: np.ndarray, rates: np.ndarray, change: np.ndarray
) -> None:
    classes = fusing.shape[1]
    for row in range(len(fusing)):
        for rise in range(min(rates.shape[1], classes)):
            source, rate, target = fusing[row], rates[patch[row], rise], change[row, rise:]
            for a in range(classes - rise):
                target[a] += source[a] * rate[a]
