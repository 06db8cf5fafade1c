"""How vesicles come into a run: from the scheme's start, an earlier snapshot, or a source."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...base.compiling import inner_kernel, seldom_kernel
from ...model import Model
from ...model.formulas.expression import ONE, Expression
from ...model.kinetics import IN_CYTOSOL, Kinetics, kinetics_of
from .._world import NO_PROFILE, World
from ..formulas.placing import arrival_times, places
from ..motion.vesicle import Snapshots, Vesicle, profile_at
from ..walls.moves import clearance_at, is_in_cytosol, on_edge, wall_point
from ..walls.nearest import nearest_edge


class Roster(NamedTuple):
    """The vesicles of one call of an engine: `initial` ones, then those that sources supply."""

    initial: int
    start: Snapshots  # of the initial ones; empty if they are to be drawn
    arrival_times: np.ndarray  # s after the run's start, in rising order
    entrances: np.ndarray  # the row of `World.entrances` for each arrival
    placed: np.ndarray  # `drawn_ahead`
    watch: np.ndarray  # the share of the work that is done; and 1 once another thread stops it


@inner_kernel
def is_stopped(roster: Roster, share: float) -> bool:
    """Note the share of the work that is done, and tell whether the rest is no longer wanted."""
    roster.watch[0] = share
    return roster.watch[1] != 0


def draw_arrivals(
    kinetics: Kinetics, start: float, end: float, seed: np.random.SeedSequence | Generator | None
) -> tuple[np.ndarray, np.ndarray]:
    """Draw each source's Poisson process in one cell between two times, as for a `Roster`.

    A source whose rate uses `count` is left out.
    """
    if not kinetics.sources:
        return np.empty(0), np.empty(0, np.int64)
    rng, lengths = np.random.default_rng(seed), kinetics.epoch_lengths(start, end)
    counts = rng.poisson([one.rates * lengths * (one.formula == ONE) for one in kinetics.sources])
    source, epoch = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), len(lengths))
    times = np.cumsum(lengths)[epoch] - lengths[epoch] * rng.random(len(epoch))
    for k in (k for k, one in enumerate(kinetics.sources) if one.formula != ONE):
        if kinetics.sources[k].formula.felt:
            continue
        own = arrival_times(kinetics, k, start, end, rng)
        times, source = np.append(times, own), np.append(source, np.full(len(own), k))
    order = np.argsort(times)
    return times[order], len(kinetics.modes) + source[order]


def drawn_ahead(
    model: Model,
    initial: int,
    are_new: bool,
    times: np.ndarray,
    entrances: np.ndarray,
    start: float,
    rng: Generator,
) -> np.ndarray:
    """Draw x, y, mode and size for those of a roster whose profile is a formula; others get NaN.

    The initial ones count only if they `are_new`. If no profile is a formula, there are no rows.
    """
    kinetics, vesicles = kinetics_of(model), model.vesicles
    ways = [("start", kinetics.start_profile, mode) for mode in range(len(kinetics.modes))]
    ways += [(f"transitions.{one.name}", one.profile, one.target) for one in kinetics.sources]
    if not any(isinstance(profile, Expression) for _, profile, _ in ways):
        return np.empty((0, 4))
    first = rng.choice(len(kinetics.modes), initial, p=kinetics.start_shares if initial else None)
    way = np.append(first if are_new else np.full(initial, -1), entrances)
    sizes = rng.lognormal(vesicles.size_mu, vesicles.size_sigma, len(way))
    moments = np.column_stack([start + np.append(np.zeros(initial), times), sizes])
    placed = np.full((len(way), 4), np.nan)
    for k in np.unique(way[way >= 0]):
        (key, profile, mode), own = ways[k], way == k
        if isinstance(profile, Expression):
            points = places(key, profile, kinetics.on[mode], moments[own], kinetics.extent, rng)
            placed[own] = np.c_[points - model.cell.mtoc, np.full(len(points), mode), sizes[own]]
    return placed


@inner_kernel
def initial_size(world: World, rng: Generator) -> float:
    """Draw a vesicle's initial size from the log-normal distribution of eq. 10."""
    return math.exp(world.size_mu + world.size_sigma * rng.standard_normal())


@seldom_kernel
def first_state(
    world: World, roster: Roster, agent: int, rng: Generator
) -> tuple[Vesicle, float, float]:
    """Return a vesicle as it enters, its size (NaN if it is gone), and the time in s."""
    time, start = 0.0, roster.start
    if agent >= roster.initial:
        arrival = agent - roster.initial
        row, time = roster.entrances[arrival], roster.arrival_times[arrival]
    elif len(start.x):
        at = 0, agent
        mode = int(np.int64(start.mode[at]))
        return Vesicle(start.x[at], start.y[at], mode, start.on_wall[at]), start.size[at], time
    else:
        row = world.only_start if world.only_start >= 0 else _weighted(world.start_shares, rng)
    if len(roster.placed) and roster.placed[agent, 3] > 0:
        x, y, mode = roster.placed[agent, 0], roster.placed[agent, 1], int(roster.placed[agent, 2])
        wall = world.modes[mode]["on"]
        if wall != IN_CYTOSOL:
            edge, along, _ = nearest_edge(world.walls, world.nearest, wall, x, y)
            x, y = on_edge(world.walls, edge, along)
        return Vesicle(x, y, mode, wall != IN_CYTOSOL), roster.placed[agent, 3], time
    return _placed(world, world.entrances[row], rng), initial_size(world, rng), time


@inner_kernel
def _weighted(cumulative: np.ndarray, rng: Generator) -> int:
    """Draw an index, given the running sum of the weights."""
    pick, low, high = rng.random() * cumulative[-1], -1, len(cumulative) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if cumulative[middle] <= pick else (low, middle)
    return high


@inner_kernel
def _placed(world: World, entrance: np.void, rng: Generator) -> Vesicle:
    """Uniform in the cytosol or along the mode's wall, times the profile, by rejection."""
    mode, profile = entrance["mode"], entrance["profile"]
    wall = world.modes[mode]["on"]
    while True:
        if wall == IN_CYTOSOL:
            x, y, bound = _in_the_cytosol(world, entrance["weights"], rng)
        else:
            x, y = wall_point(world.walls, wall, rng.random())
            bound = 1.0 if profile == NO_PROFILE else world.profiles[profile]["highest"]
        if profile == NO_PROFILE or rng.random() * bound < profile_at(world, profile, x, y):
            return Vesicle(x, y, mode, wall != IN_CYTOSOL)


@inner_kernel
def _in_the_cytosol(world: World, row: int, rng: Generator) -> tuple[float, float, float]:
    """A point that is drawn by a row of the squares' weights, and its square's weight."""
    grid, weights = world.nearest, world.square_weights[row]
    while True:
        square = _weighted(weights, rng)
        x = grid.left + (square % grid.columns + rng.random()) * grid.pitch
        y = grid.bottom + (square // grid.columns + rng.random()) * grid.pitch
        # All of a square with a weight lies within 1.5 of its widths of the cytosol.
        if clearance_at(world.walls, x, y) > 1.5 * grid.pitch or is_in_cytosol(world.walls, x, y):
            return x, y, weights[square] - (weights[square - 1] if square else 0.0)
