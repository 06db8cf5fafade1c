"""The commands. Each checks everything that it can before it starts to work."""

import argparse

import xarray as xr

from .. import agent, continuum, formats, report
from ..base.errors import InputError
from ..coupling.verdict.findings import verdict_of
from ..formats.results.staging import reserve
from ..model.seeds import seeded
from ..report.main_job import RUN_FILES, check_run, main_job
from ..sweeps.dask_workers import started_workers
from ._options import announce, model_from, parse_value
from ._start import earlier_result, for_agents, for_continuum


def run(options: argparse.Namespace) -> int:
    """Simulate the agents, solve the PDE, compare the two, and write the results and report."""
    model = model_from(options)
    check_run(model, options.counts, bool(options.workers or options.scheduler or options.start))
    reserve(options.out, RUN_FILES, force=options.force)
    model = seeded(model)
    earlier, progress = earlier_result(options, model), not options.quiet
    if options.counts and earlier is not None:
        raise InputError("--counts runs from t = 0, and takes no start")
    starts = for_agents(earlier, model), for_continuum(earlier, model)
    workers, out = started_workers(options.workers, options.scheduler), (options.out, options.force)
    comparison = main_job(model, starts, options.counts, workers, out, progress)
    return conclude(comparison, options)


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
    print(f"{report.summary(result)}\n\nWrote {options.out}")
    return 0


def conclude(comparison: xr.Dataset, options: argparse.Namespace) -> int:
    """Print the summary, and return the exit status."""
    announce(options, report.summary(comparison))
    return int(verdict_of(comparison).verdict == "disagree")
