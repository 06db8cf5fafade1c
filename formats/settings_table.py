"""A table with a setting in each column, and a run in each row."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

from ..base.errors import InputError, nearest
from ..model.keys import KEYS
from ._table import normal_header, read_table

_SHORT = Counter(key.partition(".")[2] for key in KEYS)
# `rates.free_to_plus`, or `free_to_plus` where that names one setting only.
_COLUMNS = {
    key: (normal_header(key), *[short] * (_SHORT[short] == 1))
    for key, short in ((key, key.partition(".")[2]) for key in KEYS)
}
_WHOLE = re.compile(r"[0-9]{1,19}|[0-9]{1,3}([\s'’][0-9]{3}){1,5}")
_NUMERIC = re.compile(r"[-+−]?[\d.,][-+\d.,eE\s'’]*")


def read_settings_table(path: Path) -> list[dict[str, Any]]:
    """Read each row of a table as changes of settings. An empty field changes nothing."""
    known = tuple(name for names in _COLUMNS.values() for name in names)
    table = read_table(
        path, _COLUMNS | {"any": known}, ["any"], "of settings, such as rates.free_to_plus"
    )
    keys = [key for key in table.columns if key != "any"]
    if unknown := [
        name for name in table.header if name and name not in map(table.headers.get, keys)
    ]:
        raise InputError(
            f"{path}: the column {unknown[0]!r:.60} is no setting, or one twice; the nearest is "
            f"{nearest(unknown[0][:80], KEYS)!r}"
        )
    words = {key: table.columns[key] for key in keys}
    digits = {
        key: [cell if _NUMERIC.fullmatch(cell) else "0" for cell in words[key]] for key in keys
    }
    numbers = table.with_columns(digits).numbers(*keys).tolist()

    def value(cell: str, number: float) -> float | str:
        if cell.casefold() in ("inf", "infinity", "∞"):
            return float("inf")
        if _WHOLE.fullmatch(cell):  # a seed has more digits than a float
            return int(re.sub(r"\D", "", cell))
        return number if _NUMERIC.fullmatch(cell) else cell

    return [
        {
            key: value(words[key][row], number)
            for key, number in zip(keys, values, strict=True)
            if words[key][row]
        }
        for row, values in enumerate(numbers)
    ]
