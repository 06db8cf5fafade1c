"""Both ways' passage times as one result, with the verdict on them."""

import math

import numpy as np
import xarray as xr
from scipy import optimize, stats

from ..agent.passage import ARRIVED, FATES, Passages
from ..base.variables import data_variable
from ..continuum.passage import PassageOnMesh, around
from ..continuum.solvers.rounds import Round
from ..geometry.ugrid import mesh_variables
from ..model import model_of
from .statistics import multinomial
from .statistics.replicates import student_p
from .verdict.significance import NEAR

WAYS = ("pde", "agents")
_FEWEST_ARRIVALS = 100  # for a mean to be tested; its distribution is skew
_LEAST_CHANCE = 1e-9  # below it a starting place has no mean
BANDS = 12
FIGURES = {
    "chance": ("of ever arriving", "1"),
    "mean_time": ("mean time of those that arrive", "s"),
    "deviation": ("standard deviation of their times", "s"),
}
_TESTED = ("survival", "chance", "mean_time")
Variables = dict[str, xr.Variable]


def lay_out(
    result: xr.Dataset, found: Round[PassageOnMesh], agents: Passages, is_cut_short: bool
) -> xr.Dataset:
    """Add the figures, curves and maps to an empty result, and judge them.

    If the agents are cut short, arrivals are still to come.
    """
    until, fine = result.attrs["until"], found.fine
    result = result.assign_coords(
        way=list(WAYS), fate=list(FATES), mode=list(fine.system.kinetics.modes)
    )
    result.update(each_agent(agents))
    arrival = result["arrival_time"].values
    result.update(_figures(found, arrival, is_cut_short) | _survival(found, arrival, until))
    result.update(_maps(fine, found.coarse, found.meshes[2]) | mesh_variables(fine.system.mesh))
    result.update(_by_distance(fine, agents, arrival * (math.nan if is_cut_short else 1)))
    model = fine.system.model
    return _judged(result, model.comparison.level, model.comparison.tolerance)


def each_agent(agents: Passages) -> Variables:
    """Return each agent's time of arrival, and how many met each fate."""
    arrival = np.where(agents.fate == ARRIVED, agents.time, np.nan)
    fates = np.bincount(agents.fate, minlength=len(FATES))
    return {
        "arrival_time": data_variable("agent", arrival, "NaN without an arrival", "s"),
        "agents_by_fate": data_variable("fate", fates, "agents when they were last followed"),
    }


def both_ways(
    name: str, dims: str, pde: tuple, agents: tuple, meaning: str, units: str = "1"
) -> Variables:
    """Return a figure and its error as variables. Each way gives the two."""
    return {
        name: data_variable(f"way {dims}", [pde[0], agents[0]], meaning, units),
        f"{name}_error": data_variable(f"way {dims}", [pde[1], agents[1]], "its error", units),
    }


def _mean(values: np.ndarray) -> tuple[float, float]:
    if len(values) < 2:
        return float(values[0]) if len(values) else math.nan, math.nan
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values)))


def _figures(found: Round[PassageOnMesh], arrival: np.ndarray, is_cut_short: bool) -> Variables:
    """If arrivals are still to come, the agents' mean would be too short, and is NaN."""
    times, total = arrival[np.isfinite(arrival)], len(arrival)
    chance = len(times) / total, multinomial.standard_error(np.array(len(times)), total) / total
    mean = _mean(times)
    variance, its_error = _mean((times - mean[0]) ** 2)
    deviation = math.sqrt(variance), its_error / (2 * math.sqrt(variance) or math.nan)
    ours = np.array([chance, mean, deviation]) * (math.nan if is_cut_short else 1)
    variables: Variables = {}
    best = found.best.figures[:3].clip(0, (1, math.inf, math.inf))
    known = 1 if found.fine.is_decided else math.nan
    best, errors = known * best, known * (found.errors[:3] + found.fine.unseen())
    for name, value, error, own in zip(FIGURES, best, errors, ours, strict=True):
        variables |= both_ways(name, "", (value, error), tuple(own), *FIGURES[name])
    return variables


