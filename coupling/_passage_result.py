"""Both ways' passage times as one result, with the verdict on them."""

import math

import numpy as np
import xarray as xr
from scipy import stats

from ..agent.passage import ARRIVED, FATES, UNDER_WAY, Passages
from ..base.variables import data_variable
from ..continuum.passage import PassageOnMesh, Survival
from ..geometry.cell import distance_from_mtoc
from ..geometry.ugrid import mesh_variables
from . import multinomial
from ._replicates import student_p

WAYS = ("pde", "agents")
_FEWEST_ARRIVALS = 100  # for a mean to be tested; its distribution is skew
_LEAST_CHANCE = 1e-9  # below it a starting place has no mean
_BANDS = 12
Variables = dict[str, xr.Variable]


def lay_out(
    result: xr.Dataset,
    fine: PassageOnMesh,
    coarse: PassageOnMesh,
    parent: np.ndarray,
    curve: Survival,
    agents: Passages,
) -> xr.Dataset:
    """Add the figures, curves and maps to an empty result, and judge them."""
    until, arrival = result.attrs["until"], np.where(agents.fate == ARRIVED, agents.time, np.nan)
    fates = np.bincount(agents.fate, minlength=len(FATES))
    is_cut_short = bool(fates[UNDER_WAY]) and until < curve.times[-1]
    result = result.assign_coords(
        way=list(WAYS), fate=list(FATES), mode=list(fine.system.kinetics.modes)
    )
    result["arrival_time"] = data_variable("agent", arrival, "NaN without an arrival", "s")
    result["agents_by_fate"] = data_variable("fate", fates, "agents when they were last followed")
    result.update(_figures(fine, coarse, arrival, is_cut_short) | _survival(curve, arrival, until))
    result.update(_maps(fine, coarse, parent) | mesh_variables(fine.system.mesh))
    result.update(_by_distance(fine, agents, arrival * (math.nan if is_cut_short else 1)))
    model = fine.system.model
    return _judged(result, model.comparison.level, model.comparison.tolerance)


def _both_ways(
    name: str, dims: str, pde: tuple, agents: tuple, meaning: str, units: str = "1"
) -> Variables:
    """`pde` has the fine and the coarse value, and `agents` the value and its standard error."""
    errors = [np.abs(pde[0] - pde[1]), agents[1]]
    return {
        name: data_variable(f"way {dims}", [pde[0], agents[0]], meaning, units),
        f"{name}_error": data_variable(f"way {dims}", errors, "its error", units),
    }


def _mean(values: np.ndarray) -> tuple[float, float]:
    if len(values) < 2:
        return float(values[0]) if len(values) else math.nan, math.nan
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values)))


def _figures(
    fine: PassageOnMesh, coarse: PassageOnMesh, arrival: np.ndarray, is_cut_short: bool
) -> Variables:
    """If arrivals are still to come, the agents' mean would be too short, and is NaN."""
    times, total = arrival[np.isfinite(arrival)], len(arrival)
    chance = len(times) / total, multinomial.standard_error(np.array(len(times)), total) / total
    mean = _mean(times)
    variance, its_error = _mean((times - mean[0]) ** 2)
    deviation = math.sqrt(variance), its_error / (2 * math.sqrt(variance) or math.nan)
    ours = np.array([chance, mean, deviation]) * (math.nan if is_cut_short else 1)
    meanings = {
        "chance": ("of ever arriving", "1"),
        "mean_time": ("mean time of those that arrive", "s"),
        "deviation": ("standard deviation of their times", "s"),
    }
    variables: Variables = {}
    for name, best, rough, own in zip(
        meanings, fine.figures(), coarse.figures(), ours, strict=True
    ):
        variables |= _both_ways(name, "", (best, rough), tuple(own), *meanings[name])
    return variables


def _survival(curve: Survival, arrival: np.ndarray, until: float) -> Variables:
    total, ordered = len(arrival), np.sort(np.nan_to_num(arrival, nan=math.inf))
    left = total - np.searchsorted(ordered, curve.times, side="right")
    seen = np.where((curve.times <= until) | (ordered[-1] <= until), 1 / total, math.nan)
    counted = left * seen, multinomial.standard_error(left, total) * seen
    times = np.append(curve.times[curve.times < until], until)
    areas = [np.trapezoid(np.interp(times, curve.times, s), times) for s in curve[1:]]
    capped = _mean(ordered.clip(max=until))
    return _both_ways("survival", "time", curve[1:], counted, "share that has not arrived") | (
        _both_ways("capped_mean", "", tuple(areas), capped, "mean of all, none over `until`", "s")
    )


def _mean_where_possible(chance: np.ndarray, weighted: np.ndarray) -> np.ndarray:
    return np.where(chance > _LEAST_CHANCE, weighted / chance.clip(_LEAST_CHANCE), math.nan)


