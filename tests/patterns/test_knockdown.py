"""Knock-downs of any scheme. test_fit.py has those of the paper's Ω."""

import csv
import math

import numpy as np
import pytest
import xarray as xr

from vesicula import formats, patterns, validation
from vesicula.base.errors import InputError
from vesicula.cli import main
from vesicula.model import Model
from vesicula.model.results import new_result

SCHEME = """
[cell]
radius = 4
nucleus_radius = 1
[parameters]
sites = 30
[states]
bound = { on = "membrane" }
free = { diffusion = 0.02 }
inward = { speed = -0.4 }
[transitions]
uptake = { from = "bound", to = "free", rate = 0.02 }
bind = { from = "free", to = "inward", rate = 0.1, schedule = { s = [10], factor = [0.5] } }
release = { from = "inward", to = "free", rate = 0.3 }
[vesicles]
count = 40
[run]
times = 30
"""
UPTAKE, SPEED, SITES = "transitions.uptake.rate", "states.inward.speed", "parameters.sites"
DOCKING = {
    "transitions.dock": {"from": "free", "to": "bound", "rate": "1 / (sites + count(bound))"}
}


@pytest.fixture
def plain(tmp_path):
    (tmp_path / "control.toml").write_text(SCHEME.replace("[parameters]\nsites = 30\n", ""))
    return formats.load_model(tmp_path / "control.toml")


@pytest.fixture
def control(plain):
    return plain.with_settings({"parameters": {"sites": 30}} | DOCKING)


def fit_of(model, rows):
    columns = zip(("estimate", "low", "high"), np.array([*rows.values()], float).T, strict=True)
    result = new_result(model, "fit", (30.0,)).assign_coords(parameter=list(rows))
    return result.assign({name: ("parameter", values) for name, values in columns})


def exact(found, key):
    return [float(found[name].sel(rate=key, form="exact")) for name in ("kappa", "low", "high")]


def test_each_number_that_differs_gets_a_kappa_that_gives_it_back(control):
    changes = {
        **{UPTAKE: 0.005, SPEED: -0.8, SITES: 10, "vesicles.count": 80, "vesicles.size_mu": -1.0},
        "transitions.bind.schedule.factor": [2.0],
    }
    perturbed = control.with_settings(changes)
    found = patterns.sensitivities(
        control, perturbed.with_settings({"cell.radius": 9}), remaining=0.5
    )
    assert found.sizes["rate"] == len(changes) and found["low"].isnull().all()
    assert exact(found, UPTAKE)[0] == pytest.approx(2 * math.log(4))
    assert found["kappa"].sel(rate=SPEED, form="linearised") == pytest.approx(-2)
    again = patterns.knocked_down(control, (found, 0.5))
    assert again.parameters["sites"] == pytest.approx(10) and again.vesicles.count == 80
    assert again.vesicles.size_mu == pytest.approx(-1) and again.cell == control.cell
    assert again.scheme.transitions["bind"].schedule.factor == pytest.approx((2,))
    assert patterns.knocked_down(control, (found, 1)).settings() == control.settings()
    assert patterns.knocked_down(control, (found, 0)).scheme.states[
        "inward"
    ].speed == pytest.approx(-1.6)


def test_two_genes_multiply(control):
    genes = [
        patterns.sensitivities(control, control.with_settings(changes))
        for changes in ({UPTAKE: 0.01}, {UPTAKE: 0.06, SITES: 15})
    ]
    both = patterns.knocked_down(control, *((gene, 0) for gene in genes))
    assert both.scheme.transitions["uptake"].rate == pytest.approx(0.03)
    assert both.parameters["sites"] == pytest.approx(15)


def test_intervals_add_in_quadrature_also_for_negative_numbers_and_products(control):
    e, ratio = math.exp, f"{UPTAKE}/{SITES}"
    before = {SPEED: (-0.4, -0.4 * e(0.3), -0.4 * e(-0.6)), UPTAKE: (0.02, 0, np.inf)}
    after = {SPEED: (-0.8, -0.8 * e(0.8), -0.8 * e(-0.4)), SITES: (30, 15, 60)}
    found = patterns.sensitivities(
        fit_of(control, before | {ratio: (1, e(-0.3), e(0.3))}),
        fit_of(control.with_settings({SPEED: -0.8}), after | {ratio: (1, e(-0.4), e(0.4))}),
    )
    kappa = -math.log(2)
    assert exact(found, SPEED) == pytest.approx([kappa, kappa - 1, kappa + 0.5])
    assert exact(found, UPTAKE) == [0, -np.inf, np.inf]
    assert exact(found, SITES) == pytest.approx([0, kappa, -kappa])
    assert exact(found, ratio) == pytest.approx([0, -0.5, 0.5])
    assert found["fitted"].sel(rate=SITES).values.tolist() == [False, True]
    assert patterns.knocked_down(control, (found, 0)).scheme.states[
        "inward"
    ].speed == pytest.approx(-0.8)


