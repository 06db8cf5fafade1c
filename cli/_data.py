"""The commands that look at a user's cells, and write results for other programs."""

import argparse
import itertools
import warnings
from dataclasses import replace
from pathlib import Path

from .. import formats
from ..formats.cells import CellFile
from ..formats.pixel_size import spelt_size
from ..formats.staging import check_destination, staged
from ..report.cells_page import MAX_DRAWN, cells_table, plot_meshes, write_cells
from ._options import model_and_source

_PICTURES = (".png", ".pdf", ".svg")


def cell(options: argparse.Namespace) -> int:
    """List and draw the cells of a file as they were understood."""
    model, source = model_and_source(options)
    out = options.out or _unused(f"{Path(options.cell).stem}-cells", options.force)
    is_picture = out.suffix.lower() in _PICTURES
    folder, names = (out.parent, [out.name]) if is_picture else (out, ["report.html", "figures/"])
    check_destination(folder, names, force=options.force)
    assert source is not None
    with warnings.catch_warnings(record=True) as repairs:
        warnings.simplefilter("always")
        file = CellFile(source)
        cells, problems = file.usable([file.choose(source.id)] if source.id else file.names)
    notes = [*(str(repair.message) for repair in repairs), *problems]
    for note in notes:
        warnings.warn(note, stacklevel=1)
    table = cells_table(cells, [file.nucleus_basis(cell) for cell in cells])
    figure = plot_meshes([replace(model, cell=cell) for cell in cells[:MAX_DRAWN]])
    with staged(folder, names, force=options.force) as scratch:
        if is_picture:
            figure.savefig(scratch / out.name, dpi=200)
        else:
            write_cells(file.path.name, table, notes, figure, scratch)
    print(f"{table.whole()}\n\nOne unit of the file is {spelt_size(file.unit_size)}.")
    drawn = (
        f"the first {MAX_DRAWN} (choose another with --cell-id)"
        if len(cells) > MAX_DRAWN
        else "them"
    )
    print(f"Drew {drawn} in {out if is_picture else out / 'report.html'}")
    return 0


def _unused(stem: str, force: bool) -> Path:
    names = (Path(f"{stem}{f'-{k}' * (k > 1)}.png") for k in itertools.count(1))
    return next(name for name in names if force or not name.exists())


def export(options: argparse.Namespace) -> int:
    """Write a saved result as CSV, or for ParaView."""
    check_destination(options.out.parent, [options.out.name], force=options.force)
    formats.export(formats.load(options.result), options.out, force=options.force)
    print(f"Wrote {options.out}")
    return 0
