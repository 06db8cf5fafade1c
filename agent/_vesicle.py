"""What one vesicle does, in either engine: move (eq. 1) and change its mode."""

import math
from typing import NamedTuple

import numpy as np

from ..base.compiling import kernel
from ..model import Model
from ..model.states import FREE, MEMBRANE, radial_speeds, rate_table, wall_layer
from ._random import Stream, normal, uniform
from ._wall_index import WallIndex, index_walls
from ._walls import (
    along_ray,
    bounce,
    largest_variance,
    membrane_point,
    nearest_membrane_point,
    square_at,
)


class Vesicle(NamedTuple):
    """One vesicle's position (µm from the MTOC), its mode, and whether it sits on a wall."""

    x: float
    y: float
    mode: int
    on_wall: bool


class World(NamedTuple):
    """A model as the kernels read it."""

    walls: WallIndex
    cumulative_rates: np.ndarray  # [mode, target]: the running sum of the rates out of a mode
    speeds: np.ndarray
    diffusion: float
    by_contact: bool
    contact_range: float
    size_mu: float
    size_sigma: float
    affinity: float
    distance: float
    radius: float
    max_size: float
    fission: float


class Snapshots(NamedTuple):
    """Output arrays, by time and agent."""

    x: np.ndarray
    y: np.ndarray
    size: np.ndarray
    mode: np.ndarray
    on_wall: np.ndarray


def _wall_step(model: Model) -> float:
    """The free vesicles' layer, rounded down so that nearby rates share one index of the walls."""
    layer = min(max(wall_layer(model.motion, model.effective_rates), 0.002), 0.25)
    return 0.099 * 2 ** (math.floor(2 * math.log2(layer / 0.099)) / 2)


def world_of(model: Model) -> World:
    """Turn a model into the plain numbers and arrays that the kernels read."""
    rates, diffusion = model.effective_rates, model.motion.diffusion
    table = rate_table(rates)
    return World(
        walls=index_walls(model.cell, _wall_step(model)),
        cumulative_rates=np.cumsum(table, axis=1),
        speeds=radial_speeds(model.motion),
        diffusion=diffusion,
        by_contact=rates.recycling == "contact",
        contact_range=rates.contact_range,
        size_mu=model.vesicles.size_mu,
        size_sigma=model.vesicles.size_sigma,
        **model.fusion.as_dict(),
    )


@kernel
def on_membrane(world: World, rng: Stream) -> Vesicle:
    """Draw a vesicle in state 4, at a uniformly random place along the membrane."""
    x, y = membrane_point(world.walls, uniform(rng))
    return Vesicle(x, y, MEMBRANE, True)


@kernel
def initial_size(world: World, rng: Stream) -> float:
    """Draw a vesicle's initial size from the log-normal distribution of eq. 10."""
    return math.exp(world.size_mu + world.size_sigma * normal(rng))


@kernel
def first_state(world: World, start: Snapshots, agent: int, rng: Stream) -> tuple[Vesicle, float]:
    """Read a vesicle and its size (NaN if gone) from `start`, or if that is empty, draw them."""
    if len(start.x) == 0:
        return on_membrane(world, rng), initial_size(world, rng)
    at = 0, agent
    mode = int(np.int64(start.mode[at]))
    return Vesicle(start.x[at], start.y[at], mode, start.on_wall[at]), start.size[at]


@kernel
def move(world: World, vesicle: Vesicle, duration: float, rng: Stream) -> Vesicle:
    """Move a vesicle by diffusion or along its ray (eq. 1), for a time spent in one mode."""
    if duration <= 0:
        return vesicle
    if vesicle.mode == FREE and world.diffusion > 0:
        x, y = _diffuse(world, vesicle.x, vesicle.y, duration, rng)
        return Vesicle(x, y, vesicle.mode, False)
    speed = world.speeds[vesicle.mode]
    if speed == 0:
        return vesicle
    x, y, stalled = along_ray(world.walls, vesicle.x, vesicle.y, speed * duration)
    return Vesicle(x, y, vesicle.mode, stalled)


@kernel
def _diffuse(world: World, x: float, y: float, duration: float, rng: Stream) -> tuple[float, float]:
    """Gaussian steps, mirrored at the walls.

    That is exact at a straight wall, but not round a bend. So steps near a bend stay below the
    thickness of the free vesicles' layer, and shrink to a fifth of it toward a corner.
    """
    variance = 2 * world.diffusion * duration
    while variance > 0:
        square = square_at(world.walls, x, y)
        spent = min(variance, largest_variance(world.walls, square, x, y))
        spread = math.sqrt(spent)
        dx, dy = spread * normal(rng), spread * normal(rng)
        x, y = bounce(world.walls, square, x, y, dx, dy)
        variance -= spent
    return x, y


@kernel
def total_rate(world: World, mode: int) -> float:
    """Return the summed rate, in 1/s, of all transitions out of a mode."""
    return world.cumulative_rates[mode, MEMBRANE]


@kernel
def switch(world: World, vesicle: Vesicle, pick: float, rng: Stream) -> Vesicle:
    """Make the transition in whose share of the summed rates `pick` falls (eq. 11)."""
    target = 0
    for candidate in range(MEMBRANE):
        target += pick >= world.cumulative_rates[vesicle.mode, candidate]
    if target != MEMBRANE:
        return Vesicle(vesicle.x, vesicle.y, target, vesicle.on_wall)
    if not world.by_contact:
        return on_membrane(world, rng)
    x, y, distance = nearest_membrane_point(world.walls, vesicle.x, vesicle.y)
    return Vesicle(x, y, MEMBRANE, True) if distance <= world.contact_range else vesicle


@kernel
def record(out: Snapshots, frame: int, agent: int, vesicle: Vesicle) -> None:
    """Write a vesicle's position, mode and contact with a wall into one snapshot."""
    out.x[frame, agent] = vesicle.x
    out.y[frame, agent] = vesicle.y
    out.mode[frame, agent] = vesicle.mode
    out.on_wall[frame, agent] = vesicle.on_wall
