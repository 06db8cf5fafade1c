"""Models with formulas whose answers are known. Each case gives a sample and its true mean."""

import numpy as np
import shapely
from cells import MEMBRANE, NUCLEUS
from scipy import integrate

from vesicula import agent
from vesicula.agent.passage import first_passages
from vesicula.model import Cell, Model
from vesicula.model.kinetics import GONE

NOTCHED = Cell(MEMBRANE, NUCLEUS)
AXON = {"shape": "axon", "length": 3, "width": 2}


def scheme(cell, states, vesicles, settings=None):
    model = Model(cell=cell) if isinstance(cell, Cell) else Model().with_settings({"cell": cell})
    given = {"states": states, "start.shares": {next(iter(states)): 1}, "run.seed": 1}
    given |= {"vesicles.count": min(vesicles, 1000), "run.replicates": max(vesicles // 1000, 1)}
    return model.with_settings(given | (settings or {}))


def at_the_end(model, *names):
    agents = agent.simulate(model).isel(time=-1)
    return [agents[name].values.ravel() for name in names]


def exit_times(model):
    return first_passages(model, [GONE], 1e6, None, False).time


def settled(state, density, feature, vesicles, time=40, start=None):
    """A feature of the place in a notched cell, after a start that is even, or else as given."""
    settings = {"run.times": time} | ({"start.profile": start} if start else {})
    x, y = at_the_end(scheme(NOTCHED, {"free": state}, vesicles, settings), "x", "y")
    grid = np.mgrid[-1:11:0.005, -1:9:0.005].reshape(2, -1) + 0.0025
    grid = grid[:, shapely.contains_xy(NOTCHED.cytosol, *grid)]
    weights = density(*grid)
    return 1.0 * feature(x, y), np.average(feature(*grid), weights=weights)


def _even(x, y):
    return np.ones_like(x)


def _wave(x, y):
    return np.sin(x) + 0.3 * y


def landscape(vesicles):
    state = {"diffusion": 0.2, "landscape": "0.1 * sin(x) + 0.03 * y"}
    return settled(state, lambda x, y: np.exp(_wave(x, y) / 2), _wave, vesicles, 400)


def smooth_diffusion(vesicles):
    return settled({"diffusion": "0.03 * exp(sin(x) + 0.3 * y)"}, _even, _wave, vesicles, 20)


def jump_of_diffusion(vesicles):
    state = {"diffusion": "0.02 + 0.18 * (x > 5)"}
    return settled(state, _even, lambda x, y: (x > 4) & (x < 5), vesicles, 20)


def jump_of_landscape(vesicles):
    state, start = {"diffusion": 0.1, "landscape": "0.15 * (x > 5)"}, "exp(1.5 * (x > 5))"
    return settled(
        state, lambda x, y: np.exp(1.5 * (x > 5)), lambda x, y: x > 5, vesicles, 20, start
    )


def harmonic_well(vesicles):
    """The variance is D over the stiffness."""
    state = {"diffusion": 0.01, "landscape": "-0.125 * ((x - 1.5) ** 2 + (y - 1) ** 2)"}
    x, y = at_the_end(scheme(AXON, {"free": state}, vesicles, {"run.times": 30}), "x", "y")
    return ((x - 1.5) ** 2 + (y - 1) ** 2) / 2, 0.04


def narrow_well(vesicles):
    """A groove 0.02 µm wide, which the vesicles must find."""
    state = {"diffusion": 0.5, "landscape": "exp(-((x - 0.25) / 0.02) ** 2)"}
    cell = AXON | {"length": 0.5, "width": 1}
    (x,) = at_the_end(scheme(cell, {"free": state}, vesicles, {"run.times": 0.12}), "x")
    grid = (np.arange(100_000) + 0.5) / 200_000
    weights = np.exp(2 * np.exp(-(((grid - 0.25) / 0.02) ** 2)))
    return 1.0 * (abs(x - 0.25) < 0.03), np.average(abs(grid - 0.25) < 0.03, weights=weights)


def _along_an_axon(state, diffusion, height, reactivity, vesicles):
    """The mean time from an even start to the far end, by the backward equation's two integrals."""
    x = np.linspace(0, 3, 300_001)
    density = np.exp(
        integrate.cumulative_trapezoid(np.gradient(height(x), x) / diffusion(x), x, initial=0)
    )
    behind = integrate.cumulative_trapezoid(density, x, initial=0)
    exact = integrate.trapezoid(behind / (density * diffusion(x)) * x / 3, x)
    times = exit_times(scheme(AXON, {"free": state}, vesicles))
    return times, exact + behind[-1] / (density[-1] * reactivity)


def through_a_jump(vesicles):
    state = {"diffusion": "0.2 + 0.8 * (x > 1.5)", "at_membrane": "outside"}
    return _along_an_axon(state, lambda x: 0.2 + 0.8 * (x > 1.5), lambda x: 0 * x, np.inf, vesicles)


def over_a_thin_barrier(vesicles):
    state = {"diffusion": 1, "landscape": "-3 * (abs(x - 2) < 0.03)", "at_membrane": "outside"}
    return _along_an_axon(
        state, np.ones_like, lambda x: -3.0 * (abs(x - 2) < 0.03), np.inf, vesicles
    )


def drift_to_a_reactive_wall(vesicles):
    state = {"diffusion": "0.1 + 0.1 * x", "velocity": [0.1, 0]}
    state["at_membrane"] = {"to": "outside", "reactivity": 0.1}
    return _along_an_axon(state, lambda x: 0.1 + 0.1 * x, lambda x: 0.1 * x, 0.1, vesicles)


def pressed_on_a_reactive_wall(vesicles):
    state = {"diffusion": 0.02, "speed": 0.5, "at_membrane": {"to": "outside", "reactivity": 0.02}}
    return _along_an_axon(state, lambda x: 0.02 + 0 * x, lambda x: 0.5 * x, 0.02, vesicles)


def reactive_nucleus(vesicles, reactivity=0.3):
    inner, outer = 1, 3
    state = {"diffusion": 1, "at_nucleus": {"to": "outside", "reactivity": reactivity}}
    cell, ring = {"shape": "annulus", "radius": outer, "nucleus_radius": inner}, outer**2 - inner**2
    exact = outer**4 / (2 * ring) * np.log(outer / inner) - (3 * outer**2 - inner**2) / 8
    return exit_times(scheme(cell, {"free": state}, vesicles)), exact + ring / (
        2 * inner * reactivity
    )


def very_reactive_nucleus(vesicles):
    return reactive_nucleus(vesicles, 20)


def small_patch(vesicles):
    """0.2 µm in the middle of an axon's end. The constriction's term is from a conformal map."""
    state = {"diffusion": 1, "at_membrane": {"to": "outside", "where": "abs(y - 1) < 0.1"}}
    exact = 3**2 / 3 - 3 * 2 / np.pi * np.log(np.sin(np.pi * 0.2 / (2 * 2)))
    return exit_times(scheme(AXON, {"free": state}, vesicles)), exact


def diffusion_in_time(vesicles):
    """The variance is twice the integral of D."""
    state = {"diffusion": "0.01 * (1 + sin(t)) + 0.2 * exp(-((t - 3) / 0.05) ** 2)"}
    settings = {"run.times": 5, "start.profile": "abs(x - 10) < 0.001"}
    (x,) = at_the_end(scheme(AXON | {"length": 20}, {"free": state}, vesicles, settings), "x")
    return (x - 10) ** 2, 2 * (0.01 * (6 - np.cos(5)) + 0.01 * np.sqrt(np.pi))


# With the vesicles that a quick test can afford.
CASES = {
    **{landscape: 20_000, smooth_diffusion: 4000, jump_of_diffusion: 10_000},
    **{jump_of_landscape: 10_000, harmonic_well: 20_000, narrow_well: 800, through_a_jump: 4000},
    **{over_a_thin_barrier: 800, drift_to_a_reactive_wall: 5000, pressed_on_a_reactive_wall: 5000},
    **{reactive_nucleus: 10_000, very_reactive_nucleus: 10_000, small_patch: 10_000},
    diffusion_in_time: 20_000,
}
