"""Solutions on the two meshes as one xarray result."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..base.variables import data_variable
from ..geometry.mesh import Mesh
from ..geometry.ugrid import mesh_variables
from ..model import Model
from ..model.kinetics import Kinetics, kinetics_of
from ..model.results import model_of, new_result, with_names
from ._nonnegative import without_negatives
from .fusion.size_classes import SizeClasses
from .sampling.sizes import SizeRule
from .solvers.rounds import Answer

_FILM_FRAMES = 40
_DOUBLED = " with every step doubled"
_MOMENTS = ("mu", "sigma", "internal_mu", "internal_sigma")


class Solution(NamedTuple):
    """The expected counts from a solve on one mesh, and their totals at every time step."""

    mesh: Mesh
    classes: SizeClasses | None
    counts: np.ndarray  # time, mode, site, size class (one, where sizes are not resolved)
    step_times: np.ndarray
    step_totals: np.ndarray  # step, mode, size class
    removed: Sequence[float] = ()  # at each time: the vesicles that have left since the start
    film: np.ndarray | None = None  # by frame, state and element: the counts off the walls
    work: float = 0.0  # unknowns times steps
    substeps: np.ndarray = np.zeros(1)  # at each time: the mean number in a step until then
    on_pairs: float = 0.0  # the part of `work` that goes to the pairs of patches
    rule: SizeRule | None = None  # in place of `classes`, where formulas alone tell sizes apart
    fields: np.ndarray | None = None  # by time, field and element
    field_peaks: np.ndarray | float = 0.0  # by field: the most that its mean magnitude has been
    supplied: Sequence[float] = ()  # at each time, if the solve has counted what sources supply
    unsettled: float = 0.0  # a bound on what iterating has left, as a share of each figure's scale
    on_the_way: "Solution | None" = None  # with interactions: a few steps, at its `step_times`


def totals_of(solution: Solution) -> np.ndarray:
    """Return, by time, the vesicles in each mode and then in all."""
    by_mode = solution.counts.sum(axis=(2, 3))
    return np.column_stack([by_mode, by_mode.sum(axis=1)])


def answer_of(solution: Solution, vesicles: np.ndarray) -> Answer:
    """Sum up a solution for the control of errors. Its shares are of `vesicles`, by time."""
    totals, vesicles = totals_of(solution), vesicles.clip(1e-300)
    pattern = _by_element(solution.mesh, solution.counts.sum(axis=-1)) / vesicles[:, None, None]
    scale = np.repeat(vesicles, totals.shape[1])
    figures = totals.ravel()
    if solution.fields is not None:  # each field's mean, as a share of the most that it is
        most = np.clip(solution.field_peaks, 1e-300, None)
        figures = np.append(figures, field_means(solution))
        scale = np.append(scale, np.tile(most, len(totals)))
    found = Answer(figures, scale, solution.work, pattern, on_pairs=solution.on_pairs)
    return found._replace(
        unsettled=solution.unsettled, has_size_classes=solution.classes is not None
    )


def field_means(solution: Solution) -> np.ndarray:
    """Return each field's mean over the cytosol, by time and field."""
    if solution.fields is None:
        return np.empty((len(solution.counts), 0))
    return solution.fields @ solution.mesh.areas / solution.mesh.areas.sum()


def _fields(
    kinetics: Kinetics, best: Solution, rough: Solution, errors: np.ndarray
) -> dict[str, xr.Variable]:
    means, names = field_means(best), [one.name for one in kinetics.interactions.fields]
    return {
        "field": data_variable("field", np.array(names, str), "an entry of [fields]"),
        "field_value": data_variable("time field element", best.fields, "mean over the element"),
        "coarse_field_value": data_variable(
            "time field coarse_element", rough.fields, f"field_value{_DOUBLED}"
        ),
        "field_mean": data_variable("time field", means, "mean over the cytosol"),
        "field_mean_error": data_variable(
            "time field",
            errors.reshape(means.shape),
            "a bound on what the mesh and the steps leave",
        ),
    }


def coarse_counts(rough: Solution) -> np.ndarray:
    """Return the counts by time, mode and element, as a result stores those of its coarse mesh."""
    return _by_element(rough.mesh, _evened_out(_of_all_sizes(rough)).counts[..., 0])


def _of_all_sizes(solution: Solution) -> Solution:
    return solution._replace(counts=solution.counts.sum(axis=-1, keepdims=True))


