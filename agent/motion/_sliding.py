"""A motor that a wall is in the way of keeps the part of its velocity along the wall.

On a straight edge that lies h from the MTOC, at the distance u from the edge's nearest point to
it, that part is v·u/√(u² + h²). The motion is integrated exactly, edge by edge.
"""

import math

from ...base.compiling import inner_kernel, seldom_kernel
from ..walls.index import WallIndex
from ..walls.moves import SKIN, beside_edge

PAST = 1e-7  # µm beyond a vertex, where a vesicle that leaves the wall is put
_AT_REST = 1e-12  # µm from an edge's nearest point to the MTOC


@inner_kernel
def _clock(u: float, h: float) -> float:
    """The integral of √(u² + h²)/u, which grows by the speed times the time."""
    radius = math.sqrt(u * u + h * h)
    return radius + h * math.log(u / (h + radius))


@inner_kernel
def _after(u: float, h: float, travel: float) -> float:
    """Where u is after `travel`, the speed times the time. Newton's method comes from above."""
    wanted = _clock(u, h) + travel
    u = min(u * math.exp(min(travel / math.sqrt(u * u + h * h), 50.0)), u + max(travel, 0.0))
    for _ in range(60):
        if u < _AT_REST:
            break
        change = (wanted - _clock(u, h)) / math.sqrt(u * u + h * h)
        u *= math.exp(change)
        if abs(change) < 1e-7:
            break
    return u


@inner_kernel
def _start_and_height(walls: WallIndex, edge: int) -> tuple[float, float]:
    """The signed u of an edge's start, and h: positive if outward motion pushes into it."""
    x, y, tx, ty = (
        walls.edges[edge, 0],
        walls.edges[edge, 1],
        walls.edges[edge, 2],
        walls.edges[edge, 3],
    )
    return x * tx + y * ty, x * ty - y * tx


@inner_kernel
def vertex_margin(walls: WallIndex, before: int, after: int) -> float:
    """How far from the vertex between two edges a point beside one is clear of the other."""
    a, b = walls.edges[before], walls.edges[after]
    return PAST + 2 * SKIN * abs(a[2] * b[3] - a[3] * b[2]) / max(
        1 + a[2] * b[2] + a[3] * b[3], 1e-30
    )


@inner_kernel
def rest_at(walls: WallIndex, edge: int, along: float) -> tuple[float, float]:
    length = walls.edges[edge, 4]
    low = min(vertex_margin(walls, walls.links[edge, 1], edge), length / 2)
    high = length - min(vertex_margin(walls, edge, walls.links[edge, 2]), length / 2)
    return beside_edge(walls, edge, min(max(along, low), high))


@seldom_kernel
def slide(
    walls: WallIndex, x: float, y: float, edge: int, speed: float, duration: float
) -> tuple[float, float, float]:
    """Slide from a point on an edge: the end, and the s that are left if it leaves the wall."""
    s = x * walls.edges[edge, 2] + y * walls.edges[edge, 3]
    while True:
        first, height = _start_and_height(walls, edge)
        forward, h = speed * s > 0, abs(height)
        end = first + forward * walls.edges[edge, 4]
        if abs(s) < _AT_REST:
            break
        needed = (_clock(abs(end), h) - _clock(abs(s), h)) / speed if end * s > 0 else math.inf
        if needed > duration:
            s = math.copysign(_after(abs(s), h, speed * duration), s)
            break
        s, duration = end, duration - max(needed, 0.0)
        other = walls.links[edge, 1 + forward]
        other_first, other_height = _start_and_height(walls, other)
        entry = other_first + (not forward) * walls.edges[other, 4]
        if speed * other_height <= 0:
            a, b = walls.edges[edge], walls.edges[other]
            if (a[2] * b[3] - a[3] * b[2] < 0) == forward:  # the wall falls away from the ray
                x, y = beside_edge(walls, edge, a[4] + PAST if forward else -PAST)
                return x, y, duration
            break
        if (speed * entry > 0) != forward:  # both edges lead into this corner
            break
        edge, s = other, entry
    x, y = rest_at(walls, edge, s - first)
    return x, y, 0.0
