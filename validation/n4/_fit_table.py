"""A measured time course of N₄, checked for a fit."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ...base.errors import InputError

MAX_ROWS_A_CELL = 200
MAX_ROWS = 2000


class MeasuredCourse(NamedTuple):
    """By row: the time in s, N₄, the variance of measuring it, and the number of its cell."""

    time: np.ndarray
    n4: np.ndarray
    variance: np.ndarray
    cell: np.ndarray
    has_errors: bool
    averaged: int  # the cells that each row is a mean over

    @property
    def rows_by_cell(self) -> list[np.ndarray]:
        """The rows of each cell."""
        return [np.flatnonzero(self.cell == k) for k in range(self.cell.max() + 1)]

    @property
    def least_variance(self) -> float:
        """That of rounding, since counts are whole numbers."""
        return 1 / (12 * self.averaged)


def course_of(measured: xr.Dataset, averaged: int) -> MeasuredCourse:
    """Check a table, as `formats.load_n4` gives it."""
    if not averaged >= 1:
        raise InputError(f"each row must average at least 1 cell, not {averaged}")
    if not (isinstance(measured, xr.Dataset) and "time" in measured and "n4" in measured):
        raise InputError("a fit to N₄ takes `time` and `n4`, as formats.load_n4 gives them")
    time, n4 = measured["time"].values.astype(float), measured["n4"].values.astype(float)
    error = measured["error"].values if "error" in measured else np.zeros(len(time))
    if not (np.isfinite([time, n4, error]).all() and (time >= 0).all() and (error >= 0).all()):
        raise InputError("times and errors must be finite and not negative, and N₄ finite")
    names = measured["cell"].values if "cell" in measured else np.zeros(len(time))
    _, cell, rows = np.unique(names, return_inverse=True, return_counts=True)
    if len(time) > MAX_ROWS or rows.max(initial=0) > MAX_ROWS_A_CELL:
        raise InputError(
            f"a fit takes at most {MAX_ROWS:,} rows, and {MAX_ROWS_A_CELL} for one cell"
        )
    if len(np.unique(time[time > 0])) < 4:
        raise InputError("rates and their errors need N₄ at 4 or more times after 0")
    if len(np.unique([cell, time], axis=1).T) < len(time):
        raise InputError("a time is listed twice; tell the cells apart in a column cell_id")
    if n4.max() <= 1:
        raise InputError("N₄ must be a count of vesicles, and not a share")
    return MeasuredCourse(time, n4, error**2, cell, "error" in measured, averaged)
