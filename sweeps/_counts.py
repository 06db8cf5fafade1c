"""A slice of an ensemble, reduced to counts as it is made, so that no ensemble is too large."""

import math
from typing import NamedTuple

import numpy as np

from ..agent.slices import EnsembleSlice
from ..model import Model
from ..model.kinetics import kinetics_of

RING_WIDTH = 1.0


class SliceCounts(NamedTuple):
    """What a sweep keeps of one slice, from that slice's first replicate on."""

    counts: np.ndarray  # by replicate, time and state
    sums: (
        np.ndarray
    )  # by replicate and time: each state's mass, each field's mean, Σ ln size, Σ ln² size
    rings: np.ndarray  # by time, state and ring: vesicles, and their squares over replicates


def ring_count(model: Model) -> int:
    """Return how many rings around the MTOC it takes to cover the cell."""
    cell = model.cell
    return math.ceil(cell.filaments.distance(*(cell.membrane - cell.mtoc).T).max() / RING_WIDTH)


def count_slice(vesicles: EnsembleSlice) -> SliceCounts:
    """Simulate one slice of an ensemble, and keep only its counts and sums."""
    model, kinetics = vesicles.model, kinetics_of(vesicles.model)
    states = len(kinetics.states)
    first, end = vesicles.replicates.start, vesicles.replicates.stop
    times, rings = len(model.run.times), ring_count(model)
    found = SliceCounts(
        np.zeros((end - first, times, states), np.int64),
        np.zeros((end - first, times, states + len(model.fields) + 2)),
        np.zeros((times, states, rings, 2), np.int64),
    )
    of_sizes = [*range(states), -2, -1]
    for block in vesicles.run():
        replicate, out = block.replicate, block.snapshots
        own = slice(replicate[0] - first, replicate[-1] + 1 - first)
        runs = own.stop - own.start
        if model.fields and block.fields:
            found.sums[own, :, states:-2] = block.fields.means
        for frame in range(times):
            there = out.mode[frame] >= 0
            run, size = replicate[there] - replicate[0], out.size[frame, there]
            key = run * states + kinetics.state_of_mode[out.mode[frame, there]]
            logs = np.log(size)
            found.counts[own, frame] += np.bincount(key, None, runs * states).reshape(runs, -1)
            found.sums[own, frame, of_sizes] += np.column_stack(
                [
                    np.bincount(key, size, runs * states).reshape(runs, -1),
                    *(np.bincount(run, power, runs) for power in (logs, logs**2)),
                ]
            )
            distance = model.cell.filaments.distance(out.x[frame, there], out.y[frame, there])
            key = key * rings + (distance / RING_WIDTH).astype(int).clip(max=rings - 1)
            by_ring = np.bincount(key, None, runs * states * rings).reshape(runs, states, rings)
            found.rings[frame] += np.stack([by_ring.sum(axis=0), (by_ring**2).sum(axis=0)], -1)
    return found
