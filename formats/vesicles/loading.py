"""Measured vesicles, with their positions in µm, from a table, GeoJSON or TrackMate's XML."""

import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from ...base.errors import InputError
from ...base.names import listed, loosely
from ...base.variables import data_variable
from ...geometry.source import CellSource
from ...model import Model
from ...model.kinetics import kinetics_of
from ..tables.table import Table, normal_header
from ..tables.units import PIXELS, SECONDS, coordinate_scale, coordinate_unit
from ..tables.workbook import is_workbook
from ..understood import counted, in_units_of, say_understood
from ._choosing_rows import column_named, rows_where, without_rounding
from ._columns import LABELS, leading_axes
from ._sizes import areas_of
from ._states import states_of
from ._vesicle_files import read_vesicle_table, sheets_with_vesicles

_SHEET = "sheet"


def load_vesicles(
    path: str | os.PathLike[str],
    *,
    pixel_size: float | None = None,
    where: Mapping[str, object] | None = None,
    model: Model | None = None,
) -> xr.Dataset:
    r"""Read measured vesicles from a table, from points in GeoJSON, or from TrackMate's XML.

    The table may be your own, or one from TrackMate, trackpy, Imaris, QuPath, CellProfiler,
    ImageJ, ThunderSTORM, napari, scikit-image or Xenium, as text or in an Excel workbook. Text may
    be packed with gzip. A line on standard error says how the file was understood. A warning tells
    of rows that are left out, and of a size whose meaning is assumed.

    Parameters
    ----------
    path
        The file. Its kind is told from what it holds.
    pixel_size
        The µm in one pixel. It is needed, and used, only if the file does not state a unit of
        length for its coordinates. Give 1 for unmarked coordinates that are in µm.
    where
        The values that rows must have to be kept, by column, as in
        `{"condition": "control", "cell_id": ["01", "02"]}`. Numbers match up to rounding. In a
        workbook, `"sheet"` chooses the sheet.
    model
        The model whose states a column `state` or `mode` gives, by number or by name in any letter
        case. By default they are the paper's.

    Returns
    -------
    xarray.Dataset
        `x` and `y` in µm, along the dimension `vesicle`. If the file has them, there are also
        `size` (in proportion to area, and not converted to µm²), `state`, `time` (in s), and the
        labels `cell`, `replicate`, `frame` and `image` as text.

    Raises
    ------
    InputError
        If the file cannot be read, or could be read in two ways. The message names the cause.

    Examples
    --------
    >>> from pathlib import Path
    >>> from vesicula import formats
    >>> with Path("spots.csv").open("w") as file:
    ...     print("x,y,condition", "10,20,control", "30,40,treated", sep="\n", file=file)
    >>> found = formats.load_vesicles("spots.csv", pixel_size=0.5, where={"condition": "treated"})
    >>> found["x"].values.tolist(), found["y"].values.tolist()
    ([15.0], [20.0])
    """
    return read_vesicles(Path(path).expanduser(), pixel_size, where or {}, model or Model())


def read_vesicles(
    path: Path, pixel_size: float | None, where: Mapping[str, object], model: Model | None
) -> xr.Dataset:
    """Read vesicles as `load_vesicles` does. Without a model, their states are passed over."""
    pixel_size = CellSource(pixel_size=pixel_size).pixel_size
    table = _chosen(path, where)
    scale = coordinate_scale(table) or _given_scale(table, pixel_size)
    x, y = _positions(table, scale).T
    _warn_of_pooled_planes(table)
    vesicles = xr.Dataset(
        {"x": data_variable("vesicle", x, "x", "um"), "y": data_variable("vesicle", y, "y", "um")},
        attrs={"kind": "vesicles", "file": path.name},
    )
    filled = {name for name, cells in table.columns.items() if any(cells)}
    if (sizes := areas_of(table)) is not None:
        vesicles["size"] = data_variable("vesicle", sizes[0], "in proportion to area")
        vesicles["size"].attrs["read_from"] = sizes[1]
    if "state" in filled and model is not None:
        kinetics = kinetics_of(model)
        vesicles["state"] = data_variable("vesicle", states_of(table, kinetics), "θ")
        vesicles.attrs["states"] = json.dumps(kinetics.states)
        vesicles.attrs["membrane_states"] = np.array(kinetics.membrane_states, int)
    if "time" in filled and not ("frame" in filled and table.headers["time"] == "t"):
        seconds = SECONDS.get(table.headers["time"].partition("_")[2], 1)
        exact = table.with_columns(table.columns | {"time": _tidied(table, "time")})
        vesicles["time"] = data_variable(
            "vesicle", seconds * exact.numbers_beside("time", "x", "y"), "time", "s"
        )
    for name in LABELS:
        if name in filled:
            if "" in table.columns[name]:
                row = table.columns[name].index("")
                raise InputError(f"{table.where(row)}: {table.headers[name]} is empty")
            vesicles[name] = ("vesicle", np.array(_tidied(table, name), object))
    _say_understood(table, vesicles, scale)
    return vesicles