def _maps(fine: PassageOnMesh, coarse: PassageOnMesh, parent: np.ndarray) -> Variables:
    mesh, (chance, weighted) = fine.system.mesh, fine.by_site()
    mean, elements = _mean_where_possible(chance, weighted), len(mesh)
    chance = np.where(fine.system.unknowns.occupied, chance.clip(0, 1), math.nan)
    gathered = [
        [np.bincount(parent, mesh.areas * row) / np.bincount(parent, mesh.areas) for row in table]
        for table in fine.by_site()[..., :elements]
    ]
    rough = _mean_where_possible(*coarse.by_site()[..., : parent.max() + 1])
    error = np.abs(_mean_where_possible(*np.array(gathered)) - rough)[:, parent]
    area, wall, meaning = "mode element", "mode wall", "by the mode and place of the start"
    return {
        "mean_time_map": data_variable(area, mean[:, :elements], f"mean time, {meaning}", "s"),
        "mean_time_map_error": data_variable(area, error, "its discretisation error", "s"),
        "chance_map": data_variable(area, chance[:, :elements], f"chance of arriving, {meaning}"),
        "wall_mean_time": data_variable(wall, mean[:, elements:], "for a start on a wall", "s"),
        "wall_chance": data_variable(wall, chance[:, elements:], "for a start on a wall"),
    }


def _by_distance(fine: PassageOnMesh, agents: Passages, arrival: np.ndarray) -> Variables:
    """The map as the start samples it: the mean in bands of elements around the MTOC."""
    system, mesh = fine.system, fine.system.mesh
    cell, unknowns = mesh.cell, system.unknowns
    distance = distance_from_mtoc(cell, *(mesh.centroids - cell.mtoc).T)
    element, start = unknowns.element_of_site[unknowns.site], system.start[: unknowns.outside]
    low, high = np.quantile(distance[element[start > 0]], (0, 1))
    edges = np.linspace(low - 1e-6, high + 1e-6, 1 + (_BANDS if high - low > 1 else 1))
    band = (np.searchsorted(edges, distance) - 1).clip(0, len(edges) - 2)
    sums = (
        np.bincount(band[element], start * moment[: unknowns.outside], len(edges) - 1)
        for moment in fine.moments[:2]
    )
    own = band[mesh.locate(agents.x + cell.mtoc[0], agents.y + cell.mtoc[1])]
    found = np.array([_mean(arrival[(own == k) & (arrival >= 0)]) for k in range(len(edges) - 1)])
    centres, dims = (edges[1:] + edges[:-1]) / 2, "start_distance"
    means = [_mean_where_possible(*sums), found[:, 0]]
    return {
        dims: data_variable(dims, centres, "of the start from the MTOC", "um"),
        "mean_time_by_distance": data_variable(f"way {dims}", means, "mean time", "s"),
        "agents_by_distance_error": data_variable(dims, found[:, 1], "its standard error", "s"),
    }


def _judged(result: xr.Dataset, level: float, tolerance: float) -> xr.Dataset:
    """Test the curve, the chance and the mean. The PDE has the benefit of its whole error."""
    pde, agents = (result.sel(way=way) for way in WAYS)
    total, arrivals = result.sizes["agent"], int(result["agents_by_fate"][ARRIVED])
    excess = np.abs(agents["survival"] - pde["survival"]) - pde["survival_error"]
    p_values = {"survival curve": float(stats.kstwo.sf(float(excess.max()), total))}
    mean, spread, expected, error = (
        float(side[name]) for side in (agents, pde) for name in ("mean_time", "mean_time_error")
    )
    if np.isfinite(agents["chance"]):
        chance, slack = (total * float(pde[name]) for name in ("chance", "chance_error"))
        p_values["chance"] = multinomial.binomial_p(arrivals, chance, slack, total)
    if is_known := math.isfinite(mean) and arrivals >= _FEWEST_ARRIVALS:
        p_values["mean time"] = student_p(mean - expected, error, spread + 1e-9 * mean, arrivals)
    worst = min(p_values, key=p_values.__getitem__)
    p, verdict = min(1.0, len(p_values) * p_values[worst]), "inconclusive"
    if p < level:
        verdict = "disagree"
        words = f"Sampling and discretisation error do not explain the difference in the {worst}."
    elif math.isnan(agents["chance"]):
        words = (
            "Nothing contradicts the PDE, but some agents were still to arrive, so they give no "
            "mean. Follow them for longer."
        )
    elif not is_known or spread + error > tolerance * expected:
        words = (
            f"Nothing contradicts the PDE, but the mean's errors exceed {100 * tolerance:g}% of "
            f"it, or under {_FEWEST_ARRIVALS} agents arrived. Raise run.replicates or lower "
            "mesh.size."
        )
    else:
        verdict = "agree"
        words = "Sampling and discretisation error explain the difference between the two ways."
    return result.assign_attrs(verdict=verdict, p_value=p, explanation=words)
