"""Solve the density equations on two nested meshes, and keep both answers."""

import math
import warnings

import xarray as xr
from threadpoolctl import threadpool_limits

from ..model import Model
from ..model.kinetics import kinetics_of, warn_of_slips
from ..model.meshes import THINNEST_DRIFT_LAYER, NestedMeshes
from ..model.origin import continued
from ._undershoot import warn_of_undershoot, with_tips_resolved
from .limits import check_continuum
from .results import continuum_dataset
from .steady import Steady
from .two_solves import TwoSolves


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

    def solve_on(basis: xr.Dataset | NestedMeshes) -> xr.Dataset:
        return TwoSolves(model, origin, basis).result(progress)

    result = with_tips_resolved(model, solve_on) if start is None else solve_on(start)
    warn_of_undershoot(result)
    return result


def steady_state(model: Model) -> xr.Dataset:
    """Solve directly for the long-time limit, under the last rates of any schedule.

    A source needs a sink, and fusion needs fission or such a turnover, or else an InputError says
    why there is no steady state. Where there are several, a warning says why, and the result is the
    one that the start leads to; with fusion or fission that case is an InputError too.

    Parameters
    ----------
    model
        The cell and every setting. `run.times` does not enter the solution.

    Returns
    -------
    xarray.Dataset
        The variables of `solve`, at the single time ∞. The attribute `several` holds any warning.

    Examples
    --------
    >>> from vesicula import continuum, formats
    >>> steady = continuum.steady_state(formats.load_model("baseline", {"mesh.size": 1}))
    >>> round(float(steady["count"].sel(state=4).sum()) / 350, 3)  # the share on the membrane
    0.154
    """
    check_continuum(model, steady=True)
    result = with_tips_resolved(model, lambda meshes: _steady_on(model, meshes))
    if "several" in result.attrs:
        warnings.warn(result.attrs["several"], stacklevel=2)
    warn_of_undershoot(result)
    return result


def _steady_on(model: Model, meshes: NestedMeshes) -> xr.Dataset:
    fine, coarse, parent = meshes
    with threadpool_limits(1, "blas"):
        rough = Steady(model, coarse, 2)
        best = Steady(model, fine, 1, rough)
    result = continuum_dataset(model, (math.inf,), best.solution(), rough.solution(), parent)
    if best.several:
        result.attrs["several"] = f"{best.several}; this is the one that the start leads to"
    return result
