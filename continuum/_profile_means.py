"""A profile's mean over each site, and where a site's vesicles land on a wall.

Sites are the elements, then the wall faces. A profile is split into its jumps, whose share of a
site is exact, and a continuous rest, which is averaged over sample points.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np
import shapely

from ..geometry.cell import landing_part
from ..geometry.mesh import Mesh
from ..model import Profile
from ..model.kinetics import IN_CYTOSOL
from ..model.profiles import reference_shapes, within

_WALLS = ("membrane", "nucleus")
_POINTS, _LANDING_POINTS = 2, 4  # along each side of an element
_STEEP = 0.5  # of an element's length: a shorter ramp is taken as three jumps
_GAUSS = ((0.5 - 0.15**0.5, 5 / 18), (0.5, 8 / 18), (0.5 + 0.15**0.5, 5 / 18))


class ProfileMeans:
    """Profiles on one mesh. Each is worked out once."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._steep = _STEEP * float(np.quantile(np.diff(mesh.chord_radii), 0.9))
        self.mean = lru_cache(maxsize=None)(self._mean)
        self._distances = lru_cache(maxsize=None)(self._distances_of_samples)

    def _mean(self, profile: Profile | None) -> np.ndarray:
        mesh = self._mesh
        if profile is None:
            return np.ones(len(mesh) + len(mesh.walls.face))
        jumps, rest = self._split(profile)
        mean = np.full(len(mesh) + len(mesh.walls.face), rest[0])
        if np.ptp(rest) > 0:
            values = np.interp(self._distances(profile.distance_to), profile.um, rest)
            mean = (values * self._samples(_POINTS)[1]).sum(axis=1)
        for reach, height in jumps:
            mean += height * self._share_within(profile.distance_to, reach)
        return np.where(mean > 1e-9 * max(profile.factor), mean, 0.0)

    def placing(self, on: int, profile: Profile | None) -> np.ndarray:
        """Each site's share of vesicles put in the cytosol, or on a wall, by a profile."""
        mesh = self._mesh
        is_there = on != IN_CYTOSOL and mesh.walls.part == landing_part(mesh.cell, _WALLS[on])
        measure = np.append(mesh.areas * (on == IN_CYTOSOL), mesh.walls.length * is_there)
        weight = measure * self.mean(profile)
        if profile and not weight.any():  # it lies between the sample points
            distance = self._distances(profile.distance_to).mean(axis=1)
            miss = np.abs(distance - profile.um[int(np.argmax(profile.factor))])
            weight = measure * (miss <= miss[measure > 0].min() + 1e-3)
        return weight / weight.sum()

    def nearest_landing(self, on: int, profile: Profile | None) -> tuple[np.ndarray, ...]:
        """Return rows of (site, wall face, factor): a site's mean factor, split by nearest face."""
        mesh, mean = self._mesh, self.mean(profile)
        site = np.flatnonzero(mean)
        points, weight = (array[site] for array in self._samples(_LANDING_POINTS))
        if profile:  # points out of reach keep a trace, for a site whose share lies between them
            weight = weight * self._at(profile, points).clip(1e-9)
        weight *= (mean[site] / weight.sum(axis=1))[:, None]
        faces = np.flatnonzero(mesh.walls.part == landing_part(mesh.cell, _WALLS[on]))
        tree = shapely.STRtree(shapely.linestrings(mesh.walls.ends[faces]))
        # Behind a vertex, its two faces are equally near.
        point, face = tree.query_nearest(shapely.points(points.reshape(-1, 2)))
        ties = np.bincount(point)[point]
        return site[point // _LANDING_POINTS**2], faces[face], weight.ravel()[point] / ties

    def _split(self, profile: Profile) -> tuple[list[tuple[float, float]], np.ndarray]:
        """The jumps, as a reach and what they add within it, and the rest's factor at the knots."""
        rest = np.array(profile.factor)

        def jumps() -> Iterator[tuple[float, float]]:
            for k, (near, far) in enumerate(pairwise(profile.um)):
                drop = profile.factor[k] - profile.factor[k + 1]
                if drop and far - near < self._steep:
                    rest[: k + 1] -= drop
                    for along, weight in _GAUSS if far > near else [(0, 1)]:
                        yield near + along * (far - near), weight * drop

        return list(jumps()), rest

    def _at(self, profile: Profile, points: np.ndarray) -> np.ndarray:
        jumps, rest = self._split(profile)
        values = np.full(points.shape[:-1], rest[0])
        if np.ptp(rest) > 0:
            values = np.interp(self._distance(profile.distance_to, points), profile.um, rest)
        for reach, height in jumps:
            region = within(self._mesh.cell, profile.distance_to, reach)
            shapely.prepare(region)
            values += height * shapely.contains_xy(region, points[..., 0], points[..., 1])
        return values

    def _samples(self, order: int) -> tuple[np.ndarray, np.ndarray]:
        """By site, `order`² points and their shares of it."""
        in_area, area_weight = self._mesh.quadrature(order)
        ends, steps = self._mesh.walls.ends, ((np.arange(order**2) + 0.5) / order**2)[:, None]
        on_wall = ends[:, :1] * (1 - steps) + ends[:, 1:] * steps
        wall_weight = np.full(on_wall.shape[:2], 1 / order**2)
        return np.concatenate([in_area, on_wall]), np.concatenate([area_weight, wall_weight])

    def _distances_of_samples(self, distance_to: str) -> np.ndarray:
        return self._distance(distance_to, self._samples(_POINTS)[0])

    def _distance(self, distance_to: str, points: np.ndarray) -> np.ndarray:
        tree = shapely.STRtree(reference_shapes(self._mesh.cell, distance_to))
        given = shapely.points(points.reshape(-1, 2))
        _, distance = tree.query_nearest(given, return_distance=True, all_matches=False)
        return distance.reshape(points.shape[:-1])

    def _share_within(self, distance_to: str, reach: float) -> np.ndarray:
        mesh = self._mesh
        region = within(mesh.cell, distance_to, reach)
        shapely.prepare(region)
        lines = shapely.linestrings(mesh.walls.ends)
        on_walls = _share_in(region, lines, shapely.length)
        if distance_to in _WALLS:
            on_walls[mesh.walls.part == landing_part(mesh.cell, distance_to)] = 1.0
        return np.append(_share_in(region, mesh.polygons(), shapely.area) * (reach > 0), on_walls)


def _share_in(region: shapely.Geometry, shapes: np.ndarray, measure: np.ufunc) -> np.ndarray:
    share = np.where(shapely.intersects(region, shapes), 1.0, 0.0)
    cut = (share == 1) & ~shapely.contains(region, shapes)
    share[cut] = measure(shapely.intersection(region, shapes[cut])) / measure(shapes[cut])
    return share
