"""The commands that run a study and write its report."""

import argparse

from .. import formats, validation
from ..formats.netcdf import write_netcdf
from ..formats.staging import check_destination, staged
from ..model.seeds import seeded
from ..model.short_form import require_short_form
from ..report.n4_page import n4_summary, write_n4
from ..report.paper_page import reproduction_summary, write_reproduction
from ..report.validation_page import validation_summary, write_validation
from ..validation.n4.scan import paper_ranges, scan_models
from ._options import PAGE, announce, grid_from, model_from


def reproduce(options: argparse.Namespace) -> int:
    """Simulate the paper's two cells, and report on its table and claims."""
    names = ("reproduction.nc", *PAGE)
    check_destination(options.out, names, force=options.force)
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
    check_destination(options.out, names, force=options.force)
    studies = validation.validate(
        quick=options.quick, seed=options.seed, progress=not options.quiet
    )
    with staged(options.out, names, force=options.force) as folder:
        write_validation(studies, options.quick, options.seed, folder)
    announce(options, validation_summary(studies))
    return int(not all(study.passed for study in studies))


def n4(options: argparse.Namespace) -> int:
    """Run the study of the membrane-bound count N₄, with any scan or fit, and report on it."""
    optional = [
        f"{stem}{name}.{kind}"
        for name in ("scan", "fit")
        for stem, kind in (("", "nc"), ("figures/", "png"), ("figures/", "pdf"))
    ]
    names, progress = ("n4.nc", "paper_ranges.nc", *PAGE, *optional), not options.quiet
    model, grid = seeded(model_from(options)), grid_from(options.scan)
    require_short_form(model, "the N₄ study")
    check_destination(options.out, names, force=options.force)
    if grid:
        scan_models(model, grid)
    fit = None
    if options.measured:
        fit = validation.fit_n4(model, formats.load_n4(options.measured), cells=options.cells)
    study = validation.n4_study(model, internal=options.internal, progress=progress)
    scans = {"paper_ranges": paper_ranges(model, progress=progress)}
    if grid:
        scans["scan"] = validation.n4_scan(model, grid, progress=progress)
    with staged(options.out, names, force=options.force) as folder:
        for name, result in {"n4": study, "fit": fit, **scans}.items():
            if result is not None:
                write_netcdf(result, folder / f"{name}.nc")
        write_n4(study, scans, fit, folder)
    announce(options, n4_summary(study, scans, fit))
    return 0
