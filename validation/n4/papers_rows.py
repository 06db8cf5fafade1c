"""What only the paper's model has: closed forms, the initial count, and fusion measured apart."""

import math

import numpy as np
import xarray as xr
from scipy import stats

from ... import agent, continuum, coupling
from ...base.statistics import ratio_of_sums
from ...base.variables import data_variable
from ...coupling.statistics.multinomial import multinomial_p
from ...model import Model
from ...model.presets import EXAMPLE_FUSION
from ...model.scheme.short_form import MEMBRANE
from ...model.variants import NO_FUSION
from ..paper.table import is_internal
from . import master
from ._relaxation import relaxation_time

RULES, WAYS = ("free", "any", "contact"), ("eq8", "master", "pde", "agents")
QUANTITIES = ("number", "n4", "number_share", "mass_share")
APART = {"fusion": NO_FUSION["fusion"] | {"attraction": 0}}  # the paper's vesicles never meet
_FACTORS = (1.0, 1.3, 1.7, 2.3, 3.2, 4.5)  # initial counts to try, over the internal count


def with_fusion(model: Model) -> Model:
    """The model's own fusion and fission or, if it has none, an example's constants."""
    return model if model.fusion.active else model.with_settings(EXAMPLE_FUSION)


def with_closed_forms(
    study: xr.Dataset, model: Model, internal: float, counts: np.ndarray | None
) -> xr.Dataset:
    """Add eq. 8 and the master equation as two more ways. `counts` are of steady cells."""
    rates, count, times = model.rates, model.vesicles.count, study["time"].values
    study, known = study.reindex(way=list(WAYS)), 1.0 if master.closes(rates) else math.nan

    def curves(at: np.ndarray) -> np.ndarray:
        by_master = known * count * master.membrane_share(rates, at)
        return np.array([coupling.n4_rate_equation(model, at), by_master])

    steady = np.array([coupling.n4_steady(model), known * count * master.steady_share(rates)])
    dense = np.append(0, times[-1] * np.geomspace(1e-7, 1, 4000))
    rows = {"n4": curves(times), "steady_n4": steady, "steady_variance": steady - steady**2 / count}
    rows["relaxation"] = np.array(
        [relaxation_time(dense, c) for c in curves(dense) - steady[:, None]]
    )
    for name, values in rows.items():
        study[name][:2], study[f"{name}_error"][:2] = values, 0
    share, error = (study[name].values / count for name in ("steady_n4", "steady_n4_error"))
    inside, pde = np.where(share < 1 - 1e-9, 1 - share, math.nan), study["n4"].values[2]
    memory = master.membrane_share(rates, study["lag"].values) - share[1]
    memory /= inside[1] if share[1] > 1e-9 else math.nan
    modes = np.append(known * master.relaxation_times(rates), np.full(5, np.nan))[:5]
    binomial, fits = study["pde_distribution"].values, math.nan
    if counts is not None:
        seen = np.bincount(counts.astype(int), minlength=len(binomial))[None]
        fits = multinomial_p(seen, len(counts) * binomial[None], 0 * seen)
    return study.assign(
        steady_share=data_variable("way", share, "of all vesicles, on the membrane"),
        steady_share_error=data_variable("way", error, "its error"),
        initial_needed=data_variable("way", internal / inside, "N(0) for the internal count"),
        initial_needed_error=data_variable("way", internal * error / inside**2, "its error"),
        mode_time=data_variable("decay_mode", modes, "of the master equation's decay", "s"),
        binomial_variance=data_variable("time", pde * (1 - pde / count), "from the PDE's N4"),
        binomial=data_variable("value", binomial, "with the PDE's steady share"),
        binomial_p_value=data_variable("", fits, "of a G-test of the agents against it"),
        master_autocorrelation=data_variable("lag", memory, "from the master equation"),
    )


