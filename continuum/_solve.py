"""Solve the density equations on two nested meshes, and keep both answers."""

import math
import warnings

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..base.errors import InputError
from ..base.progress import progress_bar
from ..base.threads import run_side_by_side
from ..geometry.mesh import Mesh
from ..model import MODES, Model
from ..model.meshes import nested_meshes, ring_spacing
from ..model.origin import continued
from ..model.states import MEMBRANE
from ._smoluchowski import Smoluchowski
from .fields import Field, fields_of
from .limits import check_continuum
from .results import Solution, continuum_dataset
from .size_classes import SizeClasses
from .stepping import Leg, SizeResolvedStepper, Stepper, coarse_schedule, long_time_limit
from .system import System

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
        last time and on its mesh; `run.times` still count from t = 0. By default every vesicle
        starts on the membrane.
    progress
        Whether to show a progress bar on standard error.

    Returns
    -------
    xarray.Dataset
        The mesh, and by time (s) and state: `count`, the expected vesicles in each element with
        its walls; `density` off the walls, in 1/µm²; and `line_density` on them, in 1/µm. With
        fusion or fission it also holds `mass`, `size_count`, and `mu` and `sigma` of ln size.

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
    fine, coarse, parent = _on_membrane(model) if start is None else fields_of(start)
    legs = coarse_schedule(
        np.subtract(model.run.times, origin.start_time).tolist(), model.mesh.steps
    )
    bar = progress_bar("PDE", 3 * sum(leg.steps for leg in legs), progress)
    # The dense products are small, and idle BLAS threads spin on the cores that the solves need.
    with bar, threadpool_limits(1, "blas"):
        systems = System(model, fine.mesh), System(model, coarse.mesh)  # FiPy on one thread
        best, rough = run_side_by_side(
            lambda: _march(systems[0], fine, legs, 1, bar),
            lambda: _march(systems[1], coarse, legs, 2, bar),
        )
    best = best._replace(step_times=best.step_times + origin.start_time)
    result = continuum_dataset(model, model.run.times, best, rough, parent).assign_attrs(
        origin._asdict()
    )
    if (undershoot := float(result["undershoot"].max())) > _NOTABLE_UNDERSHOOT:
        warnings.warn(
            f"the PDE's negative values sum to {undershoot:.2%} of all vesicles; lower mesh.size "
            "or raise mesh.steps",
            stacklevel=2,
        )
    return result


def steady_state(model: Model) -> xr.Dataset:
    """Solve directly for the long-time limit from the initial state, on the membrane.

    Parameters
    ----------
    model
        The cell and every setting. Fusion and fission must be off; `run.times` does not enter
        the solution.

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
    check_continuum(model)
    fine, coarse, parent = nested_meshes(model)
    return continuum_dataset(
        model, (math.inf,), _settle(model, fine), _settle(model, coarse), parent
    )


def _on_membrane(model: Model) -> tuple[Field, Field, np.ndarray]:
    def field(mesh: Mesh) -> Field:
        counts = np.zeros((len(MODES), len(mesh) + len(mesh.walls.face), 1))
        length = mesh.walls.length * (mesh.walls.part == 0)
        counts[MEMBRANE, len(mesh) :, 0] = model.vesicles.count * length / length.sum()
        return Field(mesh, counts, None)

    fine, coarse, parent = nested_meshes(model)
    return field(fine), field(coarse), parent


def _march(system: System, start: Field, legs: list[Leg], coarsening: int, bar: tqdm) -> Solution:
    model, stepper, classes = system.model, Stepper(system), None
    if model.fusion.active:
        classes = SizeClasses(model, coarsening, start.sizes)
        reaction = Smoluchowski(system, classes, coarsening * ring_spacing(model))
        stepper = SizeResolvedStepper(system, reaction)
    u = start.unknowns(system, classes)
    counts, times, totals = [], [0.0], [system.by_mode(u)]
    for leg in legs:
        for time, u in stepper.through(leg.refined(2 // coarsening), u):  # noqa: B020
            times.append(time)
            totals.append(system.by_mode(u))
            bar.update()
        counts.append(system.by_site(u))
    return Solution(start.mesh, classes, np.array(counts), np.array(times), np.array(totals))


def _settle(model: Model, mesh: Mesh) -> Solution:
    system = System(model, mesh)
    u = long_time_limit(system, model.vesicles.count * system.landing)
    return Solution(mesh, None, system.by_site(u)[None], np.empty(0), np.empty((0, len(MODES), 1)))
