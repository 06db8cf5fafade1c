"""Both engines, the PDE and the verdict on the three schemes with independent solutions."""

from functools import cache

import numpy as np
import pytest
from references import (
    NAMES,
    WALKERS,
    agent_counts,
    pde_counts,
    reference_counts,
    reference_model,
    total_variation,
)
from scipy import stats

from vesicula import agent, continuum, coupling

pytestmark = pytest.mark.slow
LEVEL = 0.001
RATES = {"delivery": "uptake", "axon": "bind_forward", "sliding": "bind_in"}


@cache
def solved(name):
    return continuum.solve(reference_model(name))


@cache
def simulated(name):
    return agent.simulate(reference_model(name, {"run.replicates": 300}))


def p_value(name, agents):
    """A χ² over the well-filled bins, with the noise of a reference that is itself a sample."""
    runs = agents.sizes["replicate"]
    found, expected = agent_counts(name, agents), runs * reference_counts(name)
    variance = expected * (1 + (name == "sliding") * runs * 350 / WALKERS)
    full = expected > 20
    chi2 = np.where(full, (found - expected) ** 2 / variance.clip(1), 0).sum(axis=(1, 2))
    return len(chi2) * stats.chi2.sf(chi2, full.sum(axis=(1, 2))).min()


def ten_percent_off(name, settings):
    rate = reference_model(name).scheme.transitions[RATES[name]].rate
    return reference_model(name, {f"transitions.{RATES[name]}.rate": 1.1 * rate} | settings)


@pytest.mark.parametrize(("name", "allowed"), list(zip(NAMES, (0.005, 0.005, 0.02), strict=True)))
def test_the_pde_matches(name, allowed):
    assert total_variation(pde_counts(name, solved(name)), reference_counts(name)).max() < allowed


@pytest.mark.parametrize("name", NAMES)
def test_the_event_engine_matches_and_agrees(name):
    assert p_value(name, simulated(name)) > LEVEL
    assert coupling.compare(simulated(name), solved(name)).attrs["verdict"] == "agree"


@pytest.mark.parametrize("name", NAMES)
def test_the_fixed_step_engine_matches(name):
    model = reference_model(name, {"run": {"engine": "fixed-step", "replicates": 10}})
    assert p_value(name, agent.simulate(model)) > LEVEL


@pytest.mark.parametrize("name", NAMES)
def test_a_rate_that_is_a_tenth_off_is_caught(name):
    wrong = agent.simulate(ten_percent_off(name, {"run.replicates": 300}))
    assert p_value(name, wrong) < LEVEL
    assert coupling.compare(wrong, solved(name)).attrs["verdict"] == "disagree"