def _tidied(table: Table, key: str) -> list[str]:
    tidy = {cell: without_rounding(cell) for cell in {*table.columns[key]}}
    return [tidy[cell] for cell in table.columns[key]]


def values_of(path: Path, column: str, where: Mapping[str, object]) -> list[str]:
    """The different values in a column, in the table's order."""
    if normal_header(column) == _SHEET and is_workbook(path):
        return sheets_with_vesicles(path)
    cells = [*map(without_rounding, column_named(_chosen(path, where, column), column))]
    if blank := cells.count(""):
        warnings.warn(f"{path}: {blank:,} rows have no {column}, and are not used", stacklevel=1)
    return list({loosely(cell): cell for cell in cells if cell}.values())


def _chosen(path: Path, where: Mapping[str, object], *also: str) -> Table:
    """In a workbook, `sheet` is no column, and chooses the sheet."""
    where, sheets = dict(where), list[object]()
    for name in [name for name in where if normal_header(name) == _SHEET and is_workbook(path)]:
        given = where.pop(name)
        sheets += given if isinstance(given, list | tuple) else [given]
    if len(sheets) > 1:
        raise InputError(f"{path}: choose one sheet at a time, not {listed(sheets)}")
    return rows_where(read_vesicle_table(path, [*also, *where], *map(str, sheets)), where)


def _say_understood(table: Table, vesicles: xr.Dataset, scale: float) -> None:
    used = [f"{table.headers['x']} as x", f"{table.headers['y']} as y"]
    used += [f"{vesicles['size'].attrs['read_from']} as size"] if "size" in vesicles else []
    used += [f"{table.headers[n]} as {n}" for n in ("state", "time", *LABELS) if n in vesicles]
    clock = next((vesicles[name].values for name in ("frame", "time") if name in vesicles), [0])
    held = f"{counted(len(table.lines), 'vesicle')} in {counted(len({*clock}), 'frame')}"
    say_understood(table.path, table.form, used, in_units_of(scale), held)


def _positions(table: Table, scale: float) -> np.ndarray:
    """Return x and y in µm, by row."""
    with np.errstate(over="ignore"):
        positions = scale * table.numbers("x", "y")
    if not (finite := np.isfinite(positions).all(axis=1)).all():
        raise InputError(f"{table.where(int(finite.argmin()))}: the position is too large")
    return positions


def _given_scale(table: Table, pixel_size: float | None) -> float:
    """Return the user's pixel size, for coordinates whose file gives them no usable length."""
    words = (unit for unit in table.columns.get("unit", []) if any(map(str.isalpha, unit)))
    unit = (coordinate_unit(table) or next(words, "")).strip("()[]")
    in_pixels = normal_header(unit) in PIXELS
    stated = "in pixels" if in_pixels else f"in {unit!r:.40}" if unit else "of no stated unit"
    columns = f"{table.path}: the coordinates {table.headers['x']} and {table.headers['y']}"
    if pixel_size is None:
        raise InputError(
            f"{columns} are {stated}; give the µm in one with --pixel-size (1 if they are µm "
            "already)"
        )
    if unit and not in_pixels:
        warnings.warn(
            f"{columns} are {stated}, and one is taken as {pixel_size:g} µm; "
            "--vesicle-pixel-size changes that",
            stacklevel=1,
        )
    return pixel_size


def _warn_of_pooled_planes(table: Table) -> None:
    """napari and scikit-image do not say whether their first axes are depth, time or channel."""
    for axis in leading_axes(table):
        if len({*_tidied(table, axis)}) > 1:
            warnings.warn(
                f"{table.path}: x is {table.headers['x']} and y is {table.headers['y']}; "
                f"{table.headers[axis]} is taken for depth, so all its planes are pooled. If it "
                f"counts frames, keep one with --where {table.headers[axis]}=VALUE",
                stacklevel=1,
            )
