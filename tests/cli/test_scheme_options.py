"""The command line's handling of users' own schemes."""

import pytest

from vesicula import formats
from vesicula.cli import main
from vesicula.cli._options import free_from, grid_from

SCHEME = """
cell = { shape = "axon", length = 5 }
vesicles = { count = 20 }
run = { times = 10, replicates = 3, seed = 1 }
[states]
Tip = { on = "membrane" }
"Free n=1" = { diffusion = 0.1 }
[transitions]
"Let go" = { from = "Tip", to = "Free n=1", rate = 0.1 }
"""


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scheme.toml").write_text(SCHEME)
    return lambda text, *more: main([*text.split(), *more, "--quiet"])


def test_names_keep_their_case_and_spaces():
    assert grid_from(["Transitions.Let go.rate=1,2", "Rates.Recycling=ANY"]) == {
        "Transitions.Let go.rate": [1, 2],
        "rates.recycling": ["any"],
    }
    free = free_from("Omega_1 omega_5,states.A, b=2.speed=-2:-1 transitions.my count.rate,count")
    assert free == dict.fromkeys(["omega_1", "omega_5", "transitions.my count.rate", "count"]) | {
        "states.A, b=2.speed": (-2, -1)
    }


@pytest.mark.filterwarnings("default")
def test_an_unreached_state_is_told_once(command, capsys):
    changes = "--set", "states.New One={}", "--set", "states.free n=1.diffusion=0.2"
    assert command("simulate scheme.toml --out a.nc", *changes) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("vesicula: warning: states.New One is never reached")
    assert formats.load_model("a.nc").scheme.states["Free n=1"].diffusion == 0.2


def test_a_cell_without_a_nucleus_replaces_the_axon(command, tmp_path):
    (tmp_path / "cell.csv").write_text("x_um,y_um\n0,0\n4,0\n4,4\n0,4\n")
    assert command("simulate scheme.toml --cell cell.csv --no-nucleus --out a.nc") == 0
    assert formats.load_model("a.nc").cell.mtoc.tolist() == [2, 2]


def test_an_empty_steady_state_is_no_start(command, capsys):
    sink = "--set", "states.Free n=1.at_nucleus=outside"
    assert command("simulate scheme.toml --start steady --out a.nc", *sink) == 2
    assert "empty cell" in capsys.readouterr().err


@pytest.mark.slow
def test_an_exported_table_serves_compare_and_features(command, tmp_path):
    for words in (
        "simulate scheme.toml --out a.nc",
        "solve scheme.toml --out c.nc",
        "export a.nc --out a.csv",
        "compare a.csv c.nc --visible internal --out compared",
        "features a.csv --model scheme.toml --visible internal --out features",
    ):
        assert command(words) == 0
    rows = (tmp_path / "features/features.csv").read_text().splitlines()
    assert len(rows) - 1 == (formats.load("a.nc")["state"] == 1).sum()
