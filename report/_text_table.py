"""Tables of text, and figures with their errors, for terminals and pages."""

import math
from typing import NamedTuple

import xarray as xr

from ..base.rounding import rounded

TERMINAL_ROWS = 16  # in a terminal; longer tables are thinned


class TextTable(NamedTuple):
    """A table of text. `str` thins out the rows of a long one, and `whole` shows them all."""

    header: list[str]
    rows: list[list[str]]

    def __str__(self) -> str:
        step = math.ceil(len(self.rows) / TERMINAL_ROWS)
        return self._replace(rows=self.rows[::-step][::-1]).whole()

    def whole(self) -> str:
        rows = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("   ".join(map(str.rjust, row, widths)) for row in rows)


def with_error(value: float | xr.DataArray, error: float | xr.DataArray) -> str:
    """A value to the second digit of its error, and to at most four decimals."""
    value, error = float(value), float(error)
    if not math.isfinite(error):
        return f"{value:.4g} ± ?"
    if error < 1e-3:
        return f"{value:z.4f} ± {max(error, 1e-4):.4f}"
    return " ± ".join(rounded(value, error))


def significant(value: float | xr.DataArray, error: float | xr.DataArray) -> str:
    """A value to the second digit of its error, and to at most seven digits; a dash for none."""
    value, error = float(value), float(error)
    if not (math.isfinite(value) and math.isfinite(error)):
        return "–" if math.isnan(value) else f"{value:.4g} ± ?"
    return " ± ".join(rounded(value, max(error, 1e-5 * abs(value), 1e-9)))


def both_ways(result: xr.Dataset, titles: dict[str, str]) -> TextTable:
    """Tabulate variables that the PDE and the agents each give, with their errors."""
    rows = [
        [title, *map(significant, result[name].values, result[f"{name}_error"].values)]
        for name, title in titles.items()
    ]
    return TextTable(["", "PDE", "agents"], rows)
