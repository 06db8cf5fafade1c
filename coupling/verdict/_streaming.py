"""Simulate an ensemble and count it on the mesh slice by slice, without ever holding it."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...agent.pace import forecast_for, refuse_endless, watched
from ...agent.slices import EnsembleSlice, ensemble_slices, slice_starts
from ...base.threads import Workers
from ...model import Model
from .bins import BinCounts, MeshBins, VesicleColumns


class _CountingJob(NamedTuple):
    vesicles: EnsembleSlice
    group: np.ndarray  # of each of the slice's replicates


def count_stream(
    model: Model, bins: MeshBins, group: np.ndarray, workers: Workers, progress: bool
) -> list[BinCounts]:
    """Simulate a model's ensemble, and return only its counts in the bins at each time."""
    refuse_endless(model, workers)
    jobs = (_CountingJob(own, group[own.replicates]) for own in ensemble_slices(model))
    totals = [bins.empty_counts(group[-1] + 1) for _ in model.run.times]
    starts = slice_starts(model)
    vesicles, work = (starts.stop, lambda _: starts.step), partial(_count, bins)
    for first_group, found in watched(work, jobs, vesicles, workers, progress, forecast_for(model)):
        for total, new in zip(totals, found, strict=True):
            for whole, part in zip(total, new, strict=True):
                whole[first_group : first_group + len(part)] += part
    return totals


def _count(bins: MeshBins, job: _CountingJob) -> tuple[int, list[BinCounts]]:
    """The slice's first group, and its counts from that group on."""
    model, blocks = job.vesicles.model, list(job.vesicles.run())
    replicate = np.concatenate([block.replicate for block in blocks])
    group = (job.group - job.group[0])[replicate - replicate[0]]
    found = [bins.empty_counts(group[-1] + 1) for _ in model.run.times]
    for frame, counts in enumerate(found):
        x, y, size, mode = (
            np.concatenate([block.snapshots[k][frame] for block in blocks]) for k in range(4)
        )
        x, y = x + model.cell.mtoc[0], y + model.cell.mtoc[1]
        bins.add(counts, VesicleColumns(x, y, mode, size, group))
    return job.group[0], found
