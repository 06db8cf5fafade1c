"""Simulate an ensemble and count it on the mesh part by part, without ever holding it."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..agent._tallies import Part, part_starts, parts
from ..model import Model
from ..model._parallel import Workers, in_order
from ..model._resources import progress_bar
from ._counting import Bins, Tally, Vesicles


class _Job(NamedTuple):
    part: Part
    group: np.ndarray  # of each of the part's replicates, from 0


def count_stream(
    model: Model, bins: Bins, group: np.ndarray, workers: Workers, progress: bool
) -> list[Tally]:
    """For each of the model's times, the tally that its whole ensemble would give."""
    count, starts = model.vesicles.count, part_starts(model)
    own = (
        (part, group[part.first // count : (part.last - 1) // count + 1]) for part in parts(model)
    )
    jobs = (_Job(part, groups - groups[0]) for part, groups in own)
    tallies = [bins.empty_tally(group[-1] + 1) for _ in model.run.times]
    with progress_bar("agents", len(starts), progress) as bar:
        for first, found in zip(
            starts, in_order(partial(_count, bins), jobs, workers), strict=True
        ):
            for tally, new in zip(tallies, found, strict=True):
                for whole, part in zip(tally, new, strict=True):
                    whole[group[first // count] :][: len(part)] += part
            bar.update()
    return tallies


def _count(bins: Bins, job: _Job) -> list[Tally]:
    model, batches = job.part.model, list(job.part.batches())
    replicate = np.concatenate([batch.replicate for batch in batches])
    tallies = [bins.empty_tally(job.group[-1] + 1) for _ in model.run.times]
    for frame, tally in enumerate(tallies):
        x, y, size, mode = (
            np.concatenate([b.snapshots[k][frame] for b in batches]) for k in range(4)
        )
        x, y = x + model.cell.mtoc[0], y + model.cell.mtoc[1]
        bins.add(tally, Vesicles(x, y, mode, size, job.group[replicate - replicate[0]]))
    return tallies
