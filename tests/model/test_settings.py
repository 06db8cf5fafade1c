import numpy as np
import pytest
from cells import CONTROL

from vesicula.model import InputError, Model
from vesicula.model.scheme.short_form import rate_table


@pytest.mark.parametrize(
    ("reading", "expected"),
    [
        ("forward", [0.925 * 0.33, 0.33, 0.02, 0.02, 0.85 * 0.00083, 0.00083]),
        ("backward", [0.05, 0.05 / 0.925, 0.01, 0.01, 0.0033, 0.0033 / 0.85]),
        ("relative", [0.925 * 0.05, 0.33, 0.01, 0.02, 0.85 * 0.0033, 0.00083]),
    ],
)
def test_readings_of_the_reduced_rates(reading, expected):
    r = Model().with_settings(CONTROL | {"reduced.reading": reading}).effective_rates
    found = [r.free_to_plus, r.plus_to_free, r.minus_to_fusing, r.fusing_to_minus]
    assert [*found, r.membrane_to_free, r.free_to_membrane] == pytest.approx(expected)


def test_reduced_rates_apply_once_and_on_top_of_the_rates():
    model = Model().with_settings({"reduced": {"omega_1": 2, "reading": "relative"}})
    model = model.with_settings({"rates.free_to_plus": 0.1}).with_settings({"run.seed": 1})
    assert (model.effective_rates.free_to_plus, model.effective_rates.free_to_minus) == (0.2, 0.05)


def test_the_transition_table():
    expected = [
        [0, 0.05, 0.05, 0, 0, 0.00083],
        [0.33, 0, 0, 0.01, 0, 0],
        [0.33, 0, 0, 0, 0.01, 0],
        [0, 0.02, 0.02, 0, 0, 0],
        [0, 0.02, 0.02, 0, 0, 0],
        [0.0033, 0, 0, 0, 0, 0],
    ]
    assert np.array_equal(rate_table(Model().rates), expected)
    anywhere = rate_table(Model().with_settings({"rates.recycling": "any"}).rates)
    assert anywhere[:, 5].tolist() == [0.00083] * 5 + [0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rates.free_to_plus": -1}, "rates.free_to_plus must be at least 0"),
        ({"rates.free_to_plus": float("nan")}, "must be a number"),
        ({"rates.free_to_plus": float("inf")}, "must be at most"),
        ({"rates.free_to_plus": True}, "must be a number"),
        ({"rates.free_to_pluss": 1}, "nearest is 'rates.free_to_plus'"),
        ({"rates.diffusion": 1}, "nearest is 'motion.diffusion'"),
        ({"seed": 1}, "nearest is 'run.seed'"),
        ({"vesicles.count": 2.5}, "whole number"),
        ({"vesicles.count": 10**400}, "at most"),
        ({"run.times": []}, "list of 1 to"),
        ({"run.engine": "fast"}, "one of event, fixed-step"),
        ({"mesh.size": 0}, "at least"),
        ({"reduced": {"omega_1": 0, "reading": "backward"}}, "above 0"),
        ({"run.seed": 1, "RUN": {"Seed": 2}}, "twice"),
        ({"cell": {"shape": "branched", "radius": 3}}, "do not apply"),
        ({"cell.id": "02"}, "need an outline file"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        Model().with_settings(settings)


def test_settings_round_trip():
    model = Model().with_settings(CONTROL | {"cell.shape": "annulus", "run.times": [9, 3, 9]})
    assert model.run.times == (3, 9)
    assert Model().with_settings(model.settings()) == model
