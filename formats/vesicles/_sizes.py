"""Which column holds the vesicles' sizes, what it measures, and the areas that follow from it."""

import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...base.errors import InputError
from ...base.names import listed
from ..tables.table import Table
from ..tables.units import LENGTH_UNITS, PIXELS

# For each measure, the factor and the power that make it an area.
_TO_AREA: dict[str, tuple[float, float]] = {
    "area": (1, 1),
    "radius": (math.pi, 2),
    "diameter": (math.pi / 4, 2),
    "volume": (1, 2 / 3),
}
# The names that say what they measure, the best first. `size` does not.
_MEASURES = dict.fromkeys(("area", "areashape_area", "area_shape_area"), "area")
_MEASURES |= {"radius": "radius", "diameter": "diameter"}
_MEASURES |= dict.fromkeys(("volume", "areashape_volume"), "volume")
_MEASURES |= dict.fromkeys(
    ("equivalent_diameter", "equivalent_diameter_area", "equivdiameter"), "diameter"
)
_MEASURES |= {"areashape_equivalentdiameter": "diameter"}
_NAMES = (*_MEASURES, "size", "nucleus_area", "cell_area")
_SIZE_HEADER = re.compile(
    rf"(?:vesicle_|spot_)?(?P<name>{'|'.join(_NAMES)})(?:_(?P<axis>[xy]))?"
    rf"(?:_(?:in_)?(?P<unit>{'|'.join(LENGTH_UNITS)})_?(?P<power>[23])?)?"
)
_SUBCELLULAR_AREA = re.compile(r"subcellular_(spot|cluster)_.{1,60}_area(_(um|px)_?2)?")
_SIZE_WORD = re.compile(
    r"size|area|radius|diam|volume|sigma|fwhm|feret|width|perim|(^|_)(major|minor|rg)(_|$)|^r$"
)
_NO_SIZE_WORD = re.compile(r"(pixel|voxel|image|step|bin)_?(size|width)")
_ZERO = re.compile(r"[+-]?(0+([.,]0*)?|[.,]0+)([eE][+-]?\d+)?")
_KEY = "size "
_MOST_COLUMNS = 24
_RENAME = "name it area, radius, diameter or volume"
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none"}


@dataclass(frozen=True)
class _Reading:
    """A column, or a pair along x and y, with its measure and whether that is only assumed."""

    headers: tuple[str, ...]
    measure: str
    assumed: bool = False


def size_columns(header: Sequence[str]) -> dict[str, str]:
    """Return the columns that may hold the size, by their keys in a `Table`."""
    names = [n for n in header if _SIZE_HEADER.fullmatch(n) or _SUBCELLULAR_AREA.fullmatch(n)]
    return {_KEY + name: name for name in names[:_MOST_COLUMNS]}


def is_missing(cell: str) -> bool:
    """Tell whether a field of a table stands for a missing value."""
    return cell.casefold() in _MISSING


def is_zero_or_missing(cell: str) -> bool:
    """Tell whether a field of a table is zero, or stands for a missing value."""
    return is_missing(cell) or bool(_ZERO.fullmatch(cell))


def is_from_trackpy(table: Table) -> bool:
    """Tell from its headers whether trackpy wrote a table."""
    return len({"mass", "ecc", "signal", "raw_mass", "ep"} & {*table.header}) >= 2


def is_from_qupath(table: Table) -> bool:
    """Tell from its headers whether QuPath wrote a table."""
    own = {"object_type", "object_id", "roi", "parent", "class", "classification", "image", "name"}
    return table.headers["x"].startswith("centroid_x_") and bool(own & {*table.header})


def trackpy_sizes(table: Table) -> list[list[str]]:
    """Return those of trackpy's columns of radii that the table has."""
    names = ("size", "size_x", "size_y")
    return [table.columns[_KEY + name] for name in names if _has_values(table, name)]


def areas_of(table: Table) -> tuple[np.ndarray, str] | None:
    """Return numbers in proportion to the vesicles' areas and their column, if the table has any.

    A warning says how a column of unknown meaning was read, and which were passed over.
    """
    table = _with_subcellular_areas(table)
    readings = (reading for reading in _readings(table) if _has_values(table, reading.headers[0]))
    if (reading := min(readings, key=lambda reading: reading.assumed, default=None)) is None:
        _warn_of_unused(table, [], "The vesicles have no sizes")
        return None
    areas, used = _areas(table, reading), " and ".join(reading.headers)
    if reading.assumed:
        article = "an" if reading.measure == "area" else "a"
        warnings.warn(
            f"{table.path}: {used} is read as {article} {reading.measure}, which the file does "
            f"not state; to change that or to confirm it, {_RENAME}",
            stacklevel=1,
        )
    if len(areas) > 1 and areas.min() == areas.max():
        _warn_of_unused(table, reading.headers, f"The size is {used}, the same in every row")
    elif "size" not in reading.headers and _has_values(table, "size"):
        warnings.warn(f"{table.path}: the sizes are from {used}, and not from size", stacklevel=1)
    return areas, used


