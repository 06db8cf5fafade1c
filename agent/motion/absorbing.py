"""Diffusion with drift, or beside a wall that absorbs. Coordinates are relative to the MTOC."""

import math

import numpy as np
from numpy.random import Generator

from ...base.compiling import inner_kernel, seldom_kernel
from ...model.kinetics import GONE
from .._world import World
from ..walls.index import WallIndex
from ..walls.moves import (
    NO_WALL,
    SKIN,
    bounce,
    bounce_in_disc,
    disc_at,
    largest_variance,
    on_edge,
    square_at,
)
from ..walls.nearest import (
    MEMBRANE_EDGES,
    NUCLEUS_AND_DISC_EDGES,
    NearestIndex,
    least_distance,
    nearest_edge,
)
from ._diffusion import beside_a_corner
from ._discs import leap
from .filaments import direction, turning_length

NEAR_WALL_STEP = 0.05  # µm: the most deviation, and drift, of a step beside a watched wall
_BEFORE_ABSORBING = 0.002  # µm
_THINNEST_LAYER = 0.05  # µm: a thinner one counts as this
_STEPS_TO_A_WALL = 5.0  # further off, a step is at most the distance over this


@seldom_kernel
def diffuse_watchfully(
    world: World, mode: np.void, x: float, y: float, duration: float, rng: Generator
) -> tuple[float, float, float, int]:
    """Diffuse with drift, or beside a wall that absorbs: the end, the s taken, and that edge.

    Between the two ends of a step the path is a Brownian bridge, whose lowest point over the
    nearest wall is drawn. If that is below the wall, the vesicle is absorbed at a time drawn from
    the bridge, or else pushed back by as much. Both are exact at a straight wall, and steps
    shrink toward any wall until it is all but straight for them.
    """
    walls, nearest, left = world.walls, world.nearest, duration
    while left > 0:
        if mode["speed"] == 0:
            x, y, variance = _leaps(walls, nearest, mode, x, y, 2 * mode["diffusion"] * left, rng)
            if variance <= 0:
                break
            left = variance / (2 * mode["diffusion"])
        wall, edge, along, distance, reach = _watched_wall(walls, nearest, mode, x, y)
        square = square_at(walls, x, y)
        dt = min(left, _longest_step(world, square, mode, x, y, reach))
        variance = 2 * mode["diffusion"] * dt
        dx, dy = (
            math.sqrt(variance) * rng.standard_normal(),
            math.sqrt(variance) * rng.standard_normal(),
        )
        if mode["speed"] != 0:  # Heun's rule: the mean of the directions at both ends
            travel = mode["speed"] * dt
            ux, uy = direction(world.filaments, x, y, 1.0)
            vx, vy = direction(world.filaments, x + dx + travel * ux, y + dy + travel * uy, 1.0)
            dx, dy = dx + travel * (ux + vx) / 2, dy + travel * (uy + vy) / 2
        if edge != NO_WALL:
            nx, ny = normal_at(walls, edge, along, distance, x, y)
            rise = dx * nx + dy * ny
            lowest = (
                distance
                + (rise - math.sqrt(rise * rise + 2 * variance * rng.standard_exponential())) / 2
            )
            if lowest < 0 and mode["rule"][wall] >= GONE:
                share = share_until_contact(distance, abs(distance + rise), variance, rng)
                aside = share * (dy * nx - dx * ny)
                aside += math.sqrt(variance * share * (1 - share)) * rng.standard_normal()
                x, y = bounce(walls, square, x, y, -aside * ny, aside * nx)
                edge, along, _ = nearest_edge(walls, nearest, _edges_of(wall), x, y)
                x, y = on_edge(walls, edge, along)
                return x, y, duration - left + share * dt, edge
            if lowest < SKIN:
                dx, dy = dx + (SKIN - lowest) * nx, dy + (SKIN - lowest) * ny
        x, y = bounce(walls, square, x, y, dx, dy)
        left -= dt
    return x, y, duration, NO_WALL


