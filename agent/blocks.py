"""An ensemble in blocks of vesicles, which have random numbers of their own and run anywhere."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..model import Model
from ..model.origin import Origin
from ..model.states import FUSING_MINUS, FUSING_PLUS, GONE, mode_shares
from . import _event, _event_fusion, _fixed_step
from ._fusion import OUT_OF_SLOTS
from ._random import stream
from ._vesicle import Snapshots, World, world_of

# Vesicles in one block. Independent ones share its stream: a change alters what every seed gives.
_BLOCK = {"event": 4096, "fixed-step": 128}


class VesicleBlock(NamedTuple):
    """Vesicles `first` to `last`, numbered across replicates of `vesicles` each.

    If they fuse or split, these are whole replicates. `start` holds their last snapshot.
    """

    model: Model
    origin: Origin
    vesicles: int
    first: int
    last: int
    start: Snapshots | None = None


class BlockSnapshots(NamedTuple):
    """Snapshots by time and vesicle, with each vesicle's replicate and its number there."""

    replicate: np.ndarray
    agent: np.ndarray
    snapshots: Snapshots


def block_size(model: Model, count: int) -> int:
    """Return the number of vesicles in one block, for replicates of `count` each."""
    usual = _BLOCK[model.run.engine]
    return count * max(1, usual // count) if model.fusion.active else usual


def vesicle_blocks(
    model: Model, origin: Origin, start: Snapshots | None = None
) -> Iterator[VesicleBlock]:
    """Cut an ensemble into blocks. `start`, if given, is a snapshot by replicate and agent."""
    count = model.vesicles.count if start is None else start.x.shape[1]
    total, size = model.run.replicates * count, block_size(model, count)
    for first in range(0, total, size):
        own = start and Snapshots(*(a.ravel()[None, first : first + size] for a in start))
        yield VesicleBlock(model, origin, count, first, min(first + size, total), own)


def run_block(block: VesicleBlock) -> BlockSnapshots:
    """Simulate one block of vesicles. The positions that come back are relative to the MTOC."""
    model, origin, count, first, last, start = block
    world, times = world_of(model), np.subtract(model.run.times, origin.start_time)

    def seed(number: int) -> np.random.SeedSequence:
        key = (number, origin.generation) if origin.generation else (number,)
        return np.random.SeedSequence(model.run.seed, spawn_key=key)

    if not model.fusion.active:
        out = _independent(
            model, world, start, times, last - first, seed(first // block_size(model, count))
        )
        replicate, agent = np.divmod(np.arange(first, last), count)
        return BlockSnapshots(replicate, agent, out)
    replicates, spare, runs = (
        range(first // count, last // count),
        slots_per_replicate(model) - model.vesicles.count,
        [],
    )
    for k, number in enumerate(replicates):
        own = start and Snapshots(
            *(array[:, k * count : (k + 1) * count].copy() for array in start)
        )
        runs.append(_interacting(model, world, own, times, count, count + spare, seed(number)))
    used = [run.x.shape[1] for run in runs]
    out = Snapshots(*(np.concatenate(arrays, axis=1) for arrays in zip(*runs, strict=True)))
    gone = np.isnan(out.size)
    out.x[gone], out.y[gone], out.mode[gone], out.on_wall[gone] = np.nan, np.nan, GONE, False
    return BlockSnapshots(
        np.repeat(replicates, used), np.concatenate([np.arange(n) for n in used]), out
    )


def _independent(
    model: Model,
    world: World,
    start: Snapshots | None,
    times: np.ndarray,
    count: int,
    seed: np.random.SeedSequence,
) -> Snapshots:
    setting, out = (
        (world, start or empty_snapshots(0, 0), times),
        empty_snapshots(len(times), count),
    )
    if model.run.engine == "event":
        _event.run_independent(*setting, out, stream(seed))
    else:
        _fixed_step.run_independent(*setting, model.run.time_step, out, stream(seed))
    return out


def _interacting(
    model: Model,
    world: World,
    start: Snapshots | None,
    times: np.ndarray,
    count: int,
    places: int,
    seed: np.random.SeedSequence,
) -> Snapshots:
    setting = world, start or empty_snapshots(0, 0), times
    while True:
        out = empty_snapshots(len(times), places)
        if model.run.engine == "event":
            used = _event_fusion.run_interacting(*setting, out, count, stream(seed))
        else:
            used = _fixed_step.run_interacting(
                *setting, model.run.time_step, out, count, stream(seed)
            )
        if used != OUT_OF_SLOTS:
            return Snapshots(*(array[:, :used] for array in out))
        places *= 2  # the same stream gives the same replicate again


def slots_per_replicate(model: Model) -> int:
    """Count the array slots for one replicate: its first vesicles, and ample for fragments."""
    vesicles, end = model.vesicles, model.run.times[-1]
    if model.fusion.fission == 0:
        return vesicles.count
    shares = mode_shares(model.effective_rates, (np.arange(32) + 0.5) * end / 32)
    in_state_3 = end * shares[:, [FUSING_PLUS, FUSING_MINUS]].sum(axis=1).mean()
    splits = model.fusion.fission * vesicles.count * vesicles.mean_size / 2 * in_state_3
    return vesicles.count + int(splits * (1.2 + 10 / math.sqrt(vesicles.count))) + 20


def empty_snapshots(*shape: int) -> Snapshots:
    """Make snapshot arrays of this shape, in which every vesicle is marked as gone."""
    x, y, size = (np.full(shape, np.nan) for _ in range(3))
    return Snapshots(x, y, size, np.full(shape, GONE, np.int8), np.zeros(shape, bool))
