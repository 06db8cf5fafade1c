"""The commands that measure patterns, fit them, and predict knock-downs."""

import argparse
import re
import warnings
from pathlib import Path

import xarray as xr

from .. import agent, formats, patterns
from ..agent._simulate import check, seeded
from ..formats._config import changed
from ..formats._netcdf import is_netcdf, write
from ..formats._staging import check_destination, staged
from ..formats._vesicles import values_of
from ..model import Cell, InputError, Model
from ..model._names import listed
from ..model._settings import OMEGAS, CellSource
from ..patterns._knockdown import HYPOTHESES
from ..patterns._sample import sample_of
from ..report._features import features_summary, write_features
from ..report._fit import fit_summary, write_fit
from ..report._knockdown import knockdown_summary, write_knockdown
from ._options import (
    PAGE,
    announce,
    cells_from,
    conditions,
    given_settings,
    model_and_source,
    vesicles_from,
)
from ._workers import workers_from

_MAX_CONCENTRATIONS = 6
_KNOCKDOWN_RUNS = 200


def _cells(source: CellSource | None, sets: list[xr.Dataset]) -> list[Cell]:
    """Those in the file that the tables can need."""
    tables = [found for found in sets if found.attrs["kind"] == "vesicles"]
    if source is None or not tables:
        return []
    named = all("cell" in table for table in tables)
    return cells_from(source, {name for table in tables if named for name in table["cell"].values})


def _words(text: str) -> list[str]:
    return re.findall(r"[^\s,]+", text.lower())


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
    names = ("fit.nc", *PAGE)
    check_destination(options.out, names, force=options.force)
    (model, source), free = model_and_source(options), _words(options.free)
    if (count := options.count) is not None and count.lower() == "fit":
        free.append("count")
    elif count is not None:
        model = model.with_settings({"vesicles.count": int(count) if count.isdecimal() else count})
    vesicles = vesicles_from(options.vesicles, options)
    cells = _cells(source, [vesicles]) or [model.cell]
    if source is None and vesicles.attrs["kind"] == "vesicles" and not _names_a_shape(options):
        warnings.warn(f"no --cell is given, so the cell is {model.cell.name!r}", stacklevel=1)
    how = {key: getattr(options, key) for key in ("time", "visible", "margin")}
    with workers_from(options) as workers:
        result = patterns.fit(
            model,
            vesicles,
            cells,
            free=free,
            use=_words(options.features),
            radius=options.radius,
            trials=options.trials,
            workers=workers,
            progress=not options.quiet,
            **how,
        )
    with staged(options.out, names, force=options.force) as folder:
        write(result, folder / "fit.nc")
        write_fit(result, [p.cell for p in sample_of(vesicles, cells, **how).patterns], folder)
    announce(options, fit_summary(result))
    return 0


def _numbers(text: str, what: str) -> list[float]:
    try:
        return [float(word) for word in _words(text)]
    except ValueError:
        raise InputError(f"{what} must be numbers with commas between them, not {text!r}") from None


def _omega_set(text: str, base: Model | None) -> tuple[Model, Model | xr.Dataset]:
    """Its model, and what to take its Ω from. Four numbers apply to `base`."""
    if "," in text and not Path(text).exists():
        if len(values := _numbers(text, "a set of Ω")) != len(OMEGAS):
            raise InputError(f"a set of Ω is four numbers, Ω1,Ω2,ΩF,Ω5; not {text!r}")
        model = (base or Model()).with_settings({"reduced": dict(zip(OMEGAS, values, strict=True))})
        return model, model
    model = formats.load_model(text)
    return model, formats.load(text) if Path(text).is_file() and is_netcdf(Path(text)) else model


def knockdown(options: argparse.Namespace) -> int:
    slots = [f"{h}_{k}" for h in HYPOTHESES for k in (*range(1, _MAX_CONCENTRATIONS + 1), "double")]
    files = [f"patterns/{slot}.nc" for slot in ("control", *slots)]
    names = ("kappa.csv", "rates.csv", "patterns/", *files, *PAGE)
    check_destination(options.out, names, force=options.force)
    concentrations = list(dict.fromkeys(_numbers(options.concentration, "--concentration")))
    if not 1 <= len(concentrations) <= _MAX_CONCENTRATIONS:
        raise InputError(f"--concentration takes 1 to {_MAX_CONCENTRATIONS} values")
    base, control = _omega_set(options.control, None)
    others = [_omega_set(text, base)[1] for text in (options.perturbed, options.second) if text]
    genes = [patterns.sensitivities(control, own, remaining=options.remaining) for own in others]

    base = base.with_settings({"run.replicates": _KNOCKDOWN_RUNS})
    base = seeded(changed(base, given_settings(options)))
    base = base.with_settings({"run.times": base.run.times[-1]})
    models = {("control", "control"): base}
    for hypothesis in HYPOTHESES:
        doses = {(f"c = {c:g}", str(k)): [(genes[0], c)] for k, c in enumerate(concentrations, 1)}
        if len(genes) > 1:
            doses["both genes at 0", "double"] = [(gene, 0.0) for gene in genes]
        for (label, slot), own in doses.items():
            model = patterns.knocked_down(base, *own, hypothesis=hypothesis, form=options.form)
            check(model)
            models[f"{hypothesis}, {label}", f"{hypothesis}_{slot}"] = model
    runs = {key: agent.simulate(m, progress=not options.quiet) for key, m in models.items()}
    cases = {label: agents for (label, _), agents in runs.items()}
    with staged(options.out, names, force=options.force) as folder:
        (folder / "patterns").mkdir()
        for (_, slot), agents in runs.items():
            write(agents, folder / f"patterns/{slot}.nc")
        write_knockdown(genes, cases, options.form, max(concentrations), folder)
    announce(options, knockdown_summary(genes, cases))
    return 0
