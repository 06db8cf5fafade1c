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
from ._world import World, world_of
from .blocks import empty_snapshots
from .engines.entering import Roster, first_state, is_stopped
from .engines.event import waiting_time
from .motion.vesicle import epoch_at, move, switch
from .pace import forecast_for, new_watch, watched

FATES = ("arrived", "lost", "trapped", "under way")
ARRIVED, LOST, TRAPPED, UNDER_WAY = range(len(FATES))
_BLOCK = 1024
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
    """Follow every vesicle of a seeded model's ensemble to its fate, or else for `until` s."""
    total, forecast = model.run.replicates * model.vesicles.count, forecast_for(model, 1, _SOONER)
    jobs = [(k, min(_BLOCK, total - first)) for k, first in enumerate(range(0, total, _BLOCK))]
    work, vesicles = partial(_run_block, model, targets, until), (total, lambda own: len(own.fate))
    blocks = watched(work, jobs, vesicles, workers, progress, forecast)
    return Passages(*map(np.concatenate, zip(*blocks, strict=True)))


def _run_block(model: Model, targets: list[int], until: float, job: tuple[int, int]) -> Passages:
    (number, count), links = job, kinetics_of(model).links
    fates = np.where(reached(links.T, np.mod(targets, len(links))), UNDER_WAY, TRAPPED)
    fates[GONE], fates[targets] = LOST, ARRIVED
    roster = Roster(
        count, empty_snapshots(0, 0), np.empty(0), np.empty(0, np.int64), new_watch(count)
    )
    out = Passages(np.empty(count, np.int8), *np.empty((3, count)))
    rng = Generator(SFC64(SeedSequence(model.run.seed, spawn_key=(number,))))
    _follow(world_of(model), roster, fates, float(until), out, rng)
    return out


@kernel
def _follow(
    world: World, roster: Roster, fates: np.ndarray, until: float, out: Passages, rng: Generator
) -> None:
    """The event engine, with the clock read at each change. `fates` is by mode, then outside."""
    for agent in range(roster.initial):
        if is_stopped(roster, agent / roster.initial):
            return
        vesicle, _, now = first_state(world, roster, agent, rng)
        out.x[agent], out.y[agent] = vesicle.x, vesicle.y
        while now < until and fates[vesicle.mode] == UNDER_WAY:
            epoch, mode = epoch_at(world, now), vesicle.mode
            end, rate = min(until, world.epoch_ends[epoch]), world.total_rates[epoch, mode]
            wait = waiting_time(rate, rng)
            vesicle, spent = move(world, vesicle, min(wait, end - now), rng)
            if vesicle.mode != mode:
                now += spent
            elif wait >= end - now:
                now = end
            else:
                vesicle, now = switch(world, vesicle, epoch, rate * rng.random(), rng), now + wait
        out.fate[agent], out.time[agent] = fates[vesicle.mode], now
