"""The commands. Each checks everything that it can before it starts to work."""

import argparse
import json
import warnings
from pathlib import Path

import xarray as xr

from .. import agent, continuum, coupling, formats, report
from ..agent._simulate import check as check_agents
from ..agent._simulate import seeded
from ..continuum._solve import check as check_continuum
from ..formats._comparison import write_comparison
from ..formats._netcdf import write
from ..formats._staging import check_destination, staged
from ..model import InputError
from ..model._model import by_section
from ..report._page import REPORT_FILES, write_report
from ..report._summary import totals_table
from ._options import model_from, overrides
from ._start import earlier_result, for_agents, for_continuum

_JUDGEMENT = ("comparison.json", *REPORT_FILES)
_RUN = ("agents.nc", "continuum.nc", *_JUDGEMENT)


def run(options: argparse.Namespace) -> int:
    model = model_from(options)
    check_agents(model)
    check_continuum(model)
    check_destination(options.out, _RUN, force=options.force)
    model = seeded(model)
    earlier, progress = earlier_result(options, model), not options.quiet
    agents = agent.simulate(model, start=for_agents(earlier, model), progress=progress)
    fields = continuum.solve(model, start=for_continuum(earlier, model), progress=progress)
    comparison = coupling.compare(agents, fields, progress=progress)
    with staged(options.out, _RUN, force=options.force) as folder:
        write(agents, folder / "agents.nc")
        write(fields, folder / "continuum.nc")
        _write_judgement(agents, fields, comparison, folder)
    return _conclude(comparison, options.out)


def simulate(options: argparse.Namespace) -> int:
    model = model_from(options)
    check_destination(options.out.parent, [options.out.name], force=options.force)
    model = seeded(model)
    start = for_agents(earlier_result(options, model), model)
    return _save(agent.simulate(model, start=start, progress=not options.quiet), options)


def solve(options: argparse.Namespace) -> int:
    model = model_from(options)
    check_destination(options.out.parent, [options.out.name], force=options.force)
    if options.steady and options.start:
        raise InputError("--steady is the limit from the membrane, and takes no --start")
    if options.steady:
        return _save(continuum.steady_state(model), options)
    start = for_continuum(earlier_result(options, model), model)
    return _save(continuum.solve(model, start=start, progress=not options.quiet), options)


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
