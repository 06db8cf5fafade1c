"""Solutions on the two meshes as one xarray result."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..base.variables import data_variable
from ..geometry.mesh import Mesh
from ..geometry.ugrid import mesh_variables
from ..model import Model
from ..model.kinetics import Kinetics, kinetics_of
from ..model.results import new_result
from .size_classes import SizeClasses

_FILM_FRAMES = 40
_DOUBLED = " with every step doubled"


class Solution(NamedTuple):
    """The expected counts from a solve on one mesh, and their totals at every time step."""

    mesh: Mesh
    classes: SizeClasses | None
    counts: np.ndarray  # time, mode, site, size class (one, where sizes are not resolved)
    step_times: np.ndarray
    step_totals: np.ndarray  # step, mode, size class
    removed: Sequence[float] = ()  # at each time: the vesicles that have left since the start
    film: np.ndarray | None = None  # by frame, state and element: the counts off the walls


def continuum_dataset(
    model: Model, times: tuple[float, ...], best: Solution, rough: Solution, parent: np.ndarray
) -> xr.Dataset:
    """Gather the fine solve (`best`) and the one with doubled steps (`rough`) into a result."""
    kinetics = kinetics_of(model)
    result = new_result(model, "continuum", times).assign_coords(
        state=data_variable("state", np.arange(len(kinetics.states)), "θ; see state_names"),
        mode=data_variable("mode", np.arange(len(kinetics.modes)), "see mode_names"),
    )
    result.update(_counts(kinetics, best, rough) | mesh_variables(best.mesh))
    result["coarse_parent"] = data_variable("element", parent, "the coarse element that holds it")
    if rough.film is not None:
        result.update(_film(rough, rough.film, best.step_times[0]))
    if best.classes is not None and rough.classes is not None:
        result.update(
            _sizes(kinetics, best, best.classes) | _coarse_sizes(kinetics, rough, rough.classes)
        )
    if kinetics.is_open and len(best.removed):
        supplied = [kinetics.supplied(best.step_times[0], time) for time in times]
        result["supplied"] = data_variable(
            "time", supplied, "vesicles from sources since the start"
        )
        result["removed"] = data_variable(
            "time", best.removed, "vesicles that have left since then"
        )
    for variable in result.data_vars.values():
        if variable.dims[:1] == ("time",) and variable.dims[-1] == "element":
            variable.attrs |= {"mesh": "mesh", "location": "face"}
    return result.assign_attrs(Conventions="UGRID-1.0")


def _film(rough: Solution, counts: np.ndarray, start_time: float) -> dict[str, xr.Variable]:
    """The coarse solve's densities at some of its steps, from the first to the last."""
    steps = film_steps(len(rough.step_times))
    mantissa, exponent = np.frexp((counts / rough.mesh.areas).clip(-1e38, 1e38))  # for float32
    density = np.ldexp(np.round(256 * mantissa) / 256, exponent)  # 8 bits pack well, and are ample
    return {
        "film_time": data_variable("film_time", start_time + rough.step_times[steps], "time", "s"),
        "film_density": data_variable(
            "film_time state coarse_element",
            density.astype(np.float32),
            f"density{_DOUBLED}, to 0.4%, for movies",
            "um-2",
        ),
    }


def film_steps(steps: int) -> np.ndarray:
    """Choose which of so many steps are kept for a movie."""
    return np.unique(np.linspace(0, steps - 1, _FILM_FRAMES).round().astype(int))


def _by_element(mesh: Mesh, by_site: np.ndarray) -> np.ndarray:
    """What is on a wall moves into the element behind it."""
    total = by_site[..., : len(mesh)].copy()
    np.add.at(total.T, mesh.walls.element, by_site.T[len(mesh) :])
    return total


