"""Lengths and times in users' files: which columns hold them, and in what unit."""

import unicodedata

from ..model import InputError
from ._table import Table

SECONDS: dict[str, float] = {"s": 1, "sec": 1, "seconds": 1, "min": 60, "minutes": 60, "h": 3600}
SECONDS |= {"ms": 1e-3, "hr": 3600, "hours": 3600}
TIME_COLUMNS = (*(f"{name}_{unit}" for name in ("time", "t") for unit in SECONDS), "time", "t")
_MICRONS = {"um": 1.0, "micron": 1.0, "micrometer": 1.0, "micrometre": 1.0, "nm": 1e-3, "mm": 1e3}
_MICRONS |= {"nanometer": 1e-3, "nanometre": 1e-3, "millimeter": 1e3, "millimetre": 1e3}
# Headers with {} for the axis, best first. Xenium's vertices are in µm, CellProfiler's in pixels.
_IN_UM = ("{}_um", "{}_micron", "{}_microns", "centroid_{}_um", "vertex_{}")
_IN_PIXELS = ("{}_px", "{}_pixel", "{}_pixels", "location_center_{}", "areashape_center_{}")
_UNMARKED = (
    "{}", "position_{}", "pos_{}", "{}_pos", "{}_position", "{}_coord", "{}_coordinate",
    "centroid_{}", "{}_centroid", "{}m",
)  # fmt: skip


def microns_in(unit: str) -> float | None:
    """None for pixels, and for inches and centimetres, which come from a printer's dpi."""
    unit = unicodedata.normalize("NFKC", unit).casefold().strip("() ")
    for spelling in ("μ", "\\u00b5", "&#181;", "&#xb5;"):
        unit = unit.replace(spelling, "u")
    return _MICRONS.get(unit.removesuffix("s"))


def coordinate_columns() -> dict[str, tuple[str, ...]]:
    headers = (*_IN_UM, *_IN_PIXELS, *_UNMARKED)
    return {axis: tuple(header.format(axis) for header in headers) for axis in "xy"}


def unit_of(table: Table) -> str | None:
    """'um', 'px', or None if the headers of x and y do not say."""

    def unit(axis: str) -> str | None:
        marked = {h.format(axis): "um" for h in _IN_UM} | {h.format(axis): "px" for h in _IN_PIXELS}
        return marked.get(table.headers[axis])

    if unit("x") != unit("y"):
        x, y = table.headers["x"], table.headers["y"]
        raise InputError(f"{table.path}: the columns {x} and {y} are in different units")
    return unit("x")
