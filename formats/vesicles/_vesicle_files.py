"""Any file of vesicles as a table with one row for each, whatever program wrote it."""

import re
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ...base.errors import InputError
from ..tables.table import MAX_BYTES, ChooseColumns, Table
from ..tables.table_files import Workbook, parse_table
from ..tables.text import read_text
from ..tables.units import coordinate_unit, is_unit_of_length
from ..tables.workbook import is_workbook
from ._columns import asked_key, choose_columns
from ._geojson_points import read_points
from ._qupath import object_kinds
from ._sizes import is_from_qupath, is_from_trackpy, is_missing, is_zero_or_missing, trackpy_sizes
from ._trackmate import read_spots

_EXPECTED = "x_um and y_um, or X and Y"
_IDENTITY = re.compile(
    r"((spot|object|track|transcript|vesicle|particle)_?)?(id|number)|particle|agent|index"
)
_JSON_START = re.compile(r'\s*(\[\s*)*\{\s*["}]')
_XML_START = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|TrackMate|Tracks)")
_IMAGE_FILE = re.compile(r"[^:]+\.(tiff?|png|jpe?g|czi|nd2|lif|lsm|oib|dv)", re.IGNORECASE)
_TRACKMATE_HEADERS = 3  # under the first: long names, short names, units
_TRACKMATE_NAME = re.compile(r"(\D*x)?", re.IGNORECASE)  # a row of units may be empty
_XENIUM_QUALITY = 20  # the least that Xenium's own counts accept
_XENIUM_CONTROL = re.compile(r"negcontrol|blank_|(unassigned|deprecated)codeword", re.IGNORECASE)


def read_vesicle_table(path: Path, asked: Sequence[str], sheet: str | None = None) -> Table:
    """Read the columns that describe vesicles, and those that the user has `asked` for."""
    choose = partial(choose_columns, path, asked)
    if is_workbook(path):
        table = Workbook(path, choose, _EXPECTED).table(sheet, "choose with --where sheet=NAME")
        table = _as_its_program_means_it(table)
    else:
        table = _from_text(path, read_text(path, MAX_BYTES), choose)
    if not table.lines:
        raise InputError(f"{path} has no rows that are vesicles")
    return table.without_repeats(any(map(_IDENTITY.fullmatch, table.header)))


def sheets_with_vesicles(path: Path) -> list[str]:
    """Name the sheets of a workbook that hold coordinates."""
    return Workbook(path, partial(choose_columns, path, ()), _EXPECTED).names


def _from_text(path: Path, text: str, choose: ChooseColumns) -> Table:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if _JSON_START.match(text) or suffix in (".json", ".geojson"):
        return read_points(path, text, choose)
    if _XML_START.match(text) or suffix == ".xml":
        return _visible_spots(read_spots(path, text, choose))
    return _as_its_program_means_it(parse_table(path, text, choose, _EXPECTED))


def _as_its_program_means_it(table: Table) -> Table:
    table, x, header = _below_further_headers(table), table.headers["x"], {*table.header}
    if is_from_trackpy(table):
        return _from_trackpy(table)
    if is_from_qupath(table):
        return _from_qupath(table)
    if "position_x" in x and {"unit", "collection", "category", "trackid"} & header:
        return _from_imaris(table)
    if x == "position_x":
        return _visible_spots(table)
    if x == "x_location":
        _warn_of_doubtful_transcripts(table)
    if x in ("x", "xm") and {"", "label", "area", "mean"} & header:
        return _from_imagej(table)
    return table


def _below_further_headers(table: Table) -> Table:
    """Take off TrackMate's rows of longer names, and any table's row of units."""
    is_trackmates, skipped, unit = table.headers["x"] == "position_x", 0, None
    for x, y in zip(*(table.columns[axis][:_TRACKMATE_HEADERS] for axis in "xy"), strict=True):
        if is_unit_of_length(x) or (is_trackmates and x.startswith("(")):
            if x != y or coordinate_unit(table):
                break
            unit = x
        elif not is_trackmates or not _TRACKMATE_NAME.fullmatch(x) or any(map(str.isdigit, y)):
            break
        skipped += 1
    if skipped:
        table = table.rows(range(skipped, len(table.lines)))
    return table.with_column("unit", [unit] * len(table.lines), header="unit") if unit else table


def _visible_spots(table: Table) -> Table:
    """TrackMate saves the spots that its filters rejected too."""
    hidden = [cell in ("0", "0.0", "0,0") for cell in table.columns.get("visibility", [])]
    return table.without(hidden, "spots that were filtered out in TrackMate")


def _from_trackpy(table: Table) -> Table:
    """A feature that trackpy could not refine keeps its row, with zeros or NaN."""
    sizes = trackpy_sizes(table)
    failed = [
        is_missing(x)
        or is_missing(y)
        or (is_zero_or_missing(x) and is_zero_or_missing(y))
        or any(map(is_zero_or_missing, radii))
        for x, y, *radii in zip(table.columns["x"], table.columns["y"], *sizes, strict=True)
    ]
    return table.without(failed, "features that trackpy could not measure, with zeros or NaN")


def _from_imaris(table: Table) -> Table:
    """Its column Time numbers the frames from 1, and is no time."""
    if table.headers.get("time") != "time":
        return table
    if "frame" not in table.columns:
        table = table.with_column("frame", table.columns["time"], header="time")
    return table.without_column("time")


def _from_qupath(table: Table) -> Table:
    """Beside detections, annotations and cells are only the regions that were searched."""
    kinds, asked = object_kinds(table), {asked_key(name) for name in ("object_type", "name")}
    asked -= {asked_key("name")} if "object_type" in table.columns else set()
    if not asked & table.columns.keys() and {"detection", "cell"} & {*kinds}:
        regions = {"annotation", "tile", "tma core", "image", "root"}
        regions |= {"cell"} if "detection" in kinds else set()
        table = table.without([kind in regions for kind in kinds], "regions around detections")
    for row, count in enumerate(table.columns.get("num_points", [])):
        if not is_zero_or_missing(count) and count not in ("1", "1.0", "1,0"):
            raise InputError(
                f"{table.where(row)} is only the centre of {count:.20} points; export the points "
                "themselves from QuPath, as GeoJSON"
            )
    return table


def _warn_of_doubtful_transcripts(table: Table) -> None:
    """Xenium lists every call, also those that its own counts leave out."""
    is_rated = any(table.columns.get("qv", []))
    qualities = table.numbers_beside("qv", "x", "y").tolist() if is_rated else []
    names = table.columns.get("feature_name", [])
    for count, what in (
        (sum(quality < _XENIUM_QUALITY for quality in qualities), f"a qv below {_XENIUM_QUALITY}"),
        (sum(bool(_XENIUM_CONTROL.search(name)) for name in names), "a control's feature_name"),
    ):
        if count:
            warnings.warn(
                f"{table.path}: {count:,} of {len(table.lines):,} rows have {what}; Xenium's own "
                "counts leave them out, but here they are read like the others",
                stacklevel=1,
            )


def _from_imagej(table: Table) -> Table:
    """Leave out its summary rows and its modal grey value, and find the image in its Label."""
    labels = table.columns.get("label", [])
    if [label.casefold() for label in labels[-4:]] == ["mean", "sd", "min", "max"]:
        table = table.rows(range(len(labels) - 4))
    images = [_IMAGE_FILE.match(label) for label in table.columns.get("label", [])]
    if images and all(images) and "image" not in table.columns:
        table = table.with_column("image", [image[0] for image in images if image], header="label")
    return table.without_column("state") if table.headers.get("state") == "mode" else table
