"""Hand the concentrations of `[fields]` from one solver to the other."""

import numpy as np
import xarray as xr
from scipy.interpolate import LinearNDInterpolator, NearestNDInterpolator

from ..base.errors import InputError
from ..base.names import listed
from ..base.variables import data_variable
from ..geometry.mesh import Mesh
from ..model import Model


def require_fields(model: Model, result: xr.Dataset) -> None:
    """Refuse a start that lacks one of the model's fields at its last time."""
    held = result["field"].values.tolist() if "field_value" in result else []
    if missing := [name for name in model.fields if name not in held]:
        raise InputError(f"the start does not hold the model's fields: it lacks {listed(missing)}")
    if model.fields and "field_time" in result:
        kept, wanted = float(result["field_time"]), float(result["time"][-1])
        if kept != wanted:
            raise InputError(
                f"agents keep their fields at their last time alone, {kept:g} s, so nothing can "
                f"start from them at {wanted:g} s; simulate again with run.times ending there"
            )


def fields_on_mesh(
    model: Model, agents: xr.Dataset, mesh: Mesh, parent: np.ndarray
) -> dict[str, xr.Variable]:
    """Return the replicates' mean fields as a PDE result's variables, each with its amount kept."""
    if not (names := list(model.fields)):
        return {}
    own = agents[["field_value", "field_mean"]].sel(field=names).mean("replicate")
    points, at_nodes = agents["field_node_xy"].values, own["field_value"].values.T
    values = LinearNDInterpolator(points, at_nodes)(mesh.centroids)
    nearest = NearestNDInterpolator(points, at_nodes)(mesh.centroids)
    values, shares = np.where(np.isnan(values), nearest, values).T, mesh.areas / mesh.areas.sum()
    mean = own["field_mean"].values[-1]
    weights = np.abs(values) / (np.abs(values) @ shares).clip(1e-300)[:, None]  # keeps each sign
    values = values + weights * (mean - values @ shares)[:, None]
    coarse = [np.bincount(parent, shares * row) / np.bincount(parent, shares) for row in values]
    on_faces = {"mesh": "mesh", "location": "face"}
    variables = {
        "field": xr.Variable("field", names),
        "field_value": data_variable("time field element", [values], "concentration"),
        "coarse_field_value": data_variable("time field coarse_element", [coarse], "the same"),
        "field_mean": data_variable("time field", [mean], "mean over the cytosol"),
        "field_mean_error": data_variable("time field", [0 * mean], "its discretisation error"),
    }
    variables["field_value"].attrs |= on_faces
    return variables


def fields_for_agents(
    model: Model, continuum: xr.Dataset, mesh: Mesh, time: float
) -> dict[str, xr.Variable]:
    """Return a PDE's last fields as every replicate's own, at this time in s."""
    if not (names := list(model.fields)):
        return {}
    frame = continuum[["field_value", "field_mean"]].isel(time=-1).sel(field=names)
    values, means = (
        np.broadcast_to(own, (model.run.replicates, *own.shape))
        for own in (frame["field_value"].values, frame["field_mean"].values[None])
    )
    return {
        "field": xr.Variable("field", names),
        "field_time": data_variable("", time, "time of field_value", "s"),
        "field_node_xy": data_variable("field_node xy", mesh.centroids, "place", "um"),
        "field_value": data_variable("replicate field field_node", values, "concentration"),
        "field_mean": data_variable("replicate time field", means, "mean over the cytosol"),
    }
