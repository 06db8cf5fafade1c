"""The columns of a user's table, with any decimal mark, and headers in any spelling."""

import contextlib
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...base.errors import InputError
from .text import with_plain_micro

MAX_BYTES = 200_000_000
MAX_ROWS = 1_000_000
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_UNUSUAL = re.compile(r"[^0-9eE.+-]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)

# Given a line's fields in normal form, this returns the header of each wanted column that is
# there, or None if the line is not the table's header.
ChooseColumns = Callable[[list[str]], dict[str, str] | None]


class Row(NamedTuple):
    """The fields of a line of text or a sheet's row, and its number in the file."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """The wanted columns as text, and the line of the file that each row came from."""

    path: Path
    columns: dict[str, list[str]]
    headers: dict[str, str]  # the name that the file uses, in normal form
    lines: list[int]
    header: list[str]  # all of it, in normal form
    form: str  # what kind of file it is, in words
    separator: str = ""  # none in a file that is not delimited
    counted_in: str = "line"  # what `lines` counts
    repeats: Sequence[bool] = ()  # by row, whether it equals an earlier one in every field

    def where(self, row: int) -> str:
        return f"{self.path}, {self.counted_in} {self.lines[row]}"

    def rows(self, keep: Sequence[int]) -> "Table":
        columns = {name: [cells[k] for k in keep] for name, cells in self.columns.items()}
        lines, repeats = [self.lines[k] for k in keep], [self.repeats[k] for k in keep]
        return replace(self, columns=columns, lines=lines, repeats=repeats)

    def without(self, unwanted: Sequence[bool], what: str) -> "Table":
        """Leave rows out, and say so."""
        if not any(unwanted):
            return self
        warnings.warn(
            f"{self.path}: {sum(unwanted):,} of {len(unwanted):,} rows are left out as {what} "
            f"(the first at {self.counted_in} {self.lines[unwanted.index(True)]})",
            stacklevel=1,
        )
        return self.rows([k for k, is_unwanted in enumerate(unwanted) if not is_unwanted])

    def without_repeats(self, has_identities: bool) -> "Table":
        """Rows that are alike in every field are one object, if they name it. Else they may be."""
        repeated = self.repeats
        if has_identities:
            return self.without(repeated, "repeats of earlier rows")
        if any(repeated):
            warnings.warn(
                f"{self.where(repeated.index(True))} equals an earlier one, as {sum(repeated):,} "
                "do in all. Each is counted; delete them if they were copied by mistake",
                stacklevel=1,
            )
        return self

    def with_columns(self, columns: dict[str, list[str]]) -> "Table":
        return replace(self, columns=columns)

    def with_column(self, name: str, cells: list[str], *, header: str) -> "Table":
        """Add or replace a column, which messages will call `header`."""
        return replace(
            self, columns=self.columns | {name: cells}, headers=self.headers | {name: header}
        )

    def without_column(self, name: str) -> "Table":
        return self.with_columns({key: cells for key, cells in self.columns.items() if key != name})

    def numbers(self, *names: str) -> np.ndarray:
        """Columns as numbers, by row. They share one decimal mark."""
        with contextlib.suppress(ValueError):  # the usual case, quickly
            text = "".join(cell for name in names for cell in self.columns[name])
            if not _UNUSUAL.search(text) and not (self.separator == ";" and "." in text):
                return np.asarray_chkfinite([self.columns[name] for name in names], float).T
        cells = [[_plain(cell) for cell in self.columns[name]] for name in names]
        mark = self._decimal_mark(cells)
        values = np.empty((len(self.lines), len(names)))
        for column, name in enumerate(names):
            for row, cell in enumerate(cells[column]):
                text = _with_point(cell, mark)
                if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
                    raise InputError(
                        f"{self.where(row)}: {self.headers[name]} is "
                        f"{self.columns[name][row]!r:.40}, not a number"
                    )
                values[row, column] = float(text)
        return values

    def numbers_beside(self, name: str, *others: str) -> np.ndarray:
        """One column, whose decimal mark the others help to tell."""
        return self.numbers(name, *others)[:, 0]

    def could_be_thousands(self, *names: str) -> bool:
        """Say whether these columns have points or commas, and each could group thousands."""
        marked = (c for name in names for c in self.columns[name] if "." in c or "," in c)
        first = next(marked, "")
        return bool(_GROUPED.fullmatch(first)) and all(map(_GROUPED.fullmatch, marked))

    def _decimal_mark(self, columns: list[list[str]]) -> str:
        cells = [(row, cell) for column in columns for row, cell in enumerate(column)]
        marked = [
            (row, cell, max(".,", key=cell.rfind)) for row, cell in cells if {*cell} & {*".,"}
        ]
        certain = [item for item in marked if not _GROUPED.fullmatch(item[1])]
        if not marked:
            return "."
        _, example, mark = (certain or marked)[0]
        for row, cell, other in certain or marked:
            if other != mark:
                raise InputError(
                    f"{self.where(row)}: {cell!r:.40} and {example!r:.40} use different decimal "
                    "marks; use one throughout"
                )
        # Among whole numbers 1,234 may be a thousand and more, and so may 1.234 where semicolons
        # hint at decimal commas. Between commas, 1,234 is always in doubt.
        among_whole = len(marked) < 0.9 * len(cells) and (mark == "," or self.separator == ";")
        if not certain and (among_whole or mark == self.separator):
            raise InputError(
                f"{self.where(marked[0][0])}: the {mark!r} in {example!r} could mark decimals or "
                "thousands; save the table with commas between the columns, decimal points, and "
                "no thousands separators"
            )
        return mark


def _plain(cell: str) -> str:
    cell = cell.replace("−", "-")
    return re.sub(r"(?<=\d)[\s'’](?=\d{3}(\D|$))", "", cell)


def _with_point(cell: str, mark: str) -> str:
    thousands = "," if mark == "." else "."
    if re.fullmatch(rf"[+-]?\d{{1,3}}([{thousands}]\d{{3}})+[{mark}]\d*", cell):
        cell = cell.replace(thousands, "")
    return "?" if thousands in cell else cell.replace(mark, ".")


def repeated_rows(rows: Iterable[Hashable]) -> list[bool]:
    """Mark the rows that equal an earlier one."""
    first: dict[Hashable, int] = {}
    return [first.setdefault(row, k) != k for k, row in enumerate(rows)]


def check_row_count(path: Path, rows: int) -> None:
    """Refuse a table that has more rows than the limit."""
    if rows > MAX_ROWS:
        raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows")


def best_headers(header: Sequence[str], wanted: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """Return, for each wanted column that `header` has, the first of its spellings there."""
    present = set(header)
    found = {name: [s for s in spellings if s in present] for name, spellings in wanted.items()}
    return {name: spellings[0] for name, spellings in found.items() if spellings}


def normal_header(header: str) -> str:
    """Return a header in a plain form, in which 'X (µm)' and 'x_um' are the same."""
    header = unicodedata.normalize("NFKC", with_plain_micro(header)).casefold()
    return "_".join(re.findall(r"[^\W_]+", header))
