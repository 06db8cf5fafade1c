"""Walls, sources and schedules against exact results."""

import numpy as np
import pytest
from scipy import integrate, stats

from vesicula import agent, continuum
from vesicula.model import Cell, Model, Profile, Schedule, Scheme, Start, State, Transition

LEVEL = 0.001
AXON = {"cell": {"shape": "axon", "length": 4, "width": 1}, "mesh.size": 0.1}


def model(states, transitions=None, start=None, **run):
    scheme = Scheme(states, transitions or {}, start or Start())
    settings = {"vesicles.count": 1000, "run": {"seed": 1, "replicates": 40} | run}
    return Model(scheme=scheme).with_settings(AXON | settings)


def test_a_wall_absorbs_at_first_contact():
    leaky = model({"free": State(diffusion=0.5, at_membrane="outside")}, times=4)
    odd = np.arange(1, 200, 2) * np.pi
    left = (8 / odd**2 * np.exp(-0.5 * 4 * (odd / 8) ** 2)).sum()
    found = int(agent.simulate(leaky)["x"].count())
    assert stats.binomtest(found, 40_000, left).pvalue > LEVEL
    assert (
        stats.binomtest(found, 40_000, left + 0.05 * 0.58 / 4 * 2).pvalue < LEVEL
    )  # a wall astray
    assert continuum.solve(leaky)["count"].sum() == pytest.approx(1000 * left, rel=0.002)


def test_drift_and_diffusion_make_an_exponential_layer():
    pushed = model({"both": State(diffusion=0.1, speed=-1)}, times=12, replicates=4)
    x = agent.simulate(pushed)["x"].values.ravel()
    assert stats.kstest(x, stats.expon(scale=0.1).cdf).pvalue > LEVEL
    assert stats.kstest(x, stats.expon(scale=0.115).cdf).pvalue < LEVEL


@pytest.mark.parametrize("engine", ["event", "fixed-step"])
def test_a_source_that_stops_gives_a_poisson_number(engine):
    changes = {
        "supply": Transition("outside", "held", 10, schedule=Schedule((2,), (0,))),
        "decay": Transition("held", "outside", 0.2),
    }
    open_cell = model({"held": State()}, changes, times=3, replicates=400, engine=engine)
    open_cell = open_cell.with_settings({"vesicles.count": 0})
    mean = 50 * (1 - np.exp(-0.4)) * np.exp(-0.2)
    numbers = agent.simulate(open_cell)["x"].count("agent").values.ravel()
    assert abs(numbers.mean() - mean) < 3.3 * np.sqrt(mean / 400)
    assert abs(numbers.var(ddof=1) / mean - 1) < 3.3 * np.sqrt(2 / 400)
    assert continuum.solve(open_cell)["count"].sum() == pytest.approx(mean, rel=1e-3)


def test_a_rate_that_varies_along_the_way_is_integrated():
    """A motor that runs at 1 µm/s from x = 0, and is lost at the rate x/4."""
    lost = Transition("run", "outside", 1, Profile("nucleus", (0, 4), (0, 1)))
    states = {"soma": State(on="nucleus"), "run": State(speed=1)}
    runs = model(states, {"go": Transition("soma", "run", 1e6), "lost": lost}, times=3)
    assert (
        stats.binomtest(int(agent.simulate(runs)["x"].count()), 40_000, np.exp(-9 / 8)).pvalue
        > LEVEL
    )


def test_a_motor_slides_along_an_edge_and_rests_in_the_corner():
    square = Cell([(-5, -5), (5, -5), (5, 5), (-5, 5)], None, (0, 0))
    states = {"bound": State(on="membrane"), "out": State(speed=0.5, at_membrane="slide")}
    scheme = Scheme(states, {"go": Transition("bound", "out", 1e6)})
    settings = {"vesicles.count": 50, "run": {"times": [0, 6], "replicates": 1, "seed": 1}}
    agents = agent.simulate(Model(cell=square, scheme=scheme).with_settings(settings))
    before, after = np.minimum(abs(agents["x"]), abs(agents["y"])).values[0]
    path = integrate.solve_ivp(lambda _, u: 0.5 * u / np.hypot(u, 5), (0, 6), before, rtol=1e-9)
    assert after == pytest.approx(path.y[:, -1].clip(max=5), abs=1e-3)
    assert 0 < (after > 4.999).sum() < 50 and agents["on_wall"].all()
