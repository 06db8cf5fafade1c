"""Any file of vesicles as a table with one row for each, whatever program wrote it."""

import re
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ..base.errors import InputError
from ._geojson_points import read_points
from ._table import MAX_BYTES, Table, parse_table
from ._text import read_text
from ._trackmate import read_spots
from ._units import coordinate_unit, is_unit_of_length
from ._vesicle_columns import asked_key, choose_columns
from ._vesicle_sizes import (
    is_from_qupath,
    is_from_trackpy,
    is_missing,
    is_zero_or_missing,
    trackpy_sizes,
)

_EXPECTED = "x_um and y_um, or X and Y"
_JSON_START = re.compile(r'\s*(\[\s*)*\{\s*["}]')
_XML_START = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|TrackMate|Tracks)")
_IMAGE_FILE = re.compile(r"[^:]+\.(tiff?|png|jpe?g|czi|nd2|lif|lsm|oib|dv)", re.IGNORECASE)
_TRACKMATE_HEADERS = 3  # under the first: long names, short names, units
_TRACKMATE_NAME = re.compile(r"(\D*x)?", re.IGNORECASE)  # a row of units may be empty
_XENIUM_QUALITY = 20  # the least that Xenium's own counts accept
_XENIUM_CONTROL = re.compile(r"negcontrol|blank_|(unassigned|deprecated)codeword", re.IGNORECASE)


def read_vesicle_table(path: Path, asked: Sequence[str]) -> Table:
    """Read the columns that describe vesicles, and those that the user has `asked` for."""
    text, choose = read_text(path, MAX_BYTES), partial(choose_columns, path, asked)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if _JSON_START.match(text) or suffix in (".json", ".geojson"):
        table = read_points(path, text, choose)
    elif _XML_START.match(text) or suffix == ".xml":
        table = _visible_spots(read_spots(path, text, choose))
    else:
        table = _as_its_program_means_it(parse_table(path, text, choose, _EXPECTED))
    if not table.lines:
        raise InputError(f"{path} has no rows that are vesicles")
    return table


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


def _without(table: Table, unwanted: Sequence[bool], what: str) -> Table:
    """Leave rows out, and say so."""
    if not any(unwanted):
        return table
    warnings.warn(
        f"{table.path}: {sum(unwanted):,} of {len(unwanted):,} rows are left out as {what} "
        f"(the first at {table.counted_in} {table.lines[unwanted.index(True)]})",
        stacklevel=1,
    )
    return table.rows([k for k, is_unwanted in enumerate(unwanted) if not is_unwanted])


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
    return _without(table, hidden, "spots that were filtered out in TrackMate")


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
    return _without(table, failed, "features that trackpy could not measure, with zeros or NaN")


def _from_imaris(table: Table) -> Table:
    """Its column Time numbers the frames from 1, and is no time."""
    if table.headers.get("time") != "time":
        return table
    if "frame" not in table.columns:
        table = table.with_column("frame", table.columns["time"], header="time")
    return table.without_column("time")


def _from_qupath(table: Table) -> Table:
    """Beside detections, annotations and cells are only the regions that were searched."""
    kinds = [kind.casefold() for kind in table.columns.get("object_type", [])]
    if asked_key("object_type") not in table.columns and {"detection", "cell"} & {*kinds}:
        regions = {"annotation", "tile", "tma core", "image", "root"}
        regions |= {"cell"} if "detection" in kinds else set()
        table = _without(table, [kind in regions for kind in kinds], "regions around detections")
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
