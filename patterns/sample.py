"""Simulated or measured vesicles as a set of patterns, each in its cell."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..base.names import listed
from ..coupling.measured import RowSelection, grouped, require_one, visible_modes
from ..geometry.cell import Cell
from ..geometry.placing import COUNTS, place, placement_in_words
from ..model import model_of
from ..model.kinetics import kinetics_of

Cells = Cell | Sequence[Cell] | Mapping[str, Cell] | None
MAX_VESICLES = 100_000  # in one pattern
BLUR_REACH = 4.0  # localisation errors: no vesicle is seen further from the cytosol


class Pattern(NamedTuple):
    """The vesicles of one cell at one time, with their positions in µm."""

    cell: Cell
    label: str
    unit: int  # patterns that share it, such as the frames of one film, are not independent
    x: np.ndarray
    y: np.ndarray
    size: np.ndarray
    state: np.ndarray | None = None


class Sample(NamedTuple):
    """A set of patterns at one time, with notes on how their vesicles were placed."""

    patterns: list[Pattern]
    time: float | None
    placed: dict[str, np.ndarray]  # by cell: how many lay where
    notes: list[str]


def sample_of(
    vesicles: xr.Dataset,
    cells: Cells,
    time: float | None,
    visible: str,
    margin: float,
    blur: float = 0.0,
) -> Sample:
    """Divide agents or a table of vesicles into patterns, at `time` or else at the last one.

    With a localisation error of `blur` µm, a table's vesicles stay where they were seen, and those
    that it cannot have carried so far out are left out.
    """
    if vesicles.attrs.get("kind") not in ("agents", "vesicles"):
        raise InputError(
            "patterns need agents or a table of vesicles, not a result of kind "
            f"{vesicles.attrs.get('kind')!r}"
        )
    if "time" not in vesicles and time is not None:
        require_one(vesicles, "frame")  # a film's clock is not the model's
    if "time" in vesicles:
        times = np.unique(vesicles["time"].values)
        matches = times[np.isclose(times, times[-1] if time is None else time)]
        if not len(matches):
            raise InputError(
                f"there are no vesicles at {time:g} s, only at {listed(times.tolist())}"
            )
        time = float(matches[0])
    if vesicles.attrs.get("kind") == "agents":
        sample = _simulated(vesicles.sel(time=time), visible)
    else:
        sample = _measured(vesicles, _as_list(cells), time, visible, margin, blur)
    most = max((len(pattern.x) for pattern in sample.patterns), default=0)
    if most > MAX_VESICLES:
        raise InputError(f"one cell has {most:,} vesicles; the limit is {MAX_VESICLES:,}")
    if most == 0 and vesicles.attrs["kind"] == "agents":
        raise InputError(f"no replicate has a visible vesicle at {time:g} s")
    if most == 0:
        raise InputError(
            f"no vesicle is left to measure. {' '.join(sample.notes)} Do the vesicles and the "
            "outlines share their unit and origin?"
        )
    return sample


def check_independent(sample: Sample) -> None:
    """Refuse patterns that show the same cell more than once."""
    if len({pattern.unit for pattern in sample.patterns}) < len(sample.patterns):
        raise InputError(
            "the frames of a film are not independent; choose one with --where frame=N"
        )


def _as_list(cells: Cells) -> list[Cell]:
    if not cells:
        raise InputError("a table of vesicles needs the outlines of its cells (--cell)")
    if isinstance(cells, Cell):
        return [cells]
    return list(cells.values() if isinstance(cells, Mapping) else cells)


def _simulated(frame: xr.Dataset, visible: str) -> Sample:
    cell, seen = (
        model_of(frame).cell,
        visible_modes(kinetics_of(model_of(frame)), visible)[frame["mode"].values],
    )
    arrays = [frame[name].values for name in ("x", "y", "size", "state")]
    patterns = [
        Pattern(cell, f"run {k}", k, *(array[k, seen[k]] for array in arrays))
        for k in range(len(seen))
    ]
    return Sample(patterns, float(frame["time"]), {}, [])


def _measured(
    table: xr.Dataset,
    cells: list[Cell],
    time: float | None,
    visible: str,
    margin: float,
    blur: float,
) -> Sample:
    rows, patterns = RowSelection(table), []
    placed: dict[str, np.ndarray] = {}
    units: dict[tuple, int] = {}
    if "time" in table:
        rows.keep(table["time"].values == time, f"are not at {time:g} s")
    rows.keep_visible(visible)
    for number, (cell, own) in enumerate(rows.keep_cells(cells)):
        seen_at = own["x"].values, own["y"].values
        x, y, kept, counts = place(cell, *seen_at, BLUR_REACH * blur or margin)
        if blur:
            (x, y), counts[COUNTS.index("moved to a wall")] = seen_at, 0
        placed[cell.name] = placed.get(cell.name, 0) + counts
        size = own["size"].values if "size" in own else np.ones(len(x))
        labels = [name for name in ("image", "replicate", "frame") if name in own]
        for key, group in grouped(own, *labels).items():
            unit = units.setdefault((number, *key[: len(labels) - ("frame" in own)]), len(units))
            label = ", ".join([cell.name, *(f"{n} {v}" for n, v in zip(labels, key, strict=True))])
            group = group[kept[group]]
            state = own["state"].values[group] if "state" in own else None
            patterns.append(Pattern(cell, label, unit, x[group], y[group], size[group], state))
    total = sum(placed.values(), np.zeros(len(COUNTS), int))
    words = placement_in_words(total, BLUR_REACH * blur or margin, are_moved=not blur)
    return Sample(patterns, time, placed, [*rows.notes, words])
