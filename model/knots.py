"""The places where a model's densities change fast, as contours for a mesh to follow."""

import math

import numpy as np
import shapely

from ..geometry.cell import is_nucleus_beside_rays, nucleus_radius
from ..geometry.contours import Contour
from ..geometry.distances import reference_edges
from ._model import Model
from .kinetics import Kinetics, kinetics_of
from .profiles import profiles_of
from .scheme.entries import Profile

_SLIGHT = 0.03  # of a profile's highest factor: a knot that changes it by less needs no edge
_THINNEST = 1e-4  # µm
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
            found[key] = max(first, _THINNEST)
    for distance in nucleus_radius(model.cell) * _AROUND_AN_OBSTACLE:
        if 0 < distance < spacing and is_nucleus_beside_rays(model.cell):
            found.setdefault(("nucleus", float(distance)), math.inf)
    return found


def contours_of(model: Model, spacing: float) -> list[Contour]:
    """Return the model's contours, with layers that double in thickness up to the ring spacing."""
    contours = []
    for (distance_to, distance), first in knots_of(model, spacing).items():
        count = max(1, math.ceil(math.log2(spacing / min(first, spacing))))
        layers = min(first, spacing / 2) * (2.0 ** np.arange(count + 1) - 1)
        contours.append(Contour(reference_edges(model.cell, distance_to), distance, layers))
    return contours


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
