"""What one vesicle does, in either engine: move (eq. 1) and change its mode."""

from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.random import Generator

from ...base.compiling import inner_kernel, seldom_kernel
from ...model.kinetics import GONE, IN_CYTOSOL, SLIDE
from ...model.profiles import factor_at
from .._world import NO_PROFILE, World
from ..walls.index import WallIndex
from ..walls.moves import NO_WALL, SKIN, across_vertex, on_edge, wall_point
from ..walls.nearest import nearest_edge
from ._diffusion import diffuse
from ._sliding import slide
from .absorbing import diffuse_watchfully
from .by_formulas import drawn_direction, over_formula, stepped, takes_steps
from .filaments import FilamentIndex, minus_end, run_along


class Vesicle(NamedTuple):
    """One vesicle's position (µm from the MTOC), its mode, and whether it sits on a wall."""

    x: float
    y: float
    mode: int
    on_wall: bool


class Occasion(NamedTuple):
    """What formulas see of a vesicle besides its place: the s since the start, and its size."""

    epoch: int
    time: float
    size: float


class Snapshots(NamedTuple):
    """Output arrays, by time and agent."""

    x: np.ndarray
    y: np.ndarray
    size: np.ndarray
    mode: np.ndarray
    on_wall: np.ndarray


def empty_snapshots(*shape: int) -> Snapshots:
    """Make snapshot arrays of this shape, in which every vesicle is marked as gone."""
    x, y, size = (np.full(shape, np.nan) for _ in range(3))
    return Snapshots(x, y, size, np.full(shape, GONE, np.int8), np.zeros(shape, bool))


@inner_kernel
def move(
    world: World, vesicle: Vesicle, at: Occasion, duration: float, rng: Generator
) -> tuple[Vesicle, float]:
    """Move a vesicle by eq. 1 for `duration` s, and return it with the time that has passed.

    That is less if a wall changes its mode, which ends the move. It must end within the epoch.
    """
    if takes_steps(world, world.formulas, vesicle.mode, at.size) and duration > 0:
        (x, y, mode, on_wall), spent = stepped(
            world, world.formulas, plain(vesicle), at.epoch, at.time, at.size, duration, rng
        )
    else:
        (x, y, mode, on_wall), spent = _move_exactly(world, vesicle, duration, rng)
    if mode != vesicle.mode:
        mode = drawn_direction(world.formulas, mode, rng)
    return Vesicle(x, y, mode, on_wall), spent


@inner_kernel
def plain(vesicle: Vesicle) -> tuple[float, float, int, bool]:
    """Return a vesicle as a plain tuple."""
    return vesicle.x, vesicle.y, vesicle.mode, vesicle.on_wall


@inner_kernel
def _move_exactly(
    world: World, vesicle: Vesicle, duration: float, rng: Generator
) -> tuple[Vesicle, float]:
    mode = world.modes[uint64(vesicle.mode)]
    x, y, speed = vesicle.x, vesicle.y, mode["speed"]
    if duration <= 0:
        return vesicle, duration
    if mode["diffusion"] > 0:
        if mode["watches"][0] or mode["watches"][1]:
            x, y, spent, edge = diffuse_watchfully(world, mode, x, y, duration, rng)
            new = vesicle.mode if edge == NO_WALL else mode["rule"][world.walls.links[edge, 0]]
            return Vesicle(x, y, new, edge != NO_WALL), spent
        x, y = diffuse(world.walls, x, y, 2 * mode["diffusion"] * duration, rng)
        return Vesicle(x, y, vesicle.mode, False), duration
    if speed == 0:
        return vesicle, duration
    x, y, covered, edge = run_along(world.filaments, world.walls, x, y, speed * duration)
    if mode["stalls"] or edge == NO_WALL:
        return Vesicle(x, y, vesicle.mode, edge != NO_WALL), duration
    motor, met = (vesicle.mode, speed), (x, y, covered, edge)
    return from_a_wall(world.filaments, world.walls, mode, motor, met, duration)


