"""Simulate an ensemble and count it on the mesh slice by slice, without ever holding it."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...agent.pace import forecast_for, refuse_endless, watched
from ...agent.slices import EnsembleSlice, ensemble_slices, slice_starts
from ...base.threads import Workers
from ...model import Model
from ..statistics.pair_correlation import PairPlan, Thinned
from .bins import BinCounts, MeshBins, VesicleColumns


class _CountingJob(NamedTuple):
    vesicles: EnsembleSlice
    group: np.ndarray  # of each of the slice's replicates


class Counted(NamedTuple):
    """What a comparison keeps of the agents at one time."""

    counts: BinCounts
    fields: np.ndarray  # by group and field: the sum of its replicates' means
    for_pairs: list[Thinned]


def count_stream(
    model: Model,
    bins: MeshBins,
    group: np.ndarray,
    plan: PairPlan | None,
    workers: Workers,
    progress: bool,
) -> list[Counted]:
    """Simulate a model's ensemble, and return only what is kept of it at each time."""
    refuse_endless(model, workers)
    jobs = (_CountingJob(own, group[own.replicates]) for own in ensemble_slices(model))
    totals = _nothing_yet(model, bins, group[-1] + 1)
    starts = slice_starts(model)
    vesicles, work = (starts.stop, lambda _: starts.step), partial(_count, bins, plan)
    for first_group, found in watched(work, jobs, vesicles, workers, progress, forecast_for(model)):
        for total, new in zip(totals, found, strict=True):
            sums = (*total.counts, total.fields), (*new.counts, new.fields)
            for whole, part in zip(*sums, strict=True):
                whole[first_group : first_group + len(part)] += part
            total.for_pairs.extend(new.for_pairs)
    return totals


def _nothing_yet(model: Model, bins: MeshBins, groups: int) -> list[Counted]:
    shape = groups, len(model.fields)
    return [Counted(bins.empty_counts(groups), np.zeros(shape), []) for _ in model.run.times]


def _count(bins: MeshBins, plan: PairPlan | None, job: _CountingJob) -> tuple[int, list[Counted]]:
    """The slice's first group, and its counts from that group on."""
    model, blocks = job.vesicles.model, list(job.vesicles.run())
    replicate = np.concatenate([block.replicate for block in blocks])
    group = (job.group - job.group[0])[replicate - replicate[0]]
    number = np.concatenate([block.agent for block in blocks])
    found = _nothing_yet(model, bins, group[-1] + 1)
    for frame, (counts, fields, for_pairs) in enumerate(found):
        x, y, size, mode = (
            np.concatenate([block.snapshots[k][frame] for block in blocks]) for k in range(4)
        )
        x, y = x + model.cell.mtoc[0], y + model.cell.mtoc[1]
        bins.add(counts, VesicleColumns(x, y, mode, size, group))
        if model.fields:
            means = np.concatenate([own.fields.means[:, frame] for own in blocks if own.fields])
            np.add.at(fields, job.group - job.group[0], means)
        if plan:
            for_pairs.append(plan.thinned(x, y, mode, replicate, number))
    return job.group[0], found
