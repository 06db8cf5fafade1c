"""Solve the density equations to `solver.tolerance`, through time or for their steady state."""

import warnings

import numpy as np
import xarray as xr

from ..base.limits import release_memory
from ..model import Model
from ..model.kinetics import kinetics_of, warn_of_slips
from ..model.meshes import THINNEST_DRIFT_LAYER
from ..model.origin import continued
from .fusion.pair_range import doubt_about_pairs
from .limits import check_continuum, check_start
from .solvers.refinement import refined, warn_of_shortfall
from .solvers.rounds import Round
from .steady import SteadyProblem
from .transient import Transient

_NOTABLE_UNDERSHOOT = 1e-3


def solve(model: Model, *, start: xr.Dataset | None = None, progress: bool = False) -> xr.Dataset:
    """Solve for the expected vesicles of one cell at each of `run.times`, by state and element.

    With fusion, fission or formulas of size they are also resolved by size. The mesh and the time
    steps are refined until each mode's total is within `solver.tolerance`. If `solver.max_work`
    stops that first, a warning and the attribute `shortfall` say so. A solve with every step
    doubled is stored too. With the pair closure, a model outside its tested range gets a warning.

    Where vesicles interact, this is their mean field. If it is unstable, so that they clump in
    places that chance picks, a warning and the attribute `unstable` say so.

    Parameters
    ----------
    model
        The cell and every setting. Refining begins at `mesh.size` (µm) and `mesh.steps`.
    start
        An earlier PDE result, or one from `coupling.to_continuum`. The solve goes on from its
        last time, and on its mesh unless that needs refining; `run.times` still count from t = 0.
        By default the vesicles start as the model says: in the paper's, all on the membrane.
    progress
        Whether to show a progress bar on standard error.

    Returns
    -------
    xarray.Dataset
        By time (s) and mode, `mode_total` and `mode_total_error`, a bound on its discretisation
        error. The mesh, and by time and state: `count`, the expected vesicles in each element with
        its walls; `density` off the walls, in 1/µm²; and `line_density` on them, in 1/µm. With
        fusion or fission it also holds `mass`, `size_count`, and `mu` and `sigma` of ln size,
        over all vesicles and, as `internal_mu` and `internal_sigma`, over those off the membrane.
        With `[fields]` it holds `field_value` by element, `field_mean` and `field_mean_error`.

    Examples
    --------
    >>> from vesicula import continuum, formats
    >>> model = formats.load_model("baseline", {"run.times": 60, "mesh.size": 1})
    >>> count = continuum.solve(model)["count"].sel(time=60)
    >>> round(float(count.sum())), round(float(count.sel(state=4).sum()))  # all; on the membrane
    (350, 288)
    """
    model, origin = continued(model, start, "continuum")
    check_start(model, start)
    check_continuum(model)
    warn_of_slips(model)
    kinetics = kinetics_of(model)
    if kinetics.drift_layer < THINNEST_DRIFT_LAYER:
        warnings.warn(
            f"a state's diffusion over its speed is {kinetics.drift_layer:.2g} µm, thinner "
            "than the mesh can resolve at a wall; give it no diffusion, and let it slide",
            stacklevel=2,
        )
    if doubt := doubt_about_pairs(model):
        warnings.warn(doubt, stacklevel=2)
    problem = Transient(model, origin, start)
    result = problem.result(refined(problem.first_round(progress), progress))
    del problem  # it keeps its last equations
    release_memory()
    _warn_of_doubts(result)
    warn_of_shortfall(result.attrs)
    _warn_of_undershoot(result)
    return result


def steady_state(model: Model) -> xr.Dataset:
    """Solve directly for the long-time limit, under the last rates of any schedule.

    A source needs a sink, fusion needs fission or such a turnover, and formulas must stop changing
    with the time, or else an InputError says why there is no steady state. Where there are several,
    a warning says why, and the result is the one that the start leads to; with fusion or fission
    that case is an InputError too. Where vesicles interact, other steady states are looked for from
    other starts, and a warning also says if the state is unstable or vesicles clump.

    Parameters
    ----------
    model
        The cell and every setting. `run.times` does not enter the solution.

    Returns
    -------
    xarray.Dataset
        The variables of `solve`, at the single time ∞. The attributes `several` and `unstable`
        hold any warning.

    Examples
    --------
    >>> from vesicula import continuum, formats
    >>> steady = continuum.steady_state(formats.load_model("baseline", {"mesh.size": 1}))
    >>> round(float(steady["count"].sel(state=4).sum()) / 350, 3)  # the share on the membrane
    0.154
    """
    check_continuum(model, steady=True)
    if doubt := doubt_about_pairs(model, steady=True):
        warnings.warn(doubt, stacklevel=2)
    problem = SteadyProblem(model)
    result = problem.result(refined(Round(problem, problem.first_resolution)))
    release_memory()
    _warn_of_doubts(result)
    warn_of_shortfall(result.attrs)
    _warn_of_undershoot(result)
    return result


def _warn_of_doubts(result: xr.Dataset) -> None:
    for name in ("several", "unstable"):
        if name in result.attrs:
            warnings.warn(result.attrs[name], stacklevel=3)


def _warn_of_undershoot(result: xr.Dataset) -> None:
    if (undershoot := float(result["undershoot"].max())) > _NOTABLE_UNDERSHOOT:
        warnings.warn(
            f"the PDE's negative values summed to {undershoot:.2%} of all vesicles before they "
            "were evened out, so its finest detail is rough; for that, lower mesh.size"
            + " or raise mesh.steps"
            * bool(np.isfinite(result["time"][0])),
            stacklevel=3,
        )
