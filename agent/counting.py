"""Count each replicate's vesicles in some modes, without holding the ensemble."""

import numpy as np
import xarray as xr

from ..base.progress import progress_bar
from ..base.threads import in_order
from ..model import Model
from ..model.origin import continued
from ._simulate import last_snapshot
from .blocks import run_block, vesicle_blocks
from .limits import check_counted


def counts_in(
    model: Model, modes: np.ndarray, start: xr.Dataset | None, progress: bool
) -> np.ndarray:
    """Simulate a seeded model, and count the vesicles in the marked modes by replicate and time."""
    model, origin = continued(model, start, "agents")
    check_counted(model)
    last = None if start is None else last_snapshot(model, start)
    blocks = list(vesicle_blocks(model, origin, last))
    counts, marked = np.zeros((model.run.replicates, len(model.run.times))), np.append(modes, False)
    with progress_bar("agents", len(blocks), progress) as bar:
        for replicate, _, snapshots in in_order(run_block, blocks):
            np.add.at(counts, replicate, marked[snapshots.mode].T)
            bar.update()
    return counts
