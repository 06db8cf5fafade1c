"""The effective drift and diffusivity."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from vesicula import continuum, coupling
from vesicula.model import InputError, Model, Profile, Schedule, Scheme, State, Transition


def two_states(**binding):
    states = {"free": State(diffusion=0.05), "riding": State(speed=-0.8, diffusion=0.01)}
    rates = {
        "bind": Transition("free", "riding", 0.3, **binding),
        "drop": Transition("riding", "free", 0.9),
    }
    return Model(scheme=Scheme(states, rates)).with_settings({"run.seed": 1})


def assert_agents_match(motion, twin=1.1):
    for name in ("drift", "diffusivity"):
        found, error = motion[f"agent_{name}"], motion[f"agent_{name}_error"]
        assert abs(found - motion[name]) < 3.3 * error < abs(found - twin * motion[name])


def test_two_states_match_the_closed_form():
    motion, riding = coupling.compare_motion(two_states(), agents=30_000), 0.3 / 1.2
    across = 0.05 * (1 - riding) + 0.01 * riding
    assert motion["drift"] == pytest.approx(-0.8 * riding)
    assert motion["diffusivity"] == pytest.approx(across + 0.8**2 * riding * (1 - riding) / 1.2)
    assert motion["diffusivity_across"] == pytest.approx(across)
    assert motion["mixing_time"] == pytest.approx(1 / 1.2) and motion["applies"]
    assert_agents_match(motion)


def test_the_tug_of_war_matches_its_agents():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/tug_of_war.py"))
    minus = example["Motor"](stall_force=4, forward_speed=0.6, backward_speed=0.07)
    scheme = example["tug_of_war"](4, 4, example["KINESIN"], minus)
    model = Model(scheme=scheme).with_settings({"run.seed": 1})
    assert_agents_match(coupling.compare_motion(model, agents=50_000))


def test_profiles_count_far_away_and_schedules_at_their_time():
    model = two_states(profile=Profile("nucleus", (1, 2), (5, 3)), schedule=Schedule((60,), (0,)))
    assert continuum.effective_motion(model, time=0)["drift"] == pytest.approx(-0.4)
    late = continuum.effective_motion(model)
    assert (late["drift"], late["diffusivity"]) == (0, 0.05)


def test_a_small_cell_or_a_short_life_is_told():
    short = two_states().with_settings({"cell": {"shape": "axon", "length": 2}})
    decay = {"transitions.decay": {"from": "free", "to": "outside", "rate": 1}}
    for model in (short, two_states().with_settings(decay)):
        assert not continuum.effective_motion(model)["applies"]


def test_the_papers_model_leaves_out_the_membrane():
    motion = continuum.effective_motion(Model())
    assert "membrane" not in motion["mode"] and abs(motion["drift"]) < 1e-12
    assert motion["lifetime"] == pytest.approx(1 / (0.00083 * motion["share"].sel(mode="free")))


def test_states_that_only_the_walls_join_have_no_single_motion():
    states = {"out": State(speed=1, at_membrane="in"), "in": State(speed=-1, at_nucleus="out")}
    with pytest.raises(InputError, match="'out'; 'in'"):
        continuum.effective_motion(Model(scheme=Scheme(states)))


def test_rates_too_far_apart_for_the_agents_still_give_the_figures():
    slow = {
        "states.resting": {},
        "transitions.rest": {"from": "free", "to": "resting", "rate": 1e-6},
        "transitions.wake": {"from": "resting", "to": "free", "rate": 1e-6},
    }
    motion = coupling.compare_motion(two_states().with_settings(slow))
    assert np.isnan(motion["agent_drift"]) and motion["drift"] < 0
