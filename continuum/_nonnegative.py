"""Even out the small negative counts that any linear scheme above first order leaves."""

import numpy as np

from ..base.compiling import kernel
from ..geometry.mesh import Mesh


def without_negatives(mesh: Mesh, counts: np.ndarray) -> np.ndarray:
    """Return counts by time, mode, site and size class, with none below 0 and the same totals.

    A negative count is made up from the nearest elements on its ray, half from either side. What
    those lack, and what is on the walls, comes from all sites of that mode and class in proportion.
    """
    if not (counts < 0).any():
        return counts
    found = np.empty_like(counts)
    for given, own in zip(counts, found, strict=True):
        own[...] = given
        for table in own:
            _borrow_along_rays(mesh.wedge, table, *np.empty((2, counts.shape[-1])))
        own.clip(0, None, out=own)
        total, now = (values.sum(axis=1, keepdims=True) for values in (given, own))
        own *= total.clip(0) / now.clip(1e-300)
    return found


@kernel
def _borrow_along_rays(
    wedge: np.ndarray, counts: np.ndarray, outward: np.ndarray, inward: np.ndarray
) -> None:
    """Pass half of each negative count outward and half inward, until positive ones absorb it."""
    for site in range(len(wedge)):
        for k in range(len(outward)):
            if site == 0 or wedge[site] != wedge[site - 1]:
                outward[k] = 0.0
            if counts[site, k] < 0:
                counts[site, k] /= 2
                outward[k] -= counts[site, k]
            else:
                paid = min(outward[k], counts[site, k])
                counts[site, k], outward[k] = counts[site, k] - paid, outward[k] - paid
    for site in range(len(wedge) - 1, -1, -1):
        for k in range(len(inward)):
            if site == len(wedge) - 1 or wedge[site] != wedge[site + 1]:
                inward[k] = 0.0
            left = counts[site, k] - inward[k]
            counts[site, k], inward[k] = max(left, 0.0), max(-left, 0.0)
