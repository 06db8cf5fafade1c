"""`vesicula features`, and the cells and sets that it shares with `fit`."""

import argparse
from pathlib import Path

import xarray as xr

from .. import patterns
from ..base.errors import InputError
from ..base.names import listed
from ..formats.results.netcdf import is_netcdf, opened
from ..formats.results.staging import reserve, staged
from ..formats.vesicles.loading import values_of
from ..geometry.cell import Cell
from ..geometry.source import CellSource
from ..model import Model, model_of
from ..report.pages.features import features_summary, write_features
from ._options import (
    PAGE,
    announce,
    cells_from,
    conditions,
    given_settings,
    model_and_source,
    vesicles_from,
)

_OF_A_SHAPE = {f"cell.{key}" for key in ("shape", "radius", "nucleus_radius")}


def cells_of(source: CellSource | None, sets: list[xr.Dataset]) -> list[Cell]:
    """Return those in the file that the tables can need."""
    tables = [found for found in sets if found.attrs["kind"] == "vesicles"]
    if source is None or not tables:
        return []
    named = all("cell" in table for table in tables)
    return cells_from(source, {name for table in tables if named for name in table["cell"].values})


def _model_of_states(options: argparse.Namespace, model: Model, paths: list[Path]) -> Model | None:
    """Whose states a table names. Features need them only to tell which vesicles are visible."""
    if options.config is not None:
        return model
    if options.visible == "all":
        return None
    for path in filter(is_netcdf, paths):
        with opened(path) as result:
            return model_of(result)
    return model


def _sets(options: argparse.Namespace, given: Model) -> dict[str, xr.Dataset]:
    paths = [path for path in (options.vesicles, options.other) if path]
    model = _model_of_states(options, given, paths)
    if options.by is None:
        alike = len({path.name for path in paths}) < len(paths)
        names = [f"{k}: {path}" if alike else path.name for k, path in enumerate(paths, 1)]
        return {
            name: vesicles_from(path, options, model)
            for name, path in zip(names, paths, strict=True)
        }
    if len(paths) > 1 or is_netcdf(paths[0]):
        raise InputError("--by divides one table into two sets")
    if len(values := values_of(paths[0], options.by, conditions(options))) != 2:
        raise InputError(f"--by needs a column with two values; {options.by} has {listed(values)}")
    return {value: vesicles_from(paths[0], options, model, {options.by: value}) for value in values}


def features(options: argparse.Namespace) -> int:
    """Measure the features of one or two sets of patterns, and the divergence between two."""
    names = ("features.csv", "divergence.csv", *PAGE)
    reserve(options.out, names, force=options.force)
    model, source = model_and_source(options)
    sets, has_cell = _sets(options, model), options.config is not None or names_a_shape(options)
    cells = cells_of(source, list(sets.values())) or [model.cell] * has_cell
    how = {key: getattr(options, key) for key in ("radius", "time", "visible", "margin")}
    found = {name: patterns.features(own, cells, **how) for name, own in sets.items()}
    between = patterns.divergence(*found.values()) if len(found) == 2 else None
    with staged(options.out, names, force=options.force) as folder:
        write_features(found, between, folder)
    announce(options, features_summary(found, between))
    return 0


def names_a_shape(options: argparse.Namespace) -> bool:
    """Tell whether the options choose a built-in cell."""
    return bool(given_settings(options).keys() & _OF_A_SHAPE)
