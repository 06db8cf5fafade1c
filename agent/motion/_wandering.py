"""Diffusion with any drift, a diffusion constant that varies, and walls that react in places.

A step has a fixed variance, and takes as long as D on its way makes it: on that clock the noise is
the same everywhere. Its drift acts all at once, at a random moment of it. That is of second order
in the weak sense, and beside any wall exact to first order in the drift. Beside a jump of D or h
the vesicle hops by Metropolis's rule, which keeps the equilibrium exact.
"""

import math

import numpy as np
from numpy.random import Generator

from ...base.compiling import inner_kernel, seldom_kernel
from ...model.kinetics import IN_CYTOSOL
from ..formulas.machine import Machine, output
from ..formulas.tables import NO_SHEET, Terrain, coarse_at, fine_at
from ..walls.index import WallIndex
from ..walls.moves import (
    NO_WALL,
    beside_edge,
    bounce,
    largest_variance,
    square_at,
    squared_to_corner,
)
from ..walls.nearest import ALL_EDGES, nearest_edge
from ._flowing import drift_at
from ._wall_reactions import Move, bridged, mirrored, uptake
from .absorbing import NEAR_WALL_STEP, normal_at

_TO_A_WALL, _TO_A_JUMP = 4.0, 5.0  # a step's reach is at most the distance over these
# Of D/|v|: the reach of a mirrored step beside a wall. The density on the wall falls short by about
# 0.4 times its square.
_OF_THE_LAYER = 0.06
_OF_THE_DEPTH = 0.3  # of D/κ: the same
_ABSORBING_STEP, _IN_A_CORNER = 0.03, 0.001  # µm
_LAST_STEP = 0.25  # of a step's time: the most that is taken with D as it is at the start
_MOST_BOOST = 1.62  # the greatest `_eagerness`
_FAR = (NO_WALL, 0.0, 0.0)


@seldom_kernel
def wander(
    walls: WallIndex,
    terrain: Terrain,
    course: np.void,
    x: float,
    y: float,
    start: float,
    size: float,
    duration: float,
    longest: float,
    rng: Generator,
) -> Move:
    """Diffuse in steps of up to `longest` s: the end, the s taken, and the edge that took it."""
    machine, varies, left = terrain.machine, course["diffusion_varies"], duration
    local, is_known, is_exact, foreseen = (0.0, 0.0, 0.0), False, False, longest
    while left > 0 and not terrain.watch[1]:
        now, gap = start + duration - left, fine_at(terrain, course["to_rough"], x, y)
        if gap < _TO_A_JUMP * course["hop"]:
            x, y, spent, edge = _hop(walls, terrain, course, x, y, now, size, left, longest, rng)
            is_known = False
        else:
            # The last step's drift and D serve to plan this one, unless they change in time.
            ahead = min(left, foreseen)
            if not is_known:
                local = _local(machine, course, x, y, now + ahead / 2, size)
                is_known = is_exact = True
            limit, nearest = _plan(walls, terrain, course, x, y, local, gap, (now, size))
            limit = min(limit, longest)
            is_last = left <= limit * (_LAST_STEP if varies else 1.0)
            dt = left if is_last else min(limit, left * (1 - _LAST_STEP * varies))
            if longest < math.inf and dt < 0.9 * ahead:
                is_known, foreseen = False, dt
                continue
            if is_last and varies and not is_exact:
                is_known = False
                continue
            dt = min(dt, ahead)
            is_last = is_last and dt == left
            when, clocked = (now + dt / 2, size), varies and not is_last
            (x, y, spent, edge), local = _step(
                walls, machine, course, x, y, local, dt, nearest, clocked, when, rng
            )
            is_known, is_exact = longest == math.inf, False
            foreseen = limit if longest < math.inf else longest
        if edge != NO_WALL:
            return x, y, min(duration - left + spent, duration), edge
        left -= spent
    return x, y, duration, NO_WALL


@inner_kernel
def _local(
    machine: Machine, course: np.void, x: float, y: float, time: float, size: float
) -> tuple[float, float, float]:
    """The drift's two parts in µm/s, and D in µm²/s."""
    u, v = drift_at(machine, course["drift"], x, y, time, size)
    return u, v, max(0.0, output(machine, course["drift"], 2))


