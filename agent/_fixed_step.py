"""The paper's engine (section 4.4): every vesicle moves, then may switch, in steps of Δt."""

import math

import numpy as np

from ..base.compiling import allocating_kernel, kernel
from ..model.fusion import fission_rate, proximity
from ._fusion import OUT_OF_SLOTS, fuse, is_fusing, pair_strength, split
from ._random import Stream, exponential, uniform
from ._vesicle import Snapshots, Vesicle, World, first_state, move, record, switch, total_rate


@kernel
def step(world: World, vesicle: Vesicle, dt: float, rng: Stream) -> Vesicle:
    """Move for one step (eq. 1), then make each transition with probability ω·Δt (eq. 11)."""
    vesicle = move(world, vesicle, dt, rng)
    pick = uniform(rng) / dt
    return switch(world, vesicle, pick, rng) if pick < total_rate(world, vesicle.mode) else vesicle


@kernel
def steps_in(interval: float, time_step: float) -> int:
    """Count the equal steps, none longer than `time_step`, that fill the time to a snapshot."""
    return math.ceil(interval / time_step * (1 - 1e-12))


@kernel
def run_independent(
    world: World,
    start: Snapshots,
    times: np.ndarray,
    time_step: float,
    out: Snapshots,
    rng: Stream,
) -> None:
    """Follow vesicles that never meet, one after the other."""
    for agent in range(out.x.shape[1]):
        (vesicle, size), now = first_state(world, start, agent, rng), 0.0
        if math.isnan(size):
            continue
        for frame in range(len(times)):
            steps = steps_in(times[frame] - now, time_step)
            for _ in range(steps):
                vesicle = step(world, vesicle, (times[frame] - now) / steps, rng)
            now = times[frame]
            record(out, frame, agent, vesicle)
            out.size[frame, agent] = size


@allocating_kernel
def run_interacting(
    world: World,
    start: Snapshots,
    times: np.ndarray,
    time_step: float,
    out: Snapshots,
    count: int,
    rng: Stream,
) -> int:
    """Run one replicate, and return how many vesicles it ever had, or `OUT_OF_SLOTS`."""
    vesicles, sizes, now = [], np.full(out.x.shape[1], np.nan), 0.0
    for i in range(count):
        vesicle, sizes[i] = first_state(world, start, i, rng)
        vesicles.append(vesicle)
    for frame in range(len(times)):
        steps = steps_in(times[frame] - now, time_step)
        dt, now = (times[frame] - now) / max(steps, 1), times[frame]
        for _ in range(steps):
            fusing = []
            for i in range(len(vesicles)):
                if sizes[i] > 0:
                    vesicles[i] = step(world, vesicles[i], dt, rng)
                    if is_fusing(vesicles[i].mode):
                        fusing.append(i)
            _fuse_pairs(world, vesicles, sizes, fusing, dt, rng)
            for i in fusing:
                if sizes[i] > 0 and _happens(fission_rate(sizes[i], world.fission), dt, rng):
                    if len(vesicles) == len(sizes):
                        return OUT_OF_SLOTS
                    split(sizes, i, len(vesicles), rng)
                    vesicles.append(vesicles[i])
        for i in range(len(vesicles)):
            record(out, frame, i, vesicles[i])
            out.size[frame, i] = sizes[i]
    return len(vesicles)


@kernel
def _happens(rate: float, dt: float, rng: Stream) -> bool:
    """Draw an event with probability 1 − exp(−rate·Δt), since fusion's rate·Δt can exceed 1."""
    return rate > 0 and exponential(rng) < rate * dt


@allocating_kernel
def _fuse_pairs(
    world: World,
    vesicles: list[Vesicle],
    sizes: np.ndarray,
    fusing: list[int],
    dt: float,
    rng: Stream,
) -> None:
    """Give every pair in state 3 its chance to fuse within one step, at the rate of eq. 2."""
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