def _readings(table: Table) -> list[_Reading]:
    """List the ways to get a size from this table, the best first."""
    headers = [header for key, header in table.headers.items() if key.startswith(_KEY)]
    matches = [match for header in headers if (match := _SIZE_HEADER.fullmatch(header))]
    matches.sort(key=lambda m: (_NAMES.index(m["name"]), m["unit"] != "um", bool(m["axis"])))
    readings = []
    for match in matches:
        if (meaning := _meaning(table, match)) is None:
            continue
        if match["axis"] is None:
            readings.append(_Reading((match[0],), *meaning))
        elif match["axis"] == "x" and meaning[0] in ("radius", "diameter"):
            along_y = f"{match[0][: match.start('axis')]}y{match[0][match.end('axis') :]}"
            readings += [_Reading((match[0], along_y), *meaning)] * (along_y in headers)
    return readings


def _meaning(table: Table, header: re.Match[str]) -> tuple[str, bool] | None:
    """Return what a column measures and whether that is assumed, or None if it is no vesicle's."""
    name = header["name"]
    if name in ("nucleus_area", "cell_area"):  # QuPath's cell detection finds spots too
        return ("area", True) if is_from_qupath(table) else None
    if header[0] == "area" and "centroid_2" in table.header and "centroid_0" in table.header:
        return "volume", True  # in a stack, scikit-image's area counts voxels
    if name != "size":
        return _MEASURES[name], False
    if header["power"]:
        return "area" if header["power"] == "2" else "volume", False
    if is_from_trackpy(table):
        return "radius", False
    if {"agent", "on_wall"} <= {*table.header}:  # from `formats.export`
        return "area", False
    if "mass" in table.header or {"particle", "frame"} <= {*table.header}:  # cut from trackpy's?
        return "radius", True
    is_length = header["axis"] or header["unit"] not in (None, *PIXELS)
    return "diameter" if is_length else "area", True


def _has_values(table: Table, header: str) -> bool:
    """ImageJ and QuPath give mere points an area of 0, or none."""
    return not all(map(is_zero_or_missing, table.columns.get(_KEY + header, [])))


def _with_subcellular_areas(table: Table) -> Table:
    """QuPath keeps the areas of spots and clusters in a column for each channel: join them."""
    keys = [key for key, name in table.headers.items() if _SUBCELLULAR_AREA.fullmatch(name)]
    if not keys or any(_has_values(table, area) for area in ("area", "area_um_2", "area_px_2")):
        return table
    rows = zip(*(table.columns[key] for key in keys), strict=True)
    areas = [next((cell for cell in row if not is_missing(cell)), "") for row in rows]
    return table.with_column(_KEY + "area", areas, header="area")


def _areas(table: Table, reading: _Reading) -> np.ndarray:
    keys = [_KEY + header for header in reading.headers]
    values = table.numbers(*keys, "x", "y")[:, : len(keys)]
    for header, column in zip(reading.headers, values.T, strict=True):
        if column.min() <= 0:
            raise InputError(f"{table.where(int(column.argmin()))}: {header} must be above 0")
    factor, power = _TO_AREA[reading.measure]
    with np.errstate(over="ignore", under="ignore"):
        areas = factor * (values ** (power / len(keys))).prod(axis=1)
    if not (usable := np.isfinite(areas) & (areas > 0)).all():
        raise InputError(f"{table.where(int(usable.argmin()))}: the size is too large or too small")
    return areas


def _warn_of_unused(table: Table, used: Sequence[str], outcome: str) -> None:
    unused = [
        header
        for header in dict.fromkeys(table.header)
        if _SIZE_WORD.search(header)
        and not _NO_SIZE_WORD.search(header)
        and header not in used
        and (_KEY + header not in table.columns or _has_values(table, header))
    ]
    if unused:
        warnings.warn(
            f"{table.path}: not used as a size: {listed(unused)}. {outcome}; to use such a "
            f"column, {_RENAME}",
            stacklevel=1,
        )
