"""Count each replicate's vesicles in some modes, without holding the ensemble."""

import numpy as np
import xarray as xr

from ..model import Model
from ..model.origin import continued
from ._simulate import last_fields, last_snapshot
from .blocks import run_block, vesicle_blocks
from .limits import check_counted
from .pace import forecast_for, refuse_endless, watched


def counts_in(
    model: Model, modes: np.ndarray, start: xr.Dataset | None, progress: bool, in_all: float = 1.0
) -> np.ndarray:
    """Simulate a seeded model, and count the vesicles in the marked modes by replicate and time.

    The user is to wait `in_all` times as long as this takes.
    """
    model, origin = continued(model, start, "agents")
    check_counted(model)
    refuse_endless(model, None, origin.start_time)
    last = None if start is None else last_snapshot(model, start)
    blocks = list(vesicle_blocks(model, origin, last, last_fields(model, start)))
    forecast = forecast_for(model, in_all, "")
    vesicles = blocks[-1].last, lambda block: (block.agent < blocks[0].vesicles).sum()
    counts, marked = np.zeros((model.run.replicates, len(model.run.times))), np.append(modes, False)
    for block in watched(run_block, blocks, vesicles, None, progress, forecast):
        np.add.at(counts, block.replicate, marked[block.snapshots.mode].T)
    return counts
