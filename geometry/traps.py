"""Where vesicles that slide along a wall come to rest, or leave it."""

import numpy as np

from .cell import Cell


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