@inner_kernel
def _plan(
    walls: WallIndex,
    terrain: Terrain,
    course: np.void,
    x: float,
    y: float,
    local: tuple[float, float, float],
    gap: float,
    when: tuple,
) -> tuple[float, tuple[int, float, float]]:
    """The s that a step may take, and the nearest edge if it must be bridged over that."""
    speed, diffusion = math.sqrt(local[0] ** 2 + local[1] ** 2), local[2]
    if speed == 0 and diffusion == 0:
        return math.inf, _FAR
    reach = min(coarse_at(terrain, course["reach"], x, y), gap / _TO_A_JUMP)
    reacting, nearest = _reacting_reach(terrain, course, x, y, diffusion), _FAR
    layer = diffusion / speed
    clear = square_at(walls, x, y)["clearance"] / _TO_A_WALL
    harmless = max(min(reacting, _OF_THE_LAYER * layer), clear)
    if reach > harmless:
        if harmless >= min(reach / 1.5, 4 * NEAR_WALL_STEP):
            reach = harmless
        else:
            reach, nearest = _beside_a_wall(walls, terrain, course, x, y, local, reach, when)
    limit = min(reach * reach / (2 * diffusion), reach / speed)
    return min(limit, coarse_at(terrain, course["reach"] + 1, x, y)), nearest


@inner_kernel
def _reacting_reach(
    terrain: Terrain, course: np.void, x: float, y: float, diffusion: float
) -> float:
    """The µm that the walls' rules allow a mirrored step."""
    reach = math.inf
    for wall in range(2):
        if course["to_patch"][wall] != NO_SHEET:
            depth = diffusion / course["reactivity"][wall]
            # Over a patch's end a step errs by about its variance, over the depth and the length.
            near = min(
                _OF_THE_DEPTH * depth,
                0.1 * math.sqrt(depth * min(course["patch_length"][wall], 1e6)),
            )
            reach = min(
                reach, max(fine_at(terrain, course["to_patch"][wall], x, y) / _TO_A_WALL, near)
            )
    return reach


@seldom_kernel
def _beside_a_wall(
    walls: WallIndex,
    terrain: Terrain,
    course: np.void,
    x: float,
    y: float,
    local: tuple[float, float, float],
    reach: float,
    when: tuple,
) -> tuple[float, tuple[int, float, float]]:
    """The reach of a mirrored step; or, if that would be very short, of a bridged one."""
    nearest = edge, along, distance = nearest_edge(walls, terrain.machine.nearest, ALL_EDGES, x, y)
    (u, v, diffusion), (nx, ny) = local, normal_at(walls, edge, along, distance, x, y)
    speed = math.sqrt(u * u + v * v)
    pressing = abs(u * nx + v * ny) + speed / 4
    layer, radius = diffusion / max(pressing, 1e-300), walls.edges[edge, 5]
    reacting = _reacting_reach(terrain, course, x, y, diffusion)
    # As in absorbing.py, a wall that is taken for straight shifts a layer by 0.5% of its depth.
    least = min(math.sqrt(radius * min(max(layer, 0.01), radius) / 60), NEAR_WALL_STEP)
    if reacting < least:
        least = min(least, radius / 40, _ABSORBING_STEP)
        least = min(least, min(course["patch_length"][0], course["patch_length"][1]) / 8)
        if distance < _TO_A_WALL * least:
            least = _short_of_patch_ends(walls, terrain.machine, course, edge, along, least, when)
    square = square_at(walls, x, y)
    off_corner = math.sqrt(squared_to_corner(square, x, y)) / _TO_A_WALL
    for wall in range(2):  # a bridge sees one wall, and would miss the other's local time
        is_near = fine_at(terrain, course["to_patch"][wall], x, y) < _TO_A_WALL * least
        if is_near and course["reactivity"][wall] < math.inf:
            least = min(least, max(off_corner, _IN_A_CORNER))
    # A drift along this wall may press on the next one, round a corner.
    on_the_next = max(_OF_THE_LAYER * diffusion / max(speed, 1e-300), off_corner)
    allowed = max(min(reacting, _OF_THE_LAYER * layer, on_the_next), distance / _TO_A_WALL)
    if allowed >= min(least, reach):
        return min(reach, allowed), _FAR
    cornered = math.sqrt(largest_variance(walls, square, x, y))
    return min(reach, least, cornered), nearest