def _fusing_agents(model: Model, progress: bool) -> np.ndarray:
    """The `QUANTITIES` by time, and their errors."""
    agents = agent.simulate(model, progress=progress)
    bound, size = agents["mode"].values == MEMBRANE, np.nan_to_num(agents["size"].values)
    number, n4, one = (size > 0).sum(axis=2), bound.sum(axis=2), np.ones(bound.shape[:2])
    pairs = (number, one), (n4, one), (n4, number), ((size * bound).sum(axis=2), size.sum(axis=2))
    ratios = [ratio_of_sums(*pair) for pair in pairs]
    return np.array([[ratio.value for ratio in ratios], [ratio.error for ratio in ratios]])


def fusion_effects(
    model: Model, times: np.ndarray, internal: float, pde_only: bool, progress: bool
) -> xr.Dataset:
    """Measure what fusion does to N₄, the membrane's share and the initial count needed."""
    fusing = with_fusion(model).with_settings({"run.times": times})
    pde, needed = continuum.solve(fusing, progress=progress), np.full((2, 2), math.nan)
    mean, error = np.full((2, len(QUANTITIES), len(times)), math.nan)
    if not pde_only:
        mean, error = _fusing_agents(fusing, progress)
        pair = model.with_settings(APART), with_fusion(model)
        needed = np.array([_initial_count(own, internal, progress) for own in pair])

    def share(name: str) -> np.ndarray:
        """The membrane's share, which is the last row's, and its error."""
        values, errors = pde[name].values, pde[f"{name}_error"].values
        own, whole = values[:, -1] / values.sum(axis=1), values.sum(axis=1)
        return np.array([own, ((1 - own) * errors[:, -1] + own * errors[:, :-1].sum(1)) / whole])

    on_membrane = pde["mode_total"][:, MEMBRANE], pde["mode_total_error"][:, MEMBRANE]
    by_pde, pde_error = np.stack(
        [(pde["total"], pde["total_error"]), on_membrane, share("mode_total"), share("mass_total")],
        1,
    )
    rates, dims = model.effective_rates, "quantity fusion_time"
    exact = master.membrane_share(rates, times) * (1 if master.closes(rates) else math.nan)
    return xr.Dataset(
        {
            "fusion_agents": data_variable(dims, mean, "with fusion, from the agents"),
            "fusion_agents_error": data_variable(dims, error, "its standard error"),
            "fusion_pde": data_variable(dims, by_pde, "with fusion, from the PDE"),
            "fusion_pde_error": data_variable(dims, pde_error, "its discretisation error"),
            "fusion_master": data_variable("fusion_time", exact, "the master equation's share"),
            "initial_at_end": data_variable(
                "fusion", needed[:, 0], "N(0), by the last of run.times"
            ),
            "initial_at_end_error": data_variable("fusion", needed[:, 1], "its standard error"),
        },
        coords={
            "quantity": list(QUANTITIES),
            "fusion": ["off", "on"],
            "fusion_time": data_variable("fusion_time", times, "time", "s"),
        },
    )


def _initial_count(model: Model, internal: float, progress: bool) -> tuple[float, float]:
    """N(0) that leaves `internal` vesicles inside at the last of `run.times`; NaN if none does.

    A ladder of counts brackets it. A last run at the interpolated count then corrects it.
    """

    def inside(count: int) -> tuple[float, float]:
        changed = model.with_settings({"vesicles.count": count, "run.times": model.run.times[-1]})
        found = is_internal(agent.simulate(changed, progress=progress))[:, 0].sum(axis=1)
        return float(found.mean()), float(stats.sem(found))

    below, reached_below = 0, 0.0
    for count in sorted({math.ceil(factor * internal) for factor in _FACTORS}):
        reached, _ = inside(count)
        if reached >= internal:
            slope = (reached - reached_below) / (count - below)
            guess = max(1, round(below + (internal - reached_below) / slope))
            reached, error = inside(guess)
            return guess + (internal - reached) / slope, error / slope
        below, reached_below = count, reached
    return math.nan, math.nan
