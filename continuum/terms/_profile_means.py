"""A profile's mean over each site, and where a site's vesicles land on a wall.

Sites are the elements, then the wall faces. Each is cut into small triangles, in which the distance
is taken as linear between its exact values at the corners. The profile's mean over such a triangle
is exact, however narrow its zones are.
"""

import math
from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from ...base.compiling import allocating_kernel, inner_kernel
from ...geometry.cell import landing_part
from ...geometry.distances import distances, reference_edges, squared_distance
from ...geometry.mesh import Mesh
from ...model import Profile
from ...model.kinetics import IN_CYTOSOL
from ...model.profiles import factor_at

_WALLS = ("membrane", "nucleus")
_PIECES = 4  # along each side of a site
_ROUNDING = 1e-9  # µm: a wall that lies on a jump takes the nearer side's factor
_TIED = 1e-12  # of a squared distance
_GAUSS = 0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3)


class ProfileMeans:
    """Profiles on one mesh. Each is worked out once."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self.mean = lru_cache(maxsize=None)(self._mean)

    def _mean(self, profile: Profile | None) -> np.ndarray:
        mesh = self._mesh
        if profile is None:
            return np.ones(len(mesh) + len(mesh.walls.face))
        edges, um = reference_edges(mesh.cell, profile.distance_to), np.array(profile.um, float)
        sites = (mesh.nodes[mesh.corners], um), (mesh.walls.ends[:, [0, 1, 1, 0]], um + _ROUNDING)
        factor = np.array(profile.factor, float)
        mean = np.concatenate(
            [_means(np.ascontiguousarray(own), edges, knots, factor) for own, knots in sites]
        )
        return np.where(mean > 1e-7 * factor.max(), mean, 0.0)

    def placing(self, on: int, profile: Profile | None) -> np.ndarray:
        """Each site's share of vesicles put in the cytosol, or on a wall, by a profile."""
        mesh = self._mesh
        is_there = on != IN_CYTOSOL and mesh.walls.part == landing_part(mesh.cell, _WALLS[on])
        measure = np.append(mesh.areas * (on == IN_CYTOSOL), mesh.walls.length * is_there)
        weight = measure * self.mean(profile)
        if profile and not weight.any():  # it lies between the triangles' corners
            distance = self._distances(profile, self._samples()[0]).mean(axis=1)
            miss = np.abs(distance - profile.um[int(np.argmax(profile.factor))])
            weight = measure * (miss <= miss[measure > 0].min() + 1e-3)
        return weight / weight.sum()

    def nearest_landing(
        self, on: int, profile: Profile | None, among: np.ndarray | bool = True
    ) -> tuple[np.ndarray, ...]:
        """Return rows of (site, wall face, factor): a site's mean factor, split by nearest face.

        Only the sites that are marked in `among` have any.
        """
        mesh, mean = self._mesh, self.mean(profile)
        site = np.flatnonzero(mean * among)
        points, weight = (array[site] for array in self._samples())
        if profile:  # points out of reach keep a trace, for a site whose share lies between them
            distance = self._distances(profile, points) - _ROUNDING
            weight = weight * np.interp(distance, profile.um, profile.factor).clip(1e-9)
        weight *= (mean[site] / weight.sum(axis=1))[:, None]
        faces = np.flatnonzero(mesh.walls.part == landing_part(mesh.cell, _WALLS[on]))
        pairs = _nearest_two(np.ascontiguousarray(mesh.walls.ends[faces]), points)
        rows = site.repeat(2 * _PIECES**2), pairs.ravel()
        split = sp.csr_array((weight.ravel().repeat(2) / 2, rows), (len(mean), len(faces))).tocoo()
        return split.row, faces[split.col], split.data

    def _samples(self) -> tuple[np.ndarray, np.ndarray]:
        """By site, evenly spread points and their shares of it."""
        in_area, area_weight = self._mesh.quadrature(_PIECES)
        ends, steps = self._mesh.walls.ends, ((np.arange(_PIECES**2) + 0.5) / _PIECES**2)[:, None]
        on_wall = ends[:, :1] * (1 - steps) + ends[:, 1:] * steps
        wall_weight = np.full(on_wall.shape[:2], 1 / _PIECES**2)
        return np.concatenate([in_area, on_wall]), np.concatenate([area_weight, wall_weight])

    def _distances(self, profile: Profile, points: np.ndarray) -> np.ndarray:
        return distances(reference_edges(self._mesh.cell, profile.distance_to), points)


