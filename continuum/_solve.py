"""Solve the density equations on two nested meshes, and keep both answers."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from tqdm import tqdm

from ..model import MODES, STATES, Model
from ..model._mesh import Mesh
from ..model._meshing import estimate_elements, nested_meshes
from ..model._record import described, mesh_variables, new_result
from ..model._resources import progress_bar, require_memory
from ..model._states import sum_into_states
from ._stepping import Leg, Stepper, coarse_schedule, long_time_limit
from ._system import System


class _Solution(NamedTuple):
    counts: np.ndarray  # time, mode, site
    step_times: np.ndarray
    step_totals: np.ndarray  # step, mode


def check(model: Model) -> None:
    """Refuse, before any work, a mesh that does not fit in memory."""
    elements = estimate_elements(model)
    factors = 14_000 * elements * max(elements / 20_000, 1) ** 0.3  # fitted to measured peaks
    require_memory(
        factors + 400 * elements * len(model.run.times),
        f"a mesh of about {elements:,.0f} elements at {len(model.run.times):,} times",
        "raise mesh.size, thin the outline with cell.simplify, or ask for fewer run.times",
    )


def solve(model: Model, *, progress: bool = False) -> xr.Dataset:
    """The expected vesicles of one cell at each of `run.times`, by state and element.

    A second solve, with every step in space and time doubled, is stored with it: their
    difference is the estimate of the discretisation error.
    """
    check(model)
    fine, coarse, parent = nested_meshes(model)
    legs = coarse_schedule(model.run.times, model.mesh.size)
    with progress_bar("PDE", 3 * sum(leg.steps for leg in legs), progress) as bar:
        rough = _march(System(model, coarse), legs, bar)
        best = _march(System(model, fine), [leg.refined() for leg in legs], bar)
    totals = sum_into_states(best.step_totals, axis=1)
    return _as_dataset(model, model.run.times, fine, best, coarse, rough, parent).assign(
        step_time=described("step_time", best.step_times, "time of every step", "s"),
        step_count=described("step_time state", totals, "expected vesicles in the whole cell"),
    )


def steady_state(model: Model) -> xr.Dataset:
    """The long-time limit from the initial state, as `solve` would give it at time ∞."""
    check(model)
    fine, coarse, parent = nested_meshes(model)
    rough, best = _settle(System(model, coarse)), _settle(System(model, fine))
    return _as_dataset(model, (math.inf,), fine, best, coarse, rough, parent)


def _start(system: System) -> np.ndarray:
    return system.model.vesicles.count * system.landing


def _march(system: System, legs: list[Leg], bar: tqdm) -> _Solution:
    stepper, u = Stepper(system), _start(system)
    counts, times, totals = [], [0.0], [np.bincount(system.mode, u)]
    for leg in legs:
        for time, u in stepper.through(leg, u):  # noqa: B020
            times.append(time)
            totals.append(np.bincount(system.mode, u))
            bar.update()
        counts.append(system.by_site(u))
    return _Solution(np.array(counts), np.array(times), np.array(totals))


def _settle(system: System) -> _Solution:
    u = long_time_limit(system, _start(system))
    return _Solution(system.by_site(u)[None], np.empty(0), np.empty((0, len(MODES))))


def _by_element(mesh: Mesh, counts: np.ndarray) -> np.ndarray:
    """Counts by site, with those on a wall moved into the element behind it."""
    total = counts[..., : len(mesh)].copy()
    np.add.at(total.T, mesh.walls.element, counts.T[len(mesh) :])
    return total


def _as_dataset(
    model: Model,
    times: tuple[float, ...],
    mesh: Mesh,
    best: _Solution,
    coarse: Mesh,
    rough: _Solution,
    parent: np.ndarray,
) -> xr.Dataset:
    by_mode = _by_element(mesh, best.counts)
    by_state = sum_into_states(best.counts, axis=1)
    density = by_state[..., : len(mesh)] / mesh.areas
    on_walls = by_state[..., len(mesh) :] / mesh.walls.length
    undershoot = -best.counts.clip(max=0).sum(axis=(1, 2)) / best.counts.sum(axis=(1, 2))
    field, expected = "time state element", "expected vesicles"
    result = new_result(model, "continuum", times).assign(
        count=described(field, sum_into_states(by_mode, axis=1), f"{expected}, walls included"),
        density=described(field, density, "density without the walls", "um-2"),
        total_density=described("time element", density.sum(axis=1), "eq. 7", "um-2"),
        line_density=described("time state wall", on_walls, "density on the walls", "um-1"),
        mode_count=described("time mode element", by_mode, f"{expected}, walls included"),
        wall_count=described("time mode wall", best.counts[..., len(mesh) :], expected),
        coarse_count=described(
            "time mode coarse_element",
            _by_element(coarse, rough.counts),
            "mode_count with every step in space and time doubled",
        ),
        coarse_parent=described("element", parent, "the coarse element that holds each element"),
        undershoot=described("time", undershoot, "sum of negative counts, as a share of all"),
    )
    result.update(mesh_variables(mesh))
    for variable in result.data_vars.values():
        if variable.dims[:1] == ("time",) and variable.dims[-1] == "element":
            variable.attrs |= {"mesh": "mesh", "location": "face"}
    result.attrs["Conventions"] = "UGRID-1.0"
    return result.assign_coords(
        state=described("state", np.arange(len(STATES)), "θ; see state_names"),
        mode=described("mode", np.arange(len(MODES)), "see mode_names"),
    )
