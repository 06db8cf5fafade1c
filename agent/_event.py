"""The event-driven engine: exact waiting times, and one move between two transitions."""

import math

import numpy as np

from ..base.compiling import kernel
from ._random import Stream, exponential, uniform
from ._vesicle import Snapshots, World, first_state, move, record, switch, total_rate


@kernel
def waiting_time(rate: float, rng: Stream) -> float:
    """Draw the exponential wait, in s, for an event of this rate; at rate 0 it is infinite."""
    return exponential(rng) / rate if rate > 0 else math.inf


@kernel
def run_independent(
    world: World,
    start: Snapshots,
    times: np.ndarray,
    out: Snapshots,
    rng: Stream,
) -> None:
    """Follow vesicles that never meet, one after the other."""
    for agent in range(out.x.shape[1]):
        (vesicle, size), now = first_state(world, start, agent, rng), 0.0
        if math.isnan(size):
            continue
        for frame in range(len(times)):
            while True:
                # Waiting times have no memory, so one that a snapshot cuts short is redrawn.
                rate = total_rate(world, vesicle.mode)
                wait, left = waiting_time(rate, rng), times[frame] - now
                vesicle = move(world, vesicle, min(wait, left), rng)
                if wait >= left:
                    break
                now += wait
                vesicle = switch(world, vesicle, rate * uniform(rng), rng)
            now = times[frame]
            record(out, frame, agent, vesicle)
            out.size[frame, agent] = size
