"""Tell which of Smoldyn's commands wrote a text.

| command | one line |
|---|---|
| executiontime | the model's time, and the computer's |
| listmols | species(state), coordinates, serial number |
| listmols2, listmols3 | the command's call, the species' and the state's number, and the same |
| molpos | the time, and then every molecule's coordinates |

Up to version 2.40 there are no serial numbers.
"""

import itertools
import re
from collections.abc import Iterator

from ._listing import numbered_lines

STATES = ("solution", "front", "back", "up", "down")
NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_NAMED = re.compile(rf"\S+\(({'|'.join(STATES)})\)", re.IGNORECASE)
_LOOKED_AT = 2000  # lines, to tell the layout
_LONGER_THAN_A_ROW = 60  # fields; a table with a header may have as many as this


def fields_by_line(text: str) -> Iterator[tuple[int, list[str]]]:
    """Smoldyn separates by spaces or, with `output_format csv`, by commas.

    A spreadsheet may save that again with quotes, or with semicolons or tabs and decimal commas.
    """
    for number, line in numbered_lines(text):
        comma = "." if ";" in line or "\t" in line else " "
        fields = line.replace(",", comma).replace(";", " ").replace('"', "").split()
        if fields and not line.startswith("#"):
            yield number, fields


def first_fields(text: str) -> list[list[str]]:
    """Return the fields of as many lines as it takes to tell the layout."""
    return [fields for _, fields in itertools.islice(fields_by_line(text), _LOOKED_AT)]


def is_named(fields: list[str]) -> bool:
    """Tell whether a line is a molecule of listmols."""
    return len(fields) > 2 and bool(_NAMED.fullmatch(fields[0]) and NUMBER.fullmatch(fields[1]))


def is_numbered(fields: list[str]) -> bool:
    """Tell whether a line is a molecule of listmols2 or listmols3."""
    if len(fields) not in (5, 6, 7) or fields[2] not in ("0", "1", "2", "3", "4"):
        return False
    return fields[0].isdecimal() and fields[1].isdecimal() and fields[1] != "0"


def smoldyn_layout(text: str, is_molpos_meant: bool = False) -> str | None:
    """Name the command that wrote a text which begins like this, or return None if none did."""
    lines = first_fields(text)
    if any(map(is_named, lines)):
        return "listmols"
    rows = [fields for fields in lines if all(map(NUMBER.fullmatch, fields[:8]))]
    widths, titles = {len(fields) for fields in rows}, len(lines) - len(rows)
    molecules = [fields for fields in rows if len(fields) != 2]
    if 2 * sum(map(is_numbered, molecules)) > len(molecules):
        has_header = titles and any(abs(len(f) - len(molecules[0])) <= 1 for f in lines[:titles])
        return None if has_header and 2 not in widths else "listmols2"
    least = _LONGER_THAN_A_ROW if titles else 4 if len(widths) > 1 else 10
    if titles and len(widths) == 1 and any(len(f) >= max(widths) - 1 for f in lines[:titles]):
        return None  # a wide table, or molcount's, under its header
    return "molpos" if max(widths, default=0) > (0 if is_molpos_meant else least) else None
