"""Measure the figures in docs/accuracy.md: `python benchmarks/accuracy.py STUDY [OUTLINES.csv]`.

All but `annulus`, `fusion`, `closure`, `steps`, `steady` and `divergence` need the real outlines.
"""

import argparse
import csv
import sys
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path
from time import perf_counter

import numpy as np
import xarray as xr
from scipy import optimize, special, stats

from vesicula import agent, continuum, coupling, formats, patterns, report, validation
from vesicula.model import MODES, Cell, Model, Scheme, State
from vesicula.model.presets import CONTROL, FAST_FUSION
from vesicula.model.results import mesh_of
from vesicula.model.settings import OMEGAS
from vesicula.model.variants import NO_FUSION, frozen_at
from vesicula.report.passage_page import passage_summary
from vesicula.validation.suite.random_schemes import study_in

REFERENCE = Path(__file__).parents[1] / "tests/reference"
EXAMPLES = Path(__file__).parents[1] / "examples"
CONTROL_RATES = {"reduced": CONTROL["reduced"]}


def real_cell(outlines: str, name: str, settings: dict) -> Model:
    return formats.load_model(settings={"cell.file": outlines, "cell.id": name} | settings)


def annulus(_: str) -> None:
    """The PDE against the one-dimensional reference, over modes and 1 µm rings and walls."""
    with (REFERENCE / "annulus.csv").open() as file:
        table = {(r[0], r[1], r[2]): r[3:] for r in csv.reader(file)}
    for name, rates in (("baseline", {}), ("control", CONTROL_RATES)):
        pde = continuum.solve(formats.load_model(settings={"cell.shape": "annulus"} | rates))
        ring = np.hypot(pde["element_x"], pde["element_y"]).values.astype(int) - 4
        behind, wall = ring[pde["wall_element"].values], 11 * (pde["wall_part"].values == 0)
        for time in pde["time"].values:
            frame, gap = pde.sel(time=time), 0.0
            for k, mode in enumerate(MODES):
                held = frame["wall_count"].values[k]
                ours = np.bincount(ring, frame["mode_count"].values[k], 12)
                ours += np.bincount(wall, held, 12) - np.bincount(behind, held, 12)
                gap += np.abs(ours / 350 - np.array(table[name, f"{time:g}", mode], float)).sum()
            drift = abs(float(frame["count"].sum()) / 350 - 1)
            print(f"{name} {time:g} s: total variation {gap / 2:.3%}, vesicles off by {drift:.0e}")