def _evened_out(solution: Solution, in_place: bool = False) -> Solution:
    mesh, counts = solution.mesh, solution.counts
    counts, removed = without_negatives(mesh, counts, solution.removed, in_place=in_place)
    return solution._replace(counts=counts, removed=[*removed][: len(solution.removed)])


def continuum_dataset(
    model: Model,
    times: tuple[float, ...],
    best: Solution,
    rough: Solution,
    parent: np.ndarray,
    errors: np.ndarray,
) -> xr.Dataset:
    """Gather the fine solve (`best`) and the one with doubled steps (`rough`) into a result.

    `errors` are those of `totals_of(best)`, and then of its `field_means`. With size classes, the
    counts of `best` are too many to copy, and their negative values are evened out where they are.
    """
    kinetics, by_rule = kinetics_of(model), {}
    if best.rule:  # its classes hold a polynomial's values, which may be negative; only sums count
        by_rule, best = _by_rule(best, best.rule), _of_all_sizes(best)
    undershoot, as_solved = _undershoot(kinetics, best), totals_of(best)
    best = _evened_out(best, in_place=best.classes is not None)
    totals = _totals(totals_of(best), as_solved, errors.ravel()[: as_solved.size])
    if best.fields is not None:
        totals |= _fields(kinetics, best, rough, errors[as_solved.size :])
    result = new_result(model, "continuum", times).assign_coords(
        state=data_variable("state", np.arange(len(kinetics.states)), "θ; see state_names"),
        mode=data_variable("mode", np.arange(len(kinetics.modes)), "see mode_names"),
    )
    result.update(_counts(kinetics, best, rough) | totals | by_rule | mesh_variables(best.mesh))
    result["undershoot"] = data_variable(
        "time", undershoot, "sum of the negative counts that were evened out, as a share of all"
    )
    result["coarse_parent"] = data_variable("element", parent, "the coarse element that holds it")
    if rough.film is not None:
        result.update(_film(rough, rough.film))
    if best.classes is not None and rough.classes is not None:
        result.update(
            _sizes(kinetics, best, best.classes) | _coarse_sizes(kinetics, rough, rough.classes)
        )
    if kinetics.is_open and len(best.removed):
        supplied = best.supplied or [kinetics.supplied(best.step_times[0], time) for time in times]
        result["supplied"] = data_variable(
            "time", supplied, "vesicles from sources since the start"
        )
        result["removed"] = data_variable(
            "time", best.removed, "vesicles that have left since then"
        )
    for variable in result.data_vars.values():
        if variable.dims[:1] == ("time",) and variable.dims[-1] == "element":
            variable.attrs |= {"mesh": "mesh", "location": "face"}
    return with_names(result).assign_attrs(Conventions="UGRID-1.0")


def with_size_errors(
    result: xr.Dataset, with_error: Callable[[Callable[[Solution], np.ndarray]], Sequence]
) -> xr.Dataset:
    """Add the errors of μ, σ and each mode's mass, if the result has sizes.

    `with_error` gives any figures of the best solution, and then their errors. What a start has
    brought shows in the coarse solve alone, so no error is less than the difference from that.
    """
    if "mu" not in result:
        return result
    kinetics, bound = kinetics_of(model_of(result)), "a bound on its discretisation error"

    def moments(solved: Solution) -> np.ndarray:
        assert solved.classes is not None
        found = _log_moments(kinetics, solved.classes, solved.counts.sum(axis=2), "", "time")
        return np.array([found[name].values for name in _MOMENTS])

    def masses(solved: Solution) -> np.ndarray:
        assert solved.classes is not None
        return kinetics.sum_into_states(solved.counts.sum(axis=2) @ solved.classes.sizes, axis=1)

    for name, error in zip(_MOMENTS, with_error(moments)[1], strict=True):
        least = np.abs(result[name].values - result[f"coarse_{name}"].values)
        result[f"{name}_error"] = data_variable("time", np.maximum(error, least), bound)
    mass, error = with_error(masses)
    error = np.maximum(error, np.abs(mass - result["coarse_mass"].values.sum(axis=2)))
    return result.assign(
        mass_total=data_variable("time state", mass.clip(0), "summed size in the whole cell"),
        mass_total_error=data_variable("time state", error, bound),
    )


