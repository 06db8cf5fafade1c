"""How one move of a diffusing vesicle meets walls whose rules have formulas.

A move returns its end, the share of it that was made, and the edge that took the vesicle, if any.
A wall with the reactivity κ takes it once the push that keeps it inside, its local time, exceeds
an exponential draw with the mean D/κ.
"""

import math

import numpy as np
from numpy.random import Generator

from ...base.compiling import inner_kernel, seldom_kernel
from ...model.kinetics import GONE, IN_CYTOSOL
from ..formulas.machine import Machine, output, run
from ..walls.index import WallIndex
from ..walls.moves import NO_WALL, SKIN, is_clear, on_edge, square_at, trace
from ..walls.nearest import ALL_EDGES, nearest_edge
from .absorbing import normal_at, share_until_contact

Move = tuple[float, float, float, int]


@inner_kernel
def uptake(
    walls: WallIndex, machine: Machine, course: np.void, edge: int, x: float, y: float, when: tuple
) -> float:
    """Return κ/D at a point of an edge, in 1/µm, for a time and a size. It may be infinite."""
    wall = walls.links[edge, 0]
    if wall == IN_CYTOSOL or course["rule"][wall] < GONE:
        return 0.0
    program = course["at_wall"][wall]
    run(machine, program, x, y, when[0], when[1])
    if output(machine, program, 0) == 0 or not output(machine, program, 1) > 0:
        return 0.0
    return output(machine, program, 1) / max(output(machine, program, 2), 0.0)


@inner_kernel
def mirrored(
    walls: WallIndex,
    machine: Machine,
    course: np.void,
    move: tuple[float, float, float, float],
    variance: float,
    when: tuple,
    rng: Generator,
) -> Move:
    """Move from x, y by dx, dy: a Gaussian step of this variance in µm², or with 0 a drift."""
    x, y, dx, dy = move
    if is_clear(walls, square_at(walls, x, y), x, y, dx, dy):
        return x + dx, y + dy, 1.0, NO_WALL
    return _among_walls(walls, machine, course, move, variance, when, rng)


@seldom_kernel
def _among_walls(
    walls: WallIndex,
    machine: Machine,
    course: np.void,
    move: tuple[float, float, float, float],
    variance: float,
    when: tuple,
    rng: Generator,
) -> Move:
    (x, y, dx, dy), left = move, 1.0
    for _ in range(100_000):  # a needle-sharp corner could otherwise hold a step for ever
        x, y, share, edge = trace(walls, x, y, left * dx, left * dy)
        if edge == NO_WALL:
            break
        tx, ty, left = walls.edges[edge, 2], walls.edges[edge, 3], left * (1 - share)
        rate = uptake(walls, machine, course, edge, x, y, when)
        if rate > 0 and rng.random() < _chance(rate, abs(dx * ty - dy * tx), variance):
            return x, y, 1 - left, edge
        along = dx * tx + dy * ty
        dx, dy = 2 * along * tx - dx, 2 * along * ty - dy
    return x, y, 1.0, NO_WALL


@inner_kernel
def _chance(rate: float, across: float, variance: float) -> float:
    """The chance that a wall takes a step which crosses it, and goes `across` µm in its normal.

    A path that touches the wall is taken with the chance γσ·M(across/σ + γσ), where γ is κ/D and
    M is Mills's ratio. Half of those paths end on this side, so the others count twice. That is
    exact at a straight wall, and any wall is crossed in proportion to its true length.
    """
    if rate == math.inf or variance == 0:
        return 1.0 * (rate == math.inf)
    spread = math.sqrt(variance)
    z = across / spread + rate * spread
    if z > 20:
        return 2 * rate * spread / z
    return rate * spread * math.sqrt(math.tau) * math.erfc(z / math.sqrt(2)) * math.exp(z * z / 2)


@seldom_kernel
def bridged(
    walls: WallIndex,
    machine: Machine,
    course: np.void,
    move: tuple[float, float, float, float],
    variance: float,
    nearest: tuple[int, float, float],
    when: tuple,
    rng: Generator,
) -> Move:
    """Make a short step with its drift, by the Brownian bridge over the `nearest_edge`.

    At a straight wall that is exact for any drift and any reactivity.
    """
    (x, y, dx, dy), (edge, along, distance) = move, nearest
    nx, ny = normal_at(walls, edge, along, distance, x, y)
    rise, wall = dx * nx + dy * ny, walls.links[edge, 0]
    depth = (math.sqrt(rise * rise + 2 * variance * rng.standard_exponential()) - rise) / 2
    if depth > distance and wall != IN_CYTOSOL and course["rule"][wall] >= GONE:
        share = share_until_contact(distance, abs(distance + rise), variance, rng)
        aside = share * (dy * nx - dx * ny)
        aside += math.sqrt(variance * share * (1 - share)) * rng.standard_normal()
        cx, cy, _, _ = trace(walls, x, y, -aside * ny, aside * nx)
        cx, cy, _, _ = trace(walls, cx, cy, -distance * nx, -distance * ny)
        edge, along, _ = nearest_edge(walls, machine.nearest, ALL_EDGES, cx, cy)
        cx, cy = on_edge(walls, edge, along)
        rate = uptake(walls, machine, course, edge, cx, cy, when)
        level = distance + rng.standard_exponential() / rate
        if depth > level:
            if level > distance:
                share = share_until_contact(level, abs(level + rise), variance, rng)
            return cx, cy, share, edge
    push = max(depth - distance + SKIN, 0.0)
    return mirrored(walls, machine, course, (x, y, dx + push * nx, dy + push * ny), 0.0, when, rng)
