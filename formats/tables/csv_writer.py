"""Write tables that a spreadsheet opens safely."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from itertools import repeat
from pathlib import Path

import numpy as np

from .table import FORMULA_STARTS


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write rows as CSV in UTF-8, so that a spreadsheet takes no text for a formula."""
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(map(_safe, header))
        table.writerows(map(_safe, row) for row in rows)


def csv_text(header: Sequence[str], blocks: Iterable[Sequence[str | np.ndarray]]) -> str:
    """Return the same from blocks of rows, which are given by columns, with eight digits a number.

    A text in place of a column stands in all rows of its block. At least one must be an array.
    """
    table = csv.writer(text := io.StringIO())
    table.writerow(map(_safe, header))
    for columns in blocks:
        table.writerows(zip(*map(_cells, columns), strict=False))
    return text.getvalue()


def _cells(column: str | np.ndarray) -> Iterable[object]:
    if isinstance(column, str):
        return repeat(_safe(column))
    if column.dtype.kind != "f":
        return map(_safe, column.tolist())
    return (("%.8g " * len(column)) % (*column.tolist(),)).replace("nan", "").split(" ")[:-1]


def _safe(cell: object) -> object:
    """Text that would be a formula gets a leading apostrophe, which our readers take off."""
    if isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS):
        return f"'{cell}"
    return "" if isinstance(cell, float) and math.isnan(cell) else cell
