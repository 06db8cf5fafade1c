import runpy
from pathlib import Path

import pytest

from vesicula import formats

EXAMPLES = Path(__file__).parents[1] / "examples"
PRINTS = {
    "compare": "Verdict: agree",
    "hand_over": "Verdict: agree",
    "scan": "reduced.omega_5",
    "sweep": "standard errors",
    "knock_down": "neighbours",
    "fit_n4": "free_to_membrane",
}


@pytest.mark.parametrize(
    "script",
    [
        pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * (path.stem == "hand_over"))
        for path in sorted(EXAMPLES.glob("*.py"))
    ],
)
def test_examples_run(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script))
    assert PRINTS[script.stem] in capsys.readouterr().out


def test_the_example_settings_load():
    model = formats.load_model(EXAMPLES / "settings.toml")
    assert (model.cell.name, model.rates.recycling) == ("cell.csv", "contact")
