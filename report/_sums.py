"""Either solver's vesicles by state, in the whole cell or by distance, with their errors."""

import numpy as np
import xarray as xr

from ..base.statistics import standard_error_of_mean
from ..continuum.passage import around
from ..geometry.mesh import Mesh
from ..model import model_of
from ..model.kinetics import kinetics_of
from ..model.results import meshes_of, summed_modes

_STRIPS = (np.arange(8) + 0.5) / 8  # across an element, since a chord may cross a band's edge


def totals_by_state(result: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Return the vesicles of one cell by time and state, and their errors."""
    kinetics = kinetics_of(model_of(result))
    states = range(len(kinetics.states))
    if result.attrs["kind"] == "agents":
        runs = np.stack([(result["state"].values == s).sum(axis=2) for s in states], -1)
        return runs.mean(axis=0), standard_error_of_mean(runs)
    value, error = np.stack([summed_modes(result, kinetics.state_of_mode == s) for s in states], -1)
    return value, error


def profiles_by_state(result: xr.Dataset, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the same by time, state and band between these distances from the MTOC, in µm."""
    model = model_of(result)
    kinetics, cell = kinetics_of(model), model.cell
    if result.attrs["kind"] == "agents":
        run, time, _ = there = np.nonzero(result["state"].values >= 0)
        x, y, state = (result[name].values[there] for name in ("x", "y", "state"))
        band = np.digitize(cell.filaments.distance(x - cell.mtoc[0], y - cell.mtoc[1]), edges[1:-1])
        runs = np.zeros((*result["x"].shape[:2], len(kinetics.states), len(edges) - 1), np.int32)
        np.add.at(runs, (run, time, state, band), 1)
        return runs.mean(axis=0), standard_error_of_mean(runs)
    fine, coarse = (
        kinetics.sum_into_states(result[name].values, axis=1) @ _band_shares(mesh, edges)
        for name, mesh in zip(("mode_count", "coarse_count"), meshes_of(result)[:2], strict=True)
    )
    # The difference of two meshes may pass through 0 in a band, so its neighbours' count too.
    return fine, np.apply_along_axis(around, -1, np.abs(fine - coarse))


def _band_shares(mesh: Mesh, edges: np.ndarray) -> np.ndarray:
    """The share of each element's area that lies in each band."""
    a, b, c, d = mesh.radii.T[:, :, None]
    inner, outer = a + _STRIPS * (d - a), b + _STRIPS * (c - b)
    ends = (np.clip(edge, inner, outer) for edge in edges)
    within = np.array([((r - inner) * mesh.girth(r + inner)).sum(axis=1) for r in ends])
    return (np.diff(within, axis=0) / within[-1]).T
