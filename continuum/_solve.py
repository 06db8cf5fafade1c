"""Solve the density equations on two nested meshes, and keep both answers."""

import math
import warnings

import numpy as np
import xarray as xr

from ..base.errors import InputError
from ..geometry.mesh import Mesh
from ..model import Model
from ..model.kinetics import kinetics_of, warn_of_slips
from ..model.meshes import THINNEST_DRIFT_LAYER, nested_meshes
from ..model.origin import continued
from .limits import check_continuum
from .results import Solution, continuum_dataset
from .stepping import long_time_limit
from .system import System
from .two_solves import TwoSolves

_NOTABLE_UNDERSHOOT = 1e-3


def solve(model: Model, *, start: xr.Dataset | None = None, progress: bool = False) -> xr.Dataset:
    """Solve for the expected vesicles of one cell at each of `run.times`, by state and element.

    With fusion or fission they are also resolved by size. A second solve, with every step in
    space, time and size doubled, is stored too: the difference estimates the discretisation error.

    Parameters
    ----------
    model
        The cell and every setting. `mesh.size` (µm) and `mesh.steps` set the resolution.
    start
        An earlier PDE result, or one from `coupling.to_continuum`. The solve goes on from its
        last time and on its mesh; `run.times` still count from t = 0. By default the vesicles
        start as the model says: in the paper's, all on the membrane.
    progress
        Whether to show a progress bar on standard error.

    Returns
    -------
    xarray.Dataset
        The mesh, and by time (s) and state: `count`, the expected vesicles in each element with
        its walls; `density` off the walls, in 1/µm²; and `line_density` on them, in 1/µm. With
        fusion or fission it also holds `mass`, `size_count`, and `mu` and `sigma` of ln size,
        over all vesicles and, as `internal_mu` and `internal_sigma`, over those off the membrane.

    Examples
    --------
    >>> from vesicula import continuum, formats
    >>> model = formats.load_model("baseline", {"run.times": 60, "mesh.size": 1})
    >>> count = continuum.solve(model)["count"].sel(time=60)
    >>> round(float(count.sum())), round(float(count.sel(state=4).sum()))  # all; on the membrane
    (350, 288)
    """
    model, origin = continued(model, start, "continuum")
    check_continuum(model)
    warn_of_slips(model)
    kinetics = kinetics_of(model)
    if kinetics.drift_layer < THINNEST_DRIFT_LAYER:
        warnings.warn(
            f"a state's diffusion over its speed is {kinetics.drift_layer:.2g} µm, thinner "
            "than the mesh can resolve at a wall; give it no diffusion, and let it slide",
            stacklevel=2,
        )
    result = TwoSolves(model, origin, start).result(progress)
    if (undershoot := float(result["undershoot"].max())) > _NOTABLE_UNDERSHOOT:
        warnings.warn(
            f"the PDE's negative values sum to {undershoot:.2%} of all vesicles; lower mesh.size "
            "or raise mesh.steps",
            stacklevel=2,
        )
    return result


def steady_state(model: Model) -> xr.Dataset:
    """Solve directly for the long-time limit from the initial state.

    Parameters
    ----------
    model
        The cell and every setting. It must have no fusion, fission, source or schedule.
        `run.times` does not enter the solution.

    Returns
    -------
    xarray.Dataset
        The variables of `solve`, at the single time ∞.

    Examples
    --------
    >>> from vesicula import continuum, formats
    >>> steady = continuum.steady_state(formats.load_model("baseline", {"mesh.size": 1}))
    >>> round(float(steady["count"].sel(state=4).sum()) / 350, 3)  # the share on the membrane
    0.154
    """
    if model.fusion.active:
        raise InputError(
            "the direct solve for the steady state needs fusion and fission off; "
            "with them, solve up to a late time"
        )
    kinetics = kinetics_of(model)
    if kinetics.sources or len(kinetics.epoch_starts) > 1:
        raise InputError(
            "the direct solve for the steady state takes no source and no schedule; with them, "
            "solve up to a late time"
        )
    check_continuum(model)
    fine, coarse, parent = nested_meshes(model)
    return continuum_dataset(
        model, (math.inf,), _settle(model, fine), _settle(model, coarse), parent
    )


def _settle(model: Model, mesh: Mesh) -> Solution:
    system = System(model, mesh)
    counts = system.unknowns.by_site(long_time_limit(system, model.vesicles.count * system.start))
    return Solution(mesh, None, counts[None], np.empty(0), np.empty((0, len(counts), 1)))
