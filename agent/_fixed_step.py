"""The paper's engine (section 4.4): every vesicle moves, then may switch, in steps of Δt."""

import math

import numpy as np
from numpy.random import Generator

from ..model._jit import kernel
from ._vesicle import (
    Snapshots,
    Vesicle,
    World,
    initial_size,
    move,
    on_membrane,
    record,
    switch,
    total_rate,
)


@kernel
def step(world: World, vesicle: Vesicle, dt: float, rng: Generator) -> Vesicle:
    """Eq. 1 for one step, then eq. 11: each transition happens with probability ω·Δt."""
    vesicle = move(world, vesicle, dt, rng)
    pick = rng.random() / dt
    return switch(world, vesicle, pick, rng) if pick < total_rate(world, vesicle.mode) else vesicle


@kernel
def steps_in(interval: float, time_step: float) -> int:
    """Steps are shortened a little where Δt does not divide the time between snapshots."""
    return math.ceil(interval / time_step * (1 - 1e-12))


@kernel
def run_independent(
    world: World,
    times: np.ndarray,
    time_step: float,
    out: Snapshots,
    first: int,
    last: int,
    rng: Generator,
) -> None:
    """Follow vesicles that never meet, numbered across replicates, one after the other."""
    for number in range(first, last):
        replicate, agent = divmod(number, out.x.shape[2])
        vesicle, size, now = on_membrane(world, rng), initial_size(world, rng), 0.0
        for frame in range(len(times)):
            steps = steps_in(times[frame] - now, time_step)
            for _ in range(steps):
                vesicle = step(world, vesicle, (times[frame] - now) / steps, rng)
            now = times[frame]
            record(out, replicate, frame, agent, vesicle)
            out.size[replicate, frame, agent] = size