@allocating_kernel
def _nearest_two(edges: np.ndarray, points: np.ndarray) -> np.ndarray:
    """By site and point, the nearest edge twice; or behind a vertex, both of its edges."""
    found = np.empty((len(points), points.shape[1], 2), np.int64)
    squared, near = np.empty(len(edges)), np.empty(len(edges), np.int64)
    for site in range(len(points)):
        own, reach, least, count = points[site], _ROUNDING, math.inf, 0
        for k in range(len(own)):
            reach = max(reach, math.hypot(own[k, 0] - own[0, 0], own[k, 1] - own[0, 1]))
        for edge in range(len(edges)):
            squared[edge] = squared_distance(edges, edge, own[0, 0], own[0, 1])
            least = min(least, squared[edge])
        limit = (math.sqrt(least) + 2 * reach) ** 2
        for edge in range(len(edges)):
            if squared[edge] <= limit:
                near[count], count = edge, count + 1
        for k in range(len(own)):
            least = math.inf
            for edge in near[:count]:
                apart = squared_distance(edges, edge, own[k, 0], own[k, 1])
                if apart < least * (1 - _TIED):
                    least, found[site, k, 0], found[site, k, 1] = apart, edge, edge
                elif apart <= least * (1 + _TIED):
                    found[site, k, 1] = edge
    return found


@allocating_kernel
def _means(
    corners: np.ndarray, edges: np.ndarray, um: np.ndarray, factor: np.ndarray
) -> np.ndarray:
    """The profile's mean over each quadrilateral. A wall face is one without a width."""
    means, squared = np.empty(len(corners)), np.empty(len(edges))
    near, grid = np.empty(len(edges), np.int64), np.empty((_PIECES + 1, _PIECES + 1, 3))
    for site in range(len(corners)):
        own, reach, least = corners[site], 0.0, math.inf
        x, y = _point(own, 0.5, 0.5)
        for k in range(4):
            reach = max(reach, math.hypot(own[k, 0] - x, own[k, 1] - y))
        for edge in range(len(edges)):
            squared[edge] = squared_distance(edges, edge, x, y)
            least = min(least, squared[edge])
        centre = math.sqrt(least)
        if _is_flat(um, factor, centre - reach, centre + reach):
            means[site] = factor_at(um, factor, centre)
            continue
        count = 0
        for edge in range(len(edges)):
            if squared[edge] <= (centre + 2 * reach) ** 2:
                near[count], count = edge, count + 1
        for i in range(_PIECES + 1):
            for j in range(_PIECES + 1):
                x, y = _point(own, i / _PIECES, j / _PIECES)
                least = math.inf
                for k in range(count):
                    least = min(least, squared_distance(edges, near[k], x, y))
                grid[i, j, 0], grid[i, j, 1], grid[i, j, 2] = x, y, math.sqrt(least)
        means[site] = _mean_over_grid(grid, um, factor)
    return means


@inner_kernel
def _point(corners: np.ndarray, out: float, across: float) -> tuple[float, float]:
    """The point at these shares of the way out along a quadrilateral, and across it."""
    a, b, c, d = (1 - out) * (1 - across), out * (1 - across), out * across, (1 - out) * across
    return (
        a * corners[0, 0] + b * corners[1, 0] + c * corners[2, 0] + d * corners[3, 0],
        a * corners[0, 1] + b * corners[1, 1] + c * corners[2, 1] + d * corners[3, 1],
    )


@inner_kernel
def _is_flat(um: np.ndarray, factor: np.ndarray, low: float, high: float) -> bool:
    for k in range(1, len(um)):
        if factor[k] != factor[k - 1] and um[k - 1] <= high and um[k] >= low:
            return False
    return True


@inner_kernel
def _mean_over_grid(grid: np.ndarray, um: np.ndarray, factor: np.ndarray) -> float:
    """`grid` holds x, y and the distance at the corners of a site's pieces."""
    total, area = 0.0, 0.0
    for i in range(_PIECES):
        for j in range(_PIECES):
            for half in range(2):
                p, q, r = grid[i, j], grid[i + 1, j + 1], grid[i + half, j + 1 - half]
                own = abs((q[0] - p[0]) * (r[1] - p[1]) - (q[1] - p[1]) * (r[0] - p[0]))
                own += 1e-10 * ((q[0] - p[0]) ** 2 + (q[1] - p[1]) ** 2)  # for a face, with no area
                low, high = min(p[2], q[2], r[2]), max(p[2], q[2], r[2])
                middle = min(max(p[2] + q[2] + r[2] - low - high, low), high)
                # Over a triangle, the distance's density rises to its middle value and falls again.
                rising = (middle - low) / (high - low) if high > low else 1.0
                total += own * rising * _ramp_mean(um, factor, low, middle)
                total += own * (1 - rising) * _ramp_mean(um, factor, high, middle)
                area += own
    return total / area


@inner_kernel
def _ramp_mean(um: np.ndarray, factor: np.ndarray, tip: float, base: float) -> float:
    """The profile's mean between two distances, with a weight that rises from 0 at the `tip`."""
    if tip == base:
        return factor_at(um, factor, tip)
    total, start = 0.0, 0.0
    for k in range(len(um) + 1):
        end = 1.0
        if k < len(um):
            end = min((um[k if base > tip else len(um) - 1 - k] - tip) / (base - tip), 1.0)
        if end > start:
            for node in _GAUSS:
                share = start + node * (end - start)
                total += (end - start) * share * factor_at(um, factor, tip + share * (base - tip))
            start = end
    return total
