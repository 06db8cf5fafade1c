"""Tables that find the few edges that a move can meet. Coordinates are relative to the MTOC."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ...geometry.cell import WALL_PARTS, Cell, landing_part
from ...model.kinetics import WALL_OF_PART
from .disc_index import discs_of
from .wedge_index import fill_wedges

REACH = 0.875  # in squares: every edge this near to a square is listed in it
_SAMPLES = 4  # along an edge, in the width of a square
_SHARP = 0.25  # radians: a vertex that turns by more is a corner
_JAGGED = 0.5  # µm
_COST_OF_A_WEDGE = 8.0  # leaps that take as long as one exact step at a corner
_MAX_SQUARES = 1_000_000

SQUARE = np.dtype(
    [
        ("clearance", "f4"),  # no wall is nearer than this to any point of the square
        ("longest", "f4"),  # the largest variance of a diffusion step from it, corners apart
        ("corner_x", "f4"),  # the nearest corner
        ("corner_y", "f4"),
        ("others", "f4"),  # no other corner is within the root of this
        ("first", "u4"),  # its part of `listed`
        ("last", "u4"),
        ("before", "u4"),  # the two nearest edges; if they meet, in the wall's order
        ("after", "u4"),
        ("room", "f4"),  # no other edge is nearer than this
        ("exact", "f4"),  # a diffusion step of up to this variance can only meet their vertex
    ],
    align=True,
)


class WallIndex(NamedTuple):
    """The edges, listed by square of a grid."""

    edges: np.ndarray  # start x, y; unit tangent x, y; length; radius. The cytosol is on the left
    links: np.ndarray  # for each edge: whose rule holds on it, the edge before, and the edge after
    arcs: np.ndarray  # for the membrane and the nucleus: its length before each edge, and in all
    left: float
    bottom: float
    pitch: float
    per_pitch: float
    columns: int
    squares: np.ndarray
    listed: np.ndarray
    discs: np.ndarray  # by square
    in_discs: np.ndarray
    least_variance: float  # of a diffusion step, next to a corner


@lru_cache(maxsize=16)
def index_walls(cell: Cell, wall_step: float) -> WallIndex:
    """Build the tables that find the wall edges near a point.

    `wall_step` is the longest diffusion step at a bent wall, as its deviation on an axis in µm.
    """
    start, end = cell.walls.start - cell.mtoc, cell.walls.end - cell.mtoc
    length = np.hypot(*(end - start).T)
    extent = np.ptp(start, axis=0)
    pitch = max(min(0.25, 3 * length.mean()), math.sqrt(extent.prod() / _MAX_SQUARES))
    origin = start.min(axis=0) - 2 * pitch
    columns, rows = (extent / pitch).astype(int) + 5
    centres = origin + pitch * (np.indices((rows, columns))[::-1].reshape(2, -1).T + 0.5)

    def square_of(points: np.ndarray) -> np.ndarray:
        return (((points - origin) // pitch) @ (1, columns)).astype(int)

    edge, place = spread(np.ceil(_SAMPLES * length / pitch).astype(int))
    along = (place + 0.5) / np.bincount(edge)[edge]
    samples = start[edge] + along[:, None] * (end - start)[edge]
    around = (np.arange(-1, 2)[:, None] * columns + np.arange(-1, 2)).ravel()
    pairs = np.unique((square_of(samples)[:, None] + around) * len(length) + edge[:, None])
    first = np.searchsorted(pairs // len(length), np.arange(rows * columns + 1))

    squares = np.zeros(rows * columns, SQUARE)
    squares["first"], squares["last"] = first[:-1], first[1:]
    occupied = np.bincount(square_of(samples), minlength=len(squares)).reshape(rows, columns)
    squares["clearance"] = _clearance(occupied, samples, centres, pitch)
    bend = np.bincount(square_of(start), np.abs(cell.walls.turn), len(squares))
    longest = _longest_step(bend.reshape(rows, columns), pitch, wall_step)
    squares["longest"] = np.maximum(squares["clearance"] / 3, longest) ** 2
    corners = np.vstack([start[np.abs(cell.walls.turn) > _SHARP], np.full((2, 2), 1e9)])
    distance, nearest = KDTree(corners).query(centres, k=2)
    squares["corner_x"], squares["corner_y"] = corners[nearest[:, 0]].T
    squares["others"] = (distance[:, 1] - pitch / math.sqrt(2)).clip(0) ** 2

    part, previous = cell.walls.part, cell.walls.previous
    landing = [landing_part(cell, wall) for wall in ("membrane", "nucleus")]
    edges = np.column_stack([start, (end - start) / length[:, None], length, _radii(cell, length)])
    squares["room"] = squares["clearance"]
    fill_wedges(squares.reshape(rows, columns), edges, previous.astype(np.int64), origin, pitch)
    least_variance = (wall_step / 5) ** 2
    discs, in_discs = discs_of(cell, centres, squares["clearance"], pitch, wall_step)
    gaussian = np.maximum(squares["exact"] / _COST_OF_A_WEDGE, least_variance)
    discs["leaps"] = discs["radius"] ** 2 / 2 > gaussian
    return WallIndex(
        edges=edges,
        links=np.column_stack([WALL_OF_PART[part], previous, np.argsort(previous)]),
        arcs=np.array([np.append(0.0, np.cumsum(length * (part == own))) for own in landing]),
        left=float(origin[0]),
        bottom=float(origin[1]),
        pitch=float(pitch),
        per_pitch=float(1 / pitch),
        columns=int(columns),
        squares=squares,
        listed=(pairs % len(length)).astype(np.uint32),
        discs=discs,
        in_discs=in_discs.astype(np.uint32),
        least_variance=least_variance,
    )


def _radii(cell: Cell, length: np.ndarray) -> np.ndarray:
    """Each edge's radius of curvature in µm, from the turns at its two ends.

    A jagged outline would call for ever shorter steps. So a radius counts as less than
    `_JAGGED` only in a ring that is itself smaller.
    """
    turn, part = np.abs(cell.walls.turn), cell.walls.part
    radius = 2 * length / (turn + turn[np.argsort(cell.walls.previous)]).clip(1e-9)
    if WALL_PARTS.index("side") in part:  # four straight walls
        return np.full(len(length), math.inf)
    ring = np.bincount(part, length)[part] / math.tau
    return radius.clip(np.minimum(ring, _JAGGED))


def spread(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each index as often as it is counted, and 0, 1, … beside its copies."""
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) - (np.cumsum(counts) - counts)[index]


