"""`vesicula fit`, by either method."""

import argparse
import math
import warnings
from pathlib import Path

import xarray as xr

from .. import formats, patterns
from ..base.errors import InputError
from ..formats.results.netcdf import is_netcdf, write_netcdf
from ..formats.results.staging import reserve, staged
from ..formats.vesicles.loading import values_of
from ..geometry.cell import Cell, is_axon
from ..model import Model, model_of
from ..model.settings import OMEGAS
from ..patterns.likelihood.comparing import check_comparable
from ..patterns.likelihood.fit import MAX_CONDITIONS
from ..patterns.measuring import FEATURES
from ..patterns.sample import sample_of
from ..report.pages.fit import fit_comparison_summary, fit_summary, write_fit
from ..sweeps.dask_workers import started_workers
from ._options import PAGE, announce, conditions, free_from, model_and_source, vesicles_from, words
from ._patterns import cells_of, names_a_shape

Ranges = dict[str, tuple[float, float] | None]
_OF_THE_LIKELIHOOD = ("localisation", "steady", "by", "differ", "outliers", "folds", "against")
_NAMES = ("fit.nc", "comparison.nc", *PAGE, "figures/left_out.png", "figures/left_out.pdf")


def fit(options: argparse.Namespace) -> int:
    """Fit a model's numbers to measured patterns, and write the fit and its report."""
    _check_method(options)
    reserve(options.out, _NAMES, force=options.force)
    others = {_name_of(path): formats.load(path) for path in options.against or ()}
    check_comparable(others, fewest=0)
    model, source = model_and_source(options)
    free = free_from(options.free)
    if options.differ and model.scheme and tuple(free) == OMEGAS:  # the default, which it lacks
        free = {}
    if (count := options.count) is not None and count.lower() == "fit":
        free.setdefault("count", None)
    elif count is not None:
        model = model.with_settings({"vesicles.count": int(count) if count.isdecimal() else count})
    tables = _tables(options, model)
    cells = cells_of(source, [*tables.values()]) or [model.cell]
    has_cell = source is not None or names_a_shape(options) or is_axon(model.cell)
    if not has_cell and all(table.attrs["kind"] == "vesicles" for table in tables.values()):
        warnings.warn(f"no --cell is given, so the cell is {model.cell.name!r}", stacklevel=1)
    method = _by_likelihood if options.method == "likelihood" else _by_divergence
    result, cell_of_pattern = method(options, model, tables, cells, free)
    comparison, summary = None, fit_summary(result)
    if others:
        name = _name_of(options.out / "fit.nc")
        try:
            comparison = patterns.compare_fits(
                {name + " (this)" * (name in others): result} | others
            )
            summary = f"{fit_comparison_summary(comparison)}\n\n{summary}"
        except InputError as error:  # the fit itself is still wanted
            warnings.warn(f"the fits cannot be compared: {error}", stacklevel=1)
    with staged(options.out, _NAMES, force=options.force) as folder:
        write_netcdf(result, folder / "fit.nc")
        if comparison is not None:
            write_netcdf(comparison, folder / "comparison.nc")
        write_fit(result, cell_of_pattern, folder, comparison)
    announce(options, summary)
    return 0


def _check_method(options: argparse.Namespace) -> None:
    if options.method == "likelihood":
        if options.workers or options.scheduler:
            raise InputError("the likelihood uses this machine's cores, and no Dask workers")
        if options.steady and options.time not in (None, math.inf):
            raise InputError("give --steady or --time, not both")
        if options.against and options.folds == 0:
            raise InputError("--against compares cells that are left out, so --folds cannot be 0")
        if len({*map(_name_of, options.against or ())}) < len(options.against or ()):
            raise InputError(
                "the fits after --against are named by their folders, which must differ"
            )
    elif options.time == math.inf:
        raise InputError("a steady state needs --method likelihood")
    elif given := [name for name in _OF_THE_LIKELIHOOD if getattr(options, name) is not None]:
        raise InputError(f"--{given[0]} needs --method likelihood")


def _name_of(path: Path) -> str:
    return path.resolve().parent.name if path.name == "fit.nc" else path.stem


def _tables(options: argparse.Namespace, model: Model) -> dict[str, xr.Dataset]:
    """The vesicles of each condition."""
    if options.by is None:
        return {"": vesicles_from(options.vesicles, options, model)}
    if is_netcdf(options.vesicles):
        raise InputError("--by divides a table into conditions")
    values = values_of(options.vesicles, options.by, conditions(options))
    if not 2 <= len(values) <= MAX_CONDITIONS:
        raise InputError(
            f"--by needs 2 to {MAX_CONDITIONS} conditions; {options.by} has {len(values):,}"
        )
    return {
        value: vesicles_from(options.vesicles, options, model, {options.by: value})
        for value in values
    }


def _by_divergence(
    options: argparse.Namespace,
    model: Model,
    tables: dict[str, xr.Dataset],
    cells: list[Cell],
    free: Ranges,
) -> tuple[xr.Dataset, list[Cell]]:
    (vesicles,) = tables.values()
    how = {key: getattr(options, key) for key in ("time", "visible", "margin")}
    with started_workers(options.workers, options.scheduler) as workers:
        result = patterns.fit(
            model,
            vesicles,
            cells,
            free=free,
            use=words(options.features),
            radius=options.radius,
            trials=options.trials,
            workers=workers,
            progress=not options.quiet,
            **how,
        )
    return result, [pattern.cell for pattern in sample_of(vesicles, cells, **how).patterns]


def _by_likelihood(
    options: argparse.Namespace,
    model: Model,
    tables: dict[str, xr.Dataset],
    cells: list[Cell],
    free: Ranges,
) -> tuple[xr.Dataset, list[Cell]]:
    keys = "localisation", "outliers", "folds", "visible", "margin"
    differ = free_from(options.differ) if options.differ else {}
    result = patterns.fit_likelihood(
        model,
        tables,
        cells,
        free=differ | free,
        differ=[*differ],
        time=math.inf if options.steady else options.time,
        use=None if tuple(use := words(options.features)) == FEATURES else use,
        progress=not options.quiet,
        **{key: value for key in keys if (value := getattr(options, key)) is not None},
    )
    by_name = {cell.name: cell for cell in [*cells, model_of(result).cell]}
    return result, [by_name[name] for name in result["measured_cell"].values]
