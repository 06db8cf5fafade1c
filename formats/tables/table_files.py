"""Tables as people save them: as text with any separator, or in Excel, with a title above."""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ...base.errors import InputError
from ...base.names import find_name, listed
from ._widths import COMMENT_MARKS, Widths
from .table import (
    FORMULA_STARTS,
    MAX_BYTES,
    ChooseColumns,
    Row,
    Table,
    best_headers,
    check_row_count,
    normal_header,
    repeated_rows,
)
from .text import read_text
from .workbook import is_workbook, read_sheets

_HEADER_WITHIN = 100  # lines that are not empty
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_SUMMARY = re.compile(
    r"((grand )?totals?|sum|summe|gesamt|mean|average|median|sd|std|stdev|sem|min|max):?",
    re.IGNORECASE,
)
_MOST_SUMMARY_ROWS = 12
_UNIT = re.compile(r"\(.*\)|\[.*\]")
_ONLY_NUMBERS = re.compile(r"([\d\s.,;+eE-]|nan)+")


class _Header(NamedTuple):
    row: Row
    names: list[str]  # in normal form
    wanted: dict[str, str]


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

    if is_workbook(path):
        return Workbook(path, choose, expected).table(None, "keep one of them")
    return parse_table(path, read_text(path, MAX_BYTES), choose, expected)


class Workbook:
    """Those sheets of a workbook that have a header which `choose` accepts."""

    def __init__(self, path: Path, choose: ChooseColumns, expected: str) -> None:
        self._path, sheets = path, read_sheets(path)
        found = {name: _first_header(rows, choose) for name, rows in sheets.items()}
        self._sheets = {name: (own, sheets[name]) for name, own in found.items() if own}
        self.names = [*self._sheets]
        if not self.names:
            raise InputError(f"{path} has no sheet with a header with the columns {expected}")

    def table(self, sheet: str | None, remedy: str) -> Table:
        """Return the named sheet, or else the only one. `remedy` says how to choose."""
        name = self.names[0] if sheet is None else find_name(sheet, self.names)
        if name is None or (sheet is None and len(self.names) > 1):
            problem = "several sheets" if sheet is None else f"no sheet {sheet!r:.40}"
            raise InputError(
                f"{self._path} has {problem} with such a table; {remedy}: {listed(self.names)}"
            )
        header, rows = self._sheets[name]
        body = [row for row in rows if row.line > header.row.line]
        return _table(self._path, header, body, f"an Excel workbook, sheet {name!r:.40}")


def parse_table(path: Path, text: str, choose: ChooseColumns, expected: str) -> Table:
    """Read the table in `text`, whose header is the first line that `choose` accepts."""
    check_row_count(path, text.count("\n") - _HEADER_WITHIN)
    lines = ((k, line) for k, line in enumerate(io.StringIO(text), 1) if line.strip())
    try:
        for number, line in islice(lines, _HEADER_WITHIN):
            for separator, words in _SEPARATORS.items():
                rows = (_with_units(row, separator) for row in _rows(line, separator, number - 1))
                if header := _first_header(rows, choose):
                    body = (text + "\n").split("\n", number)[-1]
                    quoted = _has_quoted_names(body, separator)
                    rows_below, form = _rows(body, separator, number), f"a table with {words}"
                    return _table(path, header, rows_below, form, separator, quoted)
    except csv.Error as error:
        raise InputError(f"{path} is not a readable table: {error}") from None
    hint = (
        ". It holds only numbers: give a table a header. Smoldyn's molcount commands write counts, "
        "not positions, and Cytosim needs verbose=3"
    )
    raise InputError(
        f"{path} has no header with the columns {expected}"
        + hint * bool(text.strip() and _ONLY_NUMBERS.fullmatch(text[:2000]))
    )


def _rows(text: str, separator: str, lines_before: int) -> Iterator[Row]:
    lines: Iterable[str] = io.StringIO(text)
    if separator == " ":  # NumPy and people mix spaces with tabs
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")
    for record in reader:
        if any(cells := [cell.strip() for cell in record]):
            yield Row(lines_before + reader.line_num, cells)


