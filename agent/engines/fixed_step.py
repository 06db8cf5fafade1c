"""The paper's engine (section 4.4): every vesicle moves, then may switch, in steps of Δt."""

import math

import numpy as np
from numpy.random import Generator

from ...base.compiling import allocating_kernel, inner_kernel, kernel
from ...model.fusion import fission_rate, proximity
from ...model.kinetics import GONE
from .._world import World
from ..interactions.fusion import OUT_OF_SLOTS, fuse, is_fusing, pair_strength, split
from ..motion.by_formulas import is_abandoned, row_anywhere
from ..motion.vesicle import Occasion, Snapshots, Vesicle, epoch_at, move, record, switch
from .entering import Roster, first_state, is_stopped


@inner_kernel
def step(world: World, vesicle: Vesicle, at: Occasion, dt: float, rng: Generator) -> Vesicle:
    """Move by eq. 1 for one step, then apply eq. 11: each transition has the chance ω·Δt.

    A rate that is a formula counts as it is at the step's end in place, and its middle in time.
    """
    left = dt
    while left > 0 and vesicle.mode != GONE:  # more than once if a wall changes the mode
        vesicle, spent = move(
            world, vesicle, Occasion(at.epoch, at.time + dt - left, at.size), left, rng
        )
        left -= spent
    pick, row = rng.random() / dt, row_anywhere(world.formulas, at.epoch, at.size)
    if vesicle.mode != GONE and pick < world.total_rates[row, vesicle.mode]:
        return switch(world, vesicle, Occasion(at.epoch, at.time + dt / 2, at.size), row, pick, rng)
    return vesicle


@inner_kernel
def steps_in(interval: float, time_step: float) -> int:
    """Count the equal steps, none longer than `time_step`, that fill the time to a snapshot."""
    return math.ceil(interval / time_step * (1 - 1e-12))


@kernel
def run_independent(
    world: World,
    roster: Roster,
    times: np.ndarray,
    time_step: float,
    out: Snapshots,
    rng: Generator,
) -> None:
    """Follow vesicles that never meet, one after the other."""
    for agent in range(out.x.shape[1]):
        if is_stopped(roster, agent / out.x.shape[1]):
            return
        vesicle, size, now = first_state(world, roster, agent, rng)
        for frame in range(len(times)):
            while now < times[frame] and vesicle.mode != GONE:
                epoch = epoch_at(world, now)
                until = min(times[frame], world.epoch_ends[epoch])
                steps = steps_in(until - now, time_step)
                dt = (until - now) / steps
                for k in range(steps):
                    if is_abandoned(world.formulas):
                        return
                    vesicle = step(world, vesicle, Occasion(epoch, now + k * dt, size), dt, rng)
                now = until
            if now == times[frame] and vesicle.mode != GONE:
                record(out, frame, agent, vesicle)
                out.size[frame, agent] = size


@allocating_kernel
def run_interacting(
    world: World,
    roster: Roster,
    times: np.ndarray,
    time_step: float,
    out: Snapshots,
    rng: Generator,
) -> int:
    """Run one replicate, and return how many vesicles it ever had, or `OUT_OF_SLOTS`."""
    vesicles, sizes, now = [], np.full(out.x.shape[1], np.nan), 0.0
    born = np.zeros(len(sizes))
    for i in range(roster.initial + len(roster.entrances)):
        vesicle, sizes[i], born[i] = first_state(world, roster, i, rng)
        vesicles.append(vesicle)
    for frame in range(len(times)):
        while now < times[frame]:
            epoch = epoch_at(world, now)
            until = min(times[frame], world.epoch_ends[epoch])
            steps = steps_in(until - now, time_step)
            dt = (until - now) / steps
            for k in range(1, steps + 1):
                if is_stopped(roster, (now + k * dt) / times[-1]):
                    return 0
                fusing = []
                for i in range(len(vesicles)):
                    if sizes[i] > 0 and born[i] < now + k * dt:
                        own = min(dt, now + k * dt - born[i]) if born[i] else dt
                        at = Occasion(epoch, now + k * dt - own, sizes[i])
                        vesicles[i] = step(world, vesicles[i], at, own, rng)
                        if is_fusing(world, vesicles[i].mode):
                            fusing.append(i)
                _fuse_pairs(world, vesicles, sizes, fusing, dt, rng)
                for i in fusing:
                    if sizes[i] > 0 and _happens(fission_rate(sizes[i], world.fission), dt, rng):
                        if len(vesicles) == len(sizes):
                            return OUT_OF_SLOTS
                        split(sizes, i, len(vesicles), rng)
                        vesicles.append(vesicles[i])
            now = until
        for i in range(len(vesicles)):
            if born[i] <= now:
                record(out, frame, i, vesicles[i])
                out.size[frame, i] = sizes[i]
    return len(vesicles)


@inner_kernel
def _happens(rate: float, dt: float, rng: Generator) -> bool:
    """Draw an event with probability 1 − exp(−rate·Δt), since fusion's rate·Δt can exceed 1."""
    return rate > 0 and rng.standard_exponential() < rate * dt


@allocating_kernel
def _fuse_pairs(
    world: World,
    vesicles: list[Vesicle],
    sizes: np.ndarray,
    fusing: list[int],
    dt: float,
    rng: Generator,
) -> None:
    """Give every pair that can fuse its chance to fuse within one step, at the rate of eq. 2."""
    for k, i in enumerate(fusing):
        for m in range(k):
            j = fusing[m]
            dx, dy = vesicles[i].x - vesicles[j].x, vesicles[i].y - vesicles[j].y
            near = proximity(math.sqrt(dx * dx + dy * dy), world.distance, world.radius)
            both_there = sizes[i] > 0 and sizes[j] > 0
            if (
                near > 0
                and both_there
                and _happens(near * pair_strength(world, sizes[i], sizes[j]), dt, rng)
            ):
                fuse(sizes, i, j, rng)
