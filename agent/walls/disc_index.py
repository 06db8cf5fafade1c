"""For each square of the walls' grid: the disc within which diffusion from it may leap.

A leap that is mirrored at the walls is exact if its disc holds no vertex, however many edges cross
it. A vertex in it errs by about its turn, times how far the disc reaches beyond it. So a smooth
wall bounds the disc by its curvature, whatever the length of its edges.
"""

import math

import numpy as np
import shapely
from scipy.spatial import KDTree

from ...geometry.cell import Cell, Walls

_ALLOWED = 0.5  # radians: a disc's errors add up to this times the wall's step
_NECK = 10.0  # wall steps: in a narrower neck, a vertex counts for as many times more
_STRETCHES = 100  # in that width
MOST_VERTICES = 24  # in one disc
_NEAR = 8  # squares from a wall: further off, a disc stays clear of it
_WORTH_A_LIST = 1.25  # times the radius of a disc that is clear of the walls
_WIDEST = 16  # squares: the radius of a disc that is not clear
_KIND_OF_PART = np.array([0, 1, 1, 2])  # the MTOC's disc goes with the nucleus

DISC = np.dtype(
    [
        ("radius", "f4"),
        ("normal_x", "f4"),  # no wall in the disc has a greater product with this
        ("normal_y", "f4"),
        ("level", "f4"),  # than that
        ("first", "u4"),  # its part of the list of edges
        ("last", "u4"),
        ("meets", "i1", 3),  # whether it can meet the membrane, the nucleus, and any other wall
        ("leaps", "?"),  # whether a leap gets further than a Gaussian step beside a corner
    ],
    align=True,
)


def discs_of(
    cell: Cell, centres: np.ndarray, clearance: np.ndarray, pitch: float, wall_step: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the squares' discs, and the list of the edges that each can meet."""
    walls = cell.walls._replace(start=cell.walls.start - cell.mtoc, end=cell.walls.end - cell.mtoc)
    lines = shapely.STRtree(walls.lines())
    turn = np.abs(walls.turn).clip(1e-9) * _narrowing(walls, _NECK * wall_step)
    discs, near = np.zeros(len(centres), DISC), np.flatnonzero(clearance < _NEAR * pitch)
    discs["radius"], discs["level"] = clearance, -1
    is_inside = shapely.contains_xy(cell.cytosol, *(centres[near] + cell.mtoc).T)
    near = near[is_inside | (clearance[near] == 0)]
    radii = _radii(walls.start, turn, centres[near], pitch, _ALLOWED * wall_step)
    gains = radii > _WORTH_A_LIST * clearance[near]
    near = near[gains]
    discs["radius"][near] = radii[gains]
    reach = discs["radius"] + 1.001 * math.sqrt(0.5) * pitch
    found, edge = lines.query(shapely.points(centres[near]), "dwithin", reach[near])
    square = near[found]
    first = np.searchsorted(square, np.arange(len(discs) + 1))
    discs["first"], discs["last"] = first[:-1], first[1:]
    discs["meets"][square, _KIND_OF_PART[walls.part[edge]]] = True
    start, end, centre = (
        z @ (1, 1j) for z in (walls.start[edge], walls.end[edge], centres[square])
    )
    _fill_lines(discs, square, *_clipped(start, end, centre, reach[square]))
    return discs, edge


def _narrowing(walls: Walls, width: float) -> np.ndarray:
    """For each vertex: how many times nearer than `width` a wall faces it, and at least 1."""
    tangent = (walls.end - walls.start) @ (1, 1j)
    # In a very fine outline, the last of each short stretch stands for the others.
    stretch = (np.cumsum(np.abs(tangent)) - np.abs(tangent)) // (width / _STRETCHES)
    kept = np.flatnonzero(np.diff(stretch, append=np.inf) + np.diff(walls.part, append=-1) ** 2)
    tangent /= np.abs(tangent)
    points, lines = shapely.points(walls.start), walls.lines()
    vertex, edge = kept[shapely.STRtree(lines[kept]).query(points[kept], "dwithin", width)]
    own = (tangent + tangent[walls.previous])[vertex] / tangent[edge]
    height = ((walls.start[vertex] - walls.start[edge]) @ (1, 1j) / tangent[edge]).imag
    faces = (own.real < -0.3 * np.abs(own)) & (height > 1e-9)
    vertex, edge, gap = vertex[faces], edge[faces], np.full(len(points), width)
    np.minimum.at(gap, vertex, shapely.distance(points[vertex], lines[edge]))
    return width / gap[kept[np.searchsorted(kept, np.arange(len(gap)))]]


def _radii(
    vertices: np.ndarray, turn: np.ndarray, centres: np.ndarray, pitch: float, allowed: float
) -> np.ndarray:
    """The radii at which the errors of the vertices add up to `allowed`, in radians times µm."""
    count = min(MOST_VERTICES, len(vertices))
    distance, nearest = KDTree(vertices).query(centres, k=count)
    turn = turn[nearest]
    # Where a little too far errs by much, the square's nearest point counts.
    nearer = np.where(allowed < turn * pitch / 4, math.sqrt(0.5), 0.25) * pitch
    distance = (distance - nearer).clip(0)
    # The sum is convex in the radius, so each of its straight pieces gives an upper bound.
    radii = (allowed + np.cumsum(turn * distance, axis=1)) / np.cumsum(turn, axis=1)
    unseen = distance[:, -1] if count < len(vertices) else math.inf
    return np.minimum(radii.min(axis=1), np.minimum(unseen, _WIDEST * pitch))


def _clipped(
    start: np.ndarray, end: np.ndarray, centre: np.ndarray, reach: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of what lies within reach of a centre, for edges between complex points."""
    length = np.abs(end - start)
    tangent = (end - start) / length
    place = (centre - start) / tangent
    half = np.sqrt((reach**2 - place.imag**2).clip(0))
    first, last = (start + tangent * (place.real + side * half).clip(0, length) for side in (-1, 1))
    return first, last


def _fill_lines(discs: np.ndarray, square: np.ndarray, start: np.ndarray, end: np.ndarray) -> None:
    """Lay a line along each square's pieces of wall, with all of them behind it."""
    own, first = np.unique(square, return_index=True)
    normal = np.exp(1j * np.angle(1j * np.add.reduceat(end - start, first)))
    discs["normal_x"][own], discs["normal_y"][own] = normal.real, normal.imag
    x, y = discs["normal_x"][square], discs["normal_y"][square]
    level = np.maximum(x * start.real + y * start.imag, x * end.real + y * end.imag)
    level = np.maximum.reduceat(level, first)
    discs["level"][own] = level + 1e-6 * (1 + np.abs(level))
