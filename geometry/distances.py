"""Exact distances from points to a wall or to the MTOC."""

import math

import numpy as np
import shapely

from ..base.compiling import kernel
from .cell import Cell, is_axon, landing_part


def wall_lines(cell: Cell, wall: str) -> np.ndarray:
    """Return the edges of the "membrane" or the "nucleus" as shapely lines."""
    return cell.walls.lines()[cell.walls.part == landing_part(cell, wall)]


def _reference_shapes(cell: Cell, distance_to: str) -> np.ndarray:
    """Return the edges, or the point, that a profile's distance is measured to."""
    if distance_to == "mtoc" and cell.filaments.fan_out:
        return shapely.points([cell.mtoc])
    return wall_lines(cell, "membrane" if distance_to == "membrane" else "nucleus")


def reference_edges(cell: Cell, distance_to: str) -> np.ndarray:
    """Return the same by edge, end and xy. A point is an edge of no length."""
    shapes = _reference_shapes(cell, distance_to)
    ends = shapely.get_coordinates(shapes).reshape(len(shapes), -1, 2)
    return np.ascontiguousarray(ends[:, [0, -1]])


def region_within(cell: Cell, distance_to: str, reach: float) -> shapely.Geometry:
    """Return about the region within `reach` µm of what a profile's distance is measured to."""
    if distance_to == "membrane" and not is_axon(cell):
        body = shapely.Polygon(cell.membrane)
        return body.buffer(1).difference(body.buffer(-max(reach, 1e-7), quad_segs=32))
    shapes = _reference_shapes(cell, distance_to)
    is_point = shapely.get_type_id(shapes[0]) == shapely.GeometryType.POINT
    whole = shapes[0] if is_point else shapely.line_merge(shapely.multilinestrings(shapes))
    return whole.buffer(max(reach, 1e-7), quad_segs=256 if is_point else 32)


@kernel
def squared_distance(edges: np.ndarray, edge: int, x: float, y: float) -> float:
    """Return a point's squared distance in µm² to one edge, which may have no length."""
    dx, dy = x - edges[edge, 0, 0], y - edges[edge, 0, 1]
    ex, ey = edges[edge, 1, 0] - edges[edge, 0, 0], edges[edge, 1, 1] - edges[edge, 0, 1]
    along = min(max((dx * ex + dy * ey) / (ex * ex + ey * ey + 1e-300), 0.0), 1.0)
    return (dx - along * ex) ** 2 + (dy - along * ey) ** 2


def distances(edges: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return each point's distance in µm to the nearest of `edges`, given by edge, end and xy."""
    found = np.empty(points.shape[:-1])
    _least(edges, np.ascontiguousarray(points).reshape(-1, 2), found.reshape(-1))
    return found


@kernel
def _least(edges: np.ndarray, points: np.ndarray, found: np.ndarray) -> None:
    for k in range(len(points)):
        least = math.inf
        for edge in range(len(edges)):
            least = min(least, squared_distance(edges, edge, points[k, 0], points[k, 1]))
        found[k] = math.sqrt(least)
