"""The paths of chosen vesicles of one cell, frame by frame."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..model import Model
from ..model.kinetics import are_independent, kinetics_of
from ..model.origin import Origin
from ..model.results import new_result
from ..model.seeds import seeded
from ..model.settings import MAX_TIMES
from ._simulate import simulate

_VARIABLES = ("x", "y", "size", "state", "mode", "on_wall")


def track(
    model: Model,
    frame_rate: float = 1.0,
    vesicles: int | Sequence[int] | str = 100,
    *,
    start: xr.Dataset | None = None,
) -> xr.Dataset:
    """Simulate one cell until the last of `run.times`, and record some vesicles in every frame.

    Positions are exact: there is no blur and no localisation noise. The cell is a sample of its
    own, and not one of those that `simulate` gives for the same seed.

    Parameters
    ----------
    model
        The cell and every setting.
    frame_rate
        The frames in a second, of which there may be 10,000 in all.
    vesicles
        How many to record, from the first on; or their numbers, from 0; or "all". Those from a
        source, and fragments, are numbered after the initial ones.
    start
        An earlier ensemble, whose first replicate goes on from its last time.

    Returns
    -------
    xarray.Dataset
        The variables of `simulate`, by time (s) and agent. `formats.export` writes them as a table
        for trackpy and napari.

    Examples
    --------
    >>> from vesicula import agent, formats
    >>> model = formats.load_model("baseline", {"run": {"times": 60, "seed": 1}})
    >>> agent.track(model, 2, [3, 7])["x"].shape
    (121, 2)
    """
    model, chosen = seeded(model), _numbers(vesicles)
    first = 0.0 if start is None else Origin.after(start).start_time
    frames = (model.run.times[-1] - first) * frame_rate + 1 + 1e-9
    if not (frame_rate > 0 and 2 <= frames < MAX_TIMES + 1):
        raise InputError(
            f"a frame rate of {frame_rate:g} a second until {model.run.times[-1]:g} s gives "
            f"{frames:,.0f} frames, and there must be 2 to {MAX_TIMES:,}"
        )
    times = first + np.arange(math.floor(frames)) / frame_rate
    changes: dict = {"run": {"replicates": 1, "times": times}}
    if start is not None:
        start = start.isel(replicate=[0])
    elif chosen is not None and are_independent(model) and not kinetics_of(model).sources:
        changes["vesicles.count"] = min(model.vesicles.count, chosen[-1] + 1)  # no others matter
    cell = simulate(model.with_settings(changes), start=start).isel(replicate=0)
    there = range(cell.sizes["agent"])
    if chosen is None or isinstance(chosen, range):
        chosen = there if chosen is None else there[: len(chosen)]
    elif chosen[-1] not in there:
        raise InputError(f"there is no vesicle {chosen[-1]}: this cell's run to {there[-1]}")
    result = new_result(model, "tracks", tuple(times)).assign_coords(agent=list(chosen))
    result.update({name: cell[name].variable[:, list(chosen)] for name in _VARIABLES})
    return result.assign_attrs(Origin.of(cell)._asdict(), frame_rate=frame_rate)


def _numbers(vesicles: object) -> Sequence[int] | None:
    """The chosen numbers in rising order, or None for all."""
    if isinstance(vesicles, str) and vesicles.lower() == "all":
        return None
    if isinstance(vesicles, int | np.integer) and vesicles > 0:
        return range(vesicles)
    numbers = np.asarray(vesicles, object)
    if (
        numbers.ndim != 1
        or not len(numbers)
        or not all(isinstance(number, int | np.integer) and number >= 0 for number in numbers)
    ):
        raise InputError(
            f"the vesicles to track must be a count, a list of numbers, or 'all', not {vesicles!r}"
        )
    return sorted({int(number) for number in numbers})
