"""The curves of ImageJ's ROIs as polygons, in pixels."""

import math

import numpy as np
import shapely
from scipy.interpolate import BPoly, CubicSpline

from ...geometry.cell import MAX_VERTICES

OVAL_SIDES = 128
_PER_CURVE = OVAL_SIDES // 4  # straight pieces in a corner, a Bézier curve or a span of a spline
_STRAIGHT = 0.005  # pixels by which a thinned curve may stray
_REPEATED_KNOTS = 7  # that ImageJ adds at each end of a closed spline
_SHORTEST_SPAN = 0.001
# The operations of Java's paths, and the number of points that follows each.
_MOVE, _CLOSE = 0, 4
_POINTS_AFTER = {_MOVE: 1, 1: 1, 2: 2, 3: 3, _CLOSE: 0}


def closed_spline(knots: np.ndarray) -> np.ndarray:
    """Return the curve that ImageJ's Fit Spline draws through the points of a polygon.

    It is a natural cubic spline whose parameter grows by the square root of the distance between
    knots. ImageJ closes it by running on for up to seven knots past either end.
    """
    count = len(knots)
    if count < 3:
        return knots
    extra = min(_REPEATED_KNOTS, count)
    run = knots[np.arange(-extra, count + 1 + extra) % count]
    spans = np.sqrt(np.hypot(*np.diff(run, axis=0).T)).clip(_SHORTEST_SPAN)
    parameter = np.append(0, spans.cumsum())
    per_span = max(1, min(_PER_CURVE, MAX_VERTICES // count))
    places = extra + np.arange(count * per_span) / per_span
    spline = CubicSpline(parameter, run, bc_type="natural")
    return _thinned(spline(np.interp(places, np.arange(len(run)), parameter)))


def rectangle(size: np.ndarray, corner_diameter: float) -> np.ndarray:
    """Return a rectangle that starts at (0, 0), with its corners rounded as Java rounds them.

    The diameter is cut down to the width and to the height separately.
    """
    corners = np.array([(0.0, 0.0), (1.0, 0.0), (1.0, 1.0), (0.0, 1.0)])
    if corner_diameter <= 0:
        return size * corners
    radii = np.minimum(corner_diameter, size) / 2
    centres = radii + corners * (size - 2 * radii)
    angles = math.pi / 2 * (np.arange(2, 6)[:, None] + np.linspace(0, 1, _PER_CURVE + 1))
    arcs = centres[:, None] + radii * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return _thinned(arcs.reshape(-1, 2).round(9))


def path_rings(path: np.ndarray) -> list[np.ndarray]:
    """Return the closed outlines in the path of a composite ROI.

    The path is a run of operations, each followed by its points: a move, a line, a quadratic or a
    cubic Bézier curve, or the closing of an outline.
    """
    numbers = np.asarray_chkfinite(path, float)
    along = np.linspace(0, 1, _PER_CURVE + 1)[1:]
    rings: list[list[np.ndarray]] = []
    at = 0
    while at < len(numbers):
        operation = numbers[at]
        if operation not in _POINTS_AFTER:
            raise ValueError(f"its path has the unknown operation {operation:g}")
        count = _POINTS_AFTER[operation]
        points = numbers[at + 1 : at + 1 + 2 * count].reshape(count, 2)
        at += 1 + 2 * count
        if operation == _MOVE:
            rings.append([points])
        elif operation == _CLOSE:
            rings.append([rings[-1][0]])  # a path that goes on does so from the same start
        elif count == 1:
            rings[-1].append(points)
        else:
            controls = np.vstack([rings[-1][-1][-1], points])
            rings[-1].append(BPoly(controls[:, None], [0, 1])(along))
    return [points for ring in rings if len(points := np.vstack(ring)) > 2]


def _thinned(points: np.ndarray) -> np.ndarray:
    line = shapely.LineString(np.vstack([points, points[0]]))
    return shapely.get_coordinates(line.simplify(_STRAIGHT, preserve_topology=False))[:-1]
