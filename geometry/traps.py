"""Where vesicles that slide or creep along a wall come to rest, or leave it."""

import numpy as np
from scipy.spatial import KDTree

from .cell import Cell, is_axon

_TIP = np.pi / 3  # a wall that turns by more, toward the cytosol, makes a tip


def tips_near(cell: Cell, places: np.ndarray, reach: float) -> np.ndarray:
    """Return the edges that start at a tip within `reach` µm of one of these places."""
    tips = np.flatnonzero((cell.walls.turn > _TIP) & (not is_axon(cell)))
    return tips[KDTree(places).query(cell.walls.start[tips])[0] <= reach]


def beside_tips(cell: Cell, tips: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """Return the points on both edges of each tip that lie `depths` µm from it."""
    walls = cell.walls
    vertex = np.tile(walls.start[tips], (2, 1))
    along = np.vstack([walls.end[tips], walls.start[walls.previous[tips]]]) - vertex
    shares = depths[:, None] / np.hypot(*along.T)
    return (vertex + shares[..., None] * along)[shares < 0.75]


def near_slide_ends(cell: Cell, direction: int, parts: list[int], depth: float) -> np.ndarray:
    """Return the points on these parts of the walls that lie `depth` µm from where a slide ends.

    `direction` is +1 for motion away from the MTOC, and −1 toward it. A slide ends in a corner,
    at a vertex past which the ray is free, or, going inward, at an edge's nearest point to the
    MTOC. Vesicles crowd at such places, so a mesh needs short wall faces there.
    """
    walls = cell.walls
    start, end = ((points - cell.mtoc) @ (1, 1j) for points in (walls.start, walls.end))
    length = np.abs(end - start)
    tangent = (end - start) / length
    first, last = (direction * (points / tangent).real for points in (start, end))
    slides = (direction * (start / tangent).imag < 0) & np.isin(walls.part, parts)
    following = np.argsort(walls.previous)
    ends_at_first = (first < 0) & ~(slides & (last < 0))[walls.previous]
    ends_at_last = (last > 0) & ~(slides & (first > 0))[following]
    foot = np.where((first > 0) & (last < 0), -direction * first, np.nan)
    along = np.array(
        [
            np.where(ends_at_first, depth, np.nan),
            np.where(ends_at_last, length - depth, np.nan),
            foot - depth,
            foot + depth,
        ]
    )
    kept = slides & (along > 0.9 * depth) & (along < length - 0.9 * depth) & (length > 2.5 * depth)
    points = (start + along * tangent)[kept]
    return np.column_stack([points.real, points.imag]) + cell.mtoc
