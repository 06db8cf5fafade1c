"""Eq. 2's non-local kernel, averaged between small patches of the cell.

Elements near the MTOC are slivers, and pairs of them would be far too many. So sites are
gathered into squares of the ring spacing, and wall faces apart from them into squares of half
that, because stalled vesicles crowd there. On the MTOC's disc, where the rays bring them
together from the whole cell, the squares are far smaller.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from ...base.compiling import kernel
from ...geometry.mesh import Mesh
from ...model.fusion import proximity
from ...model.settings import Fusion

_SAMPLES = 24
_HALVINGS = (1, 1, 5, 1)  # of the squares' width, by part of the wall: the third is the MTOC's disc
_DENSE = 0.1  # a matrix that is fuller than this is faster stored whole


def estimate_pairs(area: float, width: float, radius: float) -> float:
    """Estimate how many pairs of patches of this width lie within the fusion radius."""
    patches = 1.3 * area / width**2
    return patches**2 * min(1.0, math.pi * min(radius + width, area) ** 2 / area)


class Patches(NamedTuple):
    """The patches of one mesh, and the pairs of them that may lie within the fusion radius."""

    of_site: np.ndarray
    points: np.ndarray  # [set, patch, sample, xy]: two independent sets, uniform over each patch
    sites: np.ndarray  # [set, patch, sample]: where each of those points lies
    pairs: np.ndarray  # each pair once, and each patch with itself
    rates: np.ndarray  # eq. 2's mean over each pair in 1/s, without the factors g for the sizes
    corners: np.ndarray  # by wall face: the node at which sliding vesicles rest on it, or −1
    width: float  # µm

    def matrix(self) -> np.ndarray | sp.csr_array:
        """Return the rates as a symmetric matrix."""
        count, shared = self.points.shape[1], 1 + (self.pairs[:, 0] == self.pairs[:, 1])
        half = sp.csr_array((self.rates / shared, self.pairs.T), shape=(count, count))
        matrix = sp.csr_array(half + half.T)
        return matrix.toarray() if matrix.nnz > _DENSE * count**2 else matrix

    def with_profiles(self, reach: float, profiles: np.ndarray) -> list["Patches"]:
        """Return the same for other functions of r, by equal ring out to `reach` µm."""
        means = np.zeros((len(self.pairs), profiles.shape[1]))
        _average_profiles(self.points, self.pairs, reach, np.ascontiguousarray(profiles), means)
        return [self._replace(rates=own) for own in means.T]


def patches_of(
    mesh: Mesh, fusion: Fusion, width: float, corners: np.ndarray | None = None
) -> Patches:
    """Gather the sites into patches of this width in µm, and average eq. 2 between them.

    Each of the `corners` is a patch of its own, and a single point.
    """
    walls = mesh.walls
    places = np.vstack([mesh.centroids, walls.ends.mean(axis=1)]) - mesh.cell.mtoc
    halvings = np.append(np.zeros(len(mesh)), np.take(_HALVINGS, walls.part))
    squares = places * 2.0 ** halvings[:, None] // width
    corner = np.full(len(squares), -1)
    if corners is not None:
        corner[len(mesh) :] = corners
    squares[corner >= 0] = 0
    kind = np.append(np.full(len(mesh), -1), walls.part)
    _, patch = np.unique(np.column_stack([corner, kind, squares]), axis=0, return_inverse=True)

    # Two independent sets of points, so that a patch's mean with itself has no zero distances.
    rng = np.random.default_rng(0)
    points, sites = map(np.stack, zip(*(_sample(mesh, patch, rng) for _ in range(2)), strict=True))
    points = np.where(corner[sites, None] >= 0, mesh.nodes[corner[sites]], points)
    centre = points.mean(axis=(0, 2))
    extent = np.linalg.norm(points - centre[:, None], axis=-1).max(axis=(0, 2))
    pairs = KDTree(centre).query_pairs(
        min(fusion.radius, 1e9) + 2 * extent.max(), output_type="ndarray"
    )
    pairs = np.vstack([pairs, np.repeat(np.arange(len(centre)), 2).reshape(-1, 2)])
    rates = np.empty(len(pairs))
    _average(points, centre, extent, pairs, fusion.distance, fusion.radius, rates)
    return Patches(patch, points, sites, pairs, fusion.affinity * rates, corner[len(mesh) :], width)


def _sample(
    mesh: Mesh, patch: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Points that are uniform over each patch, one from each equal share of it, and their sites."""
    order = np.argsort(patch, kind="stable")
    measure = np.append(mesh.areas, mesh.walls.length)
    share = (measure / np.bincount(patch, measure)[patch])[order]
    patches = patch.max() + 1
    draws = (
        np.arange(patches * _SAMPLES) + rng.uniform(1e-6, 1 - 1e-6, patches * _SAMPLES)
    ) / _SAMPLES
    ends = np.cumsum(share)
    site = order[place := np.searchsorted(ends, draws)]
    a, b, c, d = np.vstack([mesh.nodes[mesh.corners], mesh.walls.ends[:, [0, 1, 1, 0]]])[
        site
    ].transpose(1, 0, 2)
    out, across = ((ends[place] - draws) / share[place])[:, None], rng.random((len(site), 1))
    points = (1 - across) * (a + out * (b - a)) + across * (d + out * (c - d))
    return points.reshape(patches, _SAMPLES, 2), site.reshape(patches, _SAMPLES)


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


@kernel
def _average_profiles(
    points: np.ndarray, pairs: np.ndarray, reach: float, profiles: np.ndarray, out: np.ndarray
) -> None:
    for k in range(len(pairs)):
        i, j = pairs[k, 0], pairs[k, 1]
        for m in range(_SAMPLES):
            for n in range(_SAMPLES):
                dx = points[0, i, m, 0] - points[1, j, n, 0]
                dy = points[0, i, m, 1] - points[1, j, n, 1]
                if dx * dx + dy * dy < reach * reach:
                    ring = min(
                        int(math.sqrt(dx * dx + dy * dy) / reach * len(profiles)), len(profiles) - 1
                    )
                    for own in range(profiles.shape[1]):
                        out[k, own] += profiles[ring, own] / _SAMPLES**2