def _survival(found: Round[PassageOnMesh], arrival: np.ndarray, until: float) -> Variables:
    """The true curve never rises, so the nearest one that does not is no further from it."""
    times, solved = found.fine.curve()
    curve = optimize.isotonic_regression(solved, increasing=False).x.clip(0, 1)
    pde = curve, around(found.errors[3:]) + np.abs(curve - solved)
    total, ordered = len(arrival), np.sort(np.nan_to_num(arrival, nan=math.inf))
    left = total - np.searchsorted(ordered, times, side="right")
    seen = np.where((times <= until) | (ordered[-1] <= until), 1 / total, math.nan)
    counted = left * seen, multinomial.standard_error(left, total) * seen
    capped = found.with_error(lambda one: one.capped_mean(until)), _mean(ordered.clip(max=until))
    return both_ways("survival", "time", pde, counted, "share that has not arrived") | (
        both_ways("capped_mean", "", *capped, "mean of all, none over `until`", "s")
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
    distance = cell.filaments.distance(*(mesh.centroids - cell.mtoc).T)
    element, start = unknowns.element_of_site[unknowns.site], fine.start[: unknowns.outside]
    low, high = np.quantile(distance[element[start > 0]], (0, 1))
    edges = np.linspace(low - 1e-6, high + 1e-6, 1 + (BANDS if high - low > 1 else 1))
    band = (np.searchsorted(edges, distance) - 1).clip(0, len(edges) - 2)
    sums = (
        np.bincount(band[element], moment[: unknowns.outside], len(edges) - 1)
        for moment in fine.from_start[:2] * (1 if fine.is_decided else math.nan)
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
    if np.isfinite(agents["chance"] + pde["chance"]):
        chance, slack = (total * float(pde[name]) for name in ("chance", "chance_error"))
        p_values["chance"] = multinomial.binomial_p(arrivals, chance, slack, total)
    if is_known := math.isfinite(mean + expected) and arrivals >= _FEWEST_ARRIVALS:
        p_values["mean time"] = student_p(mean - expected, error, spread + 1e-9 * mean, arrivals)
    worst = min(p_values, key=p_values.__getitem__)
    p, verdict = min(1.0, len(p_values) * p_values[worst]), "inconclusive"
    if p < level:
        verdict = "disagree"
        words = f"Sampling and discretisation error do not explain the difference in the {worst}."
    elif math.isnan(pde["chance"]):
        words = (
            f"Nothing contradicts the PDE, but the formulas vary for ever, and at "
            f"{result.attrs['until']:.4g} s it has a share of {result.attrs['under_way']:.2g} "
            "still under way, so there is no mean. Follow them for longer, or use capped_mean."
        )
    elif math.isnan(agents["chance"]):
        words = (
            "Nothing contradicts the PDE, but some agents were still to arrive, so they give no "
            "mean. Follow them for longer."
        )
    elif not is_known or spread + error > tolerance * expected:
        words = (
            f"Nothing contradicts the PDE, but the mean's errors exceed {100 * tolerance:g}% of "
            f"it, or under {_FEWEST_ARRIVALS} agents arrived. Raise run.replicates or lower "
            "solver.tolerance."
        )
    else:
        verdict = "agree"
        words = "Sampling and discretisation error explain the difference between the two ways."
    words = " ".join(filter(None, [words, result.attrs.get("shortfall")]))
    return result.assign_attrs(verdict=verdict, p_value=p, explanation=words)


def is_near(result: xr.Dataset) -> bool:
    """Tell whether the ways would agree if the PDE's errors were a few times as large."""
    wider = xr.DataArray([NEAR, 1], {"way": list(WAYS)})
    errors = {f"{name}_error": wider * result[f"{name}_error"] for name in _TESTED}
    criteria = model_of(result).comparison
    return _judged(result.assign(errors), criteria.level, criteria.tolerance).verdict != "disagree"
