"""The places where a model's densities change fast, as contours for a mesh to follow."""

import math
from functools import partial

import numpy as np
import shapely

from ..geometry.cell import is_axon, is_nucleus_beside_rays, nucleus_radius
from ..geometry.contours import Contour, FoundContour, Spots
from ..geometry.distances import reference_edges
from ._model import Model
from .formulas.features import THINNEST, Features, Line, features_in
from .formulas.level_lines import crossings
from .kinetics import Kinetics, kinetics_of
from .profiles import profiles_of
from .scheme.entries import Profile

_SLIGHT = 0.03  # of a profile's highest factor: a knot that changes it by less needs no edge
_GENTLY = 0.4  # how fast elements grow with their distance from a line
_AROUND_AN_OBSTACLE = 2.0 ** np.arange(1, 15) - 1  # distances, in its radii


def knots_of(model: Model, spacing: float) -> dict[tuple[str, float], float]:
    """Return the thickness in µm of the first layer beside each contour that matters.

    The keys are what the distance is measured to, and the distance in µm. `spacing` is the rings'.
    """
    length, found = _shortest_length(kinetics_of(model)), dict[tuple[str, float], float]()
    for _, profile, _ in profiles_of(model):
        um, factor = _outline(profile)
        for knot in np.unique(um[um > 0]).tolist():
            to_others = np.abs(np.append(um, 0.0) - knot)
            beside = (um[:-1] == knot) | (um[1:] == knot)
            # A jump makes a layer of the model's own length, and a ramp a thicker one.
            ramp = np.diff(um)[beside & (np.diff(factor) != 0)].min(initial=math.inf)
            layer = math.sqrt(length * max(length, ramp))
            key = profile.distance_to, knot
            first = min(layer / 3, to_others[to_others > 0].min() / 4, found.get(key, math.inf))
            found[key] = max(first, THINNEST)
    for distance in nucleus_radius(model.cell) * _AROUND_AN_OBSTACLE:
        if 0 < distance < spacing and is_nucleus_beside_rays(model.cell):
            found.setdefault(("nucleus", float(distance)), math.inf)
    return found


def contours_of(model: Model, spacing: float) -> list[Contour | FoundContour]:
    """Return the model's contours, with layers that double in thickness up to the ring spacing."""
    cell, contours = model.cell, list[Contour | FoundContour]()
    for (distance_to, distance), first in knots_of(model, spacing).items():
        edges = reference_edges(cell, distance_to)
        contours.append(Contour(edges, distance, _layers(first, spacing)))
    for line in (line for line in lines_of(model) if line.has_edges):
        layers = _layers(line.first, spacing)
        contours.append(FoundContour(partial(crossings, cell, line.level), layers))
    return contours


def _layers(first: float, spacing: float) -> np.ndarray:
    count = max(1, math.ceil(math.log2(spacing / min(first, spacing))))
    return min(first, spacing / 2) * (2.0 ** np.arange(count + 1) - 1)


def features_of(model: Model) -> Features | None:
    """Return what the coarse mesh must follow of the model's formulas, if any is of the place."""
    return features_in(kinetics_of(model), 4 * model.mesh.size)


def lines_of(model: Model) -> list[Line]:
    """Return the lines on which its formulas jump, or change within less than a ring."""
    return features.lines if (features := features_of(model)) else []


def followed_by(model: Model) -> set:
    """Return a name for each line and each patch that the model's meshes follow."""
    patches = features.wall_levels if (features := features_of(model)) else {}
    return {*knots_of(model, 0), *(line.level for line in lines_of(model)), *patches}


def spots_of(model: Model, spacing: float) -> tuple[Spots, Spots, np.ndarray]:
    """Return where formulas need narrow elements, where short ones, and rays through x + iy."""
    both, narrow, through = list[tuple](), list[tuple](), [np.empty(0, complex)]

    def against_rays(direction: np.ndarray, points: np.ndarray) -> np.ndarray:
        offset = points - complex(*model.cell.mtoc)
        return direction / model.cell.filaments.direction(offset.real, offset.imag)

    if features := features_of(model):
        for line in (line for line in features.lines if line.is_oblique):
            points, radius = line.trace.points, line.trace.radius
            squareness = np.abs(against_rays(line.trace.normal, points).real)
            on_a_ray = (squareness < 1e-4) & (radius > spacing)
            through.append(points[on_a_ray & line.has_edges])
            if is_axon(model.cell) and (on_a_ray.all() or "y" not in line.level.names):
                narrow.append((points[on_a_ray], line.first, _GENTLY))
                continue
            both.append((*line.beads, _GENTLY))
            if line.has_edges:  # where it runs along the rays, they make its layers
                piece = np.minimum(radius / 2, spacing)
                narrow.append((points, np.maximum(piece * squareness, 2 * line.first), 1.0))
        both.append((*features.corners, 1.0))
        points, tangent, length = features.patch_ends
        narrow.append((points, length * np.abs(against_rays(tangent, points).imag).clip(0.1), 1.0))
        through.append(points)
    return Spots.of(both + narrow), Spots.of(both), np.concatenate(through)


def _shortest_length(kinetics: Kinetics) -> float:
    """The least of v/k, √(D/k) and D/v in µm, over which a density can change."""
    return min(kinetics.run_length, kinetics.wall_layer or math.inf, kinetics.drift_layer)


def _outline(profile: Profile) -> tuple[np.ndarray, np.ndarray]:
    """The knots and factors that give a profile its shape, without those that only smooth it."""
    um, factor = np.array(profile.um), np.array(profile.factor) / (max(profile.factor) or 1)
    # The distances are stretched, so that a knot's offset from a line is that of its factor.
    stretch = 1e6
    points = [(-stretch, factor[0]), *zip(stretch * um, factor, strict=True)]
    line = shapely.LineString([*points, (stretch * (um[-1] + 1), factor[-1])])
    kept = shapely.get_coordinates(line.simplify(_SLIGHT, preserve_topology=False))[1:-1]
    return um[np.searchsorted(stretch * um, kept[:, 0])], kept[:, 1]
