"""Fit a table's header to its rows, or refuse it: a field must never pass for its neighbour."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from ...base.errors import InputError
from .table import Row

_WHOLE = re.compile(r"[+-]?\d+")
_NUMERIC = re.compile(r"[+−-]?[\d.,][\d.,\s'’]*(e[+-]?\d+)?|nan?|[+-]?inf", re.IGNORECASE)
_NUMBERS_ROWS = re.compile(
    r"(.*_)?(id|index|no|nr|number|label|frame|slice|t|time|particle|spot|track|object|cell)(_.*)?"
)
_IS_WHOLE = re.compile(r"(.*_)?(id|index|frame|label|particle)")
_NOTE = re.compile(r"(.*_)?(comments?|notes?|remarks?)")
COMMENT_MARKS = ("#", "%", "//")


class Widths:
    """The rows under a header, in normal form, of which `wanted` names the columns to be read."""

    def __init__(
        self, path: Path, header: list[str], wanted: Mapping[str, str], rows: list[Row]
    ) -> None:
        self._path, self.header, self.rows = path, header, rows
        self._has_distinct_names = len({*header} - {""}) == sum(map(bool, header))
        self._coordinates = [wanted[axis] for axis in "xy" if axis in wanted]

    @property
    def _width(self) -> int:
        """Up to the last column that has a name."""
        return max(k for k, name in enumerate(self.header) if name) + 1

    def drop_comment_mark(self, mark: str) -> None:
        """NumPy puts a # before its header, but a # may also head the rows' numbers."""
        if all(len(row.cells) < self._width for row in self.rows):
            self.header = self.header[1:]
            return
        is_next_whole = _IS_WHOLE.fullmatch(self.header[1])
        if any(
            not _WHOLE.fullmatch(row.cells[0])
            or (is_next_whole and any(map(_has_decimals, row.cells[1:2])))
            for row in self.rows
        ):
            raise InputError(
                f"{self._path}: the {mark} in the header may name the first column, or begin a "
                "comment above rows with a column more; take it out, and name every column"
            )

    def name_the_row_names(self, are_quoted: bool) -> None:
        """R, and pandas in print, put a name before each row, for which the header has no field."""
        lengths = [_filled(row.cells) - self._width for row in self.rows]
        is_wider = all(len(row.cells) == len(self.header) + 1 for row in self.rows)
        if not (max(lengths) == 1 and (is_wider or min(lengths) == 1)):
            first = [row.cells[0] for row in self.rows]
            if are_quoted and self.header[0] in self._coordinates and _are_names(first):
                raise InputError(
                    f"{self._path}: the first field of each row is in quotes, as R's row names "
                    f"are, but the header calls it {self.header[0]}; name every column once"
                )
            return
        if self._has_row_names(are_quoted):
            self.header = ["", *self.header]
        elif not self._numbers_its_rows_last():
            raise InputError(
                f"{self._path}, line {self.rows[lengths.index(1)].line} has more fields than the "
                f"header's {self._width}. The rows may begin with a name, as R's do, or end with a "
                "column that has none; name every column in the header. With decimal commas, "
                "separate the columns with semicolons or tabs"
            )

    def _has_row_names(self, are_quoted: bool) -> bool:
        names = [row.cells[0] for row in self.rows]
        if len({*names}) < len(names) or not self.header[0]:
            return False
        if are_quoted:
            return True
        if not self._coordinates or any(map(_has_decimals, names)):
            return False
        places = [self.header.index(name) for name in self._coordinates]
        as_named, moved = (
            [any(_has_decimals(row.cells[k + by]) for row in self.rows) for k in places]
            for by in (0, 1)
        )
        if all(moved) and not all(as_named):  # else a coordinate would be a count, or a name
            return True
        counts_up = len(names) > 2 and _counts_up(names)
        return counts_up and not _NUMBERS_ROWS.fullmatch(self.header[0])

    def _numbers_its_rows_last(self) -> bool:
        """A last column without a name may number the rows."""
        last = [row.cells[self._width :] for row in self.rows]
        return len(self.header) > self._width and all(
            own in ([str(k)], [str(k + 1)]) for k, own in enumerate(last)
        )

    def check_every_row(self) -> None:
        """Only notes may be missing at a row's end, and only empty fields may follow it."""
        width, is_numbered = self._width, self._numbers_its_rows_last()
        for row in self.rows:
            if len(row.cells) > width and _filled(row.cells) > width and not is_numbered:
                raise InputError(
                    f"{self._path}, line {row.line} has more fields than the header's {width}; "
                    "with decimal commas, separate the columns with semicolons or tabs"
                )
        lengths = Counter(len(row.cells) for row in self.rows)
        usual = max(lengths, key=lambda n: (n >= width, n == len(self.header), lengths[n]))
        if len(lengths) == 1 and usual >= width:
            return
        whole = [row.cells for row in self.rows if len(row.cells) == usual]
        kinds = [{_kind(cells[k]) for cells in whole} for k in range(min(usual, width))]
        for row in self.rows:
            if (len(row.cells) != usual or usual < width) and not self._fits(row.cells, kinds):
                raise InputError(
                    f"{self._path}, line {row.line} has {len(row.cells)} fields, and the header "
                    f"{width}. The difference may lie at the row's end, or before it, as when a "
                    "name in the header holds a space; give every row a field for every column"
                )

    def _fits(self, cells: list[str], kinds: list[set[str]]) -> bool:
        """Whether a row of another length has lost or gained nothing but empty fields at its end.

        `kinds` has what each column holds in the usual rows.
        """
        for k in range(len(cells), self._width):
            is_note = _NOTE.fullmatch(self.header[k]) and self._has_distinct_names
            if not (is_note or (k < len(kinds) and "number" not in kinds[k])):
                return False
        return all(_kind(cell) in seen for cell, seen in zip(cells, kinds, strict=False))


def _filled(cells: Sequence[str]) -> int:
    """The number of fields up to the last that is not empty."""
    return len(cells) - next(k for k, cell in enumerate(reversed(cells)) if cell)


def _kind(cell: str) -> str:
    return "number" if _NUMERIC.fullmatch(cell) else "text" if cell else "empty"


def _has_decimals(cell: str) -> bool:
    return ("." in cell or "," in cell) and bool(_NUMERIC.fullmatch(cell))


def _are_names(cells: list[str]) -> bool:
    return len({*cells}) == len(cells) > 2 and not any(map(_has_decimals, cells))


def _counts_up(names: list[str]) -> bool:
    return any(names == [str(k + first) for k in range(len(names))] for first in (0, 1))
