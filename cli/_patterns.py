"""The commands that measure patterns, and fit them."""

import argparse
import warnings

import xarray as xr

from .. import patterns
from ..base.errors import InputError
from ..base.names import listed
from ..formats.netcdf import is_netcdf, write_netcdf
from ..formats.staging import check_destination, staged
from ..formats.vesicles import values_of
from ..geometry.cell import Cell
from ..geometry.source import CellSource
from ..patterns.sample import sample_of
from ..report.features_page import features_summary, write_features
from ..report.fit_page import fit_summary, write_fit
from ..sweeps.dask_workers import started_workers
from ._options import (
    PAGE,
    announce,
    cells_from,
    conditions,
    given_settings,
    model_and_source,
    vesicles_from,
    words,
)


def _cells(source: CellSource | None, sets: list[xr.Dataset]) -> list[Cell]:
    """Those in the file that the tables can need."""
    tables = [found for found in sets if found.attrs["kind"] == "vesicles"]
    if source is None or not tables:
        return []
    named = all("cell" in table for table in tables)
    return cells_from(source, {name for table in tables if named for name in table["cell"].values})


def _sets(options: argparse.Namespace) -> dict[str, xr.Dataset]:
    paths = [path for path in (options.vesicles, options.other) if path]
    if options.by is None:
        alike = len({path.name for path in paths}) < len(paths)
        names = [f"{k}: {path}" if alike else path.name for k, path in enumerate(paths, 1)]
        return {name: vesicles_from(path, options) for name, path in zip(names, paths, strict=True)}
    if len(paths) > 1 or is_netcdf(paths[0]):
        raise InputError("--by divides one table into two sets")
    if len(values := values_of(paths[0], options.by, conditions(options))) != 2:
        raise InputError(f"--by needs a column with two values; {options.by} has {listed(values)}")
    return {value: vesicles_from(paths[0], options, {options.by: value}) for value in values}


def features(options: argparse.Namespace) -> int:
    """Measure the features of one or two sets of patterns, and the divergence between two."""
    names = ("features.csv", "divergence.csv", *PAGE)
    check_destination(options.out, names, force=options.force)
    (model, source), sets = model_and_source(options), _sets(options)
    cells = _cells(source, list(sets.values())) or [model.cell] * _names_a_shape(options)
    how = {key: getattr(options, key) for key in ("radius", "time", "visible", "margin")}
    found = {name: patterns.features(own, cells, **how) for name, own in sets.items()}
    between = patterns.divergence(*found.values()) if len(found) == 2 else None
    with staged(options.out, names, force=options.force) as folder:
        write_features(found, between, folder)
    announce(options, features_summary(found, between))
    return 0


def _names_a_shape(options: argparse.Namespace) -> bool:
    return bool(
        given_settings(options).keys() & {"cell.shape", "cell.radius", "cell.nucleus_radius"}
    )


def fit(options: argparse.Namespace) -> int:
    """Fit the reduced rates Ω to measured patterns, and write the fit and its report."""
    names = ("fit.nc", *PAGE)
    check_destination(options.out, names, force=options.force)
    (model, source), free = model_and_source(options), words(options.free)
    if (count := options.count) is not None and count.lower() == "fit":
        free.append("count")
    elif count is not None:
        model = model.with_settings({"vesicles.count": int(count) if count.isdecimal() else count})
    vesicles = vesicles_from(options.vesicles, options)
    cells = _cells(source, [vesicles]) or [model.cell]
    if source is None and vesicles.attrs["kind"] == "vesicles" and not _names_a_shape(options):
        warnings.warn(f"no --cell is given, so the cell is {model.cell.name!r}", stacklevel=1)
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
    with staged(options.out, names, force=options.force) as folder:
        write_netcdf(result, folder / "fit.nc")
        write_fit(result, [p.cell for p in sample_of(vesicles, cells, **how).patterns], folder)
    announce(options, fit_summary(result))
    return 0
