"""Follow vesicles until they first take a state, and record the exact time."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence

from ..base.compiling import kernel
from ..base.graphs import reached
from ..base.threads import Workers
from ..model import Model
from ..model.kinetics import GONE, kinetics_of
from ._world import World, for_one_run, world_of
from .blocks import empty_snapshots
from .engines.entering import Roster, drawn_ahead, first_state, is_stopped
from .engines.event import next_event
from .interacting.batch import Batch
from .interacting.blocks import replicates_a_batch
from .motion.by_formulas import is_abandoned
from .motion.vesicle import Occasion, epoch_at
from .pace import forecast_for, new_watch, watched

FATES = ("arrived", "lost", "trapped", "under way")
ARRIVED, LOST, TRAPPED, UNDER_WAY = range(len(FATES))
_BLOCK = 1024
_LONGER = 1.25  # times, from one look at whole cells to the next
_SOONER = "stop sooner with --until"


class Passages(NamedTuple):
    """For each vesicle: its fate, the time of that in s, and where it started, from the MTOC."""

    fate: np.ndarray
    time: np.ndarray
    x: np.ndarray
    y: np.ndarray


def first_passages(
    model: Model, targets: list[int], until: float, workers: Workers, progress: bool
) -> Passages:
    """Follow every vesicle of a seeded model's ensemble to its fate, or else for `until` s.

    Vesicles that interact are followed in whole cells, where each goes on after it has arrived.
    """
    total, forecast = model.run.replicates * model.vesicles.count, forecast_for(model, 1, _SOONER)
    size = (
        model.vesicles.count * replicates_a_batch(model) if kinetics_of(model).interacts else _BLOCK
    )
    jobs = [(k, min(size, total - first)) for k, first in enumerate(range(0, total, size))]
    work, vesicles = partial(_run_block, model, targets, until), (total, lambda own: len(own.fate))
    blocks = watched(work, jobs, vesicles, workers, progress, forecast)
    return Passages(*map(np.concatenate, zip(*blocks, strict=True)))


def _run_block(model: Model, targets: list[int], until: float, job: tuple[int, int]) -> Passages:
    (number, count), links = job, kinetics_of(model).links
    fates = np.where(reached(links.T, np.mod(targets, len(links))), UNDER_WAY, TRAPPED)
    fates[GONE], fates[targets] = LOST, ARRIVED
    out = Passages(np.empty(count, np.int8), *np.empty((3, count)))
    rng = Generator(SFC64(SeedSequence(model.run.seed, spawn_key=(number,))))
    if kinetics_of(model).interacts:
        return _in_whole_cells(model, count // model.vesicles.count, fates, until, rng)
    arrivals = np.empty(0), np.empty(0, np.int64)
    placed = drawn_ahead(model, count, True, *arrivals, 0.0, rng)
    roster = Roster(count, empty_snapshots(0, 0), *arrivals, placed, new_watch(count))
    world = for_one_run(world_of(model, 0.0, until), roster.watch)
    _follow(world, roster, fates, float(until), out, rng)
    return out


def _in_whole_cells(
    model: Model, replicates: int, fates: np.ndarray, until: float, rng: Generator
) -> Passages:
    batch, initial = Batch(model, replicates, rng, until=until, fates=fates), model.vesicles.count
    first, own = batch.snapshot(), batch.cells.vesicles[:, :initial]
    rates = kinetics_of(model).fastest_exits
    time = min(1 / rates.max() if rates.any() else 1.0, 1.0, until)
    while batch.now < until and (own["fate"] == UNDER_WAY).any():
        batch.run_to(min(time := _LONGER * time, until))
        own = batch.cells.vesicles[:, :initial]
    times = np.where(own["fate"] == UNDER_WAY, until, own["fate_time"])
    return Passages(*(array.ravel() for array in (own["fate"], times, first.x, first.y)))


@kernel
def _follow(
    world: World, roster: Roster, fates: np.ndarray, until: float, out: Passages, rng: Generator
) -> None:
    """The event engine, with the clock read at each change. `fates` is by mode, then outside."""
    for agent in range(roster.initial):
        if is_stopped(roster, agent / roster.initial):
            return
        vesicle, size, now = first_state(world, roster, agent, rng)
        out.x[agent], out.y[agent] = vesicle.x, vesicle.y
        while now < until and fates[vesicle.mode] == UNDER_WAY and not is_abandoned(world.formulas):
            at = Occasion(epoch_at(world, now), now, size)
            end = min(until, world.epoch_ends[at.epoch])
            vesicle, now, is_there = next_event(world, vesicle, at, end, rng)
            now = end if is_there else now
        out.fate[agent], out.time[agent] = fates[vesicle.mode], now
