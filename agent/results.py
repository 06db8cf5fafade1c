"""The agents' snapshots as an xarray result."""

import numpy as np
import xarray as xr

from ..base.variables import data_variable
from ..model import Model
from ..model.kinetics import GONE, kinetics_of
from ..model.results import new_result
from .interacting.blocks import BlockFields
from .motion.vesicle import Snapshots


def agents_dataset(model: Model, out: Snapshots) -> xr.Dataset:
    """Wrap snapshots as a result. `out` is shifted in place from the MTOC's frame to the cell's."""
    dims = "replicate time agent"
    np.add(out.x, model.cell.mtoc[0], out=out.x)
    np.add(out.y, model.cell.mtoc[1], out=out.y)
    state = np.append(kinetics_of(model).state_of_mode, np.int8(GONE))[out.mode]
    return new_result(model, "agents", model.run.times).assign(
        x=data_variable(dims, out.x, "x; NaN where the vesicle is gone", "um"),
        y=data_variable(dims, out.y, "y; NaN where the vesicle is gone", "um"),
        size=data_variable(dims, out.size, "size; NaN where the vesicle is gone"),
        state=data_variable(dims, state, "index into state_names; -1 where the vesicle is gone"),
        mode=data_variable(dims, out.mode, "index into mode_names; -1 where the vesicle is gone"),
        on_wall=data_variable(dims, out.on_wall, "stalled, sliding or sitting on a wall"),
    )


def with_fields(model: Model, result: xr.Dataset, fields: BlockFields | None) -> xr.Dataset:
    """Add each replicate's fields to a result: their means, and their values at the last time."""
    if fields is None:
        return result
    points, values = fields.last
    return result.assign_coords(field=[*model.fields]).assign(
        field_mean=data_variable("replicate time field", fields.means, "mean over the cytosol"),
        field_value=data_variable("replicate field field_node", values, "at field_time"),
        field_node_xy=data_variable("field_node xy", points, "place of a node", "um"),
        field_time=data_variable("", model.run.times[-1], "time of field_value", "s"),
    )
