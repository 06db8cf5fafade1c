"""A table with a setting in each column, and a run in each row."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

from ..base.errors import InputError, nearest
from ..base.names import listed
from ..model import Model
from ..model.keys import ENTRY_KEYS, KEYS
from .tables.table import normal_header
from .tables.table_files import read_table
from .understood import counted, say_understood

_LATER = ("solver.", "run.tolerance")
_SHORT = Counter(key.partition(".")[2] for key in KEYS if not key.startswith(_LATER))
# `rates.free_to_plus`, or `free_to_plus` where that names one setting only. Settings that came
# later take no short name from another section.
_COLUMNS = {
    key: (normal_header(key), *[short] * (_SHORT[short] == (not key.startswith(_LATER))))
    for key, short in ((key, key.partition(".")[2]) for key in KEYS)
}
_WHOLE = re.compile(r"[0-9]{1,19}|[0-9]{1,3}([\s'’][0-9]{3}){1,5}")
_NUMERIC = re.compile(r"[-+−]?[\d.,][-+\d.,eE\s'’]*")


def read_settings_table(path: Path, model: Model | None = None) -> list[dict[str, Any]]:
    """Read each row of a table as changes of settings. An empty field changes nothing.

    The columns may also be the parameters of `model`, and settings of its scheme.
    """
    columns = _COLUMNS | {key: (normal_header(key),) for key in _scheme_keys(model)}
    known = tuple(name for names in columns.values() for name in names)
    table = read_table(
        path, columns | {"any": known}, ["any"], f"of settings, such as {_example(model)}"
    )
    keys = [key for key in table.columns if key != "any"]
    if unknown := [
        name for name in table.header if name and name not in map(table.headers.get, keys)
    ]:
        raise InputError(
            f"{path}: the column {unknown[0]!r:.60} is no setting, or one twice; the nearest is "
            f"{nearest(unknown[0][:80], columns)!r}"
        )
    uses = Counter(table.headers[key] for key in keys)
    if alike := [key for key in keys if uses[table.headers[key]] > 1]:
        raise InputError(
            f"{path}: a header cannot tell apart {listed(alike)}, which differ only in their "
            "signs; rename one, or use --scan"
        )
    words = {key: table.columns[key] for key in keys}
    digits = {
        key: [cell if _NUMERIC.fullmatch(cell) else "0" for cell in words[key]] for key in keys
    }
    numbers = table.with_columns(digits).numbers(*keys).tolist()

    def value(cell: str, number: float) -> float | str:
        if cell.casefold() in ("true", "false"):
            return cell.casefold() == "true"
        if cell.casefold() in ("inf", "infinity", "∞"):
            return float("inf")
        if _WHOLE.fullmatch(cell):  # a seed has more digits than a float
            return int(re.sub(r"\D", "", cell))
        return number if _NUMERIC.fullmatch(cell) else cell

    say_understood(path, table.form, keys, "in µm and s", counted(len(numbers), "row"))
    return [
        {
            key: value(words[key][row], number)
            for key, number in zip(keys, values, strict=True)
            if words[key][row]
        }
        for row, values in enumerate(numbers)
    ]


def _scheme_keys(model: Model | None) -> list[str]:
    settings = model.settings() if model else {}
    return [
        *(f"parameters.{name}" for name in settings.get("parameters", ())),
        *(
            f"{section}.{name}.{key}"
            for section, keys in ENTRY_KEYS.items()
            for name in settings.get(section, ())
            for key in keys
        ),
        *(f"start.shares.{name}" for name in settings.get("states", ())),
    ]


def _example(model: Model | None) -> str:
    keys = _scheme_keys(model)
    return next((key for key in keys if key.endswith(".rate")), (*keys, "rates.free_to_plus")[0])
