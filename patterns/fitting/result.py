"""The variables of a fit's result."""

import math

import numpy as np
import xarray as xr

from ...base.variables import data_variable
from ...model.settings import OMEGAS
from ..measuring import OF_VESICLE
from ._problem import Problem
from ._search import Landscape
from .intervals import Judgement, interval

_PROFILE_STEPS = 30


def quantities(names: tuple[str, ...]) -> tuple[list[str], np.ndarray]:
    """What gets an interval, as weights on a point. The balance of the motors often does best."""
    weights = np.eye(len(names))
    if names[:2] != OMEGAS[:2]:
        return list(names), weights
    return [*names, "omega_1/omega_2"], np.column_stack([weights, weights[0] - weights[1]])


def estimates(
    problem: Problem,
    landscape: Landscape,
    weights: np.ndarray,
    counts: np.ndarray,
    found: Judgement,
) -> dict[str, xr.Variable]:
    """Return a fit's estimates, intervals and profiles of the divergence, as variables."""
    rise = landscape.expectation.divergence(counts)
    rise -= rise.min()
    reach = problem.bounds[:, :, None] * weights
    ranges = np.array([reach.min(axis=0).sum(axis=0), reach.max(axis=0).sum(axis=0)]).T
    ends, values, profiles = [], [], []
    for own, allowed in zip(weights.T, found.rise, strict=True):
        logs = landscape.points @ own
        is_lost = allowed > landscape.reach  # the interval runs out of the region that was searched
        inside = landscape.points[rise <= allowed]
        ends.append((0.0, math.inf) if is_lost else interval(inside, own, problem.bounds))
        edges, profile = (
            np.linspace(logs.min(), logs.max(), _PROFILE_STEPS + 1),
            np.full(_PROFILE_STEPS, np.nan),
        )
        np.fmin.at(profile, np.searchsorted(edges[1:-1], logs), rise)
        values.append(np.exp((edges[1:] + edges[:-1]) / 2))
        profiles.append(profile)
    low, high = np.array(ends).T
    estimate = np.exp(found.best @ weights)
    if "count" in problem.names:
        k = problem.names.index("count")
        estimate[k], low[k], high[k] = estimate[k].round(), np.floor(low[k]), np.ceil(high[k])
    determined = (low > 0) & np.isfinite(high)
    sign = np.ones(len(estimate))
    sign[: len(problem.parameters)] = [one.sign for one in problem.parameters]
    low, high = np.sort(sign * np.array([low, high]), axis=0) + 0.0
    searched = np.sort(sign[:, None] * np.exp(ranges), axis=1)
    return {
        "estimate": data_variable("parameter", sign * estimate, "where the divergence is least"),
        "low": data_variable("parameter", low, "0 if the data do not bound it"),
        "high": data_variable("parameter", high, "infinite if the data do not bound it"),
        "determined": data_variable("parameter", determined, "bounded on both sides"),
        "searched": data_variable("parameter end", searched, "the range that was searched"),
        "profile_value": data_variable(
            "parameter step", sign[:, None] * values, "the parameter's value"
        ),
        "profile": data_variable(
            "parameter step", profiles, "least divergence there, above the best"
        ),
        "allowed_rise": data_variable(
            "parameter", found.rise, "the profile's height at the interval's ends"
        ),
    }


def features_of_both_sides(measured: xr.Dataset, simulated: xr.Dataset) -> dict[str, xr.Variable]:
    """Return both sides' features for a report, as the variables `measured_…` and `simulated_…`."""
    names = (*OF_VESICLE, "x", "y", "of_pattern", "density", "count", "area", "unit")
    variables = {
        f"{side}_{name}": xr.Variable(
            f"{side}_{found[name].dims[0]}", found[name].values, found[name].attrs
        )
        for side, found in (("measured", measured), ("simulated", simulated))
        for name in names
    }
    variables["measured_label"] = xr.Variable("measured_pattern", measured["label"].values)
    if measured.sizes["cell"]:
        variables |= {name: measured[name].variable for name in ("placed", "cell", "place")}
    return variables


def by_likelihood(result: xr.Dataset) -> bool:
    """Tell a fit by the likelihood from one by the divergence."""
    return result.attrs.get("method") == "likelihood"


def side_of(result: xr.Dataset, side: str) -> xr.Dataset:
    """Take the "measured" or the "simulated" features out of a fit's result."""
    prefix = f"{side}_"
    found = result[[name for name in result.data_vars if str(name).startswith(prefix)]]
    names = [str(name) for name in (*found.data_vars, *found.dims)]
    found = found.rename({name: name.removeprefix(prefix) for name in names})
    return found.assign_attrs(kind="features")
