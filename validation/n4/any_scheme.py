"""N₄ in a scheme of the user's own: the vesicles in all states that are on the membrane."""

import math
import warnings

import numpy as np
import xarray as xr
from scipy import optimize, stats

from ... import continuum, coupling
from ...agent.counting import counts_in
from ...agent.limits import check_counted
from ...base.errors import InputError
from ...base.variables import data_variable
from ...continuum.limits import check_continuum
from ...model import Model
from ...model.kinetics import kinetics_of, longest_run
from ...model.results import new_result
from ...model.variants import NO_FUSION, frozen_at
from ._fluctuations import autocorrelation, jackknife
from ._sensitivity import EMPTY, n4_sensitivity

_SETTLED = 2e-3  # of N₄'s greatest distance from its limit
_FRAMES = np.cumsum([0, *np.repeat([1, 3, 12], 8)]) / 128  # of the settling time
_FIGURES = {
    "relaxation": ("until N4 stays within 1/e of its greatest distance from steady", "s"),
    "two_state_leaving": ("eq. 8's best rate off the membrane", "s-1"),
    "two_state_returning": ("eq. 8's best rate back to it", "s-1"),
    "two_state_miss": ("the most that this equation misses N4 by", "1"),
}


def require_membrane_state(model: Model) -> np.ndarray:
    """Mark the modes that N₄ counts, and refuse a scheme without any."""
    if (is_internal := kinetics_of(model).is_internal).all():
        raise InputError('N₄ counts the states with on = "membrane", and this scheme has none')
    return ~is_internal


def bound_count(result: xr.Dataset, modes: np.ndarray) -> np.ndarray:
    """Return a PDE result's count in the marked modes: on the fine and the coarse mesh, by time."""
    names = "mode_count", "coarse_count"
    return np.array([result[name].values[:, modes].sum(axis=(1, 2)) for name in names])


def scheme_study(model: Model, progress: bool) -> xr.Dataset:
    """Study N₄ by the PDE and by the agents of a seeded model. `n4_study` describes the result."""
    bound, last_change = require_membrane_state(model), kinetics_of(model).epoch_starts[-1]
    check_continuum(model)
    field = continuum.steady_state(model)
    lags = _settling_time(model, bound) * _FRAMES
    times = np.unique([*np.linspace(0, last_change, 13), *(last_change + lags)])
    running = model.with_settings({"run.times": times})
    # Agents from the steady field first run for the settling time, to build its correlations.
    settled = frozen_at(model, math.inf).with_settings({"run.times": lags[-1] + lags[:-4]})
    for own in (running, settled):
        check_counted(own)
    pde, steady = (
        bound_count(continuum.solve(running, progress=progress), bound),
        bound_count(field, bound)[:, 0],
    )
    runs = counts_in(running, bound, None, progress)
    steady_runs = counts_in(settled, bound, coupling.to_agents(field), progress)[:, 1:]

    total = float(field["count"].sum()) if kinetics_of(model).sources else model.vesicles.count

    def figures(curve: np.ndarray, limit: float) -> np.ndarray:
        late = curve[-len(lags) :]
        return np.array([_relaxation(lags, late - limit), *_two_state(lags, late, total)[1]])

    fine, coarse = map(figures, pde, steady)
    ours, spread = jackknife(lambda a, b: figures(a.mean(axis=0), b.mean()), runs, steady_runs)
    study = new_result(model, "n4_scheme", tuple(times)).assign_coords(way=["pde", "agents"])

    def add(name: str, values: list, errors: list, meaning: str, units: str = "1") -> None:
        dims = "way" + " time" * np.ndim(values[0])
        study[name] = data_variable(dims, values, meaning, units)
        study[f"{name}_error"] = data_variable(dims, errors, "its error", units)

    errors = [abs(pde[0] - pde[1]), stats.sem(runs)]
    add("n4", [pde[0], runs.mean(axis=0)], errors, "vesicles on the membrane")
    errors = [abs(steady[0] - steady[1]), stats.sem(steady_runs.mean(axis=1))]
    add("steady_n4", [steady[0], steady_runs.mean()], errors, "the same at the steady state")
    exact = _variance(model, field, bound)
    variance, its_error = jackknife(np.var, steady_runs)
    add("steady_variance", [exact[0], variance], [abs(exact[0] - exact[1]), its_error], "of N4")
    for k, (name, words) in enumerate(_FIGURES.items()):
        add(name, [fine[k], ours[k]], [abs(fine[k] - coarse[k]), spread[k]], *words)
    fitted = np.full(len(times), math.nan)
    fitted[-len(lags) :] = _two_state(lags, pde[0, -len(lags) :], total)[0]
    study["two_state_n4"] = data_variable("time", fitted, "eq. 8's form, fitted to the PDE")
    study.update(autocorrelation(steady_runs, lags[:-4]) | n4_sensitivity(model, progress))
    return study.assign_attrs(
        replicates=model.run.replicates, total=total, several=field.attrs.get("several", "")
    )


