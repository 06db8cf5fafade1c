"""Which column of a table of vesicles holds what."""

import re
from collections.abc import Sequence
from pathlib import Path

from ...base.errors import InputError
from ..tables.table import Table, best_headers, normal_header
from ..tables.units import LENGTH_UNITS, TIME_COLUMNS, coordinate_columns
from ._qupath import KIND_COLUMNS
from ._sizes import size_columns

LABELS = {
    "cell": ("cell_id", "cellid", "cell"),
    "replicate": ("replicate", "run"),
    "frame": ("frame", "slice", "timepoint", "time_point", "time_index"),
    "image": ("imagenumber", "image_number", "image"),
}
_COLUMNS = coordinate_columns() | LABELS
_COLUMNS |= {"state": ("state", "theta", "θ", "mode"), "time": TIME_COLUMNS}
# These tell which rows of some program's table are vesicles.
_COLUMNS |= {name: (name,) for name in ("label", "visibility", "mass", "qv", "feature_name")}
_ENDINGS = ("", *(f"_{unit}" for unit in LENGTH_UNITS))
_ROW_AND_COLUMN = {
    axis: tuple(
        form.format(word) + ending
        for form in ("{}", "centroid_{}", "{}_centroid", "center_{}")
        for word in words
        for ending in _ENDINGS
    )
    for axis, words in (("x", ("col", "column", "cols", "columns")), ("y", ("row", "rows")))
}
_PLATE_COLUMNS = {"well", "well_id", "wellname", "plate", "field"}
_ARRAY_NAMES = ("axis", "centroid", "centroid_weighted", "weighted_centroid")
_ARRAY_AXIS = re.compile(rf"({'|'.join(_ARRAY_NAMES)})_([0-9])({'|'.join(_ENDINGS)})")
_OF_AN_EXPORT = {"agent", "state", "mode", "on_wall"}
_LEADING = "leading axis "


def asked_key(column: str) -> str:
    """Return the key in a `Table` of a column that the user has named, as in `--where`."""
    return f"={normal_header(column)}"


def leading_axes(table: Table) -> list[str]:
    """Return the keys of an array's axes that come before its row and column."""
    return [key for key in table.columns if key.startswith(_LEADING)]


def choose_columns(path: Path, asked: Sequence[str], header: list[str]) -> dict[str, str] | None:
    """Return the header of each column that is of use, or None if there are no coordinates."""
    headers = best_headers(header, _COLUMNS)
    if not {"x", "y"} <= headers.keys():
        if not (axes := _array_axes(path, header) or _row_and_column(header)):
            return None
        headers |= axes
    if headers["x"].startswith("centroid_x_"):
        headers |= best_headers(header, KIND_COLUMNS)
    if _OF_AN_EXPORT.issubset(header):  # its names tell the scheme, which its numbers do not
        headers["state"] = "mode"
    names = [name for name in map(normal_header, asked) if name and name in header]
    return headers | size_columns(header) | {asked_key(name): name for name in names}


def _array_axes(path: Path, header: list[str]) -> dict[str, str]:
    """napari and scikit-image number an array's axes from 0, and the last two are y and x."""
    matches = [match for name in header if (match := _ARRAY_AXIS.fullmatch(name))]
    for array_name in _ARRAY_NAMES:
        axes = {int(match[2]): match[0] for match in reversed(matches) if match[1] == array_name}
        if len(axes) < 2:
            continue
        if "shape_type" in header:
            raise InputError(f"{path} holds the corners of napari's shapes; save a points layer")
        *leading, row, column = sorted(axes)
        may_be_matlabs = array_name != "axis" and 0 not in axes  # it numbers from 1, with x first
        if may_be_matlabs or column != row + 1:
            raise InputError(
                f"{path}: which of {axes[row]} and {axes[column]} is x cannot be told, since "
                "MATLAB gives x first and scikit-image last; name them x and y"
            )
        return {"x": axes[column], "y": axes[row]} | {f"{_LEADING}{k}": axes[k] for k in leading}
    return {}


def _row_and_column(header: list[str]) -> dict[str, str]:
    """In a table from a multiwell plate, the row and column are those of the well."""
    axes = best_headers(header, _ROW_AND_COLUMN)
    return axes if len(axes) == 2 and not _PLATE_COLUMNS & {*header} else {}
