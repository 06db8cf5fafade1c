"""`vesicula sweep`."""

import argparse
import sys

from .. import formats, sweeps
from ..base.ending import if_ended, say
from ..base.errors import InputError
from ..formats.results.staging import reserve
from ..formats.settings_table import read_settings_table
from ..report.summaries import sweep_summary
from ..sweeps.checkpoints import PLAN, Checkpoints
from ..sweeps.dask_workers import started_workers
from ._options import cells_from, grid_from, model_and_source


def sweep(options: argparse.Namespace) -> int:
    """Run a sweep, or go on with an interrupted one, and save its counts."""
    out = options.out if options.out.suffix.lower() == ".nc" else options.out / "sweep.nc"
    folder = out.with_suffix(".parts")
    # A sweep that was begun with --force goes on without it, and still replaces the old result.
    force = options.force or (folder / PLAN).exists()
    reserve(out.parent, [out.name], force=force)
    if options.scan and options.table:
        raise InputError("give a grid with --scan or a table with --table, not both")
    model, source = model_and_source(options)
    settings = (
        read_settings_table(options.table, model) if options.table else grid_from(options.scan)
    )
    cells = cells_from(source) if source else [model.cell]
    hint = f"Finished parts are in {folder}; the same command goes on."
    try:
        with (
            if_ended(lambda: say(hint)),
            started_workers(options.workers, options.scheduler) as workers,
        ):
            result = sweeps.sweep(
                model,
                settings,
                cells,
                folder=folder,
                restart=options.force,
                workers=workers,
                progress=not options.quiet,
            )
        formats.save(result, out, force=force)
    except (KeyboardInterrupt, OSError):
        print(f"\n{hint}", file=sys.stderr)
        raise
    Checkpoints(folder).clear()
    print(f"{sweep_summary(result)}\n\nWrote {out}")
    return 0
