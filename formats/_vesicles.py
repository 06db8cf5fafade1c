"""Vesicles from a plain table, or from TrackMate's, CellProfiler's or ImageJ's."""

import math
import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from ..model import MODES, STATES, InputError
from ..model._names import listed, loosely
from ..model._record import described
from ..model._settings import CellSource
from ..model._states import STATE_OF_MODE
from ._table import Table, normal_header, read_table
from ._units import SECONDS, TIME_COLUMNS, coordinate_columns, microns_in, unit_of

# Each size column, and the power that makes it an area.
_SIZES = dict.fromkeys(("size", "area_um2", "area_um_2", "area_px", "area", "areashape_area"), 1.0)
_SIZES |= {f"{name}{unit}": 2.0 for name in ("radius", "diameter") for unit in ("_um", "_px", "")}
_SIZES |= dict.fromkeys(("volume_um3", "volume"), 2 / 3)
_LABELS = {
    "cell": ("cell_id", "cellid", "cell"),
    "replicate": ("replicate", "run"),
    "frame": ("frame", "slice", "timepoint", "time_point"),
    "image": ("imagenumber", "image_number", "image"),
}
_COLUMNS = coordinate_columns() | _LABELS | {"label": ("label",)}
_COLUMNS |= {"size": tuple(_SIZES), "state": ("state", "theta", "θ", "mode"), "time": TIME_COLUMNS}
_STATE_NAMES = {name: k for k, name in enumerate(STATES)} | dict(
    zip(MODES, STATE_OF_MODE.tolist(), strict=True)
)
_IMAGE_FILE = re.compile(r"[^:]+\.(tiff?|png|jpe?g|czi|nd2|lif|lsm|oib|dv)", re.IGNORECASE)
_TRACKMATE_HEADERS = 3  # under the first: long names, short names, units


def load_vesicles(
    path: str | os.PathLike[str],
    *,
    pixel_size: float | None = None,
    where: Mapping[str, object] | None = None,
) -> xr.Dataset:
    """A table of vesicles, with `x` and `y` in µm along the dimension `vesicle`.

    `size`, `state`, `time`, `cell`, `replicate`, `frame` and `image` are there if the table has
    them. `pixel_size` is needed unless its coordinates are marked as µm. `where` keeps the rows
    with given values, as `{"condition": "control", "cell_id": ["01", "02"]}`.
    """
    path, where = Path(path).expanduser(), where or {}
    pixel_size = CellSource(pixel_size=pixel_size).pixel_size
    table, unit = _read(path, [*where])
    table = _chosen(table, where)
    x, y = (_scale(table, unit, pixel_size) * table.numbers("x", "y")).T
    vesicles = xr.Dataset(
        {"x": described("vesicle", x, "x", "um"), "y": described("vesicle", y, "y", "um")},
        attrs={"kind": "vesicles", "file": path.name},
    )
    filled = {name for name, cells in table.columns.items() if any(cells)}
    if "size" in filled:
        vesicles["size"] = described("vesicle", _sizes(table), "in proportion to area")
    if "state" in filled:
        vesicles["state"] = described("vesicle", _states(table), "θ")
    if "time" in filled and not ("frame" in filled and table.headers["time"] == "t"):
        seconds = SECONDS.get(table.headers["time"].partition("_")[2], 1)
        vesicles["time"] = described(
            "vesicle", seconds * table.numbers_beside("time", "x", "y"), "time", "s"
        )
    for name in _LABELS:
        if name in filled:
            if "" in table.columns[name]:
                row = table.columns[name].index("")
                raise InputError(f"{table.where(row)}: {table.headers[name]} is empty")
            vesicles[name] = ("vesicle", np.array(table.columns[name], object))
    return vesicles


def values_of(path: Path, column: str, where: Mapping[str, object]) -> list[str]:
    """The different values in a column, in the table's order."""
    cells = _column(_chosen(_read(path, [column, *where])[0], where), column)
    if blank := cells.count(""):
        warnings.warn(f"{path}: {blank:,} rows have no {column}, and are not used", stacklevel=1)
    return list({loosely(cell): cell for cell in cells if cell}.values())


