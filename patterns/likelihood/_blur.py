"""The density at which a vesicle is seen at a place, given the site of the mesh that it is at."""

import math

import numpy as np
import scipy.sparse as sp
import shapely
from scipy.special import ndtr, owens_t

from ...base.limits import require_memory
from ...geometry.mesh import Mesh

_REACH = 4.5  # deviations: a Gaussian has 4 × 10⁻⁵ of its mass beyond
_SMALL = 1.5  # deviations: four points stand for an element that is no longer
_BESIDE_A_WALL = 0.1  # µm
_PAIRS_AT_ONCE = 200_000
_BYTES_A_PAIR = 40


def blur_matrix(mesh: Mesh, x: np.ndarray, y: np.ndarray, deviation: float) -> sp.csr_array:
    """Return densities in 1/µm², by place and site: the elements first, then the wall faces.

    A vesicle lies anywhere in its site with equal chance, and is seen with a Gaussian error of this
    `deviation`, in µm, along each axis. Without an error, a wall face and the thin elements beside
    it count as one, so that nothing hangs on whether a place is on the wall or just off it.
    """
    walls, points = mesh.walls, np.column_stack([x, y])
    if not deviation:
        return _binned(mesh, x, y)
    reach = _REACH * deviation
    tree = shapely.STRtree(np.append(mesh.polygons(), shapely.linestrings(walls.ends)))
    boxes = shapely.box(x - reach, y - reach, x + reach, y + reach)
    some = boxes[:: len(boxes) // 200 + 1]
    each = 1 + tree.query(some).shape[1] / max(len(some), 1)
    require_memory(
        _BYTES_A_PAIR * each * len(x),
        f"blurring {len(x):,} places by {deviation:g} µm",
        "raise mesh.size, or check the unit of the localisation error",
    )
    corners, (nodes, shares) = mesh.nodes[mesh.corners], mesh.quadrature(2)
    is_small = np.hypot(*np.ptp(corners, axis=1).T) < _SMALL * deviation
    blocks, rows = [sp.csr_array((0, len(tree)))], math.ceil(_PAIRS_AT_ONCE / each)
    for first in range(0, len(x), rows):
        place, site = tree.query(boxes[first : first + rows])
        at, density = points[first + place, None], np.empty(len(site))
        own = site >= len(mesh)
        density[own] = _along((walls.ends[site[own] - len(mesh)] - at[own]) / deviation)
        small = ~own & is_small[np.where(own, 0, site)]
        squares = np.square((nodes[site[small]] - at[small]) / deviation).sum(axis=-1)
        density[small] = (shares[site[small]] * np.exp(-squares / 2)).sum(axis=1) / math.tau
        own = ~own & ~small
        mass = _within((corners[site[own]] - at[own]) / deviation)
        density[own] = mass.clip(0) * deviation**2 / mesh.areas[site[own]]
        shape = min(rows, len(x) - first), len(tree)
        blocks.append(sp.csr_array((density / deviation**2, (place, site)), shape=shape))
    return sp.csr_array(sp.vstack(blocks))


def _binned(mesh: Mesh, x: np.ndarray, y: np.ndarray) -> sp.csr_array:
    """The same for exact places."""
    walls, bin_of = mesh.walls, np.arange(len(mesh))
    tree = shapely.STRtree(shapely.linestrings(walls.ends))
    near, face = tree.query_nearest(
        shapely.points(mesh.centroids), _BESIDE_A_WALL, all_matches=False
    )
    bin_of[near] = walls.element[face]
    areas, element = np.bincount(bin_of, mesh.areas, len(mesh)), mesh.locate(x, y)
    seen, of_site = np.flatnonzero(element >= 0), np.append(bin_of, bin_of[walls.element])
    own = bin_of[element[seen]]
    inside = sp.csr_array((1 / areas[own], (seen, own)), shape=(len(x), len(mesh)))
    members = np.ones(len(of_site)), (of_site, np.arange(len(of_site)))
    return inside @ sp.csr_array(members, shape=(len(mesh), len(of_site)))


def _seen_from_the_origin(start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, ...]:
    """A segment's line's signed distance, and how far along that line its two ends lie."""
    step = end - start
    length = np.hypot(step[..., 0], step[..., 1])
    ex, ey = np.moveaxis(step, -1, 0) / length.clip(1e-300)
    first = start[..., 0] * ex + start[..., 1] * ey
    return start[..., 0] * ey - start[..., 1] * ex, first, first + length


def _along(ends: np.ndarray) -> np.ndarray:
    """The standard Gaussian's mean density along each segment."""
    distance, first, last = _seen_from_the_origin(ends[:, 0], ends[:, 1])
    last = np.maximum(last, first + 1e-6)
    mean = (ndtr(last) - ndtr(first)) / (last - first)
    return mean * np.exp(-(distance**2) / 2) / math.sqrt(math.tau)


def _within(corners: np.ndarray) -> np.ndarray:
    """The standard Gaussian's mass in each anticlockwise polygon.

    Each side makes a triangle with the origin. Its mass is that of its angle, less what lies beyond
    the side, which is a difference of Owen's T.
    """
    distance, first, last = _seen_from_the_origin(corners, np.roll(corners, -1, axis=1))
    height = np.abs(distance).clip(1e-12)
    mass = (np.arctan2(last, height) - np.arctan2(first, height)) / math.tau
    near = height < 7
    for end, sign in ((last, -1), (first, 1)):
        mass[near] += sign * owens_t(height[near], end[near] / height[near])
    return (np.sign(distance) * mass).sum(axis=1)
