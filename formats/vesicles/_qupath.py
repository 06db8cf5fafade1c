"""What kind of object each row of QuPath's table of measurements is."""

import re

from ..tables.table import Table
from ._sizes import is_missing

# Before version 0.5, an object without a name or a class went by its Java class.
_BY_JAVA_CLASS = re.compile(r"(?:path)?(annotation|cell|detection|tile|root|tmacore)object")
# The keys in a `Table` of the columns that tell it, with their headers.
KIND_COLUMNS = {
    "object_type": ("object_type",),
    "object_name": ("name",),
    "object_class": ("class", "classification"),
    "parent": ("parent",),
    "num_detections": ("num_detections",),
    "num_points": ("num_points",),
    "of_a_cell": ("cell_area", "cell_area_um_2", "cell_area_px_2", "cell_perimeter"),
}


def object_kinds(table: Table) -> list[str]:
    """Return each row's `Object type` in lower case, or what an older table shows of it."""
    if "object_type" in table.columns:
        return [kind.casefold() for kind in table.columns["object_type"]]
    keys = "object_name", "object_class", "parent", "num_detections", "of_a_cell"
    columns = [
        [cell.casefold() for cell in table.columns.get(key, [""] * len(table.lines))]
        for key in keys
    ]
    parents = {*columns[2]} - {""}

    def kind(name: str, group: str, parent: str, detections: str, of_a_cell: str) -> str:
        if java := _BY_JAVA_CLASS.fullmatch(name):
            return java[1].replace("tmacore", "tma core")
        if name.startswith("subcellular") or group.startswith("subcellular"):
            return "detection"
        if not is_missing(of_a_cell):
            return "cell"
        holds_others = name in parents and name != parent
        return "annotation" if holds_others or not is_missing(detections) else "detection"

    return [*map(kind, *columns)]
