"""Outlines from a table of vertices."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from ...base.errors import InputError
from ..tables.table import Table
from ..tables.table_files import read_table
from ..tables.units import LENGTH_UNITS, coordinate_columns, coordinate_scale
from ._drawing import Drawing, Shape

# napari and scikit-image give the row, which is y, first.
_ARRAY_AXES = {"x": ("col", "column", "axis_1", "dim_1"), "y": ("row", "axis_0", "dim_0")}
_ARRAY_HEADERS = {
    axis: (*words, *(f"{word}_{unit}" for word in words for unit in LENGTH_UNITS))
    for axis, words in _ARRAY_AXES.items()
}
_COLUMNS = {
    **{name: (*own, *_ARRAY_HEADERS.get(name, ())) for name, own in coordinate_columns().items()},
    "part": ("part", "compartment", "structure", "region", "type", "class", "object", "outline"),
    "id": ("cell_id", "cellid", "cell", "label", "label_id", "roi", "id"),
    "polygon": ("label_id",),  # Xenium's number for each of a cell's nuclei
    "napari_index": ("index",),
    "napari_shape": ("shape_type",),
}
_PARTS = dict.fromkeys(("cell", "membrane", "cytoplasm", "cytosol"), "cell")
_PARTS |= dict.fromkeys(("nucleus", "nuclei", "nuc"), "nucleus")


def read_outline_table(path: Path, alone: bool, no_nucleus: bool = False) -> Drawing:
    """Read outlines from a table of vertices.

    `alone` says that no second file has the nuclei, and `no_nucleus` that none are needed.
    """
    table = read_table(path, _COLUMNS, ("x", "y"), "part, x_um and y_um")
    _check_axes(table)
    none = [None] * len(table.lines)
    names, words = table.columns.get("id", none), table.columns.get("part", none)

    def are_parts(column: list) -> bool:
        return any(word and word.casefold() in _PARTS for word in set(column))

    if words is none and are_parts(names):  # as in a column 'label' that says cell or nucleus
        names, words = none, names
    elif table.headers.get("part") != "part" and not are_parts(words):
        words = none
    if len(set(zip(names, words, strict=True))) == len(names) > 1 or not any(names):
        # It numbers the vertices.
        names = none
    is_napari = {"napari_index", "napari_shape"} <= table.columns.keys()
    if alone and words is none and not is_napari:
        if not no_nucleus:
            raise InputError(
                f"{path} needs a column 'part' that says cell or nucleus, or a second file for the "
                "nucleus (--nucleus); for cells that have none, give --no-nucleus"
            )
        words = ["cell"] * len(table.lines)
    # Two files number their polygons independently, so such numbers name no cell.
    linked = (alone and words is not none) or (
        names is not none and (alone or table.headers["id"] != "label_id")
    )
    polygons = table.columns.get("napari_index" if is_napari else "polygon", none)
    if len(set(polygons)) == len(polygons):
        polygons = none
    if is_napari and names is none and not linked:
        names = polygons
    rows: dict[tuple[str | None, str | None], dict] = defaultdict(lambda: defaultdict(list))
    for k, (name, word, polygon) in enumerate(zip(names, words, polygons, strict=True)):
        if name == "":
            raise InputError(f"{table.where(k)}: {table.headers.get('id', 'index')} is empty")
        if word is not None and word.casefold() not in _PARTS:
            raise InputError(f"{table.where(k)}: part is {word!r:.40}, not cell or nucleus")
        rows[name, word and _PARTS[word.casefold()]][polygon].append(k)
    scale = coordinate_scale(table)
    points = table.numbers("x", "y") * (scale or 1)
    shapes = [
        Shape(ring, *key)
        for key, own in rows.items()
        for polygon in own.values()
        for ring in _rings(points[polygon])
    ]
    used = [f"{table.headers[axis]} as {axis}" for axis in "xy"]
    used += [table.headers[key] for key in ("id", "part") if key in table.headers]
    found = Drawing(path, table.form, [shapes], linked=linked, columns=tuple(used))
    return found._replace(in_um=scale is not None, unit=scale or 1)


def _check_axes(table: Table) -> None:
    x, y = table.headers["x"], table.headers["y"]
    if (x in _ARRAY_HEADERS["x"]) != (y in _ARRAY_HEADERS["y"]):
        raise InputError(f"{table.path}: the columns {x} and {y} are no pair; name them x and y")
    if x in _ARRAY_HEADERS["x"] and {"axis_2", "dim_2"} & {*table.header}:
        raise InputError(
            f"{table.path} has more than two axes; keep the two of the image, named row and column"
        )
    for k, kind in enumerate(table.columns.get("napari_shape", [])):
        if kind.casefold() not in ("polygon", "rectangle"):
            raise InputError(
                f"{table.where(k)}: the points of a shape of type {kind!r:.40} are not its "
                "outline; draw it as a polygon"
            )


def _rings(points: np.ndarray) -> list[np.ndarray]:
    """Part outlines that follow one another under one name, each ending where it began."""
    rings, start = [], 0
    listed = points.tolist()
    for k, point in enumerate(listed):
        if k > start + 2 and point == listed[start]:
            rings.append(points[start : k + 1])
            start = k + 1
    if len(rings) < 2 or start < len(points) - 1:
        return [points]
    return rings
