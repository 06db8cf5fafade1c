"""`--start`: where each solver begins."""

import argparse
from pathlib import Path

import xarray as xr

from .. import continuum, coupling, formats
from ..base.errors import InputError
from ..coupling.handover import draw_agents
from ..formats.results.netcdf import is_netcdf, opened
from ..model import Model
from ..model.kinetics import kinetics_of
from ..model.origin import Origin, continued
from ..model.variants import NO_FUSION, frozen_at

_EMPTY = 1e-6  # of the initial vesicles


def earlier_result(options: argparse.Namespace, model: Model) -> xr.Dataset | None:
    """The result to go on from. One that is rerun from itself starts where it did before."""
    config = Path(options.config)
    if options.start == "steady":
        return _steady_start(model)
    if options.start is not None:
        earlier = formats.load(options.start)
        continued(model, earlier, earlier.attrs["kind"])  # refuses a misfit before any work
        return earlier
    if config.is_file() and is_netcdf(config):
        with opened(config) as result:
            if generation := Origin.of(result).generation:
                if "field_time" in result and result["field_time"] != result["time"][0]:
                    raise InputError(
                        f"{config} went on from an earlier result, and agents keep their fields at "
                        "their last time alone; give that earlier result with --start"
                    )
                return result.isel(time=[0]).load().assign_attrs(generation=generation - 1)
    return None


def _steady_start(model: Model) -> xr.Dataset:
    """Under the first rates; and without fusion or fission, if nothing could balance them."""
    model = frozen_at(model, 0.0).with_settings({"solver.engine": "fast"})
    if not (kinetics_of(model).sources or (model.fusion.fuses and model.fusion.fission)):
        model = model.with_settings(NO_FUSION)
    steady = continuum.steady_state(model)
    if float(steady["count"].sum()) <= _EMPTY * model.vesicles.count:
        raise InputError("--start steady would be an empty cell, since every vesicle leaves it")
    return steady


def for_agents(earlier: xr.Dataset | None, model: Model) -> xr.Dataset | None:
    """Return the agents' start: the earlier result, with agents drawn from it if it is a field."""
    if earlier is not None and earlier.attrs["kind"] == "continuum":
        return draw_agents(earlier, model)
    return earlier


def for_continuum(earlier: xr.Dataset | None, model: Model) -> xr.Dataset | None:
    """Return the PDE's start: the earlier result, turned into a field if it holds agents."""
    if earlier is not None and earlier.attrs["kind"] == "agents":
        return coupling.to_continuum(earlier, mesh_size=model.mesh.size)
    return earlier
