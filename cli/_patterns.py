"""The commands that measure patterns, and fit them."""

import argparse
import re
import warnings
from pathlib import Path

import xarray as xr

from .. import patterns
from ..base.errors import InputError
from ..base.names import listed
from ..formats.results.netcdf import is_netcdf, opened, write_netcdf
from ..formats.results.staging import reserve, staged
from ..formats.vesicles.loading import values_of
from ..geometry.cell import Cell, is_axon
from ..geometry.source import CellSource
from ..model import Model, model_of
from ..model.keys import SECTIONS, SECTIONS_OF_NAMES
from ..patterns.sample import sample_of
from ..report.pages.features import features_summary, write_features
from ..report.pages.fit import fit_summary, write_fit
from ..sweeps.dask_workers import started_workers
from ._options import (
    PAGE,
    announce,
    cells_from,
    conditions,
    given_settings,
    holds_a_name,
    model_and_source,
    split_assignment,
    vesicles_from,
    words,
)

_SECTION = "|".join([*SECTIONS_OF_NAMES, *(section.name for section in SECTIONS)])
# A name in a scheme may hold spaces and commas, so it ends only where another setting begins.
_BETWEEN_NAMES = re.compile(rf"[,\s]+(?=(?:{_SECTION})\.|(?:omega_\w|count)(?:[,\s=]|$))", re.I)
_OF_A_SHAPE = {f"cell.{key}" for key in ("shape", "radius", "nucleus_radius")}


def _cells(source: CellSource | None, sets: list[xr.Dataset]) -> list[Cell]:
    """Those in the file that the tables can need."""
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
    sets, has_cell = _sets(options, model), options.config is not None or _names_a_shape(options)
    cells = _cells(source, list(sets.values())) or [model.cell] * has_cell
    how = {key: getattr(options, key) for key in ("radius", "time", "visible", "margin")}
    found = {name: patterns.features(own, cells, **how) for name, own in sets.items()}
    between = patterns.divergence(*found.values()) if len(found) == 2 else None
    with staged(options.out, names, force=options.force) as folder:
        write_features(found, between, folder)
    announce(options, features_summary(found, between))
    return 0


def _names_a_shape(options: argparse.Namespace) -> bool:
    return bool(given_settings(options).keys() & _OF_A_SHAPE)


def _free(text: str) -> dict[str, tuple[float, float] | None]:
    """The names in `--free`, each with its range if it is given as NAME=LOW:HIGH."""
    free: dict[str, tuple[float, float] | None] = {}
    for piece in _BETWEEN_NAMES.split(text.strip(", ")):
        for word in [piece] if holds_a_name(piece) else words(piece):
            name, equals, ends = split_assignment(word)
            low, _, high = ends.partition(":")
            try:
                free[name] = (float(low), float(high)) if equals else None
            except ValueError:
                raise InputError(f"--free needs NAME or NAME=LOW:HIGH, not {word!r}") from None
    return free


def fit(options: argparse.Namespace) -> int:
    """Fit a model's numbers to measured patterns, and write the fit and its report."""
    names = ("fit.nc", *PAGE)
    reserve(options.out, names, force=options.force)
    (model, source), free = model_and_source(options), _free(options.free)
    if (count := options.count) is not None and count.lower() == "fit":
        free.setdefault("count", None)
    elif count is not None:
        model = model.with_settings({"vesicles.count": int(count) if count.isdecimal() else count})
    vesicles = vesicles_from(options.vesicles, options, model)
    cells = _cells(source, [vesicles]) or [model.cell]
    has_cell = source is not None or _names_a_shape(options) or is_axon(model.cell)
    if vesicles.attrs["kind"] == "vesicles" and not has_cell:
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
