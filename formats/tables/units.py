"""Lengths and times in users' files: which columns hold them, and in what unit."""

from ...base.errors import InputError
from ...base.names import listed
from .table import Table, normal_header

SECONDS: dict[str, float] = {"s": 1, "sec": 1, "seconds": 1, "min": 60, "minutes": 60, "h": 3600}
SECONDS |= {"ms": 1e-3, "hr": 3600, "hours": 3600}
TIME_COLUMNS = (*(f"{name}_{unit}" for name in ("time", "t") for unit in SECONDS), "time", "t")
PIXELS = ("px", "pixel", "pixels", "pix", "pxl")


def _spelt_out(*prefixes: str) -> list[str]:
    metres = ("meter", "meters", "metre", "metres", "mètre", "mètres")
    return [prefix + metre for prefix in prefixes for metre in metres]


# The µm in each unit, by its spellings in the form that `normal_header` gives them.
_MICRONS = {
    spelling: microns
    for microns, spellings in (
        (1.0, ["um", "micron", "microns", "mikron", "mum", "microm", "ums"]),
        (1.0, _spelt_out("micro", "mikro", "u")),
        (1e-3, ["nm", *_spelt_out("nano")]),
        (1e3, ["mm", *_spelt_out("milli")]),
        (1e6, ["m", *_spelt_out("")]),
        (1e-4, ["å", "angstrom", "angstroms", "ångström", "angstroem", "u00c5", "u212b"]),
        (1e-6, ["pm", *_spelt_out("pico")]),
    )
    for spelling in spellings
}
# No printer's dpi ends up in a header, so there a centimetre is meant.
_MICRONS_IN_HEADER = _MICRONS | dict.fromkeys(["cm", *_spelt_out("centi")], 1e4)
LENGTH_UNITS = (*_MICRONS_IN_HEADER, *PIXELS)

# Headers have {} for the axis.
_COMMON_NAMES = (
    "{}", "position_{}", "pos_{}", "{}_pos", "{}_position", "{}_coord", "{}_coordinate",
    "centroid_{}", "{}_centroid", "{}m",
)  # fmt: skip
_RARER_NAMES = (
    "{}_location", "location_{}", "center_{}", "centre_{}", "{}_center", "{}_centre", "coord_{}",
    "coordinate_{}", "{}pos", "pos{}", "position{}", "centroid{}", "vertex_{}",
    "vesicle_position_{}",
)  # fmt: skip
# Xenium's vertices are in µm, and CellProfiler's centres in pixels.
_UNIT_BY_PROGRAM = {"vertex_{}": "um", "location_center_{}": "px", "areashape_center_{}": "px"}
_XENIUM_COLUMNS = {"transcript_id", "feature_name", "qv", "overlaps_nucleus", "z_location"}


def _unit_by_header(axis: str) -> dict[str, str]:
    """Map each header of a coordinate to its unit, or to '' if it states none; the best first."""
    headers = {f"{{}}_{unit}": unit for unit in _MICRONS_IN_HEADER} | {"centroid_{}_um": "um"}
    headers |= {"vertex_{}": "um"} | {f"{{}}_{unit}": unit for unit in PIXELS} | _UNIT_BY_PROGRAM
    headers |= dict.fromkeys(_COMMON_NAMES, "")
    for unit in LENGTH_UNITS:
        for name in (*_COMMON_NAMES, *_RARER_NAMES):
            headers |= {f"{name}_{unit}": unit, f"{name}_in_{unit}": unit}
    headers |= {f"{{}}{unit}": unit for unit in ("um", "nm", "mm", "px")}
    headers |= {name: "" for name in _RARER_NAMES if name not in headers}
    return {header.format(axis): unit for header, unit in headers.items()}


_UNIT_BY_HEADER = {axis: _unit_by_header(axis) for axis in "xy"}


def microns_in(unit: str) -> float | None:
    """Return the µm in one `unit`, however it is spelt, or None if it is no known length.

    Pixels give None. So do inches and centimetres, which come from a printer's dpi.
    """
    spelling = normal_header(unit).replace("_", "")
    return 1.0 if spelling == "u" else _MICRONS.get(spelling)


def is_unit_of_length(word: str) -> bool:
    """Say whether `word` names a length, be it pixels or inches."""
    return _meaning(word) is not None


def coordinate_columns() -> dict[str, tuple[str, ...]]:
    """Return the headers that x, y and a column with their unit may have, the best first."""
    return {axis: tuple(_UNIT_BY_HEADER[axis]) for axis in "xy"} | {"unit": ("unit", "units")}


def coordinate_scale(table: Table) -> float | None:
    """Return the µm in one unit of x and y, if their headers or a column of units say so.

    None means that they are in pixels, or that the table states no known length.
    """
    unit = _unit_in_headers(table)
    scale = _MICRONS_IN_HEADER.get(unit) if unit else microns_in(_unit_in_column(table))
    if scale == _MICRONS["m"] and table.lines and abs(table.numbers("x", "y")).max() > 1:
        raise InputError(
            f"{table.path}: the coordinates are marked as metres, and reach beyond 1 m; if the µ "
            "of µm was lost, name the columns x_um and y_um"
        )
    if scale and scale < 1 and table.separator and table.could_be_thousands("x", "y"):
        raise InputError(
            f"{table.path}: the marks in the coordinates could be for decimals or thousands, and "
            "as decimals they all lie within 1 µm; save the table without thousands separators"
        )
    return scale


def coordinate_unit(table: Table) -> str:
    """Return the unit that the table states for x and y, in its own spelling, or else ''."""
    return _unit_in_headers(table) or _unit_in_column(table)


def _unit_in_headers(table: Table) -> str:
    x, y = table.headers["x"], table.headers["y"]
    if (x, y) == ("x_location", "y_location") and _XENIUM_COLUMNS & {*table.header}:
        return "um"
    units = _UNIT_BY_HEADER["x"].get(x, _ending(x)), _UNIT_BY_HEADER["y"].get(y, _ending(y))
    if _meaning(units[0]) != _meaning(units[1]):
        raise InputError(f"{table.path}: the columns {x} and {y} are in different units")
    return units[0]


def _ending(header: str) -> str:
    """Return the unit that a header such as row_um ends in, or ''."""
    word = header.rpartition("_")[2]
    return word if word in LENGTH_UNITS else ""


def _unit_in_column(table: Table) -> str:
    """A column `unit` that names no length, such as one that numbers experiments, gives ''."""
    units = [unit for unit in dict.fromkeys(table.columns.get("unit", [])) if unit]
    meanings = {_meaning(unit) for unit in units}
    if not meanings - {None}:
        return ""
    if len(meanings) > 1:
        raise InputError(
            f"{table.path}: the column {table.headers['unit']} holds different units "
            f"({listed(units)}); give all the coordinates in one"
        )
    return units[0]


def _meaning(unit: str) -> float | str | None:
    """Return a value that all spellings of one unit of length share, and None for other words."""
    spelling = normal_header(unit)
    if spelling in PIXELS:
        return "pixel"
    if spelling in ("inch", "inches"):
        return "inch"
    return microns_in(unit) or _MICRONS_IN_HEADER.get(spelling)
