"""The commands. Each checks everything that it can before it starts to work."""

import argparse
from contextlib import ExitStack
from pathlib import Path

import xarray as xr

from .. import agent, continuum, formats, report
from ..agent.limits import check_agents, check_counted
from ..agent.pace import refuse_endless
from ..base.errors import InputError
from ..base.threads import run_side_by_side
from ..continuum.limits import check_continuum
from ..coupling.verdict.judging import judge
from ..formats.results.netcdf import write_netcdf
from ..formats.results.staging import reserve, staged
from ..model import Model
from ..model.kinetics import kinetics_of
from ..model.seeds import seeded
from ..report.comparison_json import write_comparison
from ..report.figures.maps import MAX_DOTS
from ..report.pages.comparison import REPORT_FILES, write_report
from ..report.summaries import totals_table
from ..sweeps.dask_workers import started_workers
from ._options import announce, model_from, parse_value
from ._start import earlier_result, for_agents, for_continuum

JUDGEMENT = ("comparison.json", *REPORT_FILES)
_RUN = ("agents.nc", "continuum.nc", *JUDGEMENT)


def run(options: argparse.Namespace) -> int:
    """Simulate the agents, solve the PDE, compare the two, and write the results and report."""
    model = model_from(options)
    (check_counted if options.counts else check_agents)(model)
    check_continuum(model)
    if not (options.workers or options.scheduler or options.start):
        refuse_endless(model, None)
    reserve(options.out, _RUN, force=options.force)
    model = seeded(model)
    earlier, progress = earlier_result(options, model), not options.quiet
    if options.counts and earlier is not None:
        raise InputError("--counts runs from t = 0, and takes no start")
    starts = for_agents(earlier, model), for_continuum(earlier, model)
    shown = _one_cell(model) if options.counts else model
    with ExitStack() as staging:
        with started_workers(options.workers, options.scheduler) as workers:
            fields, agents = run_side_by_side(
                lambda: continuum.solve(model, start=starts[1], progress=progress),
                lambda: agent.simulate(shown, start=starts[0], workers=workers, progress=progress),
            )
            judged = model if options.counts else agents
            folder = staging.enter_context(staged(options.out, _RUN, force=options.force))
            kept = {"continuum.nc": fields} | ({} if options.counts else {"agents.nc": agents})
            verdict, _ = run_side_by_side(
                lambda: judge(judged, fields, workers=workers, progress=progress),
                lambda: _write_all(kept, folder),
            )
        comparison, finest = verdict
        if finest is not fields:
            write_netcdf(finest, folder / "continuum.nc")
        write_judgement(agents, finest, comparison, folder)
    return conclude(comparison, options)


def _write_all(results: dict[str, xr.Dataset], folder: Path) -> None:
    for name, result in results.items():
        write_netcdf(result, folder / name)


def _one_cell(model: Model) -> Model:
    """For the picture. Without fusion or a source, its first vesicles are all that is drawn."""
    is_whole = model.fusion.active or kinetics_of(model).sources
    count = model.vesicles.count if is_whole else min(model.vesicles.count, MAX_DOTS)
    return model.with_settings({"run.replicates": 1, "vesicles.count": count})


def simulate(options: argparse.Namespace) -> int:
    """Simulate the agents alone, and save them."""
    model = model_from(options)
    reserve(options.out.parent, [options.out.name], force=options.force)
    model = seeded(model)
    start = for_agents(earlier_result(options, model), model)
    if options.frame_rate is not None or options.track is not None:
        chosen = 100 if options.track is None else parse_value(options.track)
        rate = 1.0 if options.frame_rate is None else options.frame_rate
        tracks = agent.track(model, rate, chosen, start=start)
        formats.save(tracks, options.out, force=options.force)
        found = f"{tracks.sizes['agent']:,} vesicles in {tracks.sizes['time']:,} frames"
        print(f"Recorded {found}, with the seed {model.run.seed}\n\nWrote {options.out}")
        return 0
    with started_workers(options.workers, options.scheduler) as workers:
        agents = agent.simulate(model, start=start, workers=workers, progress=not options.quiet)
    return _save(agents, options)


def solve(options: argparse.Namespace) -> int:
    """Solve the PDE alone, through time or for its steady state, and save it."""
    model = model_from(options)
    reserve(options.out.parent, [options.out.name], force=options.force)
    if options.steady and options.start:
        raise InputError("--steady is the limit from the model's own start, and takes no --start")
    if options.steady:
        return _save(continuum.steady_state(model), options)
    start = for_continuum(earlier_result(options, model), model)
    return _save(continuum.solve(model, start=start, progress=not options.quiet), options)


def _save(result: xr.Dataset, options: argparse.Namespace) -> int:
    formats.save(result, options.out, force=options.force)
    print(f"{totals_table(result)}\n\nWrote {options.out}")
    return 0


def write_judgement(
    agents: xr.Dataset, fields: xr.Dataset, comparison: xr.Dataset, folder: Path
) -> None:
    """Write comparison.json and the report."""
    write_comparison(comparison, folder / "comparison.json")
    write_report(agents, fields, comparison, folder)


def conclude(comparison: xr.Dataset, options: argparse.Namespace) -> int:
    """Print the summary, and return the exit status."""
    announce(options, report.summary(comparison))
    return int(comparison.attrs["verdict"] == "disagree")
