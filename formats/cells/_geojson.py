"""Outlines from GeoJSON, as QuPath writes it: in pixels, with the nucleus beside its cell."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import InputError
from ..tables.table import MAX_BYTES
from ..tables.text import read_text
from ._drawing import MAX_SHAPES, Drawing, Shape, in_pieces, part_named

_UUID_LENGTH = 36


def read_geojson(path: Path) -> Drawing:
    """Read the polygons of a GeoJSON file. Points and lines are passed over."""
    try:
        features = _features(json.loads(read_text(path, MAX_BYTES)))
        if len(features) > MAX_SHAPES:
            raise InputError(f"{path} holds {len(features):,} objects; the limit is {MAX_SHAPES:,}")
        # Beside detected cells, annotations are only the regions that were searched.
        cells = [feature for feature in features if _is_detected(feature)]
        cells = cells if any(cell.get("nucleusGeometry") for cell in cells) else []
        names = [_name(feature) for feature in cells or features]
        if len(set(names) - {""}) < len(names):
            names = [str(k) for k in range(1, len(names) + 1)]
        shapes = [s for pair in zip(cells or features, names, strict=True) for s in _shapes(*pair)]
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError):
        raise InputError(f"{path} is not GeoJSON with polygons of finite (x, y) points") from None
    if not shapes:
        raise InputError(f"{path} holds no polygon")
    return Drawing(path, "polygons in GeoJSON", [shapes], linked=bool(cells))


def _features(document: Any) -> list[dict]:
    if isinstance(document, list):
        return [feature for item in document for feature in _features(item)]
    if "features" in document:
        return _features(document["features"])
    return [document if "geometry" in document else {"geometry": document}]


def _is_detected(feature: dict) -> bool:
    kind = (feature.get("properties") or {}).get("objectType")
    return bool(feature.get("nucleusGeometry")) or kind == "cell"


def _name(feature: dict) -> str:
    identifier = str(feature.get("id", ""))
    is_short = len(identifier) < _UUID_LENGTH
    return str((feature.get("properties") or {}).get("name") or identifier * is_short)


def _shapes(feature: dict, name: str) -> list[Shape]:
    if not (pieces := _pieces(feature["geometry"])):
        return []
    outline = in_pieces(pieces, "its outline")._replace(name=name)
    if feature.get("nucleusGeometry"):
        nucleus = in_pieces(_pieces(feature["nucleusGeometry"]), "its nucleus")
        return [outline._replace(part="cell"), nucleus._replace(name=name, part="nucleus")]
    kind = (feature.get("properties") or {}).get("classification") or ""
    kind = kind.get("name", "") if isinstance(kind, dict) else kind
    part = "cell" if _is_detected(feature) else part_named(str(kind)) or part_named(_name(feature))
    return [outline._replace(part=part)]


def _pieces(geometry: dict | None) -> list[Shape]:
    """Return each polygon of a geometry, with its holes."""
    if geometry and geometry["type"] == "GeometryCollection":
        return [piece for member in geometry["geometries"] for piece in _pieces(member)]
    if not geometry or geometry["type"] not in ("Polygon", "MultiPolygon"):
        return []
    given = [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]
    pieces = [[np.asarray_chkfinite(ring, float)[:, [0, 1]] for ring in rings] for rings in given]
    return [Shape(outer, holes=tuple(holes)) for outer, *holes in pieces]
