"""The commands. Each checks everything that it can before it starts to work."""

import argparse
import json
import warnings
from pathlib import Path

import xarray as xr

from .. import agent, continuum, coupling, formats, report, validation
from ..agent._simulate import check as check_agents
from ..agent._simulate import seeded
from ..continuum._solve import check as check_continuum
from ..formats._comparison import write_comparison
from ..formats._netcdf import write
from ..formats._staging import check_destination, staged
from ..model import InputError
from ..model._model import by_section
from ..report._page import write_report
from ..report._reproduction import reproduction_summary, write_reproduction
from ..report._summary import totals_table
from ._options import model_from, overrides

_JUDGEMENT = ("comparison.json", "report.html", "figures/")
_RUN = ("agents.nc", "continuum.nc", *_JUDGEMENT)


def run(options: argparse.Namespace) -> int:
    model = model_from(options)
    check_agents(model)
    check_continuum(model)
    check_destination(options.out, _RUN, force=options.force)
    model = seeded(model)
    agents = agent.simulate(model, progress=not options.quiet)
    fields = continuum.solve(model, progress=not options.quiet)
    comparison = coupling.compare(agents, fields, progress=not options.quiet)
    with staged(options.out, _RUN, force=options.force) as folder:
        write(agents, folder / "agents.nc")
        write(fields, folder / "continuum.nc")
        _write_judgement(agents, fields, comparison, folder)
    return _conclude(comparison, options.out)


def simulate(options: argparse.Namespace) -> int:
    model = model_from(options)
    check_destination(options.out.parent, [options.out.name], force=options.force)
    return _save(agent.simulate(model, progress=not options.quiet), options)


def solve(options: argparse.Namespace) -> int:
    model = model_from(options)
    check_destination(options.out.parent, [options.out.name], force=options.force)
    if options.steady:
        return _save(continuum.steady_state(model), options)
    return _save(continuum.solve(model, progress=not options.quiet), options)


def compare(options: argparse.Namespace) -> int:
    settings = by_section(overrides(options))
    if settings.keys() - {"comparison"}:
        raise InputError("compare can only --set comparison.level and comparison.tolerance")
    check_destination(options.out, _JUDGEMENT, force=options.force)
    agents, fields = formats.load(options.agents), formats.load(options.continuum)
    comparison = coupling.compare(
        agents, fields, progress=not options.quiet, **settings.get("comparison", {})
    )
    for difference in json.loads(comparison.attrs["differences"]):
        warnings.warn(f"the files differ in {difference}", stacklevel=1)
    with staged(options.out, _JUDGEMENT, force=options.force) as folder:
        _write_judgement(agents, fields, comparison, folder)
    return _conclude(comparison, options.out)


def reproduce(options: argparse.Namespace) -> int:
    names = ("reproduction.nc", "report.html", "figures/")
    check_destination(options.out, names, force=options.force)
    table, ensembles = validation.reproduce(
        replicates=options.replicates, seed=options.seed, progress=not options.quiet
    )
    with staged(options.out, names, force=options.force) as folder:
        write(table, folder / "reproduction.nc")
        write_reproduction(table, ensembles, folder)
    print(f"Report: {options.out / 'report.html'}\n\n{reproduction_summary(table)}")
    return 0


def _save(result: xr.Dataset, options: argparse.Namespace) -> int:
    formats.save(result, options.out, force=options.force)
    print(f"{totals_table(result)}\n\nWrote {options.out}")
    return 0


def _write_judgement(
    agents: xr.Dataset, fields: xr.Dataset, comparison: xr.Dataset, folder: Path
) -> None:
    write_comparison(comparison, folder / "comparison.json")
    write_report(agents, fields, comparison, folder)


def _conclude(comparison: xr.Dataset, out: Path) -> int:
    print(f"Report: {out / 'report.html'}\n\n{report.summary(comparison)}")
    return int(comparison.attrs["verdict"] == "disagree")
