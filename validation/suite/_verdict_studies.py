"""Whether the verdict raises alarms when it should, and only then."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import stats

from ... import agent, continuum, coupling
from ...geometry.cell import Cell
from ...model import Model
from ...model.scheme.short_form import FUSING_MINUS, FUSING_PLUS, MINUS, PLUS
from .checks import SIGMAS, Check, Curve, Effort, Plot, Study


def _p_values(model: Model, pde: xr.Dataset, trials: int) -> np.ndarray:
    seeds = (model.run.seed or 0) + np.arange(trials)
    runs = (agent.simulate(model.with_settings({"run.seed": seed})) for seed in seeds)
    return np.array([coupling.compare(run, pde).attrs["p_value"] for run in runs])


def _binomial_error(share: np.ndarray, trials: int) -> np.ndarray:
    return np.sqrt(share * (1 - share) / trials)


def false_alarms(effort: Effort) -> Study:
    """Check that the right model raises alarms no more often than the level allows."""
    model = effort.model({"run.replicates": effort.pick(10, 50)})
    trials = effort.pick(150, 1000)
    p_values, levels = (
        _p_values(model, continuum.solve(model), trials),
        np.array([0.01, 0.05, 0.1, 0.2, 0.5]),
    )
    alarms = (p_values[:, None] < levels).mean(axis=0)
    bound = stats.binom.isf(stats.norm.sf(SIGMAS), trials, 0.05) / trials
    source = "between 0 and the level, up to the binomial bound"
    checks = [
        Check(
            "share of false alarms at a level of 0.05",
            0,
            source,
            alarms[1],
            bound,
            _binomial_error(alarms, trials)[1],
        )
    ]
    curves = [
        Curve("the level", levels, levels, dashed=True),
        Curve("measured", levels, alarms, _binomial_error(alarms, trials)),
    ]
    method = f"The right model, with {trials} seeds of {model.run.replicates} replicates each."
    return Study("False alarms", method, checks, Plot("level", "share of `disagree`", curves))


def power(effort: Effort) -> Study:
    """Measure how often the verdict catches a rate or a speed that is a few percent off."""
    model = effort.model({"run": {"replicates": 1000, "times": 600}, "vesicles.count": 1000})
    pde, trials, checks, curves = continuum.solve(model), effort.pick(1, 5), [], []
    for k, (key, right, far) in enumerate(
        (("rates.free_to_plus", 0.05, 5), ("motion.minus_speed", 0.33, 10))
    ):
        off = far * (np.array([1.0]) if effort.quick else np.array([0.1, 0.2, 0.4, 1.0]))
        wrong = (model.with_settings({key: right * (1 + percent / 100)}) for percent in off)
        caught = np.array(
            [(_p_values(m, pde, trials) < model.comparison.level).mean() for m in wrong]
        )
        checks.append(
            Check(f"share caught with {key} {far}% off", 1, "the design goal", caught[-1], 0)
        )
        curves.append(Curve(key, off, caught, _binomial_error(caught, trials), k))
    method = (
        "A million agents with one setting wrong, against the right PDE at 600 s; seeds for "
        f"each point: {trials}."
    )
    return Study(
        "Power", method, checks, Plot("error in the setting (%)", "share of `disagree`", curves)
    )


def _leaking(model: Model) -> xr.Dataset:
    """Vesicles get 0.02 µm into the nucleus."""
    cell, centre = model.cell, model.cell.nucleus.mean(axis=0)
    inward = (centre - cell.nucleus) / np.hypot(*(centre - cell.nucleus).T)[:, None]
    return agent.simulate(
        replace(model, cell=Cell(cell.membrane, cell.nucleus + 0.02 * inward, cell.mtoc))
    )


def _swapped(model: Model) -> xr.Dataset:
    """At equal rates, this is the same as the two motors running the wrong way."""
    agents, swap = agent.simulate(model), np.arange(6, dtype=np.int8)
    swap[[PLUS, MINUS, FUSING_PLUS, FUSING_MINUS]] = MINUS, PLUS, FUSING_MINUS, FUSING_PLUS
    agents["mode"].values[:] = swap[agents["mode"].values]
    return agents


def _changed(settings: dict) -> Callable[[Model], xr.Dataset]:
    return lambda model: agent.simulate(model.with_settings(settings))


def _handed_over(model: Model) -> xr.Dataset:
    first = coupling.to_continuum(agent.simulate(model.with_settings({"run.times": 300})))
    field = continuum.solve(model.with_settings({"run.times": 600}), start=first)
    return agent.simulate(model, start=coupling.to_agents(field))


def wrong_models(effort: Effort) -> Study:
    """Check that models with a known fault, such as a leaking wall, get `disagree`."""
    model = effort.model({"run.times": 900})
    pde, shifted = continuum.solve(model), np.add(model.cell.mtoc, (0, 0.3))
    cases = {
        "a leaking wall": _leaking,
        "swapped directions": _swapped,
        "the wrong recycling rule": _changed({"rates.recycling": "any"}),
        "no diffusion": _changed({"motion.diffusion": 0}),
        "no state 3": _changed({"rates": {"plus_to_fusing": 0, "minus_to_fusing": 0}}),
        "the MTOC 0.3 µm off": _changed({"cell.mtoc": shifted}),
    }
    results = [coupling.compare(make(model), pde) for make in cases.values()]
    checks = [
        Check(
            f"{name}: `disagree`", 1, "1 for yes", float(result.attrs["verdict"] == "disagree"), 0
        )
        for name, result in zip(cases, results, strict=True)
    ]
    curves = [
        Curve(name, r["band_distance"], r["band_residual"].sel(state="plus")[0], None, k)
        for k, (name, r) in enumerate(zip(cases, results, strict=True))
    ]
    method = "Agents with one fault each, against the right PDE at 900 s."
    return Study(
        "Wrong models",
        method,
        checks,
        Plot("distance from the MTOC (µm)", "residual of state 1 (standard errors)", curves),
    )


def right_models(effort: Effort) -> Study:
    """Check that an unbroken run, and one handed to the PDE and back, get `agree`."""
    model = effort.model(
        {"run.times": 900, "rates": {"recycling": "contact", "free_to_membrane": 0.005}}
    )
    pde, checks, curves = continuum.solve(model), [], []
    cases = {"an unbroken run": agent.simulate, "a run handed to the PDE and back": _handed_over}
    for k, (name, make) in enumerate(cases.items()):
        result = coupling.compare(make(model), pde, level=1e-4)
        checks.append(
            Check(f"{name}: `agree`", 1, "1 for yes", float(result.attrs["verdict"] == "agree"), 0)
        )
        total = result.sel(state="total").isel(time=0)
        curves.append(
            Curve(name, total["band_distance"], total["agent_band"], total["agent_band_error"], k)
        )
    curves.append(Curve("unbroken PDE", total["band_distance"], total["pde_band"], None, 2))
    method = (
        "Recycling by `contact`, at 900 s. The handed run is agents to 300 s, the PDE to 600 "
        "s, then agents again."
    )
    return Study(
        "Contact and hand-over",
        method,
        checks,
        Plot("distance from the MTOC (µm)", "vesicles / µm", curves),
    )
