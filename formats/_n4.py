"""A table of measured N₄(t)."""

import os
from pathlib import Path

import xarray as xr

from ..base.errors import InputError
from ..base.variables import data_variable
from .tables.table_files import read_table
from .tables.units import SECONDS, TIME_COLUMNS
from .understood import counted, say_understood

_COLUMNS = {
    "time": TIME_COLUMNS,
    "n4": ("n4", "n_4", "n4_t", "count"),
    "error": ("n4_error", "error", "n4_se", "se", "sem"),
    "cell": ("cell_id", "cellid", "cell", "replicate"),
}


def load_n4(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a table of N₄(t), the measured number of vesicles on the membrane over time.

    Parameters
    ----------
    path
        A table with the columns `time_s` (or `time_min`, `time_h`) and `n4`. It may also have
        `error`, the standard error of each count, and `cell_id`.

    Returns
    -------
    xarray.Dataset
        `time` in s and `n4`, along the dimension `row`, with `error` and `cell` if the table has
        them.

    Raises
    ------
    InputError
        If a column is missing, the time has no unit, or a value is no number.
    """
    table = read_table(Path(path).expanduser(), _COLUMNS, ("time", "n4"), "time_s and n4")
    table = table.without_repeats("cell" in table.columns)
    unit = table.headers["time"].partition("_")[2]
    if not unit:
        raise InputError(f"{path}: the time has no unit; name its column time_s or time_min")
    names = [name for name in ("time", "n4", "error") if name in table.columns]
    columns = dict(zip(names, table.numbers(*names).T, strict=True))
    measured = xr.Dataset(
        {name: data_variable("row", values, name) for name, values in columns.items()}
    )
    measured["time"] = data_variable("row", SECONDS[unit] * columns["time"], "time", "s")
    if "cell" in table.columns:
        measured["cell"] = ("row", table.columns["cell"])
    held = f"{counted(len(table.lines), 'count')} at {counted(len({*columns['time']}), 'time')}"
    say_understood(table.path, table.form, table.headers.values(), f"times in {unit}", held)
    return measured
