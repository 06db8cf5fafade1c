"""N₄(t) and its steady state four ways, under each recycling rule."""

import json
import math
import warnings
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import stats

from ... import agent, continuum, coupling
from ...agent.counting import counts_in
from ...agent.limits import check_agents
from ...base.errors import InputError
from ...base.variables import data_variable
from ...continuum.limits import check_continuum
from ...continuum.solvers.refinement import first_shortfall
from ...coupling.statistics.multinomial import multinomial_p
from ...model import Model
from ...model.kinetics import kinetics_of
from ...model.results import new_result, summed_modes
from ...model.scheme.short_form import MEMBRANE
from ...model.seeds import seeded
from ...model.settings import Reduced
from . import master
from ._fluctuations import autocorrelation, jackknife
from ._fusion import APART, fusion_effects, with_fusion
from ._relaxation import closer_frames, relaxation_time, rough_curve, solve_relaxing
from ._sensitivity import n4_sensitivity
from .any_scheme import scheme_study

RULES = ("free", "any", "contact")
WAYS = ("eq8", "master", "pde", "agents")
_FRAMES = 24
_FEWEST_REPLICATES = 20
_IN_ALL = 15.0  # the whole study's agents take about so many times as long as its first ensemble


def n4_study(model: Model, *, internal: float = 200, progress: bool = False) -> xr.Dataset:
    """Work out N₄, the number of vesicles on the membrane, four ways under each recycling rule.

    The ways are the paper's rate equation and its steady state (eqs. 8 and 9), the master equation
    (NaN under `contact`, where it does not close), the PDE and the agents. They run without fusion
    and the attraction, whose effect is then measured apart.

    For a scheme of your own, N₄ counts all states on the membrane. It is worked out by the PDE and
    the agents, with the scheme's own fusion and interactions. It must have a steady state.

    Parameters
    ----------
    model
        The model, with at least 20 replicates. The times of the curves are chosen from its rates,
        not from `run.times`.
    internal
        The wanted number of internal vesicles, for which the initial count is worked out in the
        paper's model.
    progress
        Whether to show progress bars on standard error.

    Returns
    -------
    xarray.Dataset
        By `rule` and `way`: `n4` through time, `steady_share`, the `relaxation` time in s and
        `initial_needed`, each with its error. It also holds N₄'s variance, distribution and
        autocorrelation, and the curves with fusion. For a scheme, by `way`: `n4`, `steady_n4`,
        `steady_variance`, `relaxation`, and how far the best equation of eq. 8's form is from the
        curve (`two_state_miss`). Both hold the steady N₄'s `sensitivity` to each `rate`.
    """
    if not 0 < internal <= 1e6:
        raise InputError(
            f"the number of internal vesicles must be above 0 and at most 1e6, not {internal}"
        )
    if model.run.replicates < _FEWEST_REPLICATES:
        raise InputError(f"the N₄ study needs at least {_FEWEST_REPLICATES} replicates")
    with first_shortfall() as attrs:
        if model.scheme:
            study = scheme_study(seeded(model), progress)
        else:
            study = _papers_study(seeded(plain_rates(model)), internal, progress)
    return study.assign_attrs(attrs)


def _papers_study(model: Model, internal: float, progress: bool) -> xr.Dataset:
    times = np.linspace(0, master.settling_time(model), _FRAMES + 1)
    alone = model.with_settings(APART | {"run.times": times})
    for largest in (alone, with_fusion(model).with_settings({"run.times": times[::4]})):
        check_agents(largest)
        check_continuum(largest)
    if model.fusion.attraction:
        warnings.warn(
            "the four ways leave out fusion.attraction, which changes N₄ under contact recycling; "
            "the figures with fusion have it",
            stacklevel=3,
        )
    by_rule = [
        _one_rule(alone.with_settings({"rates.recycling": rule}), progress) for rule in RULES
    ]
    study = new_result(model, "n4", tuple(times))
    study.update(xr.concat(by_rule, xr.DataArray(list(RULES), dims="rule", name="rule")))

    inside = (1 - study["steady_share"]).where(lambda share: share > 1e-9)
    study["initial_needed"] = (internal / inside).assign_attrs(
        long_name="N(0) for the internal count"
    )
    study["initial_needed_error"] = internal * study["steady_share_error"] / inside**2
    study.update(fusion_effects(model, times[::4], internal, progress))
    study.update(n4_sensitivity(alone, progress))
    return study.assign_attrs(
        internal=internal,
        replicates=model.run.replicates,
        fusion_settings=json.dumps(with_fusion(model).fusion.as_dict()),
    )


def plain_rates(model: Model) -> Model:
    """Return the same model with the reduced rates Ω worked into its rates."""
    return replace(model, rates=model.effective_rates, reduced=Reduced())


def _bound(agents: xr.Dataset) -> np.ndarray:
    return (agents["mode"].values == MEMBRANE).sum(axis=2).astype(float)