def _counts(kinetics: Kinetics, best: Solution, rough: Solution) -> dict[str, xr.Variable]:
    most = best.step_totals.sum(axis=(1, 2)).max(initial=0)
    mesh, counts = best.mesh, best.counts.sum(axis=-1)
    by_state = kinetics.sum_into_states(counts, axis=1)
    density = by_state[..., : len(mesh)] / mesh.areas
    on_walls = by_state[..., len(mesh) :] / mesh.walls.length
    # Where sinks have taken nearly all, what is left of them is no measure.
    whole = np.maximum(best.counts.sum(axis=(1, 2, 3)), kinetics.has_sinks * 0.01 * most).clip(
        1e-300
    )
    undershoot = [np.abs(frame[frame < 0]).sum() for frame in best.counts] / whole
    totals = kinetics.sum_into_states(best.step_totals.sum(axis=-1), axis=1)
    field, expected = "time state element", "expected vesicles, walls included"
    return {
        "count": data_variable(field, _by_element(mesh, by_state), expected),
        "density": data_variable(field, density, "density without the walls", "um-2"),
        "total_density": data_variable("time element", density.sum(axis=1), "eq. 7", "um-2"),
        "line_density": data_variable("time state wall", on_walls, "density on the walls", "um-1"),
        "mode_count": data_variable("time mode element", _by_element(mesh, counts), expected),
        "wall_count": data_variable(
            "time mode wall", counts[..., len(mesh) :], "expected vesicles"
        ),
        "coarse_count": data_variable(
            "time mode coarse_element",
            _by_element(rough.mesh, rough.counts.sum(axis=-1)),
            f"mode_count{_DOUBLED}",
        ),
        "undershoot": data_variable(
            "time", undershoot, "sum of negative counts, as a share of all"
        ),
        "step_time": data_variable("step_time", best.step_times, "time of every step", "s"),
        "step_count": data_variable(
            "step_time state", totals, "expected vesicles in the whole cell"
        ),
    }


def _log_moments(
    kinetics: Kinetics, classes: SizeClasses, counts: np.ndarray, prefix: str, dim: str
) -> dict[str, xr.Variable]:
    """μ and σ over all vesicles and over the internal ones, from counts by mode and class."""
    found = {}
    for among, own in (("", counts), ("internal_", counts[:, kinetics.is_internal])):
        mu, sigma = classes.log_moments(own.sum(axis=1))
        words = " off the membrane" * bool(among) + _DOUBLED * (prefix == "coarse_")
        found[f"{prefix}{among}mu"] = data_variable(dim, mu, f"mean of ln size{words}")
        found[f"{prefix}{among}sigma"] = data_variable(
            dim, sigma, f"standard deviation of ln size{words}"
        )
    return found


def _mass(kinetics: Kinetics, solution: Solution, classes: SizeClasses) -> np.ndarray:
    by_mode = _by_element(solution.mesh, solution.counts @ classes.sizes)
    return kinetics.sum_into_states(by_mode, axis=1)


def _sizes(kinetics: Kinetics, best: Solution, classes: SizeClasses) -> dict[str, xr.Variable]:
    mass, by_class = _mass(kinetics, best, classes), best.counts.sum(axis=2)
    resolved = np.moveaxis(best.counts, -1, 2).astype(np.float32)
    step_mass = kinetics.sum_into_states(best.step_totals @ classes.sizes, axis=1)
    return {
        "size_class": data_variable("size_class", classes.sizes, "size"),
        "mass": data_variable("time state element", mass, "summed size, walls included"),
        "size_count": data_variable("time size_class", by_class.sum(axis=1), "expected vesicles"),
        **_log_moments(kinetics, classes, by_class, "", "time"),
        "mode_size_count": data_variable(
            "time mode size_class element", _by_element(best.mesh, resolved), "mode_count by size"
        ),
        "wall_size_count": data_variable(
            "time mode size_class wall", resolved[..., len(best.mesh) :], "wall_count by size"
        ),
        **_log_moments(kinetics, classes, best.step_totals, "step_", "step_time"),
        "step_mass": data_variable("step_time state", step_mass, "summed size"),
    }


def _coarse_sizes(
    kinetics: Kinetics, rough: Solution, classes: SizeClasses
) -> dict[str, xr.Variable]:
    mass, by_class = _mass(kinetics, rough, classes), rough.counts.sum(axis=2)
    return {
        "coarse_size_class": data_variable("coarse_size_class", classes.sizes, "size"),
        "coarse_mass": data_variable("time state coarse_element", mass, f"mass{_DOUBLED}"),
        "coarse_size_count": data_variable(
            "time coarse_size_class", by_class.sum(axis=1), f"size_count{_DOUBLED}"
        ),
        **_log_moments(kinetics, classes, by_class, "coarse_", "time"),
    }
