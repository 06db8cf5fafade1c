"""The command that judges saved agents, tables, or other simulators' files."""

import argparse
import warnings
from collections.abc import Mapping

import numpy as np
import xarray as xr

from .. import coupling, formats
from ..base.errors import InputError
from ..base.names import listed
from ..coupling.verdict.findings import verdict_of
from ..formats.results.staging import reserve, staged
from ..formats.simulators.loading import is_simulation
from ..model import Model, model_of
from ..model.keys import by_section
from ..report.main_job import JUDGEMENT, write_judgement
from ._commands import conclude
from ._options import overrides, vesicles_from, words

_UM = {"nm": 1e-3, "um": 1.0, "µm": 1.0, "μm": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6}
_S = {"us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0}
_FOR_SIMULATORS = "species size length_unit time_unit offset snapshot_times count"


def compare(options: argparse.Namespace) -> int:
    """Judge vesicles against a saved PDE solution."""
    settings = by_section(overrides(options))
    if settings.keys() - {"comparison"}:
        raise InputError("compare can only --set comparison.level and comparison.tolerance")
    reserve(options.out, JUDGEMENT, force=options.force)
    fields = formats.load(options.continuum)
    if options.time is not None and options.time not in fields.get("time", []):
        raise InputError(f"{options.continuum} has no time {options.time:g} s")
    vesicles = _vesicles(options, model_of(fields))
    if options.time is not None:
        fields = fields.sel(time=[options.time])
    comparison = coupling.compare(
        vesicles,
        fields,
        visible=options.visible,
        margin=options.margin,
        progress=not options.quiet,
        **settings.get("comparison", {}),
    )
    for difference in verdict_of(comparison).differences:
        warnings.warn(f"the files differ in {difference}", stacklevel=1)
    with staged(options.out, JUDGEMENT, force=options.force) as folder:
        write_judgement(vesicles, fields, comparison, folder)
    return conclude(comparison, options)


def _vesicles(options: argparse.Namespace, model: Model) -> xr.Dataset:
    known = [path for path in options.agents if is_simulation(path)]
    if options.all_seen or options.dimensions or len(known) == len(options.agents):
        return _simulation(options, model)
    if known:
        other = next(path for path in options.agents if path not in known)
        raise InputError(f"{other} is empty, or is not a simulator's file as {known[0]} is")
    if given := [
        name for name in _FOR_SIMULATORS.split() if getattr(options, name) not in (None, [])
    ]:
        raise InputError(
            f"--{given[0].replace('_', '-')} is for what Smoldyn, ReaDDy or Cytosim wrote, or for "
            f"a table with --all-seen, and {options.agents[0]} is not recognised as one of theirs"
        )
    found = [vesicles_from(path, options, model) for path in options.agents]
    return found[0] if len(found) == 1 else _as_replicates(found)


def _as_replicates(tables: list[xr.Dataset]) -> xr.Dataset:
    if any(table.attrs["kind"] != "vesicles" for table in tables):
        raise InputError("a result of simulate holds all its replicates; give only one")
    if any({*table} - {"replicate"} != {*tables[0]} - {"replicate"} for table in tables):
        raise InputError("tables that are replicates must have the same columns")
    labelled = []
    for k, table in enumerate(tables):
        own = table["replicate"].values if "replicate" in table else [""] * table.sizes["vesicle"]
        labels = np.array([f"{k} {label}" for label in own], object)
        labelled.append(table.assign(replicate=("vesicle", labels)))
    name = f"{tables[0].attrs['file']} and {len(tables) - 1:,} more"
    return xr.concat(labelled, "vesicle").assign_attrs(file=name)


def _simulation(options: argparse.Namespace, model: Model) -> xr.Dataset:
    if options.where:
        raise InputError("--where is for tables of which only shares are compared")
    if options.time is not None:  # a single snapshot without a time is held against this one
        model = model.with_settings({"run.times": options.time})
    sizes = _pairs(options.size, "--size needs NAME=SIZE")
    times = options.snapshot_times
    length_unit = options.vesicle_pixel_size or options.pixel_size
    if options.length_unit:
        length_unit = _number(options.length_unit, "--length-unit", _UM)
    return formats.load_simulation(
        options.agents,
        model,
        species=_pairs(options.species, "--species needs NAME=STATE"),
        sizes={name: _number(size, "--size", {}) for name, size in sizes.items()},
        length_unit=length_unit,
        time_unit=_number(options.time_unit, "--time-unit", _S) if options.time_unit else None,
        offset=options.offset or (0.0, 0.0),
        times=times and [_number(time, "--snapshot-times", {}) for time in words(times)],
        count=options.count,
        dimensions=options.dimensions,
    )


def _pairs(assignments: list[str], need: str) -> dict[str, str]:
    parts = [text.partition("=") for text in assignments]
    if wrong := [name for name, equals, _ in parts if not equals]:
        raise InputError(f"{need}, not {wrong[0]!r}")
    return {name.strip(): value.strip() for name, _, value in parts}


def _number(text: str, flag: str, named: Mapping[str, float]) -> float:
    try:
        return named.get(text.strip().lower()) or float(text)
    except ValueError:
        others = f" or one of {listed([*named])}" * bool(named)
        raise InputError(f"{flag} needs a number{others}, not {text!r}") from None
