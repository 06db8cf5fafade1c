"""From a model to an ensemble of snapshots."""

import numpy as np
import shapely
import xarray as xr

from ..base.errors import InputError
from ..base.threads import Workers
from ..model import Model
from ..model.kinetics import kinetics_of, warn_of_slips
from ..model.origin import continued
from ..model.seeds import seeded
from .blocks import empty_snapshots, numbered_vesicles, run_block, vesicle_blocks
from .fields.stepping import FieldValues
from .interacting.blocks import joined_fields
from .limits import check_agents, require_memory_for_slots
from .motion.vesicle import Snapshots
from .pace import forecast_for, refuse_endless, watched
from .results import agents_dataset, with_fields


def simulate(
    model: Model,
    *,
    start: xr.Dataset | None = None,
    workers: Workers = None,
    progress: bool = False,
) -> xr.Dataset:
    """Simulate `run.replicates` cells, and return every vesicle at each of `run.times`.

    Without `run.seed`, one is drawn and recorded. A seed gives the same result on any number
    of workers. If the run will take over three minutes, a warning says so within seconds.

    Parameters
    ----------
    model
        The cell and every setting.
    start
        An earlier ensemble, or one from `coupling.to_agents`. Its replicates go on from its last
        time, which becomes the result's first; `run.times` still count from t = 0. By default
        the vesicles start as the model says: in the paper's, all on the membrane.
    workers
        A number of threads, by default one a core, or an executor such as a Dask client's.
    progress
        Whether to show a progress bar on standard error.

    Returns
    -------
    xarray.Dataset
        `x` and `y` in µm, `size`, `state`, `mode` and `on_wall`, each by replicate, time (s) and
        agent. A vesicle that has left the cell or fused into another, or is not yet there, has NaN
        for its position and size, and −1 for its state and mode. With fields there is also each
        replicate's `field_mean` over the cytosol, and at the last time its `field_value` by node.

    Examples
    --------
    >>> from vesicula import agent, formats
    >>> model = formats.load_model("baseline", {"run": {"times": 60, "replicates": 10, "seed": 1}})
    >>> state = agent.simulate(model)["state"]
    >>> state.shape
    (10, 1, 350)
    >>> round(float((state == 4).mean()), 1)  # the share that is still on the membrane
    0.8
    """
    model, origin = continued(seeded(model), start, "agents")
    check_agents(model)
    refuse_endless(model, workers, origin.start_time)
    warn_of_slips(model)
    last = None if start is None else last_snapshot(model, start)
    shape = model.run.replicates, len(model.run.times)
    count = numbered_vesicles(model) if last is None else last.x.shape[1]
    out, used = empty_snapshots(*shape, count), count
    vesicles = shape[0] * count, lambda block: (block.agent < count).sum()
    blocks, fields = vesicle_blocks(model, origin, last, last_fields(model, start)), []
    for replicate, agent, block, own_fields in watched(
        run_block, blocks, vesicles, workers, progress, forecast_for(model)
    ):
        used = max(used, agent.max() + 1)
        fields.append(own_fields)
        if used > out.x.shape[2]:  # sources or fission have made more
            out = _widened(model, out, used + (used - count) // 2)
        for whole, part in zip(out, block, strict=True):
            whole[replicate, :, agent] = part.T
    out = Snapshots(*(np.ascontiguousarray(array[..., :used]) for array in out))
    result = with_fields(model, agents_dataset(model, out), joined_fields(fields))
    return result.assign_attrs(origin._asdict())


def _widened(model: Model, out: Snapshots, places: int) -> Snapshots:
    require_memory_for_slots(model, places)
    wider = empty_snapshots(*out.x.shape[:2], places)
    for whole, part in zip(wider, out, strict=True):
        whole[..., : part.shape[2]] = part
    return wider


def last_fields(model: Model, start: xr.Dataset | None) -> FieldValues | None:
    """Return the fields that a start brings, if the model has any."""
    if start is None or not model.fields:
        return None
    known = start["field"].values.tolist() if "field_value" in start else []
    if missing := [name for name in model.fields if name not in known]:
        raise InputError(f"the start has no values of fields.{missing[0]} to go on from")
    if (time := float(start["field_time"])) != float(start["time"][-1]):
        raise InputError(
            f"the start holds its fields only at {time:g} s, so it cannot go on from "
            f"{float(start['time'][-1]):g} s; simulate it again with that as the last of run.times"
        )
    values = start["field_value"].sel(field=[*model.fields]).transpose("replicate", "field", ...)
    return FieldValues(start["field_node_xy"].values, values.values)


def last_snapshot(model: Model, start: xr.Dataset) -> Snapshots:
    kinds = empty_snapshots(0)._asdict().items()
    last = Snapshots(*(np.array(start[name].values[:, -1], like.dtype) for name, like in kinds))
    present = last.mode >= 0
    shapely.prepare(model.cell.cytosol)
    inside = shapely.intersects_xy(model.cell.cytosol, last.x[present], last.y[present])
    modes = len(kinetics_of(model).modes)
    if not (inside.all() and (last.size[present] > 0).all() and last.mode.max() < modes):
        raise InputError(
            "the start has vesicles outside the cytosol, or with no valid mode or size"
        )
    size = np.where(present, last.size, np.nan)
    return last._replace(x=last.x - model.cell.mtoc[0], y=last.y - model.cell.mtoc[1], size=size)
