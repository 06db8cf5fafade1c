"""A cell from an outline table."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..model import Cell, InputError
from ..model._settings import CellSource
from ._table import Table, read_table

_COLUMNS = {
    "x": ("x_um", "x_px", "x"),
    "y": ("y_um", "y_px", "y"),
    "part": ("part",),
    "id": ("cell_id", "cellid"),
}
_PARTS = {"cell": "cell", "membrane": "cell", "nucleus": "nucleus"}


def read_cell(source: CellSource) -> Cell:
    """The cell in `source.file`, with its nucleus from there or from `source.nucleus_file`."""
    if source.shape or source.radius or source.nucleus_radius:
        raise InputError("cell.file cannot be combined with cell.shape or its radii")
    cells = _table(str(source.file))
    name = _choose(cells, source.id)
    nuclei = _table(source.nucleus_file) if source.nucleus_file else cells
    if nuclei is cells and "part" not in cells.columns:
        raise InputError(
            f"{cells.path} needs a column 'part' that says cell or nucleus, "
            "or a second file for the nucleus (--nucleus)"
        )
    membrane = _outline(cells, name, "cell", source.pixel_size)
    nucleus = _outline(nuclei, _choose(nuclei, name), "nucleus", source.pixel_size)
    # A result names its input files, but not the folders on the user's machine.
    files = {key: Path(f).name for key in ("file", "nucleus_file") if (f := getattr(source, key))}
    try:
        return Cell(membrane, nucleus, source.mtoc, source=replace(source, id=name, **files))  # type: ignore[arg-type]
    except InputError as error:
        raise InputError(f"{cells.path}{f', cell {name}' if name else ''}: {error}") from None


def _table(file: str) -> Table:
    return read_table(Path(file), _COLUMNS, ("x", "y"), "part, x_um and y_um")


def _choose(table: Table, wanted: str | None) -> str | None:
    """The cell's name as the table spells it. Spreadsheets turn 02 into 2, so that matches."""
    if "id" not in table.columns:
        return wanted
    if "" in table.columns["id"] and any(table.columns["id"]):
        raise InputError(f"{table.where(table.columns['id'].index(''))}: cell_id is empty")
    names = list(dict.fromkeys(table.columns["id"]))
    if wanted in names:
        return wanted
    matches = [name for name in names if wanted is None or _loosely(name) == _loosely(wanted)]
    if len(matches) == 1:
        return matches[0]
    listed = ", ".join(repr(name[:30]) for name in names[:20]) + (", …" if len(names) > 20 else "")
    problem = f"holds {len(names):,} cells" if wanted is None else f"has no cell {wanted!r}"
    raise InputError(f"{table.path} {problem}; choose one with --cell-id: {listed}")


def _loosely(name: str) -> str:
    return name.strip().casefold().removesuffix(".0").lstrip("0")


def _outline(table: Table, name: str | None, part: str, pixel_size: float | None) -> np.ndarray:
    rows = [
        k
        for k in range(len(table.lines))
        if "id" not in table.columns or table.columns["id"][k] == name
    ]
    if "part" in table.columns:
        words = table.columns["part"]
        for k in rows:
            if words[k].casefold() not in _PARTS:
                raise InputError(f"{table.where(k)}: part is {words[k]!r:.40}, not cell or nucleus")
        rows = [k for k in rows if _PARTS[words[k].casefold()] == part]
    if not rows:
        raise InputError(f"{table.path} has no {part} outline{f' for cell {name}' if name else ''}")
    return _scale(table, pixel_size) * table.rows(rows).numbers("x", "y")


def _scale(table: Table, pixel_size: float | None) -> float:
    x, y = table.headers["x"], table.headers["y"]
    if x[1:] != y[1:]:
        raise InputError(f"{table.path}: the columns {x} and {y} are in different units")
    if x == "x_um":
        if pixel_size not in (None, 1.0):
            warnings.warn(
                f"{table.path} is in µm already; the pixel size is not used", stacklevel=1
            )
        return 1.0
    if pixel_size is None:
        raise InputError(
            f"{table.path}: the columns {x} and {y} are not marked as µm; name them x_um and "
            "y_um, or give the µm in one unit with --pixel-size"
        )
    return pixel_size
