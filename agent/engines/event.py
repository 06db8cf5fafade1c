"""The event-driven engine: exact waiting times, and one move between two transitions."""

import math

import numpy as np
from numba import uint64
from numpy.random import Generator

from ...base.compiling import inner_kernel, kernel
from ...model.kinetics import GONE
from .._world import World
from ..motion.by_formulas import is_abandoned, row_around
from ..motion.vesicle import Occasion, Snapshots, Vesicle, epoch_at, move, plain, record, switch
from .entering import Roster, first_state, is_stopped


@inner_kernel
def waiting_time(rate: float, rng: Generator) -> float:
    """Draw the exponential wait, in s, for an event of this rate; at rate 0 it is infinite."""
    return rng.standard_exponential() / rate if rate > 0 else math.inf


@inner_kernel
def next_event(
    world: World, vesicle: Vesicle, at: Occasion, until: float, rng: Generator
) -> tuple[Vesicle, float, bool]:
    """Follow a vesicle to its next chance of a change, or to a time in the same epoch.

    Return it, the time, and whether that is `until`. Waiting times have no memory, so one that is
    cut short is drawn again.
    """
    row, span = row_around(world.formulas, plain(vesicle), at.epoch, at.size)
    mode, rate = vesicle.mode, world.total_rates[uint64(row), uint64(vesicle.mode)]
    wait, left = waiting_time(rate, rng), until - at.time
    cut = span if span < left else left
    vesicle, spent = move(world, vesicle, at, min(wait, cut), rng)
    at = Occasion(at.epoch, at.time + spent, at.size)
    if vesicle.mode != mode:
        return vesicle, at.time, False
    if wait >= cut:
        return vesicle, at.time, cut == left
    return switch(world, vesicle, at, row, rate * rng.random(), rng), at.time, False


@inner_kernel
def _advance(world: World, vesicle: Vesicle, at: Occasion, until: float, rng: Generator) -> Vesicle:
    """Follow a vesicle up to a time in the same epoch, or until it is gone."""
    now, is_there = at.time, False
    while not (is_there or vesicle.mode == GONE or is_abandoned(world.formulas)):
        at = Occasion(at.epoch, now, at.size)
        vesicle, now, is_there = next_event(world, vesicle, at, until, rng)
    return vesicle


@kernel
def run_independent(
    world: World, roster: Roster, times: np.ndarray, out: Snapshots, rng: Generator
) -> None:
    """Follow vesicles that never meet, one after the other."""
    for agent in range(out.x.shape[1]):
        if is_stopped(roster, agent / out.x.shape[1]):
            return
        vesicle, size, now = first_state(world, roster, agent, rng)
        frame = 0
        while frame < len(times) and times[frame] < now:
            frame += 1
        while frame < len(times) and vesicle.mode != GONE:
            epoch = epoch_at(world, now)
            until = min(times[frame], world.epoch_ends[epoch])
            vesicle, now = _advance(world, vesicle, Occasion(epoch, now, size), until, rng), until
            if now == times[frame] and vesicle.mode != GONE:
                record(out, frame, agent, vesicle)
                out.size[frame, agent] = size
                frame += 1
