"""Whole replicates of an interacting model, from their start to their snapshots."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...model import Model
from ...model.kinetics import kinetics_of, vesicles_ever
from ..fields.stepping import FieldValues
from ..motion.vesicle import Snapshots, empty_snapshots
from .batch import Batch
from .limits import field_entries

_VESICLES = 6400  # of a batch
_SOLVED_TOGETHER = 4
_FIELD_ENTRIES, _WITH_FIELDS = 1_000_000, 32  # of one array; and the most replicates


class BlockFields(NamedTuple):
    """Some replicates' fields."""

    means: np.ndarray  # over the cytosol, by replicate, time and field
    last: FieldValues


def runs_in_batches(model: Model) -> bool:
    """Tell whether a model needs this engine. Eq. 2's fusion alone has a faster one."""
    return kinetics_of(model).interacts or (model.fusion.fuses and model.fusion.kernel is not None)


def replicates_a_batch(model: Model) -> int:
    """Return how many cells are taken through time together."""
    vesicles = max(vesicles_ever(model), 1)
    replicates = math.ceil(_VESICLES / vesicles)
    if kinetics_of(model).interactions.fields:  # several are solved nearly as fast as one
        replicates = max(
            replicates, min(_SOLVED_TOGETHER, int(_SOLVED_TOGETHER * _VESICLES / vesicles))
        )
        replicates = min(replicates, int(_FIELD_ENTRIES / field_entries(model)), _WITH_FIELDS)
    return max(replicates, 1)


def run_batch(
    model: Model,
    replicates: int,
    start: tuple[float, Snapshots | None, FieldValues | None],
    rng: Generator,
) -> tuple[list[Snapshots], BlockFields | None]:
    """Return each replicate's snapshots, by time and vesicle, and the fields if there are any."""
    batch, frames, means = Batch(model, replicates, rng, start), [], []
    for time in model.run.times:
        batch.run_to(time - start[0])
        frames.append(batch.snapshot())
        means.append(batch.fields and batch.fields.means())
    used = batch.cells.tally["used"][:, 0].clip(1)
    out = empty_snapshots(replicates, len(frames), used.max())
    for k, frame in enumerate(frames):
        for whole, part in zip(out, frame, strict=True):
            whole[:, k, : part.shape[1]] = part
    runs = [Snapshots(*(array[k, :, :count] for array in out)) for k, count in enumerate(used)]
    if not batch.fields:
        return runs, None
    return runs, BlockFields(np.array(means).swapaxes(0, 1), batch.fields.kept())


def joined_fields(parts: Sequence[BlockFields | None]) -> BlockFields | None:
    """Return the fields of several batches as one."""
    if not (found := [own for own in parts if own]):
        return None
    means, values = (
        np.concatenate(own) for own in zip(*((f.means, f.last.values) for f in found), strict=True)
    )
    return BlockFields(means, FieldValues(found[0].last.points, values))