@inner_kernel
def _short_of_patch_ends(
    walls: WallIndex,
    machine: Machine,
    course: np.void,
    edge: int,
    along: float,
    reach: float,
    when: tuple,
) -> float:
    """Halve a reach, four times at most, while the rule begins or ends within three of it."""
    wall = walls.links[edge, 0]
    if wall != IN_CYTOSOL and course["patch_length"][wall] < math.inf:
        for _ in range(4):
            holds = 0
            for side in range(-1, 2):
                x, y = beside_edge(walls, edge, along + 3 * side * reach)
                holds += uptake(walls, machine, course, edge, x, y, when) > 0
            if holds % 3 == 0:
                break
            reach /= 2
    return reach


@inner_kernel
def _step(
    walls: WallIndex,
    machine: Machine,
    course: np.void,
    x: float,
    y: float,
    local: tuple[float, float, float],
    dt: float,
    nearest: tuple[int, float, float],
    clocked: bool,
    when: tuple,
    rng: Generator,
) -> tuple[Move, tuple[float, float, float]]:
    """One step of about `dt` s, with the s that it took; and the drift and D on its way."""
    variance, early, dx, dy = 2 * local[2] * dt, rng.random(), 0.0, 0.0
    if nearest[0] == NO_WALL:
        x, y, share, edge = _spread(walls, machine, course, x, y, early * variance, when, rng)
        if edge != NO_WALL:
            return (x, y, early * share * dt, edge), local
    else:
        spread = math.sqrt(early * variance)
        dx, dy = spread * rng.standard_normal(), spread * rng.standard_normal()
    # The drift counts as it is halfway through its own move. The midpoint is mirrored.
    lead_x, lead_y = dx + local[0] * dt / 2, dy + local[1] * dt / 2
    mx, my = bounce(walls, square_at(walls, x, y), x, y, lead_x, lead_y)
    u, v, diffusion = found = _local(machine, course, mx, my, when[0], when[1])
    if clocked and diffusion > 0 and local[2] > 0:
        dt *= min(max(local[2] / diffusion, 0.25), 4.0)
    if nearest[0] != NO_WALL:
        spread = math.sqrt((1 - early) * variance)
        dx, dy = dx + spread * rng.standard_normal(), dy + spread * rng.standard_normal()
        move = x, y, dx + u * dt, dy + v * dt
        x, y, share, edge = bridged(walls, machine, course, move, variance, nearest, when, rng)
        return (x, y, share * dt, edge), found
    x, y, share, edge = mirrored(walls, machine, course, (x, y, u * dt, v * dt), 0.0, when, rng)
    if edge != NO_WALL:
        return (x, y, share * dt, edge), found
    x, y, share, edge = _spread(walls, machine, course, x, y, (1 - early) * variance, when, rng)
    return (x, y, dt - (1 - early) * (1 - share) * dt, edge), found


@inner_kernel
def _spread(
    walls: WallIndex,
    machine: Machine,
    course: np.void,
    x: float,
    y: float,
    variance: float,
    when: tuple,
    rng: Generator,
) -> Move:
    """Mirrored Gaussian steps of this summed variance in µm², which are short near bends."""
    left = variance
    while left > 0:
        spent = min(left, largest_variance(walls, square_at(walls, x, y), x, y))
        spread = math.sqrt(spent)
        move = x, y, spread * rng.standard_normal(), spread * rng.standard_normal()
        x, y, share, edge = mirrored(walls, machine, course, move, spent, when, rng)
        if edge != NO_WALL:
            return x, y, 1 - (left - share * spent) / variance, edge
        left -= spent
    return x, y, 1.0, NO_WALL