def _clearance(
    occupied: np.ndarray, samples: np.ndarray, centres: np.ndarray, pitch: float
) -> np.ndarray:
    """Return, for each square, a distance in µm within which none of its points has a wall.

    It comes from the squares that hold samples of the walls and, near those, from the samples.
    """
    distance = pitch * (ndimage.distance_transform_edt(occupied == 0).ravel() - math.sqrt(0.5))
    near = distance < 4 * pitch
    distance[near] = KDTree(samples).query(centres[near])[0]
    return 0.9999 * (distance - pitch * (math.sqrt(0.5) + 0.5 / _SAMPLES)).clip(0)


def _longest_step(bend: np.ndarray, pitch: float, wall_step: float) -> np.ndarray:
    """A mirrored step errs by its length times the angle that the wall turns within its reach.

    Where the wall is straighter, steps grow until they err as `wall_step` does at a vertex that is
    just short of a corner.
    """
    longest = np.full(bend.size, wall_step)
    for reach in np.unique(np.ceil(np.array([2.5, 4, 6, 10]) * wall_step / pitch).astype(int)):
        turn = ndimage.uniform_filter(bend, 2 * reach + 1).ravel() * (2 * reach + 1) ** 2
        allowed = np.minimum(reach * pitch / 2, wall_step * _SHARP / turn.clip(1e-9))
        longest = np.maximum(longest, allowed)
    return longest
