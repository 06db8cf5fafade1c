"""The rows of a table that have a given value, whatever rounding has done to a number."""

import contextlib
import math
import re
from collections.abc import Mapping

from ...base.errors import InputError
from ...base.names import listed, loosely
from ...base.rounding import to_digits
from ..tables.table import Table, normal_header
from ._columns import LABELS, asked_key

_MANY_DIGITS = re.compile(r"[+-]?(?=[\d.]{14})\d+\.\d+(e[+-]?\d+)?", re.IGNORECASE)
_DECIMAL = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)((?<=[.,\d])e[+-]\d+)?", re.IGNORECASE)
_SINGLE_PRECISION, _MOST_APART, _BESIDE_ZERO = 2e-7, 1e-4, 1e-12


def without_rounding(cell: str) -> str:
    """Write 6.000000000000001 as 6.0. Any other text stays as it is."""
    return repr(round(to_digits(float(cell), 13), 13)) if _MANY_DIGITS.fullmatch(cell) else cell


def rows_where(table: Table, where: Mapping[str, object]) -> Table:
    """Keep the rows that have, in each named column, one of the values given for it."""
    for name, given in where.items():
        cells, wanted = column_named(table, name), set[str]()
        present = [*dict.fromkeys(cells)]
        for value in given if isinstance(given, list | tuple) else [given]:
            if not (own := _matching(str(value).strip(), present)):
                raise InputError(
                    f"{table.path} has no row with {name} = {value!r}; it has {listed(present)}"
                )
            wanted |= own
        table = table.rows([k for k, cell in enumerate(cells) if cell in wanted])
    return table


def _matching(value: str, cells: list[str]) -> set[str]:
    alike = {cell for cell in cells if cell and loosely(cell) == loosely(value)}
    number = _number(value)
    allowed = min(_SINGLE_PRECISION * abs(number), _MOST_APART) + _BESIDE_ZERO
    near = {cell for cell in cells if abs(_number(cell) - number) <= allowed}
    if alike and number % 1:  # beside each other, 1.1 and 1.10 are two names
        near = {cell for cell in near if _number(cell) != number}
    if value.isdecimal():  # long identities have more digits than a float
        near = {cell for cell in near if not cell.isdecimal()}
    return alike | near


def _number(text: str) -> float:
    with contextlib.suppress(ValueError):
        if _DECIMAL.fullmatch(text):
            return float(text.replace(",", "."))
    return math.nan


def column_named(table: Table, name: str) -> list[str]:
    """Find a column by its header, or else a label such as `frame` by what it means."""
    if asked_key(name) in table.columns:
        return table.columns[asked_key(name)]
    if (label := normal_header(name)) in LABELS and label in table.columns:
        return table.columns[label]
    columns = listed([header for header in table.header if header])
    raise InputError(f"{table.path} has no column {name!r}; it has {columns}")
