"""Outlines from a table of vertices."""

from collections import defaultdict
from pathlib import Path

from ..model import InputError
from ._drawing import Drawing, Shape
from ._table import read_table
from ._units import coordinate_columns, unit_of

_COLUMNS = coordinate_columns() | {
    "part": ("part", "compartment", "structure", "region", "type", "class", "object", "outline"),
    "id": ("cell_id", "cellid", "cell", "label", "label_id", "roi", "id"),
}
_PARTS = dict.fromkeys(("cell", "membrane", "cytoplasm", "cytosol"), "cell")
_PARTS |= dict.fromkeys(("nucleus", "nuclei", "nuc"), "nucleus")


def read_outline_table(path: Path, alone: bool) -> Drawing:
    """`alone` says that no second file holds the nuclei."""
    table = read_table(path, _COLUMNS, ("x", "y"), "part, x_um and y_um")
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
    if alone and words is none:
        raise InputError(
            f"{path} needs a column 'part' that says cell or nucleus, "
            "or a second file for the nucleus (--nucleus)"
        )
    rows: dict[tuple[str | None, str | None], list[int]] = defaultdict(list)
    for k, (name, word) in enumerate(zip(names, words, strict=True)):
        if name == "":
            raise InputError(f"{table.where(k)}: {table.headers['id']} is empty")
        if word is not None and word.casefold() not in _PARTS:
            raise InputError(f"{table.where(k)}: part is {word!r:.40}, not cell or nucleus")
        rows[name, word and _PARTS[word.casefold()]].append(k)
    points, in_um = table.numbers("x", "y"), unit_of(table) == "um"
    shapes = [Shape(points[own], *key) for key, own in rows.items()]
    return Drawing(path, [shapes], in_um=in_um, linked=alone or names is not none)
