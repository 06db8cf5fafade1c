"""Sweeps of users' own schemes."""

import numpy as np
import pytest

from vesicula import agent, formats, sweeps
from vesicula.base.errors import InputError
from vesicula.model import Model, Scheme, State, Transition

KEY = "transitions.Come in/out.rate"
SCHEME = Scheme(
    {"Free one": State(diffusion=0.1), "held": State()},
    {
        "Come in/out": Transition("outside", "Free one", 1),
        "hold": Transition("Free one", "held", 0.1),
        "lose": Transition("held", "outside", 0.1),
    },
)
MODEL = Model(scheme=SCHEME).with_settings(
    {
        "cell": {"shape": "axon", "length": 4, "width": 6},
        "vesicles.count": 0,
        "run": {"times": [0, 10], "replicates": 100, "seed": 1},
    }
)


def test_a_source_gives_the_agents_counts_with_poisson_errors(tmp_path):
    result = sweeps.sweep(MODEL, {KEY: [1, 4]}, folder=tmp_path / "parts")
    formats.save(result, tmp_path / "sweep.nc")
    own = formats.load(tmp_path / "sweep.nc").sel({KEY.replace("/", "%2F"): 4}).squeeze()
    agents = agent.simulate(MODEL.with_settings({KEY: 4, "run.seed": int(own["run_seed"])}))
    held = agents["state"].values == 1
    assert (own["count"].sel(state="held") == held.sum(axis=2)).all()
    profile, error = (own[name].sel(time=10) for name in ("profile", "profile_error"))
    rings = np.histogram(agents["x"].values[held], range(5))[0]
    assert profile.sel(state="held").values == pytest.approx(rings / 100)
    assert error.values == pytest.approx(np.sqrt(profile.values / 100), rel=0.3)
    assert own["mu"].sel(time=0).isnull().all()

    assert sweeps.sweep(MODEL, {KEY: [1, 4]}, folder=tmp_path / "parts").identical(result)
    reordered = Scheme(dict(reversed(SCHEME.states.items())), SCHEME.transitions)
    other = Model(scheme=reordered, cell=MODEL.cell, vesicles=MODEL.vesicles, run=MODEL.run)
    with pytest.raises(InputError, match="order of the states"):
        sweeps.sweep(other, {KEY: [1, 4]}, folder=tmp_path / "parts")


def test_points_change_lists_and_whole_tables(tmp_path):
    points = [
        {"start.shares": {"held": 1}, "transitions.hold.schedule": {"s": [5], "factor": [0]}},
        {KEY: 2},
    ]
    model = MODEL.with_settings({"vesicles.count": 3, "run.replicates": 2})
    formats.save(sweeps.sweep(model, points, folder=tmp_path / "parts"), tmp_path / "sweep.nc")
    result = formats.load(tmp_path / "sweep.nc")
    assert result["count"].isel(cell=0, replicate=0, time=0).values.tolist() == [[0, 3], [3, 0]]
    assert result[KEY.replace("/", "%2F")].values.tolist() == [1, 2]
    assert result["start.shares.held"].values.tolist() == [1, 0]


def test_the_states_cannot_be_swept():
    with pytest.raises(InputError, match="same states"):
        sweeps.sweep(MODEL, {"states.held.group": ["a", "b"]})
