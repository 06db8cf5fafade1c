"""Points from GeoJSON, such as QuPath's, with each feature's properties as further columns."""

import json
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from ...base.errors import InputError
from ..tables.records import Record, table_of_records
from ..tables.table import ChooseColumns, Table, check_row_count, normal_header
from ..tables.units import coordinate_columns

# The geometry alone gives the place, whatever centroids were measured beside it.
_COORDINATE_HEADERS = {name for axis in "xy" for name in coordinate_columns()[axis]}
_COORDINATE_HEADERS |= {*coordinate_columns()["unit"]}
_HEIGHT = "third coordinate"
_column_name = lru_cache(maxsize=10_000)(normal_header)


def read_points(path: Path, text: str, choose: ChooseColumns) -> Table:
    """Return a row for each Point, and for each point of a MultiPoint."""
    try:
        # Numbers stay text, as in any table.
        document = json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
        points, other_shapes = _points(path, document)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    except (AttributeError, LookupError, TypeError, ValueError, RecursionError):
        raise InputError(f"{path} is not GeoJSON whose points are each [x, y]") from None
    if not points:
        advice = "; for outlined vesicles, export a table of their centroids" * bool(other_shapes)
        raise InputError(f"{path} holds no Point or MultiPoint{advice}")
    if other_shapes:
        warnings.warn(
            f"{path}: only the points are read; {other_shapes:,} other shapes are left out",
            stacklevel=1,
        )
    if any("frame" in point.own for point in points):
        for point in points:
            point.own.setdefault("frame", "0")  # QuPath does not name the first plane
    table = table_of_records(path, points, choose, "points in GeoJSON", "feature")
    # GeoJSON allows both of these, but they may as well be slips.
    high, twice = sum(_HEIGHT in point.own for point in points), sum(table.repeats)
    form = table.form + f", {high:,} of them with a third coordinate" * (0 < high < len(points))
    form += f", {twice:,} of them the same as an earlier one" * (twice > 0)
    return replace(table, form=form, repeats=[False] * len(points))


def _points(path: Path, document: Any) -> tuple[list[Record], int]:
    """Return the points, and the number of shapes that are none."""
    points: list[Record] = []
    other_shapes = 0
    for number, feature in enumerate(_features(document), 1):
        properties = _properties(feature)
        for geometry in _geometries(feature["geometry"]):
            if geometry["type"] not in ("Point", "MultiPoint"):
                other_shapes += 1
                continue
            given = geometry["coordinates"]
            positions = [given] if geometry["type"] == "Point" and given else given
            check_row_count(path, len(points) + len(positions))
            frame = (geometry.get("plane") or {}).get("t", "0")
            plane = {"frame": str(frame)} if frame != "0" else {}
            points += [Record(number, _fields(own) | plane, properties) for own in positions]
    return points, other_shapes


def _fields(position: Any) -> dict[str, str]:
    match position:
        case [str(x), str(y)]:
            return {"x": x, "y": y}
        case [str(x), str(y), z, *_]:
            return {"x": x, "y": y, _HEIGHT: str(z)}
    raise ValueError("not a position")


def _features(document: Any) -> Iterator[dict]:
    if isinstance(document, list):
        for item in document:
            yield from _features(item)
    elif "features" in document:
        yield from _features(document["features"])
    else:
        yield document if "geometry" in document else {"geometry": document}


def _geometries(geometry: Any) -> Iterator[dict]:
    if geometry and geometry["type"] == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _geometries(part)
    elif geometry:
        yield geometry


def _properties(feature: dict) -> dict[str, str]:
    """Flatten the properties, with QuPath's class and measurements under their table's names."""
    properties = feature.get("properties") or {}
    measurements = properties.get("measurements") or {}
    if isinstance(measurements, list):  # as older versions write them
        measurements = {entry["name"]: entry["value"] for entry in measurements}
    kind = properties.get("classification")
    if isinstance(kind, dict):
        kind = kind.get("name") or ": ".join(kind.get("names", []))
    fields = measurements | properties | {"classification": kind}
    return {
        name: str(value)
        for key, value in fields.items()
        if isinstance(value, str | bool) and (name := _column_name(key)) not in _COORDINATE_HEADERS
    }
