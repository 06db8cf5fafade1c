"""The event-driven engine: exact waiting times, and one move between two transitions."""

import math

import numpy as np
from numba import uint64
from numpy.random import Generator

from ...base.compiling import inner_kernel, kernel
from ...model.kinetics import GONE
from .._world import World
from ..motion.vesicle import Snapshots, Vesicle, epoch_at, move, record, switch
from .entering import Roster, first_state, is_stopped


@inner_kernel
def waiting_time(rate: float, rng: Generator) -> float:
    """Draw the exponential wait, in s, for an event of this rate; at rate 0 it is infinite."""
    return rng.standard_exponential() / rate if rate > 0 else math.inf


@inner_kernel
def _advance(
    world: World, vesicle: Vesicle, epoch: int, now: float, until: float, rng: Generator
) -> Vesicle:
    """Follow a vesicle up to a time in the same epoch, or until it is gone."""
    while vesicle.mode != GONE:
        # Waiting times have no memory, so one that is cut short is drawn again.
        mode, rate = vesicle.mode, world.total_rates[uint64(epoch), uint64(vesicle.mode)]
        wait, left = waiting_time(rate, rng), until - now
        vesicle, spent = move(world, vesicle, min(wait, left), rng)
        now += spent
        if vesicle.mode == mode:
            if wait >= left:
                break
            vesicle = switch(world, vesicle, epoch, rate * rng.random(), rng)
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
            vesicle, now = _advance(world, vesicle, epoch, now, until, rng), until
            if now == times[frame] and vesicle.mode != GONE:
                record(out, frame, agent, vesicle)
                out.size[frame, agent] = size
                frame += 1
