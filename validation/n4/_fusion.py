"""What fusion and fission do to N₄, and to the initial count that a cell needs."""

import math

import numpy as np
import xarray as xr
from scipy import stats

from ... import agent, continuum
from ...base.statistics import ratio_of_sums
from ...base.variables import data_variable
from ...model import Model
from ...model.presets import EXAMPLE_FUSION
from ...model.scheme.short_form import MEMBRANE
from ...model.variants import NO_FUSION
from ..paper.table import is_internal
from . import master

QUANTITIES = ("number", "n4", "number_share", "mass_share")
APART = {"fusion": NO_FUSION["fusion"] | {"attraction": 0}}  # the paper's vesicles never meet
_FACTORS = (1.0, 1.3, 1.7, 2.3, 3.2, 4.5)  # initial counts to try, over the internal count


def with_fusion(model: Model) -> Model:
    """The model's own fusion and fission or, if it has none, an example's constants."""
    return model if model.fusion.active else model.with_settings(EXAMPLE_FUSION)


def fusion_effects(model: Model, times: np.ndarray, internal: float, progress: bool) -> xr.Dataset:
    """Measure what fusion does to N₄, the membrane's share and the initial count needed."""
    fusing = with_fusion(model).with_settings({"run.times": times})
    agents, pde = (
        agent.simulate(fusing, progress=progress),
        continuum.solve(fusing, progress=progress),
    )
    bound, size = agents["mode"].values == MEMBRANE, np.nan_to_num(agents["size"].values)
    number, n4, one = (size > 0).sum(axis=2), bound.sum(axis=2), np.ones(bound.shape[:2])
    pairs = (number, one), (n4, one), (n4, number), ((size * bound).sum(axis=2), size.sum(axis=2))
    ratios = [ratio_of_sums(*pair) for pair in pairs]
    mean, error = [ratio.value for ratio in ratios], [ratio.error for ratio in ratios]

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
    needed = [
        _initial_count(m, internal, progress)
        for m in (
            model.with_settings(APART),
            with_fusion(model),
        )
    ]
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
                "fusion",
                [n for n, _ in needed],
                "N(0) for the internal count at the last of run.times",
            ),
            "initial_at_end_error": data_variable(
                "fusion", [e for _, e in needed], "its standard error"
            ),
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
