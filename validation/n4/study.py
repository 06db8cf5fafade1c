"""The study of N₄, the vesicles in all states that are on the membrane, for any scheme."""

import json
import math
import warnings
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import stats

from ...agent.limits import check_agents, check_counted
from ...base.errors import InputError
from ...base.rounding import to_digits
from ...base.variables import data_variable
from ...continuum.limits import check_continuum, require_settling
from ...continuum.solvers.refinement import first_shortfall
from ...model import Model
from ...model.kinetics import kinetics_of, warn_of_slips
from ...model.profiles import check_scheme_fits
from ...model.results import new_result
from ...model.seeds import seeded
from ...model.settings import Reduced, Run
from . import master
from ._by_agents import ByAgents, cost_of, seconds_a_cell
from ._by_pde import ByPde
from ._steady import rates_of
from ._verdict import FEWEST_REPLICATES, Difference, differences, judged
from .papers_rows import APART, RULES, fusion_effects, with_closed_forms, with_fusion

_BUDGET, _FEWEST_UNASKED = 30.0, 60  # s of one core for the agents, and replicates
_FRAMES = 24  # of the paper's model
_BY_WAY = {
    "n4": ("vesicles on the membrane", "1"),
    "steady_n4": ("the same at the steady state", "1"),
    "steady_variance": ("of N4, between cells", "1"),
    "relaxation": ("until N4 stays within 1/e of its greatest distance from steady", "s"),
    "two_state_leaving": ("effective rate off the membrane, fitted; not the scheme's", "s-1"),
    "two_state_returning": ("effective rate back to it, fitted; not the scheme's", "s-1"),
    "two_state_miss": ("the most that eq. 8 with these rates misses N4 by", "1"),
}
# By figure: its dimension, its meaning, and its names for the PDE and for the agents.
APART_BY_WAY = {
    "autocorrelation": ("lag", "of the steady N4", "pde_autocorrelation", "autocorrelation"),
    "distribution": ("value", "chance of each steady N4", "pde_distribution", "distribution"),
    "sensitivity": ("rate", "d ln N4 / d ln rate, steady", "sensitivity", "agent_sensitivity"),
}


