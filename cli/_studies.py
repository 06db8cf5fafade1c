"""The commands that run a study and write its report."""

import argparse

from .. import coupling, formats, validation
from ..base.errors import InputError
from ..formats.results.netcdf import write_netcdf
from ..formats.results.staging import reserve, staged
from ..model.seeds import seeded
from ..report.n4_tables import write_numbers
from ..report.pages.n4 import n4_summary, write_n4
from ..report.pages.paper import reproduction_summary, write_reproduction
from ..report.pages.passage import passage_summary, write_passage
from ..report.pages.validation import validation_summary, write_validation
from ..sweeps.dask_workers import started_workers
from ..validation.n4.scan import paper_ranges, scan_models
from ._options import PAGE, announce, free_from, grid_from, model_from, overrides


def passage(options: argparse.Namespace) -> int:
    """Find the time until a vesicle first takes a state, both ways, and report on it."""
    names = ("passage.nc", *PAGE, *_optional_figures("mean_time", "chance"))
    model = model_from(options)
    reserve(options.out, names, force=options.force)
    with started_workers(options.workers, options.scheduler) as workers:
        found = coupling.passage(
            model,
            options.to,
            from_state=options.from_state,
            until=options.until,
            workers=workers,
            progress=not options.quiet,
        )
    with staged(options.out, names, force=options.force) as folder:
        write_netcdf(found, folder / "passage.nc")
        write_passage(found, folder)
    announce(options, passage_summary(found))
    return int(found.attrs["verdict"] == "disagree")


def _optional_figures(*names: str) -> list[str]:
    """The files of figures that only some reports have, so that a new one clears an old one's."""
    return [f"figures/{name}.{kind}" for name in names for kind in ("png", "pdf")]


def reproduce(options: argparse.Namespace) -> int:
    """Simulate the paper's two cells, and report on its table and claims."""
    names = ("reproduction.nc", *PAGE)
    reserve(options.out, names, force=options.force)
    table, ensembles = validation.reproduce(
        replicates=options.replicates, seed=options.seed, progress=not options.quiet
    )
    with staged(options.out, names, force=options.force) as folder:
        write_netcdf(table, folder / "reproduction.nc")
        write_reproduction(table, ensembles, folder)
    announce(options, reproduction_summary(table))
    return 0


def validate(options: argparse.Namespace) -> int:
    """Run the validation studies and write their report. The status is 1 if any fails."""
    names = ("checks.csv", *PAGE)
    reserve(options.out, names, force=options.force)
    studies = validation.validate(
        quick=options.quick, seed=options.seed, progress=not options.quiet
    )
    with staged(options.out, names, force=options.force) as folder:
        write_validation(studies, options.quick, options.seed, folder)
    announce(options, validation_summary(studies))
    return int(not all(study.passed for study in studies))


def n4(options: argparse.Namespace) -> int:
    """Run the study of the membrane-bound count N₄, with any scan or fit, and report on it."""
    figures = "scan", "fit", "n4", "scheme", "four_ways", "fluctuations", "fusion", "paper_ranges"
    optional = "fit.nc", "figures/equations.tex", *_optional_figures(*figures, "formulas")
    of_scans = (f"{name}.{kind}" for name in ("scan", "paper_ranges") for kind in ("nc", "csv"))
    names = "n4.nc", "n4_table.csv", "n4_curves.csv", *of_scans, *PAGE, *optional
    model, grid, progress = seeded(model_from(options)), grid_from(options.scan), not options.quiet
    if options.free and not options.measured:
        raise InputError("--free names what to fit to a table; give that with --measured")
    reserve(options.out, names, force=options.force)
    if grid:
        scan_models(model, grid)
    fit = None
    if options.measured:
        free, table = free_from(options.free) if options.free else None, options.measured
        fit = validation.fit_n4(
            model, formats.load_n4(table), cells=options.cells, free=free, progress=progress
        )
    how = {"pde_only": options.pde_only, "progress": progress}
    replicates = model.run.replicates if "run.replicates" in overrides(options) else None
    study = validation.n4_study(model, internal=options.internal, replicates=replicates, **how)
    scans = {} if model.scheme else {"paper_ranges": paper_ranges(model, progress=progress)}
    if grid:
        scans["scan"] = validation.n4_scan(model, grid, **how)
    with staged(options.out, names, force=options.force) as folder:
        for name, result in {"n4": study, "fit": fit, **scans}.items():
            if result is not None:
                write_netcdf(result, folder / f"{name}.nc")
        write_numbers(study, scans, folder)
        write_n4(study, scans, fit, folder)
    announce(options, n4_summary(study, scans, fit))
    return int(study.attrs.get("verdict") == "disagree")
