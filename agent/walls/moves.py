"""Straight moves that end at the cell's walls. Coordinates are relative to the MTOC."""

import math

import numpy as np
from numba import uint64

from ...base.compiling import inner_kernel, seldom_kernel
from .index import REACH, WallIndex

NO_WALL = -1
SKIN = 1e-8  # µm: a vesicle on a wall sits this far inside, clear of rounding
_OVERLAP = 1e-10  # µm: edges reach this far past their ends, so that corners cannot leak
_CORNER = 1e-4  # µm: no vesicle lands on the membrane nearer than this to a vertex
_MOST_BOUNCES = 1_000_000  # a needle-sharp corner could otherwise hold a step for ever


@inner_kernel
def _may_cross(walls: WallIndex, edge: int, x: float, y: float, dx: float, dy: float) -> bool:
    """Whether a move goes through an edge's line from the cytosol's side, or nearly does."""
    tx, ty = walls.edges[edge, 2], walls.edges[edge, 3]
    height = tx * (y - walls.edges[edge, 1]) - ty * (x - walls.edges[edge, 0])
    return (height > -SKIN / 2) & (height + tx * dy - ty * dx < SKIN / 2)


@inner_kernel
def _number_at(walls: WallIndex, x: float, y: float) -> int:
    row, column = int((y - walls.bottom) * walls.per_pitch), int((x - walls.left) * walls.per_pitch)
    return uint64(row * walls.columns + column)


@inner_kernel
def square_at(walls: WallIndex, x: float, y: float) -> np.void:
    """Return the square of the walls' grid that holds a point."""
    return walls.squares[_number_at(walls, x, y)]


@inner_kernel
def disc_at(walls: WallIndex, x: float, y: float) -> np.void:
    """Return that square's disc."""
    return walls.discs[_number_at(walls, x, y)]


@inner_kernel
def clearance_at(walls: WallIndex, x: float, y: float) -> float:
    """Return a lower bound, in µm, on the distance to the walls. The point may be off the grid."""
    is_within = min(x - walls.left, y - walls.bottom) > 0
    is_within &= x - walls.left < walls.columns * walls.pitch
    if is_within and _number_at(walls, x, y) < len(walls.squares):
        return square_at(walls, x, y)["clearance"]
    return 0.0


@inner_kernel
def squared_to_corner(square: np.void, x: float, y: float) -> float:
    """Return a lower bound, in µm², on a point's squared distance to any corner."""
    return min((x - square["corner_x"]) ** 2 + (y - square["corner_y"]) ** 2, square["others"])


@inner_kernel
def largest_variance(walls: WallIndex, square: np.void, x: float, y: float) -> float:
    """Return the largest variance, in µm², that one diffusion step from this point may have.

    Its root stays within a third of the way to the nearest corner, down to a least step.
    """
    to_corner = squared_to_corner(square, x, y)
    return min(max(to_corner * (1 / 9), walls.least_variance), square["longest"])


@inner_kernel
def first_hit(
    walls: WallIndex, among: tuple, x: float, y: float, ux: float, uy: float, stride: float
) -> tuple[float, int]:
    """Return how much of a stride is free of some edges, and the one that ends it.

    `among` is a list of edges, with the first and the last place in it to try.
    """
    (listed, first, last), free, hit = among, stride, NO_WALL
    for k in range(uint64(first), uint64(last)):
        edge = listed[k]
        tx, ty = walls.edges[edge, 2], walls.edges[edge, 3]
        dx, dy = x - walls.edges[edge, 0], y - walls.edges[edge, 1]
        height, approach = tx * dy - ty * dx, ty * ux - tx * uy
        # Where the move meets the edge's line, times `approach`. One branch is faster than five.
        along = (tx * dx + ty * dy + _OVERLAP) * approach + (tx * ux + ty * uy) * max(height, 0.0)
        reaches = (approach > 0) & (height >= -_OVERLAP) & (height <= approach * stride + _OVERLAP)
        if reaches & (along >= 0) & (along <= (walls.edges[edge, 4] + 2 * _OVERLAP) * approach):
            stop = min(max(height - SKIN, 0.0) / approach, stride)
            if stop <= free:
                free, hit = stop, int(np.int64(edge))
    return free, hit


@inner_kernel
def is_clear(walls: WallIndex, square: np.void, x: float, y: float, dx: float, dy: float) -> bool:
    """Tell quickly that a move from this square meets no wall. If false, it still may not."""
    # One branch for all of these costs less than one for each.
    return (dx * dx + dy * dy <= square["room"] ** 2) & ~(
        _may_cross(walls, square["before"], x, y, dx, dy)
        | _may_cross(walls, square["after"], x, y, dx, dy)
    )