def mesh(outlines: str) -> None:
    """Cell 14 against 4 million agents, over modes and 2 µm squares of element centres."""
    crowd = {"vesicles.count": 4_000_000, "run": {"replicates": 1, "times": 900, "seed": 1}}
    model = real_cell(outlines, "14", CONTROL_RATES | crowd)
    agents = agent.simulate(model)
    x, y, mode = (agents[name].values.ravel() for name in ("x", "y", "mode"))
    for size in (0.5, 0.25, 0.125):
        pde = continuum.solve(model.with_settings({"mesh.size": size}))
        grid = mesh_of(pde)
        region = np.unique(grid.centroids // 2, axis=0, return_inverse=True)[1]
        expected = np.array([np.bincount(region, row) for row in pde["mode_count"].values[0]])
        counted = np.zeros_like(expected)
        np.add.at(counted, (mode, region[grid.locate(x, y)]), 1)
        noise = np.sqrt(2 / np.pi * np.abs(expected)).sum() / (2 * len(x))
        gap = np.abs(counted - expected).sum() / (2 * len(x))
        print(f"size {size}: {len(grid):,} elements, {gap:.2%} (sampling alone {noise:.2%})")


def cells(outlines: str) -> None:
    """The verdict on every real cell, at the default settings."""
    with Path(outlines).open() as file:
        names = dict.fromkeys(row["cell_id"] for row in csv.DictReader(file))
    for seed, name in enumerate(names):
        model = real_cell(outlines, name, {"run.seed": seed})
        result = coupling.compare(agent.simulate(model), continuum.solve(model))
        budget = ", ".join(f"{k} {result[k].max():.2%}" for k in ("sampling", "discretisation"))
        print(f"{name}: {result.attrs['verdict']}, p {result.attrs['p_value']:.2g}, {budget}")


def power(outlines: str) -> None:
    """A million agents in cell 02 against slightly wrong PDEs."""
    model = real_cell(outlines, "02", {"vesicles.count": 1000, "run.seed": 1})
    agents = agent.simulate(model)
    changes = [{}, *({"rates.free_to_plus": 0.05 * f} for f in (0.95, 1.05))]
    for wrong in changes + [{"motion.minus_speed": 0.33 * f} for f in (0.9, 1.1)]:
        result = coupling.compare(agents, continuum.solve(model.with_settings(wrong)))
        print(f"{wrong}: {result.attrs['verdict']}, p {result.attrs['p_value']:.1e}")


def detection(outlines: str) -> None:
    """The least excess of `free_to_plus` in the PDE that 9 of 10 ensembles in cell 02 catch."""
    model, excesses = real_cell(outlines, "02", {}), [100, 50, 30, 20, 15, 10, 7, 5, 3, 2, 1]
    rate, least = model.rates.free_to_plus, None

    @cache
    def wrong_pde(percent: int) -> xr.Dataset:
        return continuum.solve(
            model.with_settings({"rates.free_to_plus": rate * (1 + percent / 100)})
        )

    for replicates in (10, 100, 1000):  # what fewer agents catch, more do too
        runs = [
            agent.simulate(model.with_settings({"run": {"replicates": replicates, "seed": seed}}))
            for seed in range(10)
        ]
        while excesses:
            verdicts = [
                coupling.compare(run, wrong_pde(excesses[0])).attrs["verdict"] for run in runs
            ]
            if verdicts.count("disagree") < 9:
                break
            least = excesses.pop(0)
        print(f"{replicates * model.vesicles.count:,} agents: {least}%")


def alarms(outlines: str) -> None:
    """False alarms in cell 02 over 200 seeds, at a level of 0.05."""
    model = real_cell(outlines, "02", {"comparison.level": 0.05})
    pde = continuum.solve(model)
    runs = (agent.simulate(model.with_settings({"run.seed": seed})) for seed in range(200))
    verdicts = [coupling.compare(run, pde).attrs["verdict"] for run in runs]
    print({verdict: verdicts.count(verdict) for verdict in set(verdicts)})


def fusion(_: str) -> None:
    """Both engines against the reference simulation, in its standard errors and ours together."""
    reference = np.loadtxt(REFERENCE / "fusion.csv", delimiter=",", skiprows=1)
    for engine, replicates in (("event", 4000), ("fixed-step", 400)):
        run = {"engine": engine, "replicates": replicates, "seed": 1}
        logs = np.log(
            agent.simulate(formats.load_model(settings={"fusion.affinity": 1, "run": run}))["size"]
        )
        runs = np.stack([logs.count("agent"), logs.mean("agent"), logs.std("agent")], axis=-1)
        mean, error = runs.mean(axis=0), runs.std(axis=0) / np.sqrt(replicates)
        z = (mean - reference[:, 1::2]) / np.hypot(error, reference[:, 2::2])
        print(
            f"{engine}: {mean[-1, 0]:.2f} ± {error[-1, 0]:.2f} left, |z| <= {np.abs(z).max():.1f}"
        )


def closure(_: str) -> None:
    """Both closures' gaps from 35 to 3,500 vesicles, and their figure as closure.pdf and .png."""
    run = {"run": {"seed": 1, "replicates": 1000, "times": 900}, "mesh.size": 0.5}
    model = Model().with_settings(FAST_FUSION | run)
    few = {"vesicles.count": 35, "fusion.affinity": 10 * model.fusion.affinity}
    study = validation.closure_study(model.with_settings(few), (1, 3, 10, 30, 100))
    print(f"discretisation {float(study['discretisation']):.3%}")
    print(study[["gap", "pair_gap", "gap_error", "pair_discretisation"]].to_dataframe())
    print(study[["slope", "slope_error"]].to_dataframe())
    for kind in ("pdf", "png"):
        report.plot_closure(study).savefig(f"closure.{kind}", dpi=150)


def _coverage(
    cells: list[Cell], free: list[str], truths: Iterable[dict], rng: np.random.Generator
) -> None:
    covered, bounded, poor = [], [], 0
    for trial, truth in enumerate(truths):
        omegas = {key: value for key, value in truth.items() if key != "count"}
        tables = []
        for cell in cells:
            run = {"replicates": 1, "times": 900, "seed": rng.integers(2**31)}
            settings = {"reduced": omegas, "vesicles.count": truth["count"], "run": run}
            agents = agent.simulate(Model(cell=cell).with_settings(settings))
            columns = {key: ("vesicle", agents[key].values.ravel()) for key in ("x", "y", "size")}
            tables.append(xr.Dataset(columns | {"cell": ("vesicle", [cell.name] * truth["count"])}))
        table = xr.concat(tables, "vesicle").assign_attrs(kind="vesicles")
        fit = patterns.fit(
            Model().with_settings({"run.seed": trial}), table, cells, free=free, trials=500
        )
        values = np.array([*(truth[name] for name in free), truth["omega_1"] / truth["omega_2"]])
        covered.append((fit["low"] <= values) & (values <= fit["high"]))
        bounded.append(fit["determined"])
        poor += fit.attrs["quality"] == "poor"
        print(trial, values.round(2), fit["low"].values.round(2), fit["high"].values.round(2))
    counts = zip(fit["parameter"].values, np.sum(covered, 0), np.sum(bounded, 0), strict=True)
    for name, inside, both in counts:
        print(f"{name}: {inside} of {len(covered)} cover the truth, {both} are bounded both ways")
    print(f"{poor} fits are called poor")


def sparse(outlines: str) -> None:
    """Fit all four Ω and the count to three real outlines with about 45 vesicles each."""
    cells, rng = formats.load_cells(outlines), np.random.default_rng(1)
    truths = (
        dict(zip(OMEGAS, np.exp(rng.uniform(-1.2, 1.2, 4)), strict=True))
        | {"count": int(rng.integers(30, 61))}
        for _ in range(30)
    )
    _coverage([cells[name] for name in ("02", "03", "14")], [*OMEGAS, "count"], truths, rng)


def rich(outlines: str) -> None:
    """Fit three Ω, near the baseline's, to one real outline with 350 vesicles."""
    free, rng = ["omega_1", "omega_2", "omega_5"], np.random.default_rng(2)
    values = np.exp(rng.uniform(np.log([0.1, 0.1, 0.5]), np.log([0.3, 0.3, 2]), (40, 3)))
    truths = (dict(zip(free, row, strict=True)) | {"count": 350} for row in values)
    _coverage([formats.load_cells(outlines)["02"]], free, truths, rng)


def schemes(outlines: str) -> None:
    """Random schemes in the real cells, two in each, on a rough mesh."""
    names = formats.load_cells(outlines)
    models = [real_cell(outlines, name, {"mesh.size": 1.0}) for name in names]
    for check in study_in(models, range(2 * len(models))).checks:
        print(f"{check.quantity}: {check.measured:.3g}, of at most {check.tolerance:.3g}")


def steps(_: str) -> None:
    """The event engine's steps at a curved wall, with a million agents against closed forms."""

    def radii(state: State, time: float) -> np.ndarray:
        settings = {
            "cell": {"shape": "annulus", "radius": 3, "nucleus_radius": 1},
            "run": {"replicates": 1000, "times": time, "seed": 1},
            "vesicles.count": 1000,
        }
        agents = agent.simulate(Model(scheme=Scheme({"only": state})).with_settings(settings))
        return np.hypot(agents["x"], agents["y"]).values.ravel()

    def wall_term(k: float, order: int) -> float:
        return special.jv(order, k) * special.y1(3 * k) - special.yv(order, k) * special.j1(3 * k)

    # Diffusion to an absorbing nucleus is a sum over the roots k of Bessel functions.
    grid, exact = np.arange(0.05, 12, 0.05), 0.0
    for low in grid[:-1][np.diff(np.sign(wall_term(grid, 0))) != 0]:
        k = optimize.brentq(wall_term, low, low + 0.05, args=(0,))
        norm = ((2 / (np.pi * k)) ** 2 - wall_term(k, 1) ** 2) / 2
        exact += (wall_term(k, 1) / k) ** 2 / norm / 4 * np.exp(-k * k)
    left = np.isfinite(radii(State(diffusion=1, at_nucleus="outside"), 1))
    print(f"not absorbed: {left.mean():.4f} ± {stats.sem(left):.4f}, exact {exact:.4f}")
    # Drift holds a diffusing vesicle to the nucleus with the density r·exp(−r·|v|/D).
    height, r = radii(State(diffusion=0.2, speed=-1), 6) - 1, np.linspace(1, 3, 200_001)
    exact = np.average(r - 1, weights=r * np.exp(-5 * r))
    print(f"layer: {height.mean():.4f} ± {stats.sem(height):.4f} µm, exact {exact:.4f}")


def passage(outlines: str) -> None:
    """The mean passage along the reference axon, and to the nucleus of cell 02."""
    axon = formats.load_model(REFERENCE / "schemes/axon.toml", {"run.seed": 1})
    delivery = formats.load_model(REFERENCE / "schemes/delivery.toml", {"run.seed": 1})
    real = replace(frozen_at(delivery, 0), cell=real_cell(outlines, "02", {}).cell)
    for model, state in ((axon, "delivered"), (real, "arrived")):
        print(passage_summary(coupling.passage(model, state)), end="\n\n")


def steady(_: str) -> None:
    """The direct steady state of examples/turnover.toml against longer runs, and their times."""
    example = formats.load_model(EXAMPLES / "turnover.toml", {"mesh.size": 0.8})
    continuum.steady_state(example.with_settings({"mesh.size": 3}))  # loads the kernels
    for name, model in (("no fusion", example.with_settings(NO_FUSION)), ("fusion", example)):
        began = perf_counter()
        direct = continuum.steady_state(model)["mode_count"].values
        took = perf_counter() - began
        for end in (5000, 10_000, 20_000):
            began = perf_counter()
            late = continuum.solve(model.with_settings({"run.times": end}))["mode_count"].values
            gap, ratio = np.abs(late - direct).sum() / direct.sum(), (perf_counter() - began) / took
            print(f"{name}, {end} s: off by {gap:.1e}, in {ratio:.1f} × the direct {took:.1f} s")
            if gap < 1e-4:
                break


def divergence(_: str) -> None:
    """The total divergence between two sets from one model, which should be 0."""
    for cells in (1, 5):
        run = {"replicates": 2000 * cells, "times": 900, "seed": 1}
        agents = agent.simulate(Model().with_settings({"vesicles.count": 30, "run": run}))
        sets = [patterns.features(agents.isel(replicate=slice(k, None, 2000))) for k in range(2000)]
        found = xr.concat(map(patterns.divergence, sets[::2], sets[1::2]), "trial").sel(
            feature="total"
        )
        mean, spread = float(found["divergence"].mean()), float(found["divergence"].std())
        print(
            f"{cells} a side: {mean:.3f} ± {spread / 1000**0.5:.3f}; scatter {spread:.2f}, stated "
            f"error {float(found['error'].mean()):.2f}"
        )


if __name__ == "__main__":
    solvers = annulus, mesh, cells, fusion, closure, schemes, steps, passage, steady
    studies = {
        f.__name__: f for f in (*solvers, power, detection, alarms, sparse, rich, divergence)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("outlines", nargs="?", default="../shared/data/mcf10a/outlines.csv")
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    studies[options.study](options.outlines)
