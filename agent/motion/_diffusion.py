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
from ..walls.index import WallIndex
from ..walls.moves import bounce, largest_variance, square_at
from ..walls.wedge_index import DEVIATIONS

_OFF_THE_VERTEX = 1e-6  # µm


@inner_kernel
def diffuse(
    walls: WallIndex, x: float, y: float, variance: float, rng: Generator
) -> tuple[float, float]:
    """Take Gaussian steps of this summed variance on each axis, in µm², mirrored at the walls.

    That is exact at a straight wall, and where a step can reach only one corner's two edges. Near
    other bends, steps stay below the thickness of the diffusing vesicles' layer.
    """
    while variance > 0:
        square = square_at(walls, x, y)
        mirrored = largest_variance(walls, square, x, y)
        spent = min(variance, max(mirrored, square["exact"]))
        spread = math.sqrt(spent)
        dx, dy = spread * rng.standard_normal(), spread * rng.standard_normal()
        if spent > mirrored:
            px, py = x - walls.edges[square["after"], 0], y - walls.edges[square["after"], 1]
            qx, qy, from_vertex = px + dx, py + dy, px * px + py * py
            if from_vertex <= DEVIATIONS**2 * square["exact"]:  # so nothing hides the vertex
                excess = spent * rng.standard_exponential() - (px * qx + py * qy)
                winds = excess * abs(excess) > from_vertex * (qx * qx + qy * qy)
                if winds and walls.links[square["after"], 1] == square["before"]:
                    x, y, dx, dy = _unwound(walls, square, px, py, qx, qy, excess, rng.random())
                    square = square_at(walls, x, y)
        x, y = bounce(walls, square, x, y, dx, dy)
        variance -= spent
    return x, y


@seldom_kernel
def _unwound(
    walls: WallIndex,
    square: np.void,
    px: float,
    py: float,
    qx: float,
    qy: float,
    excess: float,
    pick: float,
) -> tuple[float, float, float, float]:
    """A start and a move that, mirrored at the walls, end where a path that may wind does.

    Without walls it would lead from p to q, both relative to the vertex.
    """
    before, after = walls.edges[square["before"]], walls.edges[square["after"]]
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