@seldom_kernel
def trace(
    walls: WallIndex, x: float, y: float, dx: float, dy: float
) -> tuple[float, float, float, int]:
    """Return the end of a move that a wall stops, the share of it that is made, and that edge."""
    square, length = square_at(walls, x, y), math.sqrt(dx * dx + dy * dy)
    if length == 0 or is_clear(walls, square, x, y, dx, dy):
        return x + dx, y + dy, 1.0, NO_WALL
    ux, uy, rest, edge = dx / length, dy / length, length, NO_WALL
    while rest > 0 and edge == NO_WALL:
        stride = min(rest, max(square["clearance"], REACH * walls.pitch))
        among = walls.listed, square["first"], square["last"]
        free, edge = first_hit(walls, among, x, y, ux, uy, stride)
        x, y, rest = x + free * ux, y + free * uy, rest - free
        square = square_at(walls, x, y)
    return x, y, 1 - rest / length, edge


@inner_kernel
def bounce(
    walls: WallIndex, square: np.void, x: float, y: float, dx: float, dy: float
) -> tuple[float, float]:
    """Return the end of a step from this square that is mirrored at every wall that it meets."""
    if is_clear(walls, square, x, y, dx, dy):
        return x + dx, y + dy
    rest = math.sqrt(dx * dx + dy * dy)
    ux, uy = dx / rest, dy / rest
    for _ in range(_MOST_BOUNCES):
        stride = min(rest, max(square["clearance"], REACH * walls.pitch))
        among = walls.listed, square["first"], square["last"]
        free, edge = first_hit(walls, among, x, y, ux, uy, stride)
        x, y, rest = x + free * ux, y + free * uy, rest - free
        if rest <= 0:
            break
        if edge != NO_WALL:
            ux, uy = _mirrored(walls, edge, ux, uy)
        square = square_at(walls, x, y)
    return x, y


@inner_kernel
def bounce_in_disc(
    walls: WallIndex, disc: np.void, x: float, y: float, dx: float, dy: float
) -> tuple[float, float]:
    """As `bounce`, for a step that is no longer than the radius of its square's disc."""
    height = disc["normal_x"] * x + disc["normal_y"] * y - disc["level"]
    if min(height, height + disc["normal_x"] * dx + disc["normal_y"] * dy) > 0:
        return x + dx, y + dy
    among, rest = (walls.in_discs, disc["first"], disc["last"]), 1.0
    for _ in range(_MOST_BOUNCES):
        free, edge = first_hit(walls, among, x, y, dx, dy, rest)
        x, y, rest = x + free * dx, y + free * dy, rest - free
        if edge == NO_WALL:
            break
        dx, dy = _mirrored(walls, edge, dx, dy)
    return x, y


@inner_kernel
def _mirrored(walls: WallIndex, edge: int, dx: float, dy: float) -> tuple[float, float]:
    tx, ty = walls.edges[uint64(edge), 2], walls.edges[uint64(edge), 3]
    along = dx * tx + dy * ty
    return 2 * along * tx - dx, 2 * along * ty - dy


@inner_kernel
def beside_edge(walls: WallIndex, edge: int, along: float) -> tuple[float, float]:
    """Return the point just inside an edge's line, `along` µm from its start."""
    tx, ty = walls.edges[edge, 2], walls.edges[edge, 3]
    return (
        walls.edges[edge, 0] + along * tx - SKIN * ty,
        walls.edges[edge, 1] + along * ty + SKIN * tx,
    )


@inner_kernel
def on_edge(walls: WallIndex, edge: int, along: float) -> tuple[float, float]:
    """As `beside_edge`, but clear of the edge's two ends."""
    length = walls.edges[edge, 4]
    margin = min(_CORNER, length / 2)
    return beside_edge(walls, edge, min(max(along, margin), length - margin))


@inner_kernel
def across_vertex(walls: WallIndex, wall: int, edge: int, along: float) -> tuple[int, float]:
    """Return the same point of a wall as seen from its other edge, if the point is a vertex.

    A vertex is the nearest point for a whole region, and bins end there. So what lands on one
    is shared equally between its two edges, here as in the PDE.
    """
    if 0 < along < walls.edges[edge, 4]:
        return edge, along
    other = int(np.int64(walls.links[edge, 1 + (along > 0)]))
    if walls.arcs[wall, other + 1] == walls.arcs[wall, other]:  # it belongs to another wall
        return edge, along
    return other, 0.0 if along > 0 else walls.edges[other, 4]


@inner_kernel
def wall_point(walls: WallIndex, wall: int, share: float) -> tuple[float, float]:
    """Return the point that lies `share` of the way round the membrane (0) or the nucleus (1)."""
    arc = share * walls.arcs[wall, -1]
    low, high = 0, len(walls.edges)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if walls.arcs[wall, middle] <= arc else (low, middle)
    return on_edge(walls, low, arc - walls.arcs[wall, low])


@inner_kernel
def is_in_cytosol(walls: WallIndex, x: float, y: float) -> bool:
    """Whether a line from the point along x crosses the walls an odd number of times."""
    inside = False
    for edge in range(len(walls.edges)):
        start_x, start_y = walls.edges[edge, 0], walls.edges[edge, 1]
        if (start_y > y) != (walls.edges[walls.links[edge, 2], 1] > y):
            inside ^= x < start_x + (y - start_y) * walls.edges[edge, 2] / walls.edges[edge, 3]
    return inside
