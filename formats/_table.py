"""Delimited tables as people save them: any separator, decimal mark, case, or title above."""

import contextlib
import csv
import io
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..base.errors import InputError
from ..base.names import listed
from ._text import read_text, with_plain_micro

MAX_BYTES = 200_000_000
MAX_ROWS = 1_000_000
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_HEADER_WITHIN = 100  # lines that are not empty
_SEPARATORS = ",;\t| "
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SUMMARY = re.compile(
    r"((grand )?totals?|sum|summe|gesamt|mean|average|median|sd|std|stdev|sem|min|max):?",
    re.IGNORECASE,
)
_MOST_SUMMARY_ROWS = 12
_UNUSUAL = re.compile(r"[^0-9eE.+-]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)

# Given a line's fields in normal form, this returns the header of each wanted column that is
# there, or None if the line is not the table's header.
ChooseColumns = Callable[[list[str]], dict[str, str] | None]


@dataclass(frozen=True)
class Table:
    """The wanted columns as text, and the line of the file that each row came from."""

    path: Path
    columns: dict[str, list[str]]
    headers: dict[str, str]  # the name that the file uses, in normal form
    lines: list[int]
    header: list[str]  # all of it, in normal form
    separator: str = ""  # none in a file that is not delimited
    counted_in: str = "line"  # what `lines` counts

    def where(self, row: int) -> str:
        return f"{self.path}, {self.counted_in} {self.lines[row]}"

    def rows(self, keep: Sequence[int]) -> "Table":
        columns = {name: [cells[k] for k in keep] for name, cells in self.columns.items()}
        return replace(self, columns=columns, lines=[self.lines[k] for k in keep])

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


def read_table(
    path: Path, wanted: Mapping[str, Sequence[str]], required: Sequence[str], expected: str
) -> Table:
    """Read the `wanted` columns, each given with the headers that it may have.

    The header is the first line that holds all `required` columns. `expected` describes them
    for the message when there is none.
    """

    def choose(header: list[str]) -> dict[str, str] | None:
        headers = best_headers(header, wanted)
        return headers if all(name in headers for name in required) else None

    return parse_table(path, read_text(path, MAX_BYTES), choose, expected)


def parse_table(path: Path, text: str, choose: ChooseColumns, expected: str) -> Table:
    """Read the table in `text`, whose header is the first line that `choose` accepts."""
    check_row_count(path, text.count("\n") - _HEADER_WITHIN)
    try:
        found = _find_header(text, choose)
        if found is None:
            raise InputError(f"{path} has no header with the columns {expected}")
        return _read_rows(path, text, *found)
    except csv.Error as error:
        raise InputError(f"{path} is not a readable table: {error}") from None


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


def _records(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t")
    for record in reader:
        cells = [cell.strip() for cell in record]
        if any(cells):
            yield reader.line_num, cells


def _find_header(
    text: str, choose: ChooseColumns
) -> tuple[int, str, list[str], dict[str, str]] | None:
    lines = ((k, line) for k, line in enumerate(io.StringIO(text), 1) if line.strip())
    for _, (number, line) in zip(range(_HEADER_WITHIN), lines, strict=False):
        for separator in _SEPARATORS:
            for _, cells in _records(line, separator):
                header = [normal_header(cell) for cell in cells]
                if (headers := choose(header)) is not None:
                    return number, separator, header, headers
    return None


def _read_rows(
    path: Path,
    text: str,
    header_line: int,
    separator: str,
    header: list[str],
    headers: dict[str, str],
) -> Table:
    table = Table(path, {name: [] for name in headers}, headers, [], header, separator)
    twins = _twin_columns(path, header, headers)
    position = {name: header.index(spelling) for name, spelling in headers.items()}
    first_cells = []
    for line, cells in _body(path, text, header_line, separator, header):
        for first, second in twins:
            if cells[first] != cells[second]:
                raise InputError(f"{path} has two columns named {header[first]}")
        table.lines.append(line)
        first_cells.append(next(filter(None, cells)))
        for name, k in position.items():
            is_guarded = cells[k][:1] == "'" and cells[k].startswith(FORMULA_STARTS, 1)
            table.columns[name].append(cells[k][is_guarded:])
    if not table.lines:
        raise InputError(f"{path} has a header but no rows")
    return _without_summary(table, first_cells)


def _body(
    path: Path, text: str, header_line: int, separator: str, header: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line and fields, without comments and repeats of the header."""
    width = max(k for k, name in enumerate(header) if name) + 1
    header_text, body = (text + "\n").split("\n", header_line)[-2:]
    _, header_cells = next(_records(header_text, separator))
    rows = 0
    for line, cells in _records(body, separator):
        if cells == header_cells or (cells[0].startswith(("#", "```")) and len(cells) < width):
            continue
        rows += 1
        # A last column without a name may number the rows, from 0 or from 1.
        is_numbered = len(header) > width and cells[width:] in ([str(rows - 1)], [str(rows)])
        if any(cells[width:]) and not is_numbered:
            raise InputError(
                f"{path}, line {header_line + line} has more fields than the header's {width}; "
                "with decimal commas, separate the columns with semicolons or tabs"
            )
        yield header_line + line, cells + [""] * (width - len(cells))


def _without_summary(table: Table, first_cells: list[str]) -> Table:
    """Leave out last rows that begin with a word such as Total, unless it names several rows."""
    end = len(first_cells)
    while end > 1 and _SUMMARY.fullmatch(word := first_cells[end - 1]):
        if first_cells.index(word) < end - 1 or len(first_cells) - end > _MOST_SUMMARY_ROWS:
            break
        end -= 1
    if end == len(first_cells):
        return table
    warnings.warn(
        f"{table.where(end)}: the summary ({listed(first_cells[end:])}) is left out", stacklevel=1
    )
    return table.rows(range(end))


def _twin_columns(path: Path, header: list[str], headers: dict[str, str]) -> list[list[int]]:
    """Find the wanted columns that stand twice, as when pandas saves one as the index too."""
    places = [[k for k, name in enumerate(header) if name == own] for own in {*headers.values()}]
    for own in places:
        if len(own) > 2:
            raise InputError(f"{path} has {len(own)} columns named {header[own[0]]}")
    return sorted(own for own in places if len(own) == 2)
