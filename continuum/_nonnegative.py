"""Even out the small negative counts that any linear scheme above first order leaves."""

from collections.abc import Sequence

import numpy as np

from ..base.compiling import kernel
from ..geometry.mesh import Mesh


def without_negatives(
    mesh: Mesh, counts: np.ndarray, removed: Sequence[float] = (), *, in_place: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return the counts and the vesicles `removed` by each time, with none below 0 and none lost.

    The counts are by time, mode, site and size class. A negative one is made up from the nearest
    elements on its ray, half from either side. What those lack, and what is on the walls, comes
    from all sites of that mode and class in proportion.
    """
    gone = np.array(removed, float) if len(removed) else np.zeros(len(counts))
    if not ((counts < 0).any() or (gone < 0).any()):
        return counts, gone
    found = counts if in_place else counts.copy()
    for time, own in enumerate(found):
        totals, gone[time] = _totals_without_negatives(own.sum(axis=1), gone[time])
        for table in own:
            _borrow_along_rays(mesh.wedge, table, *np.empty((2, counts.shape[-1])))
        own.clip(0, None, out=own)
        own *= (totals / own.sum(axis=1).clip(1e-300))[:, None]
    return found, gone


def _totals_without_negatives(totals: np.ndarray, gone: float) -> tuple[np.ndarray, float]:
    """A whole mode that empties fast can overshoot 0. All other vesicles then make it up.

    `totals` are by mode and class. In a closed cell each class pays for itself, to keep the mass.
    """
    kept, left = totals.clip(0), max(gone, 0.0)
    if not gone:
        kept *= totals.sum(axis=0).clip(0) / kept.sum(axis=0).clip(1e-300)
    scale = max(totals.sum() + gone, 0.0) / max(kept.sum() + left, 1e-300)
    return scale * kept, scale * left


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
