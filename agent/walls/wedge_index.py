"""For each square of the walls' grid: its two nearest edges, and how far off all others are."""

import math

import numpy as np

from ...base.compiling import allocating_kernel, inner_kernel

# Of a step, between the worst point of its square and any further edge. From a typical point of
# the square there are over three.
DEVIATIONS = 2.7
_TILE = 8  # squares along a side, which share one search through all edges


@inner_kernel
def foot(edges: np.ndarray, edge: int, x: float, y: float) -> tuple[float, float]:
    """Return how far along an edge its nearest point to (x, y) lies, and the squared distance."""
    tx, ty = edges[edge, 2], edges[edge, 3]
    dx, dy = x - edges[edge, 0], y - edges[edge, 1]
    along = min(max(tx * dx + ty * dy, 0.0), edges[edge, 4])
    return along, (dx - along * tx) ** 2 + (dy - along * ty) ** 2


@inner_kernel
def three_nearest(
    edges: np.ndarray, among: np.ndarray, first_place: int, last_place: int, x: float, y: float
) -> tuple[int, int, float, float]:
    """Return the nearest two edges in a part of a list, and the µm to the second and the third."""
    a, b, first, second, third = 0, 0, math.inf, math.inf, math.inf
    for k in range(first_place, last_place):
        edge = int(np.int64(among[k]))
        squared = foot(edges, edge, x, y)[1]
        if squared < first:
            a, b, first, second, third = edge, a, squared, first, second
        elif squared < second:
            b, second, third = edge, squared, second
        elif squared < third:
            third = squared
    return a, b, math.sqrt(second), math.sqrt(third)


@allocating_kernel
def fill_wedges(
    squares: np.ndarray, edges: np.ndarray, previous: np.ndarray, origin: np.ndarray, pitch: float
) -> None:
    """Fill in a table by row and column. Among short edges there is no room, and it stays 0."""
    (rows, columns), reach = squares.shape, math.sqrt(0.5) * pitch
    every, near = np.arange(len(edges)), np.arange(len(edges))
    for top in range(0, rows, _TILE):
        for left in range(0, columns, _TILE):
            x, y = origin[0] + pitch * (left + _TILE / 2), origin[1] + pitch * (top + _TILE / 2)
            within = three_nearest(edges, every, 0, len(edges), x, y)[3] + 2 * _TILE * reach
            count, longest = 0, 0.0
            for edge in range(len(edges)):
                if foot(edges, edge, x, y)[1] <= within * within:
                    near[count], count, longest = edge, count + 1, max(longest, edges[edge, 4])
            for row in range(top, min(top + _TILE, rows) if longest > pitch else top):
                for column in range(left, min(left + _TILE, columns)):
                    x, y = origin[0] + pitch * (column + 0.5), origin[1] + pitch * (row + 0.5)
                    a, b, second, third = three_nearest(edges, near, 0, count, x, y)
                    if previous[a] == b:
                        a, b = b, a
                    own = squares[row, column]
                    own["before"], own["after"] = a, b
                    own["room"] = max(0.9999 * (third - reach), own["room"])
                    free = (third if previous[b] == a else second) - reach
                    own["exact"] = (max(free, 0.0) / DEVIATIONS) ** 2