@pytest.fixture
def two_conditions(plain):
    rows = {
        f"{UPTAKE}[wild[1]]": (0.02, 0.01, 0.04),
        f"{UPTAKE}[siRNA]": (0.01, 0.005, 0.02),
        f"{UPTAKE}[siRNA]/{UPTAKE}[wild[1]]": (0.5, 0.4, 0.6),
        SPEED: (-0.4, -0.5, -0.3),
    }
    return fit_of(plain, rows)


def test_two_conditions_of_one_fit_take_the_interval_of_their_ratio(plain, two_conditions):
    fit = two_conditions
    found = patterns.sensitivities(fit, fit, conditions=(None, "siRNA"))
    assert found["rate"].values.tolist() == [UPTAKE]  # the fit took the speed to be the same
    assert exact(found, UPTAKE) == pytest.approx(-np.log([0.5, 0.6, 0.4]))
    back = patterns.sensitivities(fit, fit, conditions=("siRNA", "wild[1]"))
    assert exact(back, UPTAKE) == pytest.approx(np.log([0.5, 0.4, 0.6]))
    assert exact(patterns.sensitivities(fit, plain), UPTAKE) == pytest.approx(np.log([1, 0.5, 2]))
    with pytest.raises(InputError, match=r"no condition 'sirna'.*'wild\[1]', 'siRNA'"):
        patterns.sensitivities(fit, fit, conditions=(None, "sirna"))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({UPTAKE: 0}, "uptake.rate goes from 0.02 to 0.*never 0"),
        ({SPEED: 0.4}, "speed goes from -0.4 to 0.4.*keeps its sign"),
        ({"transitions.release": None}, "not the same scheme: only the control has .*release"),
        ({"transitions.release.to": "bound"}, "not the same scheme: transitions.release.to"),
        ({"transitions.dock.rate": "2 / (sites + count(bound))"}, r"same scheme.*\[parameters\]"),
        ({"run.times": 5}, "no number of the scheme differs"),
    ],
)
def test_what_has_no_kappa_is_refused(control, changes, cause):
    with pytest.raises(InputError, match=cause):
        patterns.sensitivities(control, control.with_settings(changes))


def test_kappas_belong_to_their_scheme(control):
    found = patterns.sensitivities(control, control.with_settings({"vesicles.size_sigma": 2}))
    with pytest.raises(InputError, match=r"at the concentration 0 and 0, vesicles.size_sigma"):
        patterns.knocked_down(control, (found, 0), (found, 0))
    with pytest.raises(InputError, match=r"not the same scheme.*short form"):
        patterns.sensitivities(Model(), control)
    with pytest.raises(InputError, match="another scheme"):
        patterns.knocked_down(
            Model(), (patterns.sensitivities(control, control.with_settings({SITES: 2})), 0)
        )


def test_the_short_form_is_compared_by_number_where_its_omegas_say_nothing():
    control = formats.load_model("control")
    found = patterns.sensitivities(control, control.with_settings({"motion.plus_speed": 0.66}))
    knocked = patterns.knocked_down(control, (found, 0))
    assert knocked.motion.plus_speed == pytest.approx(0.66)
    assert knocked.effective_rates == control.effective_rates
    with pytest.warns(UserWarning, match="only the Ω.*plus_speed"):
        patterns.sensitivities(control, formats.load_model("cdk8", {"motion.plus_speed": 0.66}))


def test_the_papers_fit_to_n4_serves_as_a_side():
    time = np.linspace(0, 900, 7)
    fits = [
        validation.fit_n4(Model(), xr.Dataset({"time": ("row", time), "n4": ("row", n4.round())}))
        for n4 in (60 + 290 * np.exp(-time / scale) for scale in (200, 400))
    ]
    before, after = (
        fit["estimate"].sel(equation="master", rate="membrane_to_free") for fit in fits
    )
    kappa, low, high = exact(patterns.sensitivities(*fits), "rates.membrane_to_free")
    assert kappa == pytest.approx(math.log(before / after)) and 0 < low < math.log(2) < high


@pytest.mark.slow
def test_the_command_predicts_doses_and_a_double_knock_down(tmp_path, capsys, two_conditions):
    formats.save(two_conditions, fit := tmp_path / "fit.nc")
    second = tmp_path / "second.toml"
    second.write_text((tmp_path / "control.toml").read_text().replace("count = 40", "count = 80"))
    options = ["--second", str(second), "--seed", "1", "--out", str(out := tmp_path / "out")]
    assert main(["knockdown", str(fit), f"{fit}:siRNA", *options]) == 0
    printed = capsys.readouterr().out
    assert "0.693 (0.511 to 0.916)" in printed and "counts as exact" in printed
    with (out / "rates.csv").open() as file:
        rows = {row["case"]: row for row in csv.DictReader(file)}
    assert float(rows["c = 0.5"][UPTAKE]) == pytest.approx(0.02 / math.sqrt(2))
    assert int(rows["both genes at 0"]["vesicles.count"]) == 80
    bound = (formats.load(out / "patterns/dose_double.nc")["state"] == 0).sum("agent")
    assert abs(bound.mean() - 80 * math.exp(-0.01 * 30)) < 4 * bound.std() / math.sqrt(bound.size)
    assert main(["knockdown", str(fit), "1,1,1,1", "--out", str(tmp_path / "x")]) == 2
    assert "a scheme has no Ω" in capsys.readouterr().err
