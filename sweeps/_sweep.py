"""Run settings × cells × replicates, into one dataset of counts."""

import itertools
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..agent.blocks import block_size, numbered_vesicles, slots_per_replicate
from ..agent.limits import BYTES_A_RECORD, check_steps
from ..agent.slices import ensemble_slices, slice_starts
from ..base.errors import InputError
from ..base.limits import cores, require_memory
from ..base.progress import progress_bar
from ..base.threads import Workers, as_done, check_workers
from ..formats.cells.pictures import check_cover
from ..formats.results.staging import reserved
from ..geometry.cell import Cell
from ..model import Model
from ..model.keys import SECTIONS_OF_NAMES, by_section, flattened, loosely_spelled
from ..model.kinetics import kinetics_of
from ..model.scans import scan_point
from ..model.seeds import seeded
from ._counts import SliceCounts, count_slice, ring_count
from ._result import SweepTotals
from .checkpoints import PLAN, Checkpoints, SweepPart

MAX_RUNS = 20_000  # settings × cells
MAX_PARTS = 1_000_000
_BYTES_A_STATE = 60  # in one replicate at one time: its counts and sums, and their copies
_FIXED = ("run.times", "run.replicates", "cell.mtoc")

Grid = Mapping[str, Sequence[Any]] | Sequence[Mapping[str, Any]]


def sweep(
    model: Model,
    settings: Grid | None = None,
    cells: Mapping[str, Cell] | Sequence[Cell] | None = None,
    *,
    folder: str | os.PathLike[str] | None = None,
    restart: bool = False,
    workers: Workers = None,
    progress: bool = False,
) -> xr.Dataset:
    """Simulate `run.replicates` of every setting in every cell, keeping only counts and sums.

    The result depends on the seed alone, not on `workers` or on interruptions.

    Parameters
    ----------
    model
        It gives the settings that are not swept.
    settings
        A grid, as `{"reduced.omega_5": [0.5, 1]}`, whose keys become dimensions. Or a list of
        changes, one for each point along the dimension `setting`. A scheme's keys, such as
        `transitions.bind.rate`, serve as any other; in the result a "/" in one is "%2F".
    cells
        The cells, in a list or by name. By default there is only the model's.
    folder
        Where finished parts are kept, so that the same call goes on from them.
    restart
        Whether to discard the parts of another sweep in `folder`. Without it they are refused.
    workers
        A number of threads, or an executor, for the simulations.
    progress
        Whether to show progress bars on standard error.

    Returns
    -------
    xarray.Dataset
        `count` is the number of vesicles by setting, cell, replicate, time and state. The other
        variables sum up their sizes and their distances from the MTOC, and `field_mean` has the
        mean of each of `[fields]`.

    Examples
    --------
    >>> from vesicula import formats, sweeps
    >>> run = {"times": 60, "replicates": 2, "seed": 1}
    >>> model = formats.load_model("baseline", {"run": run})
    >>> result = sweeps.sweep(model, {"vesicles.count": [10, 30]})
    >>> result["count"].sum("state").squeeze().values.tolist()
    [[10, 10], [30, 30]]
    """
    check_workers(workers)
    changes, axes = _changes(settings or {})
    points = _points(changes)
    if not isinstance(cells, Mapping):
        given = list(cells or [model.cell])
        alike = len({cell.name for cell in given}) < len(given)
        cells = {str(k) if alike else cell.name: cell for k, cell in enumerate(given)}
    if "cell.shape" in {key for point in points for key in point}:
        if len(cells) > 1:
            raise InputError("cell.shape cannot be swept together with several cells")
        cells = {"built-in": model.cell}
    if not 1 <= len(points) * len(cells) <= MAX_RUNS:
        raise InputError(
            f"a sweep takes 1 to {MAX_RUNS:,} settings × cells, not {len(points) * len(cells):,}"
        )
    models = [
        scan_point(replace(model, cell=cell), own) for own in changes for cell in cells.values()
    ]
    _check(models)
    check_cover(model, {name: cell.cytosol for name, cell in cells.items()})
    model = replace(model, cell=next(iter(cells.values())))  # for the result, to rerun from

    with ExitStack() as holding:
        store = None
        if folder is not None:
            store = Checkpoints(parts := Path(folder).expanduser())
            holding.enter_context(reserved(parts, [PLAN], force=True))
        model = store.open(model, points, cells, restart) if store else seeded(model)
        seeds = np.random.SeedSequence(model.run.seed).generate_state(len(models), np.uint64) >> 1
        if "run.seed" not in points[0]:
            models = [
                m.with_settings({"run.seed": seed})
                for m, seed in zip(models, seeds.tolist(), strict=True)
            ]
        return _totals(models, store, workers, progress).dataset(model, axes, points, cells)


