"""Eq. 2's non-local kernel, averaged between small patches of the cell.

Elements near the MTOC are slivers, and pairs of them would be far too many. So sites are
gathered into squares of the ring spacing, and wall faces apart from them into squares of half
that, because stalled vesicles crowd there.
"""

import math

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from ..base.compiling import kernel
from ..geometry.mesh import Mesh
from ..model.fusion import proximity
from ..model.settings import Fusion

_SAMPLES = 24
_DENSE = 0.1  # a matrix that is fuller than this is faster stored whole


def estimate_pairs(area: float, width: float, radius: float) -> float:
    """Estimate how many pairs of patches of this width lie within the fusion radius."""
    patches = 1.3 * area / width**2
    return patches**2 * min(1.0, math.pi * min(radius + width, area) ** 2 / area)


def patch_kernel(
    mesh: Mesh, fusion: Fusion, width: float
) -> tuple[np.ndarray, np.ndarray | sp.csr_array]:
    """Return each site's patch, and eq. 2's fusion rate averaged between each two patches.

    The matrix is symmetric, in 1/s, and leaves out the factors g for the vesicles' sizes.
    """
    walls = mesh.walls
    squares = np.vstack([mesh.centroids // width, walls.ends.mean(axis=1) // (width / 2)])
    kind = np.append(np.full(len(mesh), -1), walls.part)
    _, patch = np.unique(np.column_stack([kind, squares]), axis=0, return_inverse=True)

    # Two independent sets of points, so that a patch's mean with itself has no zero distances.
    rng = np.random.default_rng(0)
    points = np.stack([_sample(mesh, patch, rng) for _ in range(2)])
    centre = points.mean(axis=(0, 2))
    extent = np.linalg.norm(points - centre[:, None], axis=-1).max(axis=(0, 2))
    pairs = KDTree(centre).query_pairs(
        min(fusion.radius, 1e9) + 2 * extent.max(), output_type="ndarray"
    )
    pairs = np.vstack([pairs, np.repeat(np.arange(len(centre)), 2).reshape(-1, 2)])
    rates = np.empty(len(pairs))
    _average(points, centre, extent, pairs, fusion.distance, fusion.radius, rates)
    rates[-len(centre) :] /= 2
    half = sp.csr_array((fusion.affinity * rates, pairs.T), shape=(len(centre),) * 2)
    matrix = sp.csr_array(half + half.T)
    return patch, matrix.toarray() if matrix.nnz > _DENSE * len(centre) ** 2 else matrix


def _sample(mesh: Mesh, patch: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Points that are uniform over each patch, one from each equal share of it."""
    order = np.argsort(patch, kind="stable")
    measure = np.append(mesh.areas, mesh.walls.length)
    share = (measure / np.bincount(patch, measure)[patch])[order]
    patches = patch.max() + 1
    draws = (
        np.arange(patches * _SAMPLES) + rng.uniform(1e-6, 1 - 1e-6, patches * _SAMPLES)
    ) / _SAMPLES
    site = order[np.searchsorted(np.cumsum(share), draws)]
    a, b, c, d = np.vstack([mesh.nodes[mesh.corners], mesh.walls.ends[:, [0, 1, 1, 0]]])[
        site
    ].transpose(1, 0, 2)
    out, across = rng.random((2, len(site), 1))
    points = (1 - across) * (a + out * (b - a)) + across * (d + out * (c - d))
    return points.reshape(patches, _SAMPLES, 2)


@kernel
def _average(
    points: np.ndarray,
    centre: np.ndarray,
    extent: np.ndarray,
    pairs: np.ndarray,
    distance: float,
    radius: float,
    out: np.ndarray,
) -> None:
    for k in range(len(pairs)):
        i, j = pairs[k, 0], pairs[k, 1]
        apart = math.hypot(centre[i, 0] - centre[j, 0], centre[i, 1] - centre[j, 1])
        blur = extent[i] + extent[j]
        if apart > radius + blur or 3 * blur < apart < radius - blur:  # flat enough to skip
            out[k] = proximity(apart, distance, radius)
            continue
        total = 0.0
        for m in range(_SAMPLES):
            for n in range(_SAMPLES):
                dx = points[0, i, m, 0] - points[1, j, n, 0]
                dy = points[0, i, m, 1] - points[1, j, n, 1]
                total += proximity(math.sqrt(dx * dx + dy * dy), distance, radius)
        out[k] = total / _SAMPLES**2