@inner_kernel
def _leaps(
    walls: WallIndex,
    nearest: NearestIndex,
    mode: np.void,
    x: float,
    y: float,
    variance: float,
    rng: Generator,
) -> tuple[float, float, float]:
    """Leap within discs that no absorbing wall enters, until one is close.

    Return the end, and what is left of the variance in µm².
    """
    while variance > 0:
        disc, distance, may_bounce = disc_at(walls, x, y), math.inf, False
        for wall in range(2):
            if not mode["watches"][wall]:
                may_bounce |= disc["meets"][wall] != 0
            elif disc["meets"][wall] or not disc["leaps"]:
                own = least_distance(nearest, _edges_of(wall), x, y)
                if own < nearest.pitch:
                    own = nearest_edge(walls, nearest, _edges_of(wall), x, y)[2]
                distance = min(distance, own - SKIN)
        if distance < _BEFORE_ABSORBING:
            break
        radius = np.float64(disc["radius"])
        if disc["leaps"] or radius >= distance:
            dx, dy, spent = leap(min(radius, distance), variance, rng)
            if may_bounce or disc["meets"][2]:
                x, y = bounce_in_disc(walls, disc, x, y, dx, dy)
            else:
                x, y = x + dx, y + dy
        else:
            longest = min(variance, (distance / _STEPS_TO_A_WALL) ** 2)
            x, y, spent = beside_a_corner(walls, x, y, longest, rng)
        variance -= spent
    return x, y, variance


@inner_kernel
def _edges_of(wall: int) -> int:
    return MEMBRANE_EDGES if wall == 0 else NUCLEUS_AND_DISC_EDGES


@inner_kernel
def _watched_wall(
    walls: WallIndex, nearest: NearestIndex, mode: np.void, x: float, y: float
) -> tuple[int, int, float, float, float]:
    """The nearest watched wall, its edge, the place on that, the distance, and a step's reach.

    If it is far off there is no edge, and the distance is a lower bound.
    """
    found, reach = (0, NO_WALL, 0.0, math.inf), math.inf
    for wall in range(2):
        if mode["watches"][wall]:
            edge, along, least = NO_WALL, 0.0, NEAR_WALL_STEP
            distance = least_distance(nearest, _edges_of(wall), x, y)
            if distance < _STEPS_TO_A_WALL * NEAR_WALL_STEP:
                edge, along, distance = nearest_edge(walls, nearest, _edges_of(wall), x, y)
                least = _least_step(mode, wall, walls.edges[edge, 5])
            reach = min(reach, max(distance / _STEPS_TO_A_WALL, least))
            if distance < found[3]:
                found = wall, edge, along, distance
    return found[0], found[1], found[2], found[3], reach


@inner_kernel
def _least_step(mode: np.void, wall: int, radius: float) -> float:
    """The deviation in µm of a step beside a wall with this radius of curvature.

    A wall that is taken for straight shifts the vesicles by about 0.3 · step² / radius. Where it
    mirrors them, that is held to 0.5% of the layer that their drift presses them into. A wall
    that absorbs is met only once, so far shorter steps cost little.
    """
    if mode["rule"][wall] >= GONE:
        return min(radius / 80, _BEFORE_ABSORBING)
    layer = min(max(mode["diffusion"] / abs(mode["speed"]), _THINNEST_LAYER), radius)
    return min(math.sqrt(radius * layer / 60), NEAR_WALL_STEP)


@inner_kernel
def _longest_step(
    world: World, square: np.void, mode: np.void, x: float, y: float, reach: float
) -> float:
    """In s. With drift, steps are also short beside the MTOC, where the direction turns fast."""
    if mode["speed"] != 0:
        reach = min(reach, max(turning_length(world.filaments, x, y) / 8, NEAR_WALL_STEP / 5))
    variance = min(reach * reach, largest_variance(world.walls, square, x, y))
    return min(variance / (2 * mode["diffusion"]), reach / abs(mode["speed"]))


@inner_kernel
def normal_at(
    walls: WallIndex, edge: int, along: float, distance: float, x: float, y: float
) -> tuple[float, float]:
    """The unit vector away from the wall's nearest point, which may be a vertex."""
    own = walls.edges[edge]
    if 0 < along < own[4] or distance < 1e-9:
        return -own[3], own[2]
    return (x - own[0] - along * own[2]) / distance, (y - own[1] - along * own[3]) / distance


@inner_kernel
def share_until_contact(first: float, last: float, variance: float, rng: Generator) -> float:
    """The share of a step until a bridge between these distances first meets the wall.

    Its odds have an inverse Gaussian distribution, drawn as by Michael, Schucany and Haas.
    """
    first, last = max(first, 1e-12), max(last, 1e-12)
    mean, width = first / last, rng.standard_normal() ** 2 * variance / (2 * first * last)
    factor = 1 + width + math.sqrt(width * (width + 2))
    odds = mean / factor if rng.random() * (1 + factor) <= factor else mean * factor
    return odds / (1 + odds)
