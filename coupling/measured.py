"""Which rows of a table of vesicles count, and to which cell they belong."""

from collections.abc import Sequence

import numpy as np
import shapely
import xarray as xr

from ..base.errors import InputError
from ..base.names import find_name, listed
from ..geometry.cell import Cell
from ..model import STATES
from ..model.kinetics import Kinetics

_OVERLAPPING = 0.1  # of the vesicles lie in several outlines


def check_visible(visible: str) -> str:
    """Return `visible` if it is "all" or "internal", and refuse anything else."""
    if visible not in ("all", "internal"):
        raise InputError(f"visible must be all or internal, not {visible!r}")
    return visible


def visible_modes(kinetics: Kinetics, visible: str) -> np.ndarray:
    """By mode, and last for the gone: whether "all" vesicles, or the "internal" ones, hold it."""
    return np.append(kinetics.is_internal | (check_visible(visible) == "all"), False)


class RowSelection:
    """A table of vesicles from which rows are dropped, with a note of how many and why."""

    def __init__(self, table: xr.Dataset) -> None:
        self.table = table
        self.notes: list[str] = []

    def keep(self, rows: np.ndarray, why_not_the_others: str) -> None:
        """Keep the rows of a mask, or those with these numbers."""
        before, self.table = self.table.sizes["vesicle"], self.table.isel(vesicle=rows)
        if lost := before - self.table.sizes["vesicle"]:
            self.notes.append(f"{lost:,} rows {why_not_the_others}, and are not used.")

    def keep_visible(self, visible: str) -> None:
        """Drop the rows in states that are not `visible`, if the table has states."""
        if check_visible(visible) != "all" and "state" in self.table:
            hidden = self.table.attrs.get("membrane_states", STATES.index("membrane"))
            self.keep(~np.isin(self.table["state"].values, hidden), "are on the membrane")

    def keep_cells(self, cells: Sequence[Cell]) -> list[tuple[Cell, xr.Dataset]]:
        """Drop the rows of other cells, and return each of these cells with its own rows."""
        by_cell = rows_by_cell(self.table, cells)
        tables = [(cell, self.table.isel(vesicle=rows)) for cell, rows in by_cell]
        self.keep(np.unique(np.concatenate([rows for _, rows in by_cell])), "are in other cells")
        return tables


def grouped(vesicles: xr.Dataset, *names: str) -> dict[tuple, np.ndarray]:
    """Group row numbers by their values in the named variables, skipping any the table lacks."""
    columns = [vesicles[name].values.tolist() for name in names if name in vesicles]
    if not columns:
        return {(): np.arange(vesicles.sizes["vesicle"])}
    rows: dict[tuple, list[int]] = {}
    for k, key in enumerate(zip(*columns, strict=True)):
        rows.setdefault(key, []).append(k)
    return {key: np.array(own) for key, own in rows.items()}


def require_one(vesicles: xr.Dataset, name: str) -> None:
    """Refuse a table whose vesicles have more than one value of the variable `name`."""
    if len(found := grouped(vesicles, name)) > 1:
        values = [value for (value,) in found]
        raise InputError(
            f"the vesicles come from {len(values):,} {name}s; choose one with "
            f"--where {name}=VALUE: {listed(values)}"
        )


def rows_by_cell(vesicles: xr.Dataset, cells: Sequence[Cell]) -> list[tuple[Cell, np.ndarray]]:
    """Give each cell its rows: by the table's `cell` if it has one, else by the nearest outline."""
    if vesicles.attrs.get("kind") != "vesicles":
        raise InputError("this needs agents, or a table from formats.load_vesicles")
    if not vesicles.sizes["vesicle"]:
        raise InputError("the table holds no vesicles")
    found = grouped(vesicles, "cell")
    if "cell" not in vesicles:
        require_one(vesicles, "image")
        return _by_position(vesicles, cells) if len(cells) > 1 else [(cells[0], found[()])]
    rows = {name: own for (name,), own in found.items()}
    if len(cells) == len(rows) == 1 and cells[0].source.id is None:
        return [(cells[0], next(iter(rows.values())))]
    names = [find_name(cell.name, rows) for cell in cells]
    if not any(names):
        raise InputError(
            f"the vesicles' cells ({listed([*rows])}) are not those of the outlines "
            f"({listed([cell.name for cell in cells])}); name a single outline with --cell-id"
        )
    return [(cell, rows[name]) for cell, name in zip(cells, names, strict=True) if name]


def _by_position(vesicles: xr.Dataset, cells: Sequence[Cell]) -> list[tuple[Cell, np.ndarray]]:
    tree = shapely.STRtree([shapely.Polygon(cell.membrane) for cell in cells])
    points = shapely.points(vesicles["x"].values, vesicles["y"].values)
    point, nearest = tree.query_nearest(points)
    if len(point) > (1 + _OVERLAPPING) * len(points):
        raise InputError(
            "the outlines overlap, so a place does not tell a vesicle's cell; give the table a "
            "column cell_id, or choose one cell with --cell-id"
        )
    home = nearest[np.unique(point, return_index=True)[1]]
    return [(cells[k], np.flatnonzero(home == k)) for k in np.unique(home).tolist()]