def pde_n4(result: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Return a PDE result's membrane-bound count at each time, and its discretisation error."""
    return summed_modes(result, result["mode"].values == MEMBRANE)


def _one_rule(model: Model, progress: bool) -> xr.Dataset:
    rates, count, times = model.rates, model.vesicles.count, np.array(model.run.times)
    unknown = 1.0 if master.closes(rates) else math.nan
    steady_field = continuum.steady_state(model)
    (pde_steady,), (pde_steady_error,) = pde_n4(steady_field)
    bound = ~kinetics_of(model).is_internal
    rough_lags, rough = rough_curve(model, bound, 2 * times[-1])
    frames = closer_frames(times, rough_lags, rough - pde_steady)
    closely, shown = model.with_settings({"run.times": frames}), np.isin(frames, times)
    solved, *by_pde = solve_relaxing(closely, bound, pde_steady, pde_steady_error, progress)
    pde, pde_error = pde_n4(solved.isel(time=shown))
    all_runs = counts_in(
        closely, bound, None, progress, _IN_ALL if rates.recycling == RULES[0] else 1
    )
    runs = all_runs[:, shown]
    # Under `contact` the steady state is days away, so the agents start from the PDE's. They
    # then run for the whole settling time, which forgets N₄'s start, before they are measured.
    lags = times / 2
    settled = model.with_settings({"run.times": times[-1] + lags})
    start = coupling.to_agents(steady_field)
    steady_runs = _bound(agent.simulate(settled, start=start, progress=progress))[:, 1:]

    def closed_forms(at: np.ndarray) -> np.ndarray:
        by_master = unknown * count * master.membrane_share(rates, at)
        return np.array([coupling.n4_rate_equation(model, at), by_master])

    curves = np.vstack([closed_forms(times), pde, runs.mean(axis=0)])
    steady = np.array(
        [
            coupling.n4_steady(model),
            unknown * count * master.steady_share(rates),
            pde_steady,
            steady_runs.mean(),
        ]
    )
    steady_error = np.array([0, 0, pde_steady_error, stats.sem(steady_runs.mean(axis=1))])
    dense = np.append(0, times[-1] * np.geomspace(1e-7, 1, 4000))
    exact = [(relaxation_time(dense, c), 0.0) for c in closed_forms(dense) - steady[:2, None]]
    by_agents = jackknife(
        lambda a, b: relaxation_time(frames, a.mean(axis=0) - b.mean()), all_runs, steady_runs
    )
    relaxation, relaxation_error = np.transpose([*exact, by_pde, by_agents])
    modes = np.append(unknown * master.relaxation_times(rates), np.full(5, np.nan))[:5]
    return xr.Dataset(
        {
            "n4": data_variable("way time", curves, "vesicles on the membrane"),
            "n4_error": data_variable(
                "way time", [0 * times, 0 * times, pde_error, stats.sem(runs)], "its error"
            ),
            "steady_share": data_variable(
                "way", steady / count, "of all vesicles, on the membrane"
            ),
            "steady_share_error": data_variable("way", steady_error / count, "its error"),
            "relaxation": data_variable("way", relaxation, "until N4 is within 1/e of steady", "s"),
            "relaxation_error": data_variable("way", relaxation_error, "its error", "s"),
            "mode_time": data_variable(
                "decay_mode", modes, "relaxation times of the master equation", "s"
            ),
            **_fluctuations(model, runs, pde, steady_runs, pde_steady / count, lags),
        },
        coords={"way": list(WAYS)},
    )


def _fluctuations(
    model: Model,
    runs: np.ndarray,
    pde: np.ndarray,
    steady_runs: np.ndarray,
    share: float,
    lags: np.ndarray,
) -> dict[str, xr.Variable]:
    """Vesicles that never meet make N₄ binomial, at every time and under every rule."""
    count, squares = model.vesicles.count, (runs - runs.mean(axis=0)) ** 2
    values, share = np.arange(count + 1), float(np.clip(share, 0, 1))
    seen = np.bincount(steady_runs[:, 0].astype(int), minlength=count + 1)
    binomial = stats.binom.pmf(values, count, share)
    exact = np.full(len(lags), np.nan)
    if master.closes(model.rates) and 1e-9 < share < 1 - 1e-9:
        exact = (master.membrane_share(model.rates, lags) - share) / (1 - share)
    fits = multinomial_p(seen[None], len(runs) * binomial[None], np.zeros((1, count + 1)))
    return {
        "variance": data_variable("time", runs.var(axis=0, ddof=1), "of N4, between replicates"),
        "variance_error": data_variable("time", stats.sem(squares), "its standard error"),
        "binomial_variance": data_variable("time", pde * (1 - pde / count), "from the PDE's N4"),
        "value": data_variable("value", values, "N4"),
        "distribution": data_variable("value", seen / len(runs), "of the agents' steady N4"),
        "binomial": data_variable("value", binomial, "with the PDE's steady share"),
        "binomial_p_value": data_variable("", fits, "of a G-test of the two"),
        **autocorrelation(steady_runs, lags),
        "master_autocorrelation": data_variable("lag", exact, "from the master equation"),
    }
