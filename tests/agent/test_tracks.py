import csv

import numpy as np
import pytest
from cells import small

from vesicula import agent, cli, formats, report
from vesicula.model import InputError, Model, Scheme, State, model_of


def axon(state, settings):
    run = {"cell.shape": "axon", "run": {"times": 10, "seed": 1}}
    return Model(scheme=Scheme({"=only": state})).with_settings(run | settings)


def test_steps_between_frames_have_the_models_drift_and_diffusion():
    model = axon(State(diffusion=0.01, speed=0.3), {"vesicles.count": 500})
    x = agent.track(model, 5, "all")["x"].values
    assert x.shape == (51, 500)
    steps = np.diff(x[:, (x[0] > 2) & (x[0] < 33)], axis=0)  # those that meet neither end
    assert abs(steps.mean() - 0.3 / 5) < 4 * steps.std() / np.sqrt(steps.size)
    assert steps.var() == pytest.approx(2 * 0.01 / 5, rel=4 * np.sqrt(2 / steps.size))


def test_chosen_vesicles_keep_their_numbers_and_their_cell():
    model = small({"run.times": 30, "fusion.affinity": 5})
    every, some = agent.track(model, 2, "all"), agent.track(model, 2, [9, 4])
    assert some["agent"].values.tolist() == [4, 9] and model_of(some) == model
    assert some["x"].equals(every["x"].sel(agent=[4, 9]))
    assert agent.track(small({"run.times": 3}), vesicles=1000).sizes["agent"] == 350


def test_tracks_go_on_from_a_start():
    start = agent.simulate(small({"run": {"times": 20, "replicates": 2}}))
    tracks = agent.track(small({"run.times": 30}), 1, 5, start=start)
    assert tracks["time"].values.tolist() == list(range(20, 31))
    assert tracks["x"].values[0] == pytest.approx(start["x"].values[0, 0, :5])


@pytest.mark.parametrize(
    ("rate", "vesicles", "message"),
    [
        (100, 1, "90,001 frames"),
        (0, 1, "must be 2 to"),
        (1, 0, "a count"),
        (1, [400], "no vesicle 400"),
    ],
)
def test_mistakes_are_named(rate, vesicles, message):
    with pytest.raises(InputError, match=message):
        agent.track(small(), rate, vesicles)


def test_the_table_has_the_columns_of_trackpy_and_napari(tmp_path):
    tracks = agent.track(axon(State(speed=-1, at_nucleus="outside"), {}), 2, 20)
    formats.export(tracks, tmp_path / "tracks.csv")
    with (tmp_path / "tracks.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[:4] == ["particle", "frame", "y", "x"] and rows[0]["mode"] == "'=only"
    assert len(rows) == tracks["x"].count() < tracks["x"].size
    for row in rows:
        assert float(row["x"]) == tracks["x"].values[int(row["frame"]), int(row["particle"])]
        assert [row[f"axis-{k}"] for k in range(3)] == [row["frame"], row["y"], row["x"]]
    back = formats.load_vesicles(tmp_path / "tracks.csv", model=model_of(tracks))
    assert back["x"].values.tolist() == [float(row["x"]) for row in rows]


def test_a_kymographs_slope_is_the_speed():
    run = {"cell.shape": "annulus", "run": {"times": 4, "seed": 1}}
    ring = Model(scheme=Scheme({"out": State(speed=0.5)})).with_settings(run)
    for model in (ring, axon(State(speed=0.5), {})):
        (lines,) = report.plot_kymograph(agent.track(model, 2, "all"), 120).axes[0].collections
        steps = np.diff(lines.get_segments(), axis=1)[:, 0]
        assert np.median(steps[:, 0] / steps[:, 1]) == pytest.approx(0.5, rel=0.01)


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = "simulate --set run.times=60 --frame-rate 0.5 --track 3,7 --out tracks.nc"
    assert cli.main(command.split()) == 0
    assert formats.load("tracks.nc")["x"].shape == (31, 2)
    for name in ("tracks.csv", "kymograph.png"):
        assert cli.main(["export", "tracks.nc", "--out", name]) == 0
        assert (tmp_path / name).stat().st_size > 1000
