"""Files that a release stored open whole, and can be rerun, compared and resumed."""

import json
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from record import GRID

from vesicula import agent, cli, continuum, coupling, formats, patterns, report, validation
from vesicula.model import model_of

STORED = Path(__file__).parent / "format_1"
pytestmark = pytest.mark.filterwarnings("ignore:the PDE's negative values")


def stored(name):
    return formats.load(STORED / f"{name}.nc")


def assert_holds(new, old, names=None, rtol=1e-8):
    """`new` has each of the old result's variables, with the old values."""
    new = new.sel(test=old["test"]) if "test" in old.dims else new  # tests may be added
    for name in names or old.variables:
        if old[name].dtype.kind == "f":
            scale = np.nanmax(np.abs(np.nan_to_num(old[name], posinf=0, neginf=0)), initial=0)
            single = 1e-6 if old[name].dtype == np.float32 else 0
            np.testing.assert_allclose(new[name], old[name], 0, (rtol + single) * scale, True, name)
        else:
            np.testing.assert_array_equal(new[name], old[name], name)


@pytest.mark.parametrize("path", sorted(STORED.rglob("*.nc")), ids=lambda path: path.stem)
def test_every_variable_and_setting_is_read(path):
    result = formats.load(path)
    with netCDF4.Dataset(path) as raw:
        raw.set_auto_mask(False)
        assert raw.format_version == 1 and set(raw.ncattrs()) <= set(result.attrs)
        for name, variable in raw.variables.items():
            np.testing.assert_array_equal(result[name], variable[...], name)
        settings = json.loads(raw.settings)
    if "membrane" in result:
        now = json.loads(json.dumps(formats.load_model(path).settings()))
        for section, keys in settings.items():
            assert keys.items() <= now[section].items() or not keys


@pytest.mark.parametrize("prefix", ["", "fusion_"])
def test_both_solvers_rerun_and_compare_as_they_did(prefix):
    agents, fields = stored(f"{prefix}agents"), stored(f"{prefix}continuum")
    assert_holds(agent.simulate(model_of(agents)), agents)
    assert_holds(continuum.solve(model_of(fields)), fields)
    old, new = stored(f"{prefix}comparison"), coupling.compare(agents, fields)
    assert_holds(new, old)
    assert new.attrs["verdict"] == old.attrs["verdict"]
    assert report.summary(old).endswith(f"Verdict: {old.attrs['verdict']}")


@pytest.mark.parametrize("prefix", ["", "fusion_"])
def test_both_solvers_go_on_from_either(prefix):
    agents, fields = stored(f"{prefix}agents"), stored(f"{prefix}continuum")
    model = model_of(agents).with_settings({"run.times": 150})
    unbroken = continuum.solve(model)
    later = continuum.solve(model, start=fields)["count"][-1]
    assert np.abs(later - unbroken["count"][0]).sum() < 0.002 * 30
    for start in (agents, coupling.to_agents(fields)):
        compared = coupling.compare(agent.simulate(model, start=start), unbroken)
        assert compared.attrs["p_value"] > 0.001
    assert coupling.to_continuum(agents)["count"].sum() == pytest.approx(
        float(agents["size"][:, -1].count()) / 24
    )


def test_the_commands_take_them(tmp_path):
    files = [str(STORED / name) for name in ("agents.nc", "continuum.nc", "continued_agents.nc")]
    assert cli.main(["compare", *files[:2], "--out", str(tmp_path)]) == 0
    old, new = (json.loads((f / "comparison.json").read_text("utf-8")) for f in (STORED, tmp_path))
    assert old.keys() <= new.keys() and new["verdict"] == old["verdict"]
    new["tests"] = [t for t in new["tests"] if t["test"] in {u["test"] for u in old["tests"]}]
    for key in ("rows", "budget_by_time", "n4", "tests"):
        for before, now in zip(old[key], new[key], strict=True):
            assert {name: now[name] for name in before} == pytest.approx(before)

    assert cli.main(["simulate", files[2], "--out", str(tmp_path / "again.nc")]) == 0
    assert_holds(formats.load(tmp_path / "again.nc"), stored("continued_agents"), rtol=1e-6)
    assert cli.main(["export", files[1], "--out", str(tmp_path / "fields.vtu")]) == 0


def test_a_steady_state_and_an_exported_table():
    steady = stored("steady")
    assert_holds(continuum.steady_state(model_of(steady)), steady)
    table = formats.load_vesicles(STORED / "vesicles.csv")
    assert np.array_equal(table["size"], stored("agents")["size"][:4].values.ravel())
    assert_holds(coupling.compare(table, stored("continuum")), stored("table_comparison"))
    assert report.summary(stored("table_comparison")).endswith("Verdict: inconclusive")


def test_a_sweep_resumes_from_its_parts(tmp_path):
    folder, old = Path(shutil.copytree(STORED / "sweep.parts", tmp_path / "parts")), stored("sweep")
    missing, *kept = sorted(folder.glob("part-*.nc"))
    missing.unlink()
    written = [part.stat().st_mtime_ns for part in kept]
    assert_holds(cli.sweep(model_of(old), GRID, folder=folder), old)
    assert missing.exists() and written == [part.stat().st_mtime_ns for part in kept]


def test_the_n4_results_rerun():
    scan, fit, study = stored("n4_scan"), stored("n4_fit"), stored("n4")
    assert_holds(validation.n4_scan(model_of(scan), {"rates.free_to_plus": [0, 0.1]}), scan)
    assert report.plot_n4_scan(scan).axes
    measured = xr.Dataset({name: fit[f"measured_{name}"] for name in ("time", "n4")})
    assert_holds(validation.fit_n4(model_of(fit), measured), fit, ["estimate", "low"], rtol=1e-3)
    again = validation.n4_study(model_of(study), internal=20)
    assert set(study.variables) <= set(again.variables)
    assert_holds(again, study, ["n4", "variance", "fusion_agents", "fusion_pde", "initial_at_end"])


def test_a_fit_serves_as_a_model_and_for_a_knock_down():
    fit = stored("fit")
    model = formats.load_model(STORED / "fit.nc")
    assert model.reduced.omega_5 == pytest.approx(fit["estimate"].item())
    assert agent.simulate(model).sizes["agent"] == 30
    kappa = patterns.sensitivities(fit, fit).sel(form="exact", rate="membrane_to_free")
    assert kappa["low"] < kappa["kappa"] == 0
    knocked = patterns.knocked_down(model, (stored("sensitivities"), 0.0))
    assert knocked.effective_rates.free_to_plus == pytest.approx(0.05 * 1.3 / 0.925)