def _chosen(table: Table, where: Mapping[str, object]) -> Table:
    for column, given in where.items():
        cells, keep = _column(table, column), set()
        for value in given if isinstance(given, list | tuple) else [given]:
            wanted = loosely(str(value))
            if not (
                rows := {k for k, cell in enumerate(cells) if cell and loosely(cell) == wanted}
            ):
                found = listed(list(dict.fromkeys(cells)))
                raise InputError(
                    f"{table.path} has no row with {column} = {value!r}; it has {found}"
                )
            keep |= rows
        table = table.rows(sorted(keep))
    return table


def _from_imagej(table: Table) -> Table:
    """Without its summary rows, its modal grey value, and the areas of mere points."""
    labels = table.columns.get("label", [])
    if [label.casefold() for label in labels[-4:]] == ["mean", "sd", "min", "max"]:
        table = table.rows(range(len(labels) - 4))
    columns = dict(table.columns)
    images = [_IMAGE_FILE.match(label) for label in columns.get("label", [])]
    if images and all(images) and "image" not in columns:
        columns["image"] = [image[0] for image in images if image]
        columns |= {"=image": columns["image"]}
    if table.headers.get("state") == "mode":
        del columns["state"]
    if not any(cell.strip("0.,") for cell in columns.get("size", ["1"])):
        del columns["size"]
    return table.with_columns(columns)


def _read(path: Path, also: list[str]) -> tuple[Table, str | None]:
    """The table, and the unit in TrackMate's own header."""
    wanted = _COLUMNS | {f"={name}": _spellings(name) for name in also}
    table, unit = read_table(path, wanted, ("x", "y"), "x_um and y_um, or X and Y"), None
    if table.headers["x"] == "position_x":
        top = table.columns["x"][:_TRACKMATE_HEADERS]
        words = [k for k, cell in enumerate(top) if not any(map(str.isdigit, cell))]
        unit = next((top[k] for k in words if top[k].startswith("(")), None)
        table = table.rows([k for k in range(len(table.lines)) if k not in words])
    elif table.headers["x"] in ("x", "xm") and {"", "label", "area", "mean"} & {*table.header}:
        table = _from_imagej(table)
    if not table.lines:
        raise InputError(f"{path} has a header but no rows")
    return table, unit


def _spellings(column: str) -> tuple[str, ...]:
    return normal_header(column), *_LABELS.get(normal_header(column), ())


def _column(table: Table, name: str) -> list[str]:
    if f"={name}" not in table.columns:
        raise InputError(f"{table.path} has no column {name!r}")
    return table.columns[f"={name}"]


def _scale(table: Table, unit: str | None, pixel_size: float | None) -> float:
    if unit_of(table) == "um":
        return 1.0
    if (scale := microns_in(unit or "") or pixel_size) is None:
        known = (
            "in pixels"
            if unit_of(table) or "pixel" in (unit or "").lower()
            else "of no stated unit"
        )
        raise InputError(
            f"{table.path}: the columns {table.headers['x']} and {table.headers['y']} are {known}; "
            "give the µm in one with --pixel-size (1 if they are µm already)"
        )
    return scale


def _sizes(table: Table) -> np.ndarray:
    header, values = table.headers["size"], table.numbers_beside("size", "x", "y")
    if values.min() <= 0:
        raise InputError(f"{table.where(int(values.argmin()))}: {header} must be above 0")
    disc = {"radius": math.pi, "diameter": math.pi / 4}.get(header.partition("_")[0], 1.0)
    return disc * values ** _SIZES[header]


def _states(table: Table) -> np.ndarray:
    numbers = STATE_OF_MODE.tolist() if table.headers["state"] == "mode" else range(len(STATES))
    known = _STATE_NAMES | {
        f"{k}{end}": n for k, n in enumerate(numbers) for end in ("", ".0", ",0")
    }
    words = [cell.casefold().replace(" ", "_") for cell in table.columns["state"]]
    for row, word in enumerate(words):
        if word not in known:
            raise InputError(
                f"{table.where(row)}: {table.headers['state']} is {word!r:.40}, and neither a "
                f"state's number nor its name ({', '.join(STATES)})"
            )
    return np.array([known[word] for word in words], np.int8)