def _totals(
    models: list[Model], store: Checkpoints | None, workers: Workers, progress: bool
) -> SweepTotals:
    """Run the parts that the store lacks, and add up all."""
    totals = SweepTotals(models)
    with progress_bar("sweep", sum(len(slice_starts(m)) for m in models), progress) as bar:

        def missing() -> Iterator[SweepPart]:
            for k, own in enumerate(models):
                for part in (SweepPart(k, vesicles) for vesicles in ensemble_slices(own)):
                    if store and (found := store.load(part)):
                        totals.add(part, found)
                        bar.update()
                    else:
                        yield part

        for part, found in as_done(_work, missing(), workers):
            # From a cluster, each part comes back with a copy of its model, which is not kept.
            part = part._replace(vesicles=part.vesicles._replace(model=models[part.ensemble]))
            if store:
                store.save(part, found)
            totals.add(part, found)
            bar.update()
    return totals


def _work(part: SweepPart) -> tuple[SweepPart, SliceCounts]:
    return part, count_slice(part.vesicles)


def _changes(settings: Grid) -> tuple[list[Mapping[str, Any]], dict[str, list]]:
    """Each point's changes, and the result's leading dimensions."""
    if not isinstance(settings, Mapping):
        changes = list(settings)
        return changes, {"setting": list(range(len(changes)))}
    for key, values in settings.items():
        is_list = not isinstance(values, str | Mapping) and np.asarray(values, object).ndim == 1
        if not (is_list and all(value is None or np.isscalar(value) for value in values)):
            raise InputError(f"a grid needs a list of values for {key}, not {values!r:.60}")
    if len({*map(loosely_spelled, settings)}) < len(settings):
        raise InputError("a grid gives one setting twice, in any letter case")
    axes = {_axis_name(key): list(values) for key, values in settings.items()}
    if (size := math.prod(map(len, axes.values()))) > MAX_RUNS:
        raise InputError(f"a sweep takes 1 to {MAX_RUNS:,} settings × cells, not {size:,}")
    return [dict(zip(axes, own, strict=True)) for own in itertools.product(*axes.values())], axes


def _axis_name(key: str) -> str:
    """In lower case, but for the user's own names."""
    section, dot, rest = key.strip().partition(".")
    return f"{section.lower()}{dot}{rest if section.lower() in SECTIONS_OF_NAMES else rest.lower()}"


def _points(changes: list[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Each point's changes by their dotted keys, once it is known that they can be swept."""
    points = [flattened(by_section(own)) for own in changes]
    if fixed := [key for key in _FIXED if any(key in point for point in points)]:
        raise InputError(f"{fixed[0]} must be the same all through a sweep")
    if any(key in point for key in ("cell.id", "cell.file") for point in points):
        raise InputError("cells are an axis of their own: a sweep takes every cell in --cell")
    if len({"run.seed" in point for point in points}) > 1:
        raise InputError("run.seed must be given for every setting, or for none")
    return points


def _check(models: list[Model]) -> None:
    run, states = models[0].run, kinetics_of(models[0]).states
    if (count := sum(len(slice_starts(model)) for model in models)) > MAX_PARTS:
        raise InputError(
            f"the sweep has {count:,} parts of about 65,000 vesicles; the limit is {MAX_PARTS:,}"
        )
    largest = 0.0
    for model in models:
        check_steps(model)
        if kinetics_of(model).states != states:
            raise InputError("every setting of a sweep must have the same states and groups")
        if [*model.fields] != [*models[0].fields]:
            raise InputError("every setting of a sweep must have the same fields")
        count = numbered_vesicles(model)
        largest = max(largest, block_size(model, count) * slots_per_replicate(model) / count)
    rings = 80 * len(states) * max(map(ring_count, models))
    require_memory(
        len(run.times)
        * (
            len(models) * (run.replicates * _BYTES_A_STATE * max(len(states), 5) + rings)
            + 4 * cores() * largest * BYTES_A_RECORD
        ),
        f"the counts of {len(models):,} × {run.replicates:,} replicates at {len(run.times):,} "
        "times",
        "ask for fewer replicates or times; if vesicles are independent, more in each cost nothing",
    )
