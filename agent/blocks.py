"""An ensemble in blocks of vesicles, which have random numbers of their own and run anywhere."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence

from ..model import Model
from ..model.kinetics import GONE, are_independent, kinetics_of, vesicles_ever
from ..model.origin import Origin
from ._world import World, for_one_run, world_of
from .engines import event, event_fusion, fixed_step
from .engines.entering import Roster, draw_arrivals, drawn_ahead
from .fields.stepping import FieldValues
from .interacting.blocks import (
    BlockFields,
    joined_fields,
    replicates_a_batch,
    run_batch,
    runs_in_batches,
)
from .interactions.fusion import OUT_OF_SLOTS
from .interactions.partners import no_partners
from .motion.vesicle import Snapshots
from .motion.vesicle import empty_snapshots as empty_snapshots
from .pace import new_watch

# Vesicles in one block. Independent ones share its stream.
_BLOCK = {"event": 4096, "fixed-step": 128}


class VesicleBlock(NamedTuple):
    """Vesicles `first` to `last`, numbered across replicates of `vesicles` each.

    If they interact, fuse or split, or sources add to them, these are whole replicates. A replicate
    that starts empty counts as one vesicle here. `start` holds their last snapshot.
    """

    model: Model
    origin: Origin
    vesicles: int
    first: int
    last: int
    start: Snapshots | None = None
    start_fields: FieldValues | None = None


class BlockSnapshots(NamedTuple):
    """Snapshots by time and vesicle, with each vesicle's replicate and its number there."""

    replicate: np.ndarray
    agent: np.ndarray
    snapshots: Snapshots
    fields: BlockFields | None = None


def numbered_vesicles(model: Model) -> int:
    """Return how many numbers each replicate takes up, when blocks count across replicates."""
    return max(model.vesicles.count, 1)


def _runs_by_replicate(model: Model) -> bool:
    return not are_independent(model) or bool(kinetics_of(model).sources)


