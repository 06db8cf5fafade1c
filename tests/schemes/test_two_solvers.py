"""The two solvers held to each other on schemes other than the paper's."""

import numpy as np
import pytest
from cells import random_cells, small
from hypothesis import given, settings
from hypothesis import strategies as st
from references import reference_model

from vesicula import agent, continuum, coupling
from vesicula.model import Cell, Model, Scheme, Start, State, Transition
from vesicula.validation.suite.random_schemes import try_scheme

SLOW = pytest.mark.slow


@SLOW
@settings(max_examples=12)
@given(random_cells(), st.integers(0, 10**6))
def test_a_random_scheme_keeps_its_vesicles_in_any_cell(cell, seed):
    trial = try_scheme(Model(cell=cell).with_settings({"mesh.size": 0.6}), seed)
    assert trial.escaped == 0 and trial.imbalance < 1e-9 and trial.p_value > 1e-4


def fusing(affinity):
    """States that fuse while they diffuse, slide and rest, with a supply, in a cell of its own."""
    states = {
        "free": State(diffusion=0.1, fuses=True),
        "out": State(speed=0.4, at_membrane="slide", at_nucleus="slide", fuses=True),
        "held": State(fuses=True),
    }
    changes = [("free", "out", 0.2), ("out", "held", 0.2), ("held", "free", 0.3)]
    changes += [("outside", "free", 1), ("held", "outside", 0.02)]
    transitions = {f"{a} to {b}": Transition(a, b, rate) for a, b, rate in changes}
    return Model(cell=small().cell, scheme=Scheme(states, transitions)).with_settings(
        {
            "vesicles.count": 60,
            "fusion": {"affinity": affinity, "fission": 0.001},
            "run": {"times": 20, "replicates": 200, "seed": 1},
            "mesh.size": 0.5,
        }
    )


@SLOW
def test_the_engines_fuse_alike_whatever_the_motion():
    def number(model):
        runs = agent.simulate(model)["x"].count("agent").values
        return runs.mean(), runs.std() / np.sqrt(runs.size)

    stepped, error = number(fusing(0.05).with_settings({"run.engine": "fixed-step"}))
    for affinity, alike in ((0.05, True), (0.065, False)):
        found, own = number(fusing(affinity))
        assert (abs(found - stepped) < 3.3 * np.hypot(error, own)) == alike


@SLOW
def test_slow_fusion_agrees_with_the_mean_field():
    model = fusing(0.004).with_settings({"fusion.radius": np.inf})
    agents = agent.simulate(model)
    assert coupling.compare(agents, continuum.solve(model)).attrs["verdict"] == "agree"
    without = continuum.solve(model.with_settings({"fusion.affinity": 0}))
    assert coupling.compare(agents, without).attrs["verdict"] == "disagree"


@SLOW
def test_a_run_with_sources_goes_to_the_pde_and_back():
    def until(*times):
        return reference_model(
            "delivery", {"mesh.size": 0.6, "run": {"times": times, "replicates": 200}}
        )

    field = continuum.solve(until(350), start=coupling.to_continuum(agent.simulate(until(100))))
    handed = agent.simulate(until(400), start=coupling.to_agents(field))
    assert coupling.compare(handed, continuum.solve(until(350, 400))).attrs["p_value"] > 0.001


def test_a_cell_without_a_nucleus():
    states = {"free": State(diffusion=0.2), "in": State(speed=-0.5, at_nucleus="outside")}
    changes = {"on": Transition("free", "in", 0.1), "off": Transition("in", "free", 0.2)}
    cell = Cell(small().cell.membrane, None, (3, 3.5))
    model = Model(cell=cell, scheme=Scheme(states, changes, Start({"free": 1}))).with_settings(
        {"mesh.size": 0.5, "run": {"times": 30, "replicates": 200, "seed": 1}}
    )
    fields = continuum.solve(model)
    assert fields["removed"].item() > 20
    assert coupling.compare(agent.simulate(model), fields).attrs["verdict"] == "agree"


def test_what_lands_on_a_vertex_is_shared_alike_by_both_solvers():
    states = {"held": State(), "docked": State(on="nucleus")}
    scheme = Scheme(states, {"dock": Transition("held", "docked", 1, landing="nearest")})
    model = Model(cell=small().cell, scheme=scheme).with_settings(
        {"mesh.size": 0.5, "run": {"times": 3, "replicates": 200, "seed": 1}}
    )
    assert (
        coupling.compare(agent.simulate(model), continuum.solve(model)).attrs["verdict"] == "agree"
    )
