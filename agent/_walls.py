"""Straight moves that end at the cell's walls. Coordinates are relative to the MTOC."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.spatial import KDTree

from ..model import Cell
from ..model._jit import kernel

NO_WALL = -1
_SKIN = 1e-8  # µm: a vesicle on a wall sits this far inside, clear of rounding
_OVERLAP = 1e-10  # µm: edges reach this far past their ends, so that corners cannot leak
_CORNER = 1e-4  # µm: no vesicle lands on the membrane nearer than this to a vertex
_REACH = 0.75  # in squares: every edge this near to a square is listed in it
_SHARP = 0.25  # radians: a vertex that turns by more is a corner
_MAX_SQUARES = 1_000_000


class Walls(NamedTuple):
    """The edges, and a grid of squares that finds those near a point."""

    edges: np.ndarray  # start x, y; unit tangent x, y; length. The cytosol is on the left
    membrane_arc: np.ndarray  # the membrane's edges come first; arc length at each start
    left: float
    bottom: float
    pitch: float
    columns: int
    clearance: np.ndarray  # no wall is nearer than this to any point of the square
    first_listed: np.ndarray
    listed: np.ndarray
    corner: np.ndarray  # by square: the nearest corner's x, y; a distance that no other is within


@lru_cache(maxsize=8)
def index_walls(cell: Cell) -> Walls:
    start, end = cell.walls.start - cell.mtoc, cell.walls.end - cell.mtoc
    length = np.hypot(*(end - start).T)
    edges = np.column_stack([start, (end - start) / length[:, None], length])
    extent = np.ptp(start, axis=0)
    pitch = max(min(0.25, 3 * length.mean()), math.sqrt(extent.prod() / _MAX_SQUARES))
    origin = start.min(axis=0) - 2 * pitch
    columns, rows = (extent / pitch).astype(int) + 5

    # Every point of an edge is within a quarter of a square of one of these samples.
    samples = np.ceil(2 * length / pitch).astype(int)
    edge = np.repeat(np.arange(len(edges)), samples)
    along = (np.concatenate([np.arange(n) for n in samples]) + 0.5) / samples[edge]
    column, row = ((start[edge] + along[:, None] * (end - start)[edge] - origin) // pitch).T
    square = (row * columns + column).astype(int)
    around = (np.arange(-1, 2)[:, None] * columns + np.arange(-1, 2)).ravel()
    pairs = np.unique((square[:, None] + around) * len(edges) + edge[:, None])
    empty = np.ones(rows * columns, dtype=bool)
    empty[square] = False
    gap = distance_transform_edt(empty.reshape(rows, columns)).ravel() - math.sqrt(2) - 0.25
    centres = origin + pitch * (np.indices((rows, columns))[::-1].reshape(2, -1).T + 0.5)
    return Walls(
        edges=edges,
        membrane_arc=np.append(0.0, np.cumsum(length[cell.walls.part == 0])),
        left=float(origin[0]),
        bottom=float(origin[1]),
        pitch=float(pitch),
        columns=int(columns),
        clearance=np.maximum(gap, 0) * pitch,
        first_listed=np.searchsorted(pairs // len(edges), np.arange(rows * columns + 1)),
        listed=pairs % len(edges),
        corner=_nearest_corners(cell, centres, pitch),
    )


def _nearest_corners(cell: Cell, centres: np.ndarray, pitch: float) -> np.ndarray:
    corners = cell.walls.start[np.abs(cell.walls.turn) > _SHARP] - cell.mtoc
    corners = np.vstack([corners, np.full((2, 2), 1e9)])  # so that there are always two
    distance, nearest = KDTree(corners).query(centres, k=2)
    return np.column_stack([corners[nearest[:, 0]], distance[:, 1] - pitch / math.sqrt(2)])


@kernel
def _square(walls: Walls, x: float, y: float) -> int:
    scale = 1 / walls.pitch
    return int((y - walls.bottom) * scale) * walls.columns + int((x - walls.left) * scale)


@kernel
def clearance(walls: Walls, x: float, y: float) -> float:
    return walls.clearance[_square(walls, x, y)]


@kernel
def corner_clearance(walls: Walls, x: float, y: float) -> float:
    """No corner is nearer than this."""
    square = _square(walls, x, y)
    dx, dy = x - walls.corner[square, 0], y - walls.corner[square, 1]
    return min(math.sqrt(dx * dx + dy * dy), walls.corner[square, 2])


@kernel
def _first_hit(
    walls: Walls, square: int, x: float, y: float, ux: float, uy: float, stride: float
) -> tuple[float, int]:
    """How much of a short stride is free, and the edge that ends it."""
    free, hit = stride, NO_WALL
    for k in range(walls.first_listed[square], walls.first_listed[square + 1]):
        edge = walls.listed[k]
        tx, ty = walls.edges[edge, 2], walls.edges[edge, 3]
        dx, dy = x - walls.edges[edge, 0], y - walls.edges[edge, 1]
        height, approach = tx * dy - ty * dx, ty * ux - tx * uy
        if approach > 0 and -_OVERLAP <= height <= approach * stride + _OVERLAP:
            along = tx * dx + ty * dy + (tx * ux + ty * uy) * max(height, 0.0) / approach
            if -_OVERLAP <= along <= walls.edges[edge, 4] + _OVERLAP:
                stop = min(max(height - _SKIN, 0.0) / approach, stride)
                if stop <= free:
                    free, hit = stop, edge
    return free, hit


@kernel
def trace(
    walls: Walls, x: float, y: float, ux: float, uy: float, length: float
) -> tuple[float, int]:
    """How far a move along the unit vector gets, and the edge that stops it, if one does."""
    done = 0.0
    while True:
        here_x, here_y, rest = x + done * ux, y + done * uy, length - done
        square = _square(walls, here_x, here_y)
        stride = walls.clearance[square]
        if stride < min(rest, _REACH * walls.pitch):
            stride = min(rest, _REACH * walls.pitch)
            free, edge = _first_hit(walls, square, here_x, here_y, ux, uy, stride)
            if edge != NO_WALL:
                return done + free, edge
        if stride >= rest:
            return length, NO_WALL
        done += stride


@kernel
def bounce(walls: Walls, x: float, y: float, dx: float, dy: float) -> tuple[float, float]:
    """The end of a step that is mirrored at every wall that it meets."""
    length = math.sqrt(dx * dx + dy * dy)
    if length <= clearance(walls, x, y):
        return x + dx, y + dy
    ux, uy = dx / length, dy / length
    for _ in range(10_000):  # a needle-sharp corner could otherwise hold a step for ever
        free, edge = trace(walls, x, y, ux, uy, length)
        x, y, length = x + free * ux, y + free * uy, length - free
        if edge == NO_WALL:
            break
        tx, ty = walls.edges[edge, 2], walls.edges[edge, 3]
        along = ux * tx + uy * ty
        ux, uy = 2 * along * tx - ux, 2 * along * ty - uy
    return x, y


@kernel
def _on_edge(walls: Walls, edge: int, along: float) -> tuple[float, float]:
    tx, ty, length = walls.edges[edge, 2], walls.edges[edge, 3], walls.edges[edge, 4]
    margin = min(_CORNER, length / 2)
    along = min(max(along, margin), length - margin)
    return (
        walls.edges[edge, 0] + along * tx - _SKIN * ty,
        walls.edges[edge, 1] + along * ty + _SKIN * tx,
    )


@kernel
def membrane_point(walls: Walls, share: float) -> tuple[float, float]:
    """The point that lies `share` of the way round the membrane."""
    arc = share * walls.membrane_arc[-1]
    low, high = 0, len(walls.membrane_arc) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if walls.membrane_arc[middle] <= arc else (low, middle)
    return _on_edge(walls, low, arc - walls.membrane_arc[low])


@kernel
def nearest_membrane_point(walls: Walls, x: float, y: float) -> tuple[float, float, float]:
    """The nearest point of the membrane, and its distance."""
    best, best_edge, best_along = math.inf, 0, 0.0
    for edge in range(len(walls.membrane_arc) - 1):
        tx, ty = walls.edges[edge, 2], walls.edges[edge, 3]
        dx, dy = x - walls.edges[edge, 0], y - walls.edges[edge, 1]
        along = min(max(tx * dx + ty * dy, 0.0), walls.edges[edge, 4])
        squared = (dx - along * tx) ** 2 + (dy - along * ty) ** 2
        if squared < best:
            best, best_edge, best_along = squared, edge, along
    point_x, point_y = _on_edge(walls, best_edge, best_along)
    return point_x, point_y, math.sqrt(best)