def block_size(model: Model, count: int) -> int:
    """Return the number of vesicles in one block, for replicates of `count` each."""
    usual = _BLOCK[model.run.engine]
    if runs_in_batches(model):
        return count * replicates_a_batch(model)
    if not _runs_by_replicate(model):
        return usual
    return count * max(1, usual // (count + int(vesicles_ever(model)) - model.vesicles.count))


def vesicle_blocks(
    model: Model, origin: Origin, start: Snapshots | None = None, fields: FieldValues | None = None
) -> Iterator[VesicleBlock]:
    """Cut an ensemble into blocks. `start`, if given, is a snapshot by replicate and agent."""
    count = numbered_vesicles(model) if start is None else start.x.shape[1]
    total, size = model.run.replicates * count, block_size(model, count)
    for first in range(0, total, size):
        own = start and Snapshots(*(a.ravel()[None, first : first + size] for a in start))
        values = fields and fields._replace(values=fields.values[first // count :][: size // count])
        yield VesicleBlock(model, origin, count, first, min(first + size, total), own, values)


def _seed(block: VesicleBlock, number: int) -> SeedSequence:
    generation = block.origin.generation
    return SeedSequence(
        block.model.run.seed, spawn_key=(number, generation)[: 1 + bool(generation)]
    )


def run_block(block: VesicleBlock) -> BlockSnapshots:
    """Simulate one block of vesicles. The positions that come back are relative to the MTOC.

    Every replicate of the block has at least one entry, even if that vesicle is never there.
    """
    model, origin, count, first, last, start, _ = block
    if runs_in_batches(model):
        return _in_batches(block)
    world, kinetics = world_of(model, origin.start_time), kinetics_of(model)
    times, nobody = np.subtract(model.run.times, origin.start_time), empty_snapshots(0, 0)
    rng = Generator(SFC64())  # seeded for each run, which is quicker than a new one

    def run(number: int, initial: int, own: Snapshots | None) -> Snapshots:
        supply = _seed(block, number).spawn(1)[0] if kinetics.sources else None
        arrivals = draw_arrivals(kinetics, origin.start_time, model.run.times[-1], supply)
        engine = _fusing if model.fusion.active else _independent
        rng.bit_generator.state = SFC64(_seed(block, number)).state
        placed = drawn_ahead(model, initial, own is None, *arrivals, origin.start_time, rng)
        roster = Roster(initial, own or nobody, *arrivals, placed, new_watch(max(initial, 1)))
        return engine(model, for_one_run(world, roster.watch), roster, times, rng)

    if not _runs_by_replicate(model):
        replicate, agent = np.divmod(np.arange(first, last), count)
        return BlockSnapshots(
            replicate, agent, run(first // block_size(model, count), last - first, start)
        )
    replicates, runs = range(first // count, last // count), []
    for k, number in enumerate(replicates):
        own = start and Snapshots(*(a[:, k * count : (k + 1) * count].copy() for a in start))
        found = run(number, count if start else model.vesicles.count, own)
        runs.append(found if found.x.size else empty_snapshots(len(times), 1))
    return _side_by_side(replicates, runs)


def _in_batches(block: VesicleBlock) -> BlockSnapshots:
    """A batch of replicates has one stream of random numbers. A block with a start is one batch."""
    model, origin, count, first, last, start, fields = block
    replicates, size = range(first // count, last // count), replicates_a_batch(model)
    runs: list[Snapshots] = []
    parts: list[BlockFields | None] = []
    start = start and Snapshots(*(array.reshape(-1, count) for array in start))
    for number in replicates[::size]:
        rng, cells = Generator(SFC64(_seed(block, number))), min(size, replicates.stop - number)
        own, part = run_batch(model, cells, (origin.start_time, start, fields), rng)
        runs, parts = runs + own, [*parts, part]
    return _side_by_side(replicates, runs)._replace(fields=joined_fields(parts))


def _side_by_side(replicates: range, runs: list[Snapshots]) -> BlockSnapshots:
    used = [found.x.shape[1] for found in runs]
    out = Snapshots(*(np.concatenate(arrays, axis=1) for arrays in zip(*runs, strict=True)))
    gone = np.isnan(out.size) | (out.mode == GONE)
    out.x[gone], out.y[gone], out.size[gone] = np.nan, np.nan, np.nan
    out.mode[gone], out.on_wall[gone] = GONE, False
    return BlockSnapshots(
        np.repeat(replicates, used), np.concatenate([np.arange(n) for n in used]), out
    )


def _independent(
    model: Model, world: World, roster: Roster, times: np.ndarray, rng: Generator
) -> Snapshots:
    out = empty_snapshots(len(times), roster.initial + len(roster.entrances))
    if model.run.engine == "event":
        event.run_independent(world, roster, times, out, rng)
    else:
        fixed_step.run_independent(world, roster, times, model.run.time_step, out, rng)
    return out


def _fusing(
    model: Model, world: World, roster: Roster, times: np.ndarray, rng: Generator
) -> Snapshots:
    vesicles = roster.initial + len(roster.entrances)
    slots, at_first = vesicles + _fragments(model), rng.bit_generator.state
    while True:
        out = empty_snapshots(len(times), slots)
        if model.run.engine == "event":
            partners = no_partners(world, vesicles, slots)
            used = event_fusion.run_interacting(world, roster, partners, times, out, rng)
        else:
            used = fixed_step.run_interacting(world, roster, times, model.run.time_step, out, rng)
        if used != OUT_OF_SLOTS:
            return Snapshots(*(array[:, :used] for array in out))
        slots, rng.bit_generator.state = 2 * slots, at_first  # the same replicate again


def slots_per_replicate(model: Model) -> int:
    """Count the array slots for one replicate, with ample for arrivals and for fragments."""
    supplied = vesicles_ever(model) - model.vesicles.count
    return numbered_vesicles(model) + int(supplied + 5 * math.sqrt(supplied)) + _fragments(model)


@lru_cache(maxsize=16)
def _fragments(model: Model) -> int:
    if model.fusion.fission == 0:
        return 0
    count, fusing = vesicles_ever(model), kinetics_of(model).time_spent_fusing(model.run.times[-1])
    splits = model.fusion.fission * count * model.vesicles.mean_size / 2 * fusing
    return int(splits * (1.2 + 10 / math.sqrt(max(count, 1)))) + 20