def _film(rough: Solution, counts: np.ndarray) -> dict[str, xr.Variable]:
    """The coarse solve's densities at some of its steps, from the first to the last."""
    steps = film_steps(len(rough.step_times))
    mantissa, exponent = np.frexp((counts / rough.mesh.areas).clip(0, 1e38))  # for float32
    density = np.ldexp(np.round(256 * mantissa) / 256, exponent)  # 8 bits pack well, and are ample
    return {
        "film_time": data_variable("film_time", rough.step_times[steps], "time", "s"),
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


def _undershoot(kinetics: Kinetics, best: Solution) -> np.ndarray:
    # Where sinks have taken nearly all, what is left of them is no measure.
    least = kinetics.has_sinks * 0.01 * best.step_totals.sum(axis=(1, 2)).max(initial=0)
    whole = best.counts.sum(axis=(1, 2, 3)).clip(max(least, 1e-300))
    return [np.abs(frame[frame < 0]).sum() for frame in best.counts] / whole


def _totals(
    totals: np.ndarray, as_solved: np.ndarray, errors: np.ndarray
) -> dict[str, xr.Variable]:
    """What a total has given up to make another one 0 is added to its error."""
    errors = errors.reshape(totals.shape) + np.abs(totals - as_solved.clip(0))
    bound = "a bound on what the mesh and the steps leave"
    return {
        "mode_total": data_variable("time mode", totals[:, :-1], "expected vesicles in the cell"),
        "mode_total_error": data_variable("time mode", errors[:, :-1], bound),
        "total": data_variable("time", totals[:, -1], "expected vesicles in all modes"),
        "total_error": data_variable("time", errors[:, -1], bound),
    }


def _counts(kinetics: Kinetics, best: Solution, rough: Solution) -> dict[str, xr.Variable]:
    mesh, counts = best.mesh, best.counts.sum(axis=-1)
    by_state = kinetics.sum_into_states(counts, axis=1)
    density = by_state[..., : len(mesh)] / mesh.areas
    on_walls = by_state[..., len(mesh) :] / mesh.walls.length
    totals = kinetics.sum_into_states(best.step_totals.sum(axis=-1).clip(0), axis=1)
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
            "time mode coarse_element", coarse_counts(rough), f"mode_count{_DOUBLED}"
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


def _by_size(best: Solution, sizes: np.ndarray) -> dict[str, xr.Variable]:
    resolved, elements = np.moveaxis(best.counts, -1, 2), len(best.mesh)
    inside = np.empty((*resolved.shape[:-1], elements), np.float32)
    for own in np.ndindex(resolved.shape[:2]):
        inside[own] = _by_element(best.mesh, resolved[own])
    return {
        "size_class": data_variable("size_class", sizes, "size"),
        "mode_size_count": data_variable(
            "time mode size_class element", inside, "mode_count by size"
        ),
        "wall_size_count": data_variable(
            "time mode size_class wall",
            resolved[..., elements:].astype(np.float32),
            "wall_count by size",
        ),
    }


def _by_rule(best: Solution, rule: SizeRule) -> dict[str, xr.Variable]:
    edges = rule.size_at(rule.edges)
    return _by_size(best, rule.sizes) | {
        "size_edge": data_variable("size_edge", edges, "between these, the classes are Gauss nodes")
    }


def _sizes(kinetics: Kinetics, best: Solution, classes: SizeClasses) -> dict[str, xr.Variable]:
    mass, by_class = _mass(kinetics, best, classes), best.counts.sum(axis=2)
    step_mass = kinetics.sum_into_states(best.step_totals @ classes.sizes, axis=1)
    return {
        **_by_size(best, classes.sizes),
        "mass": data_variable("time state element", mass, "summed size, walls included"),
        "size_count": data_variable("time size_class", by_class.sum(axis=1), "expected vesicles"),
        **_log_moments(kinetics, classes, by_class, "", "time"),
        **_log_moments(kinetics, classes, best.step_totals, "step_", "step_time"),
        "step_mass": data_variable("step_time state", step_mass, "summed size"),
    }


def _coarse_sizes(
    kinetics: Kinetics, rough: Solution, classes: SizeClasses
) -> dict[str, xr.Variable]:
    rough = _evened_out(rough)
    mass, by_class = _mass(kinetics, rough, classes), rough.counts.sum(axis=2)
    return {
        "coarse_size_class": data_variable("coarse_size_class", classes.sizes, "size"),
        "coarse_mass": data_variable("time state coarse_element", mass, f"mass{_DOUBLED}"),
        "coarse_size_count": data_variable(
            "time coarse_size_class", by_class.sum(axis=1), f"size_count{_DOUBLED}"
        ),
        **_log_moments(kinetics, classes, by_class, "coarse_", "time"),
    }