@seldom_kernel
def _hop(
    walls: WallIndex,
    terrain: Terrain,
    course: np.void,
    x: float,
    y: float,
    start: float,
    size: float,
    duration: float,
    longest: float,
    rng: Generator,
) -> Move:
    """Hop for as long as a jump is near: the end, the s taken, and the edge that took it.

    Hops of the variance σ² come at the rate 2D/σ², times the `_eagerness` for the ratio
    D′/D · exp(Δh/D). Between them the vesicle drifts.
    """
    machine, hop, spent, is_known = terrain.machine, course["hop"], 0.0, False
    here = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    while spent < duration and not terrain.watch[1]:
        if fine_at(terrain, course["to_rough"], x, y) >= _TO_A_JUMP * hop:
            return x, y, spent, NO_WALL
        when = start + spent + 1e-10 * (1 + start), size
        if not is_known:
            here, is_known = _ground(machine, course, x, y, when), longest == math.inf
        wait = rng.standard_exponential() * hop * hop / (2 * _MOST_BOOST * here[2])
        speed = math.sqrt(here[0] ** 2 + here[1] ** 2)
        dt = min(wait, duration - spent, longest / 4, hop / (2 * speed))
        if speed > 0:
            move = x, y, here[0] * dt, here[1] * dt
            x, y, share, edge = mirrored(walls, machine, course, move, 0.0, when, rng)
            if edge != NO_WALL:
                return x, y, spent + share * dt, edge
            here = _ground(machine, course, x, y, when)
        spent = duration if dt == duration - spent else spent + dt
        if dt == wait:
            nx, ny, _, edge = _proposal(walls, terrain, course, x, y, here[2], when, rng)
            there = _ground(machine, course, nx, ny, when)
            climb = there[3] - here[3] - here[4] * (nx - x) - here[5] * (ny - y)
            ratio = there[2] / here[2]
            if climb != 0:
                ratio *= math.exp(min(2 * climb / (here[2] + there[2]), 700.0))
            if rng.random() * _MOST_BOOST < _eagerness(ratio):
                if edge != NO_WALL:
                    return nx, ny, spent, edge
                x, y, here = nx, ny, there
    return x, y, duration, NO_WALL


@inner_kernel
def _eagerness(ratio: float) -> float:
    """Metropolis's min(1, ratio), times a factor that is the same both ways.

    Without the factor, a jump would hinder the flux as up to 0.58 σ more of the slower side do. It
    is a fit to the one that leaves none of that, in the hops' steady equation at a straight jump.
    """
    contrast = abs(1 - 2 / (1 + ratio))
    return min(ratio, 1.0) * (1 + contrast - (0.26 + 0.12 * contrast) * contrast**2)


@inner_kernel
def _ground(machine: Machine, course: np.void, x: float, y: float, when: tuple) -> tuple:
    """The drift, D, h, and the part of ∇h that is in the drift: all, if hops cannot follow it."""
    program = course["hopping"]
    u, v = drift_at(machine, program, x, y, when[0], when[1])
    diffusion, height = max(0.0, output(machine, program, 2)), output(machine, program, 3)
    hx, hy = output(machine, program, 4), output(machine, program, 5)
    if not diffusion**2 < (hx * hx + hy * hy) * course["hop"] ** 2 < 1e12:
        hx, hy = 0.0, 0.0
    return u + hx, v + hy, diffusion, height, hx, hy


@inner_kernel
def _proposal(
    walls: WallIndex,
    terrain: Terrain,
    course: np.void,
    x: float,
    y: float,
    diffusion: float,
    when: tuple,
    rng: Generator,
) -> Move:
    machine, hop = terrain.machine, course["hop"]
    move = x, y, hop * rng.standard_normal(), hop * rng.standard_normal()
    if _reacting_reach(terrain, course, x, y, diffusion) < hop:
        nearest = nearest_edge(walls, machine.nearest, ALL_EDGES, x, y)
        return bridged(walls, machine, course, move, hop * hop, nearest, when, rng)
    return mirrored(walls, machine, course, move, hop * hop, when, rng)
