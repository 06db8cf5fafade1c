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
from ...continuum.limits import check_continuum, require_settling
from ...model import Model
from ...model.kinetics import are_independent, kinetics_of, longest_run
from ...model.results import new_result, summed_modes
from ...model.variants import frozen_at
from ._fluctuations import autocorrelation, jackknife
from ._relaxation import closer_frames, relaxation_time, rough_curve, solve_relaxing
from ._sensitivity import EMPTY, n4_sensitivity

_SETTLED = 2e-3  # of N₄'s greatest distance from its limit
_RESTLESS = 1e4  # s: an unstable mean field may never come to rest, and is followed no longer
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


def scheme_study(model: Model, progress: bool) -> xr.Dataset:
    """Study N₄ by the PDE and by the agents of a seeded model. `n4_study` describes the result."""
    bound, last_change = require_membrane_state(model), kinetics_of(model).epoch_starts[-1]
    require_settling(model, "the study of N₄")
    check_continuum(model)
    field = continuum.steady_state(model)
    longest = min(8 * longest_run(model), _RESTLESS if "unstable" in field.attrs else math.inf)
    rough_lags, rough = rough_curve(model, bound, longest)
    even_lags = _settling_time(model, bound, rough_lags, rough) * _FRAMES
    lags = closer_frames(even_lags, rough_lags, rough - rough[-1])
    times = np.unique([*np.linspace(0, last_change, 13), *(last_change + lags)])
    running, steady_lags = model.with_settings({"run.times": times}), even_lags[:-4]
    # Agents from the steady field first run for the settling time, to build its correlations.
    settled = frozen_at(model, math.inf).with_settings({"run.times": lags[-1] + steady_lags})
    for own in (running, settled):
        check_counted(own)
    (steady,), (steady_error,) = summed_modes(field, bound)
    solved, relaxation, its_error = solve_relaxing(running, bound, steady, steady_error, progress)
    pde, pde_error = summed_modes(solved, bound)
    runs = counts_in(running, bound, None, progress, 1 + settled.run.times[-1] / times[-1])
    steady_runs = counts_in(settled, bound, coupling.to_agents(field), progress)[:, 1:]

    total = float(field["count"].sum()) if kinetics_of(model).sources else model.vesicles.count
    weighed = np.isin(lags, even_lags)

    def two_state(curve: np.ndarray) -> tuple[np.ndarray, list[float]]:
        return _two_state(lags, curve[-len(lags) :], total, weighed)

    def figures(curve: np.ndarray, limit: float) -> np.ndarray:
        return np.array([relaxation_time(lags, curve[-len(lags) :] - limit), *two_state(curve)[1]])

    best = [relaxation, *two_state(pde)[1]]
    # The fit's errors are what the curve's can do to it, one frame at a time.
    moved = [two_state(pde + shift)[1] for shift in np.diag(pde_error)]
    best_errors = [its_error, *np.abs(np.subtract(moved, best[1:])).sum(axis=0)]
    ours, spread = jackknife(lambda a, b: figures(a.mean(axis=0), b.mean()), runs, steady_runs)
    study = new_result(model, "n4_scheme", tuple(times)).assign_coords(way=["pde", "agents"])

    def add(name: str, values: list, errors: list, meaning: str, units: str = "1") -> None:
        dims = "way" + " time" * np.ndim(values[0])
        study[name] = data_variable(dims, values, meaning, units)
        study[f"{name}_error"] = data_variable(dims, errors, "its error", units)

    add("n4", [pde, runs.mean(axis=0)], [pde_error, stats.sem(runs)], "vesicles on the membrane")
    errors = [steady_error, stats.sem(steady_runs.mean(axis=1))]
    add("steady_n4", [steady, steady_runs.mean()], errors, "the same at the steady state")
    exact, its_error = _variance(model, field, bound)
    squares = ((steady_runs - steady_runs.mean()) ** 2).mean(axis=1)
    add("steady_variance", [exact, squares.mean()], [its_error, stats.sem(squares)], "of N4")
    for k, (name, words) in enumerate(_FIGURES.items()):
        add(name, [best[k], ours[k]], [best_errors[k], spread[k]], *words)
    fitted = np.append(np.full(len(times) - len(lags), math.nan), two_state(pde)[0])
    study["two_state_n4"] = data_variable("time", fitted, "eq. 8's form, fitted to the PDE")
    study.update(autocorrelation(steady_runs, steady_lags) | n4_sensitivity(model, progress))
    if unstable := field.attrs.get("unstable") or solved.attrs.get("unstable"):
        study.attrs["unstable"] = unstable
    return study.assign_attrs(
        replicates=model.run.replicates, total=total, several=field.attrs.get("several", "")
    )


def _settling_time(model: Model, bound: np.ndarray, lags: np.ndarray, n4: np.ndarray) -> float:
    """The s after the last change of the rates until N₄ has settled, from a rough curve."""
    distance = np.abs(n4 - n4[-1])
    if distance.max() < 1e-6 * max(n4.max(), 1):  # it starts at its limit
        return float(f"{8 / max(kinetics_of(model).fastest_exits[bound].max(), 1e-3):.2g}")
    settled = np.flatnonzero(distance > _SETTLED * distance.max())[-1] + 1
    return float(f"{lags[settled] * (1 + model.fusion.active):.2g}")  # sizes settle after mass


def _two_state(
    times: np.ndarray, n4: np.ndarray, total: float, weighed: np.ndarray
) -> tuple[np.ndarray, list[float]]:
    """Fit dN₄/dt = −a·N₄ + b·(total − N₄) at the `weighed` times.

    Return the curve; and a, b and the greatest miss at any time.
    """
    if np.ptp(n4) < 1e-6 or total < EMPTY:
        return n4, [math.nan, math.nan, 0.0]

    def curve(guess: np.ndarray) -> np.ndarray:
        return total * guess[0] + (n4[0] - total * guess[0]) * np.exp(-times / math.exp(guess[1]))

    first = np.clip(n4[-1] / total, 0.01, 0.99), math.log(times[-1] / 8)
    limits = (0, first[1] - 12), (1, first[1] + 12)
    fit = optimize.least_squares(lambda g: (curve(g) - n4)[weighed], first, bounds=limits)
    share, log_time = fit.x
    fitted, pace = curve(np.array([share, log_time])), math.exp(-log_time)
    return fitted, [(1 - share) * pace, share * pace, np.abs(fitted - n4).max()]


def _variance(model: Model, field: xr.Dataset, bound: np.ndarray) -> tuple[float, float]:
    """With its error. Initial vesicles give a binomial count, and supplied ones Poisson's."""
    (mean,), (error,) = summed_modes(field, bound)
    if not are_independent(model):
        return math.nan, math.nan
    sources, count = kinetics_of(model).sources, model.vesicles.count
    if not sources:
        return max(mean - mean**2 / count, 0), error * (abs(1 - 2 * mean / count) + error / count)
    if not (count and field.attrs.get("several")):
        return mean, error
    unfed = model.with_settings({"transitions": {one.name: {"rate": 0} for one in sources}})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        (kept,), (kept_error,) = summed_modes(continuum.steady_state(unfed), bound)
    return max(mean - kept**2 / count, 0), error + 2 * kept / count * kept_error