@seldom_kernel
def from_a_wall(
    filaments: FilamentIndex,
    walls: WallIndex,
    mode: np.void,
    motor: tuple[int, float],
    met: tuple[float, float, float, int],
    duration: float,
) -> tuple[Vesicle, float]:
    """Return the end of a run of `duration` s, and the s taken, after what `run_along` has `met`.

    `motor` is the mode's number, and the speed in µm/s.
    """
    (number, speed), (x, y, covered, edge) = motor, met
    spent = covered / abs(speed)
    while edge != NO_WALL:
        rule = mode["rule"][walls.links[edge, 0]]
        if rule >= GONE:
            return Vesicle(x, y, rule, True), min(spent, duration)
        left = 0.0
        if rule == SLIDE:
            x, y, left = slide(walls, x, y, edge, speed, max(duration - spent, 0.0))
        if left <= 0:
            return Vesicle(x, y, number, True), duration
        x, y, covered, edge = run_along(filaments, walls, x, y, speed * left)
        spent = duration - left + covered / abs(speed)
    return Vesicle(x, y, number, False), duration


@inner_kernel
def profile_at(world: World, number: int, x: float, y: float) -> float:
    """Return a profile's factor at a point."""
    profile = world.profiles[number]
    if profile["distance_to"] < 2:
        distance = nearest_edge(world.walls, world.nearest, profile["distance_to"], x, y)[2]
    else:
        distance = minus_end(world.filaments, x, y)[2]
    own = slice(profile["first"], profile["last"])
    return factor_at(world.knots[0, own], world.knots[1, own], distance - 2 * SKIN)


@inner_kernel
def switch(
    world: World, vesicle: Vesicle, at: Occasion, row: int, pick: float, rng: Generator
) -> Vesicle:
    """Make the transition in whose share of a row of the summed rates `pick` falls (eq. 11)."""
    mode = world.modes[uint64(vesicle.mode)]
    chosen = mode["first_jump"]
    for k in range(uint64(mode["first_jump"]), uint64(mode["last_jump"] - 1)):
        chosen += pick >= world.cumulative_rates[uint64(row), k]
    jump = world.jumps[uint64(chosen)]
    excess = over_formula(world.formulas, plain(vesicle), row, chosen, at.time, at.size)
    changed = Vesicle(vesicle.x, vesicle.y, jump["target"], vesicle.on_wall)
    if jump["is_plain"] and excess == 1:
        return changed
    low = world.cumulative_rates[row, chosen - 1] if chosen > mode["first_jump"] else 0.0
    share = excess * (pick - low) / (world.cumulative_rates[row, chosen] - low)
    if excess != 1 and not share < 1:
        return vesicle
    if jump["is_plain"]:
        return changed
    return thin_and_land(world, vesicle, jump, share, rng)


@seldom_kernel
def thin_and_land(
    world: World, vesicle: Vesicle, jump: np.void, share: float, rng: Generator
) -> Vesicle:
    """A rate with a profile is drawn at its highest, and kept with the ratio: no step enters."""
    x, y, target, profile = vesicle.x, vesicle.y, jump["target"], jump["profile"]
    if profile != NO_PROFILE and (
        share * world.profiles[profile]["highest"] >= profile_at(world, profile, x, y)
    ):
        return vesicle
    return landed(world, vesicle, target, jump["lands_nearest"], share, rng)


@inner_kernel
def landed(
    world: World, vesicle: Vesicle, target: int, nearest: bool, share: float, rng: Generator
) -> Vesicle:
    """Return a vesicle in a new mode, and on that mode's wall. `share` is any random number."""
    x, y = vesicle.x, vesicle.y
    wall = IN_CYTOSOL if target == GONE else world.modes[target]["on"]
    if wall == IN_CYTOSOL:
        return Vesicle(x, y, target, vesicle.on_wall)
    if nearest:
        edge, along, _ = nearest_edge(world.walls, world.nearest, wall, x, y)
        if int(share * 2.0**30) % 2:  # a fair coin, from digits that nothing else has used
            edge, along = across_vertex(world.walls, wall, edge, along)
        x, y = on_edge(world.walls, edge, along)
    else:
        x, y = wall_point(world.walls, wall, rng.random())
    return Vesicle(x, y, target, True)


@inner_kernel
def epoch_at(world: World, time: float) -> int:
    """Return the epoch that holds from this time on."""
    low, high = -1, len(world.epoch_ends) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if world.epoch_ends[uint64(middle)] <= time else (low, middle)
    return high


@inner_kernel
def record(out: Snapshots, frame: int, agent: int, vesicle: Vesicle) -> None:
    """Write a vesicle's position, mode and contact with a wall into one snapshot."""
    out.x[frame, agent] = vesicle.x
    out.y[frame, agent] = vesicle.y
    out.mode[frame, agent] = vesicle.mode
    out.on_wall[frame, agent] = vesicle.on_wall