def _settling_time(model: Model, bound: np.ndarray) -> float:
    """The s after the last change of the rates until N₄ has settled, from a rough solve."""
    kinetics, lags = kinetics_of(model), 2.0 ** np.arange(-3, 26)
    lags = lags[lags < 8 * longest_run(model)]
    rough = {"mesh": {"size": max(model.mesh.size, 1), "steps": 8}}
    rough |= {"run.times": kinetics.epoch_starts[-1] + np.append(0, lags)}  # type: ignore[dict-item]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the solves that count will say it
        n4 = bound_count(continuum.solve(model.with_settings(NO_FUSION | rough)), bound)[0]
    distance = np.abs(n4 - n4[-1])
    if distance.max() < 1e-6 * max(n4.max(), 1):  # it starts at its limit
        return float(f"{8 / max(kinetics.fastest_exits[bound].max(), 1e-3):.2g}")
    away = np.flatnonzero(distance > _SETTLED * distance.max())[-1]
    return float(f"{lags[away] * (1 + model.fusion.active):.2g}")  # sizes settle later than mass


def _relaxation(times: np.ndarray, excess: np.ndarray) -> float:
    """When a curve last falls to 1/e of its greatest size, interpolated as an exponential."""
    size = np.abs(excess)
    if size.max() < 1e-6 or size[-1] > size.max() / math.e:
        return math.nan
    logs = np.log((size / size.max()).clip(1e-9))
    last = np.flatnonzero(logs > -1)[-1]
    return float(np.interp(1, -logs[last : last + 2], times[last : last + 2]))


def _two_state(times: np.ndarray, n4: np.ndarray, total: float) -> tuple[np.ndarray, list[float]]:
    """Fit dN₄/dt = −a·N₄ + b·(total − N₄). Return the curve; and a, b and the greatest miss."""
    if np.ptp(n4) < 1e-6 or total < EMPTY:
        return n4, [math.nan, math.nan, 0.0]

    def curve(guess: np.ndarray) -> np.ndarray:
        return total * guess[0] + (n4[0] - total * guess[0]) * np.exp(-times / math.exp(guess[1]))

    first = np.clip(n4[-1] / total, 0.01, 0.99), math.log(times[-1] / 8)
    limits = (0, first[1] - 12), (1, first[1] + 12)
    share, log_time = optimize.least_squares(lambda g: curve(g) - n4, first, bounds=limits).x
    fitted, pace = curve(np.array([share, log_time])), math.exp(-log_time)
    return fitted, [(1 - share) * pace, share * pace, np.abs(fitted - n4).max()]


def _variance(model: Model, field: xr.Dataset, bound: np.ndarray) -> np.ndarray:
    """On both meshes. Initial vesicles give a binomial count, and supplied ones Poisson's."""
    mean = kept = bound_count(field, bound)[:, 0]
    if model.fusion.active:
        return mean * math.nan
    if sources := kinetics_of(model).sources:
        if not (model.vesicles.count and field.attrs.get("several")):
            return mean
        unfed = model.with_settings({"transitions": {one.name: {"rate": 0} for one in sources}})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            kept = bound_count(continuum.steady_state(unfed), bound)[:, 0]
    return (mean - kept**2 / model.vesicles.count).clip(0)