def n4_study(
    model: Model,
    *,
    internal: float = 200,
    pde_only: bool = False,
    replicates: int | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Study N₄, the number of vesicles on the membrane, by the PDE and the agents, with a verdict.

    N₄ counts all states that are on the membrane. A scheme of your own keeps its fusion and its
    interactions, and must have a steady state. With interactions, the PDE's variance and
    autocorrelation come from the linear-noise approximation.

    The paper's model is studied under each recycling `rule`, without fusion and the attraction,
    whose effect is then measured apart. Eqs. 8 and 9 and the master equation are two more ways.

    Parameters
    ----------
    model
        The model. The times of the curves are chosen from its rates, not from `run.times`.
    internal
        The wanted number of internal vesicles, for which the initial count is worked out in the
        paper's model.
    pde_only
        Whether to run no agents. Their figures are then NaN, and there is no verdict.
    replicates
        The number of cells to simulate, at least 20. By default it is `run.replicates`; if that is
        at its own default of 1,000, it is lowered to what takes about half a minute, or to 60.
    progress
        Whether to show progress bars on standard error.

    Returns
    -------
    xarray.Dataset
        By `way`: `n4` through time, `steady_n4`, `steady_variance`, the `relaxation` time in s,
        and how far the best equation of eq. 8's form is from the curve (`two_state_miss`). The
        agents' `distribution` and `autocorrelation` stand beside `pde_distribution` and
        `pde_autocorrelation`, and the PDE's `sensitivity` to each `rate` beside
        `agent_sensitivity`. Each has an `_error`. The attributes hold the `verdict` and its
        `explanation`. docs/n4.md lists the rest.

    Examples
    --------
    >>> from vesicula import model, validation
    >>> states = {"docked": {"on": "membrane"}, "free": {"diffusion": 0.1}}
    >>> dock = {"from": "free", "to": "docked", "rate": "0.02 * max(0, 1 - count(docked) / 60)"}
    >>> leave = {"from": "docked", "to": "free", "rate": 0.05}
    >>> scheme = {"states": states, "transitions": {"dock": dock, "leave": leave}}
    >>> own = model.Model().with_settings(scheme | {"start.shares": {"free": 1}})
    >>> pde = validation.n4_study(own, pde_only=True).sel(way="pde")
    >>> round(float(pde["steady_n4"]), 1), round(float(pde["steady_variance"]), 1)
    (40.4, 12.7)
    """
    if not 0 < internal <= 1e6:
        raise InputError(
            f"the number of internal vesicles must be above 0 and at most 1e6, not {internal}"
        )
    is_limited = replicates is None and model.run.replicates == Run().replicates
    model = seeded(model if model.scheme else plain_rates(model))
    model = model if replicates is None else model.with_settings({"run.replicates": replicates})
    _check(model, pde_only)
    with first_shortfall() as shortfall:
        study = _study(model, internal, pde_only, is_limited, progress)
    return study.assign_attrs(shortfall)


def require_membrane_state(model: Model) -> np.ndarray:
    """Mark the modes that N₄ counts, and refuse a scheme without any."""
    if (is_internal := kinetics_of(model).is_internal).all():
        raise InputError('N₄ counts the states with on = "membrane", and this scheme has none')
    return ~is_internal


def plain_rates(model: Model) -> Model:
    """Return the same model with the reduced rates Ω worked into its rates."""
    return replace(model, rates=model.effective_rates, reduced=Reduced())


def _check(model: Model, pde_only: bool) -> None:
    """Refuse before any work what cannot be done."""
    require_membrane_state(model)
    require_settling(model, "the study of N₄")
    check_scheme_fits(model)
    warn_of_slips(model)
    if not pde_only and model.run.replicates < FEWEST_REPLICATES:
        raise InputError(f"the N₄ study needs at least {FEWEST_REPLICATES} replicates")
    if not model.scheme:
        times = np.linspace(0, master.settling_time(model), _FRAMES // 4 + 1)
        check_continuum(fusing := with_fusion(model).with_settings({"run.times": times}))
        if not pde_only:
            check_agents(fusing)
    elif not pde_only:
        check_counted(model.with_settings({"run.times": kinetics_of(model).epoch_starts[-1] + 1}))
    if model.fusion.attraction and not model.scheme:
        warnings.warn(
            "the four ways leave out fusion.attraction, which changes N₄ under contact recycling; "
            "the figures with fusion have it",
            stacklevel=3,
        )


def _study(
    model: Model, internal: float, pde_only: bool, is_limited: bool, progress: bool
) -> xr.Dataset:
    """A scheme is one case, and the paper's model one for each rule."""
    frames, cases, own_rule, cost = None, {"": model}, "", 0.0
    if not model.scheme:
        frames, own_rule = (
            np.linspace(0, master.settling_time(model), _FRAMES + 1),
            model.rates.recycling,
        )
        cases = {rule: model.with_settings(APART | {"rates.recycling": rule}) for rule in RULES}
        duration = frames[-1] + 4 * model.run.times[-1]
        cost = seconds_a_cell(with_fusion(model), max(model.vesicles.count, internal), duration, 8)
    pdes = {
        rule: ByPde(case, rates_of(case) if rule == own_rule else {}, progress, frames)
        for rule, case in cases.items()
    }
    if is_limited and not pde_only:
        cost += sum(cost_of(cases[rule], pde) for rule, pde in pdes.items())
        affordable = to_digits(np.clip(_BUDGET / cost, _FEWEST_UNASKED, model.run.replicates), 2)
        model = model.with_settings({"run.replicates": int(affordable)})
    parts, found, pde = dict[str, xr.Dataset](), list[Difference](), pdes[own_rule]
    for rule, case in cases.items():
        case = case.with_settings({"run.replicates": model.run.replicates})
        in_all = 5.0 * len(cases) if not parts else 1.0
        agents = None if pde_only else ByAgents(case, pdes[rule], progress, in_all)
        parts[rule], own = _side_by_side(case, pdes[rule], agents)
        found += [one._replace(where=one.where + f" under {rule!r}" * bool(rule)) for one in own]
        if rule:
            counts = agents.steady_runs[:, 0, 0] if agents else None
            parts[rule] = with_closed_forms(parts[rule].sel(time=frames), case, internal, counts)
    study = new_result(model, "n4_scheme" if model.scheme else "n4", ()).drop_vars("time")
    study.update(parts[own_rule])
    if frames is not None:
        by_rule = [part.drop_dims("rate") for part in parts.values()]
        study.update(xr.concat(by_rule, xr.DataArray(list(RULES), dims="rule", name="rule")))
        study.update(fusion_effects(model, frames[::4], internal, pde_only, progress))
        settings = json.dumps(with_fusion(model).fusion.as_dict())
        study.attrs |= {"internal": internal, "fusion_settings": settings}
    study.attrs |= {"replicates": model.run.replicates * (not pde_only), "total": pde.total}
    study.attrs |= {"several": ""} | pde.notes
    case = cases[own_rule].with_settings({"run.replicates": model.run.replicates})
    return study.assign_attrs(judged(case, found, pde, progress) if found else {})


def _side_by_side(
    model: Model, pde: ByPde, agents: ByAgents | None
) -> tuple[xr.Dataset, list[Difference]]:
    """Both sides' figures for one case, and their differences."""
    theirs, ours, found = dict(pde.figures), agents.figures() if agents else {}, []
    (mean, _), (variance, _) = theirs["steady_n4"], theirs["steady_variance"]
    most = mean + 12 * math.sqrt(np.fmax(variance, mean) + 1)
    most = most if kinetics_of(model).sources or model.fusion.fission else model.vesicles.count
    values = np.arange(int(max(most, agents.steady_runs.max() if agents else 0)) + 1)
    theirs["distribution"], spread = (
        pde.distribution(values),
        np.full((2, len(pde.times)), math.nan),
    )
    if agents:
        found = [*differences(pde, ours, model.run.replicates, agents.nudged_replicates)]
        slopes, errors = ours["sensitivity"]
        ours["sensitivity"] = slopes, np.hypot(errors, ours["step_bias"][0])
        ours["distribution"], runs = agents.distribution(values), agents.runs
        spread = np.array([runs.var(axis=0, ddof=1), stats.sem((runs - runs.mean(axis=0)) ** 2)])
    part = xr.Dataset(
        {
            "two_state_n4": data_variable(
                "time", pde.two_state_n4, "eq. 8's form, fitted to the PDE"
            )
        },
        {
            "way": ["pde", "agents"],
            "time": data_variable("time", pde.times, "time", "s"),
            "lag": data_variable("lag", pde.lags, "lag", "s"),
            "value": data_variable("value", values, "N4"),
            "rate": data_variable(
                "rate", np.array([*pde.rates], str), "a transition, or a setting"
            ),
        },
    )

    def add(name: str, dims: str, both: np.ndarray, meaning: str, units: str = "1") -> None:
        part[name] = data_variable(dims, both[0], meaning, units)
        part[f"{name}_error"] = data_variable(dims, both[1], "its error", units)

    def sides(name: str) -> np.ndarray:
        return np.array([theirs[name], ours.get(name, math.nan * np.array(theirs[name]))], float)

    for name, words in _BY_WAY.items():
        add(name, "way" + " time" * (name == "n4"), sides(name).swapaxes(0, 1), *words)
    for name, (dim, meaning, *labels) in APART_BY_WAY.items():
        for label, both, way in zip(labels, sides(name), ("PDE", "agents"), strict=True):
            add(label, dim, both, f"{meaning}, by the {way}")
    add("variance", "time", spread, "of the agents' N4, between replicates")
    return part, found
