"""Diffusion among walls that reflect. Coordinates are relative to the MTOC.

Between two straight walls, a diffusing vesicle's distance from their vertex changes as it would
with no walls. So does its angle around the vertex, but that is folded back and forth between the
walls. A mirrored step does just this, except that it forgets any whole turns which the path has
made around the vertex on its way. Those are drawn here, by the law in docs/equations.md.
"""

import math

import numpy as np
from numpy.random import Generator

from ...base.compiling import inner_kernel, seldom_kernel
from ..walls.disc_index import MOST_VERTICES
from ..walls.index import REACH, WallIndex
from ..walls.moves import bounce, bounce_in_disc, disc_at, largest_variance, square_at
from ..walls.wedge_index import DEVIATIONS, three_nearest
from ._discs import leap

_OFF_THE_VERTEX = 1e-6  # µm
_DEVIATIONS_IN_A_DISC = 3.0
_MINUTE = 4.0  # times shorter than the least step of other motion beside a corner


@inner_kernel
def diffuse(
    walls: WallIndex, x: float, y: float, variance: float, rng: Generator
) -> tuple[float, float]:
    """Diffuse for this variance on each axis, in µm², mirrored at the walls.

    A step that is small for its disc is one Gaussian. A longer one leaps from rim to rim.
    """
    while variance > 0:
        disc = disc_at(walls, x, y)
        radius = np.float64(disc["radius"])
        if _DEVIATIONS_IN_A_DISC**2 * variance <= radius * radius:
            spread = math.sqrt(variance)
            dx, dy = spread * rng.standard_normal(), spread * rng.standard_normal()
            if dx * dx + dy * dy > radius * radius:
                return bounce(walls, square_at(walls, x, y), x, y, dx, dy)
            spent = variance
        elif disc["leaps"]:
            dx, dy, spent = leap(radius, variance, rng)
        else:
            x, y, spent = beside_a_corner(walls, x, y, variance, rng)
            variance -= spent
            continue
        x, y = bounce_in_disc(walls, disc, x, y, dx, dy)
        variance -= spent
    return x, y


@seldom_kernel
def beside_a_corner(
    walls: WallIndex, x: float, y: float, variance: float, rng: Generator
) -> tuple[float, float, float]:
    """Take one Gaussian step of up to this variance: its end, and the variance that it had.

    It can reach only one corner's two edges, and so is exact, unless that would make it minute.
    """
    square = square_at(walls, x, y)
    before, after = int(np.int64(square["before"])), int(np.int64(square["after"]))
    exact, least = square["exact"], walls.least_variance / _MINUTE**2
    if square["last"] - square["first"] > MOST_VERTICES:  # so fine an outline leaves no wedge
        least = largest_variance(walls, square, x, y)
    elif exact * _DEVIATIONS_IN_A_DISC**2 < (REACH * walls.pitch) ** 2:
        before, after, exact = _wedge_at(walls, square, x, y)
    spent = min(variance, max(exact, least))
    spread = math.sqrt(spent)
    dx, dy = spread * rng.standard_normal(), spread * rng.standard_normal()
    px, py = x - walls.edges[after, 0], y - walls.edges[after, 1]
    qx, qy, from_vertex = px + dx, py + dy, px * px + py * py
    if spent <= exact and from_vertex <= DEVIATIONS**2 * exact:  # so nothing hides the vertex
        excess = spent * rng.standard_exponential() - (px * qx + py * qy)
        winds = excess * abs(excess) > from_vertex * (qx * qx + qy * qy)
        if winds and walls.links[after, 1] == before:
            x, y, dx, dy = _unwound(walls, after, px, py, qx, qy, excess, rng.random())
            square = square_at(walls, x, y)
    x, y = bounce(walls, square, x, y, dx, dy)
    return x, y, spent


@inner_kernel
def _wedge_at(walls: WallIndex, square: np.void, x: float, y: float) -> tuple[int, int, float]:
    """As a square's `before`, `after` and `exact`, for one of its points."""
    first, last = int(np.int64(square["first"])), int(np.int64(square["last"]))
    a, b, second, third = three_nearest(walls.edges, walls.listed, first, last, x, y)
    if walls.links[a, 1] == b:
        a, b = b, a
    free = min(third if walls.links[b, 1] == a else second, REACH * walls.pitch)
    return a, b, (free / _DEVIATIONS_IN_A_DISC) ** 2


@inner_kernel
def _unwound(
    walls: WallIndex,
    edge: int,
    px: float,
    py: float,
    qx: float,
    qy: float,
    excess: float,
    pick: float,
) -> tuple[float, float, float, float]:
    """A start and a move that, mirrored at the walls, end where a path that may wind does.

    Without walls it would lead from p to q, both relative to the vertex at the edge's start.
    """
    before, after = walls.edges[walls.links[edge, 1]], walls.edges[edge]
    radius, swept = math.hypot(qx, qy), math.atan2(px * qy - py * qx, px * qx + py * qy)
    width = math.acosh(max(excess / max(math.hypot(px, py) * radius, 1e-100), 1.0))
    turns = np.rint((width * math.tan(math.pi * (pick - 0.5)) - swept) / math.tau)
    if turns == 0:
        return after[0] + px, after[1] + py, qx - px, qy - py
    # Angles count from the line that halves the wedge, so that rounding cannot wrap one around.
    heading = math.atan2(after[3], after[2])
    half = (math.atan2(-before[3], -before[2]) - heading) % math.tau / 2
    ux, uy = math.cos(heading + half), math.sin(heading + half)
    angle = math.atan2(ux * py - uy * px, ux * px + uy * py) + swept + math.tau * turns
    angle = heading + abs((angle - half) % (4 * half) - 2 * half)
    x, y = after[0] + _OFF_THE_VERTEX * ux, after[1] + _OFF_THE_VERTEX * uy
    return x, y, radius * math.cos(angle), radius * math.sin(angle)