def _with_units(header: Row, separator: str) -> Row:
    """Between spaces, a unit in brackets belongs to the name before it."""
    cells = header.cells[:1]
    for cell in header.cells[1:]:
        is_unit = separator == " " and _UNIT.fullmatch(cell)
        cells[-1:] = [f"{cells[-1]} {cell}"] if is_unit else [cells[-1], cell]
    return header._replace(cells=cells)


def _has_quoted_names(body: str, separator: str) -> bool:
    """R quotes a row's name, and none of its numbers."""
    first = body.lstrip("\n").partition("\n")[0]
    return first.startswith('"') and bool(re.search(rf"{re.escape(separator)}[-\d]", first))


def _first_header(rows: Iterable[Row], choose: ChooseColumns) -> _Header | None:
    for row in islice(rows, _HEADER_WITHIN):
        names = [normal_header(cell) for cell in row.cells]
        if (wanted := choose(names)) is not None:
            return _Header(row, names, wanted)
    return None


def _table(
    path: Path,
    header: _Header,
    below: Iterable[Row],
    form: str,
    separator: str = "",
    has_quoted_names: bool = False,
) -> Table:
    """Without a separator the rows are a sheet's, whose fields cannot slip out of their columns."""
    counted_in, mark = "line" if separator else "row", header.row.cells[0]
    rows = [row for row in below if not _is_aside(row, header, separator)]
    if not rows:
        raise InputError(f"{path} has a header but no rows")
    widths = Widths(path, header.names, header.wanted, _without_summary(path, rows, counted_in))
    if separator and mark in COMMENT_MARKS:
        widths.drop_comment_mark(mark)
    widths.name_the_row_names(has_quoted_names)
    if separator:
        widths.check_every_row()
    names, rows = widths.header, widths.rows
    _check_twins(path, names, header.wanted, rows)
    columns = {key: _column(rows, names.index(name)) for key, name in header.wanted.items()}
    lines, repeats = [row.line for row in rows], repeated_rows(tuple(row.cells) for row in rows)
    return Table(path, columns, header.wanted, lines, names, form, separator, counted_in, repeats)


def _is_aside(row: Row, header: _Header, separator: str) -> bool:
    """Whether a row is a comment, or the header again."""
    cells = row.cells
    if cells[0] == header.row.cells[0] and _with_units(row, separator).cells == header.row.cells:
        return True
    if separator == " " and cells[0] in COMMENT_MARKS:
        return True
    return cells[0].startswith(("#", "```")) and len(cells) < sum(map(bool, header.names))


def _column(rows: list[Row], place: int) -> list[str]:
    """Without the apostrophe that keeps a spreadsheet from taking text for a formula."""
    cells = (row.cells[place] if place < len(row.cells) else "" for row in rows)
    return [cell[cell[:1] == "'" and cell.startswith(FORMULA_STARTS, 1) :] for cell in cells]


def _without_summary(path: Path, rows: list[Row], counted_in: str) -> list[Row]:
    """Leave out last rows that begin with a word such as Total, unless it names several rows."""
    first_cells, end = [next(filter(None, row.cells)) for row in rows], len(rows)
    while end > 1 and _SUMMARY.fullmatch(word := first_cells[end - 1]):
        if first_cells.index(word) < end - 1 or len(rows) - end > _MOST_SUMMARY_ROWS:
            break
        end -= 1
    if end < len(rows):
        warnings.warn(
            f"{path}, {counted_in} {rows[end].line}: the summary ({listed(first_cells[end:])}) is "
            "left out",
            stacklevel=1,
        )
    return rows[:end]


def _check_twins(path: Path, header: list[str], wanted: dict[str, str], rows: list[Row]) -> None:
    """A column may stand twice if both are alike, as when pandas saves it as the index too."""
    for name in dict.fromkeys(wanted.values()):
        first, *others = (k for k, own in enumerate(header) if own == name)
        if len(others) > 1:
            raise InputError(f"{path} has {len(others) + 1} columns named {name}")
        if others and _column(rows, first) != _column(rows, others[0]):
            raise InputError(f"{path} has two columns named {name}")
