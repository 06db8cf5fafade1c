"""Features and fits for users' own schemes and cells."""

import numpy as np
import pytest

from vesicula import agent, formats, patterns
from vesicula.base.errors import InputError
from vesicula.model import Model, Scheme, State, Transition, model_of

SPEED, SUPPLY = "states.Going in.speed", "transitions.supply.rate"
MODEL = Model(
    scheme=Scheme(
        {"tip": State(on="membrane"), "Going in": State(speed=-0.2, at_nucleus="outside")},
        {"supply": Transition("outside", "tip", 2), "go": Transition("tip", "Going in", 0.2)},
    )
).with_settings(
    {
        "cell": {"shape": "axon", "length": 10},
        "vesicles.count": 0,
        "run": {"times": 30, "replicates": 4, "seed": 1},
    }
)


def test_distance_in_an_axon_is_the_share_of_its_length():
    found = patterns.features(agent.simulate(MODEL), visible="internal")
    assert found["distance"].values == pytest.approx(found["x"].values / 10)
    assert found["distance"].max() < 1


def test_without_a_nucleus_distance_is_from_the_mtocs_disc():
    cell = {"shape": "annulus", "radius": 8, "no_nucleus": True}
    found = patterns.features(agent.simulate(MODEL.with_settings({"cell": cell})))
    expected = (np.hypot(found["x"], found["y"]).values - 0.5) / 7.5
    assert found["distance"].values == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("free", "message"),
    [
        (["omega_1"], "has no Ω; name the numbers"),
        (["transitions.suply.rate"], f"nearest is {SUPPLY}"),
        (["run.time_step"], "numeric settings"),
        (["states.Going in.diffusion"], "first guess"),
        ({SPEED: (-1, 1)}, "of one sign"),
        (["vesicles.size_sigma"], "end of the range"),
    ],
)
def test_what_cannot_be_fitted_is_refused(free, message):
    with pytest.raises(InputError, match=message):
        patterns.fit(MODEL, agent.simulate(MODEL), free=free)


def test_a_rate_that_an_omega_overrides_is_not_fitted():
    with pytest.raises(InputError, match="has no effect"):
        patterns.fit(Model(), agent.simulate(MODEL), free=["omega_1", "rates.free_to_plus"])


def test_a_table_read_for_another_model_cannot_tell_what_is_visible(tmp_path):
    (tmp_path / "t.csv").write_text("x_um,y_um,state\n1,1,0\n")
    with pytest.raises(InputError, match="not the model's"):
        patterns.fit(MODEL, formats.load_vesicles(tmp_path / "t.csv"), visible="internal")


@pytest.mark.slow
def test_a_fit_finds_a_negative_speed_and_a_sources_rate():
    guess = MODEL.with_settings({SPEED: -0.5, SUPPLY: 1, "run.seed": 2})
    free = {SPEED.lower(): (-0.4, -0.1), SUPPLY: (1, 4)}
    cells = agent.simulate(MODEL.with_settings({"run.replicates": 2}))
    found = patterns.fit(guess, cells, free=free, trials=300)
    assert found["parameter"].values.tolist() == [SPEED, SUPPLY] and found["determined"].all()
    # None has left by 30 s, so the vesicles that are there give the likeliest supply exactly.
    supply = float((cells["mode"] >= 0).sum()) / (2 * 30)
    assert found["estimate"][1] == pytest.approx(supply, rel=0.05)
    assert -0.25 < found["low"][0] < -0.2 < found["high"][0] < -0.15
    assert model_of(found).scheme.states["Going in"].speed == pytest.approx(found["estimate"][0])
