"""Studies of the solvers' and the verdict's accuracy. tables.py lays out their results."""

import csv
import runpy
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from time import perf_counter

import numpy as np
import xarray as xr
from scipy import optimize, special, stats
from timing import REAL, ROOT

from vesicula import agent, continuum, coupling, formats
from vesicula.base.limits import cores
from vesicula.coupling.statistics.sampling import Sampling
from vesicula.coupling.verdict._binning import Binning
from vesicula.coupling.verdict._reading import read
from vesicula.coupling.verdict._streaming import count_stream
from vesicula.coupling.verdict.bins import BinCounts
from vesicula.coupling.verdict.significance import run_tests
from vesicula.model import MODES, Model, Scheme, State
from vesicula.model.kinetics import kinetics_of
from vesicula.model.presets import CONTROL
from vesicula.model.results import mesh_of
from vesicula.model.variants import NO_FUSION, frozen_at
from vesicula.validation.suite import awkward
from vesicula.validation.suite.checks import Effort, Study
from vesicula.validation.suite.random_schemes import study_in
from vesicula.validation.suite.studies import STUDIES

REFERENCE = ROOT / "tests/reference"
CONTROL_RATES = {"reduced": CONTROL["reduced"]}


def real_cell(name: str, settings: dict) -> Model:
    return formats.load_model(settings={"cell.file": str(REAL), "cell.id": name} | settings)


def validate() -> dict:
    """The full validation suite, and three of its studies in more detail.
    In the models whose formulas jump or peak, refining stops at `solver.max_work = 100`, a tenth of
    the default.
    """
    with ProcessPoolExecutor(cores()) as pool:  # the last studies are the longest, so they go first
        done = [*pool.map(_of_the_suite, STUDIES[::-1])]
    return {"study": {study.name: study for study in done[::-1]}}


def _of_the_suite(study) -> Study:
    """One study, with the seed that it has in the whole suite."""
    done = study(Effort(1000 * STUDIES.index(study), quick=False))
    print(done.name, *done.checks, f"passed: {done.passed}", sep="\n", flush=True)
    return done


def annulus() -> dict:
    """The PDE against the one-dimensional reference, over modes and 1 µm rings and walls."""
    with (REFERENCE / "annulus.csv").open() as file:
        table = {(r[0], r[1], r[2]): r[3:] for r in csv.reader(file)}
    gaps, lost = [], []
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
            gaps.append(gap / 2)
            lost.append(abs(float(frame["count"].sum()) / 350 - 1))
    return {"gap": max(gaps), "lost": max(lost)}


def references() -> dict:
    """The PDE's total variation from the three schemes with independent solutions."""
    tests, gaps = runpy.run_path(str(ROOT / "tests/references.py")), {}
    for name in tests["NAMES"]:
        counts = tests["pde_counts"](name, continuum.solve(tests["reference_model"](name)))
        gaps[name] = tests["total_variation"](counts, tests["reference_counts"](name)).max()
    return gaps


def engines() -> dict:
    """The PDE's two engines at the default settings, and with fusion at `mesh.size = 1`."""
    tests, found = runpy.run_path(str(ROOT / "tests/references.py")), {}
    models = {name: tests["reference_model"](name) for name in tests["NAMES"]}
    fusing = {"fusion": {"affinity": 1, "fission": 0.001}, "mesh.size": 1, "run.times": [60, 300]}
    for name, model in (models | {"fusion": Model().with_settings(fusing)}).items():
        results, clock = [], [perf_counter()]
        for engine in ("fast", "fipy"):
            results.append(continuum.solve(model.with_settings({"solver.engine": engine})))
            clock.append(perf_counter())
        fast, by_fipy = results
        found[name] = {
            "elements": by_fipy.sizes["element"],
            "totals": float(abs(fast["mode_total"] - by_fipy["mode_total"]).max()),
            "stated": float(by_fipy["mode_total_error"].max()),
            "pattern": float(abs(fast["count"] - by_fipy["count"]).sum() / fast["count"].sum()),
            "seconds": np.diff(clock),
        }
    return found


def mesh() -> dict:
    """Cell 14 against 4 million agents, over modes and 2 µm squares of element centres."""
    crowd = {"vesicles.count": 4_000_000, "run": {"replicates": 1, "times": 900, "seed": 1}}
    model, found = real_cell("14", CONTROL_RATES | crowd), {}
    agents = agent.simulate(model)
    x, y, mode = (agents[name].values.ravel() for name in ("x", "y", "mode"))
    for name, size in (("default", 0.25), ("fine", 0.125)):
        pde = continuum.solve(model.with_settings({"mesh.size": size}))
        grid = mesh_of(pde)
        region = np.unique(grid.centroids // 2, axis=0, return_inverse=True)[1]
        expected = np.array([np.bincount(region, row) for row in pde["mode_count"].values[0]])
        counted = np.zeros_like(expected)
        np.add.at(counted, (mode, region[grid.locate(x, y)]), 1)
        found[name] = {
            "elements": len(grid),
            "gap": np.abs(counted - expected).sum() / (2 * len(x)),
            "sampling": np.sqrt(2 / np.pi * np.abs(expected)).sum() / (2 * len(x)),
        }
    return found


def cells() -> dict:
    """The verdict on every real cell, at the default settings, and its largest errors."""
    with REAL.open() as file:
        names = dict.fromkeys(row["cell_id"] for row in csv.DictReader(file))
    models = [real_cell(name, {"run.seed": seed}) for seed, name in enumerate(names)]
    results = [coupling.compare(agent.simulate(model), continuum.solve(model)) for model in models]
    budget = {key: [float(r[key].max()) for r in results] for key in ("sampling", "discretisation")}
    return budget | {"verdicts": [result.attrs["verdict"] for result in results]}


def power() -> dict:
    """A million agents in cell 02, against a `free_to_plus` 5% off or a `minus_speed` 10% off."""
    model = real_cell("02", {"vesicles.count": 1000, "run.seed": 1})
    agents = agent.simulate(model)
    changes = [{"rates.free_to_plus": 0.05 * factor} for factor in (0.95, 1.05)]
    changes += [{"motion.minus_speed": 0.33 * factor} for factor in (0.9, 1.1)]
    wrong = (continuum.solve(model.with_settings(change)) for change in changes)
    return {"verdicts": [coupling.compare(agents, pde).attrs["verdict"] for pde in wrong]}


def detection() -> dict:
    """The least excess of `free_to_plus` in the PDE that 9 of 10 ensembles in cell 02 catch."""
    model, excesses = real_cell("02", {}), [30, 20, 15, 10, 7, 5, 3, 2, 1]
    rate, least, caught = model.rates.free_to_plus, None, []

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
        caught.append(least)
    return {"percent": caught}


def alarms() -> dict:
    """The verdict's p-values in cell 02, for default ensembles drawn from 60 times as many runs.

    Each draw is without replacement, and so is a true sample. Two of them share under 2% of their
    runs, which leaves them all but independent.
    """
    model, rng = real_cell("02", {"run.seed": 1}), np.random.default_rng(1)
    pool, pde = model.with_settings({"run.replicates": 60_000}), continuum.solve(model)
    binning, sampling = Binning(pde, None, False), Sampling(350, model.run.replicates)
    groups = count_stream(pool, binning.bins, np.arange(60_000) // 20, None, None, False)
    groups = [own.counts for own in groups]
    fields, p_values, offsets = [pde.isel(time=k) for k in range(len(groups))], [], []
    for _ in range(4000):
        chosen = rng.choice(3000, 50, replace=False)
        counts = (BinCounts(*(part[chosen].sum(axis=0)[None] for part in own)) for own in groups)
        evidence = [
            binning._of_agents(own, field, sampling, model, 1.0)
            for own, field in zip(counts, fields, strict=True)
        ]
        p_values.append(run_tests(evidence, 0).p)
        totals = (item.regions.totals() for item in evidence)
        offsets.append([(own.mean - own.expected) / sampling.scatter(own) for own in totals])
    return {"p": np.array(p_values), "offsets": np.array(offsets)}


def awkward_cells() -> dict:
    """Three awkward models each in the round, the branched and the twelve real cells.

    Each gets a verdict. So do twelve more ensembles if they fail a test before any refining, and
    together they are the reference for its totals.
    """
    built_in = [Model().with_settings({"cell.shape": shape}) for shape in ("round", "branched")]
    real = [real_cell(name, {}) for name in formats.load_cells(REAL)]
    rows = []
    for seed, cell in enumerate(3 * (built_in + real)):
        model, began = awkward.awkward_model(cell, seed), perf_counter()
        pde = continuum.solve(model)
        row = {"verdicts": coupling.compare(agent.simulate(model), pde).attrs["verdict"]}
        row |= {"seconds": perf_counter() - began, "short": "shortfall" in pde.attrs}
        rows.append(row | _against_more_agents(model, pde, 12))
        print(seed, cell.cell.name, rows[-1], flush=True)
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def _against_more_agents(model: Model, pde: xr.Dataset, ensembles: int) -> dict:
    """Each ensemble's p-value, and whether all stated errors reach to 4 σ from the agents."""
    binning, p_values, totals, later = Binning(pde, None, False), [], [], []
    for k in range(1, ensembles + 1):
        again = model.with_settings({"run.seed": model.run.seed + 1000 * k})
        evidence = binning.evidence(read(again, pde, {}, "all", 0))
        p_values.append(run_tests(evidence, 0).p)
        is_passed = p_values[-1] >= model.comparison.level
        later.append("passed" if is_passed else coupling.compare(again, pde).attrs["verdict"])
        totals.append([item.totals().mean.ravel() for item in evidence])
    mean, runs = np.mean(totals, axis=0), ensembles * model.run.replicates
    closed = not kinetics_of(model).sources  # its counts are binomial, and else at most Poisson's
    variance = mean * (1 - closed * mean / model.vesicles.count) / runs + 1 / runs**2
    beyond = np.abs(mean - pde["mode_total"].values) - 4 * np.sqrt(variance)
    covers = (beyond <= pde["mode_total_error"].values).all()
    return {"p": p_values, "later": later, "covers": covers}


def fusion() -> dict:
    """Both engines with fusion, against an independent simulation."""
    reference, found = np.loadtxt(REFERENCE / "fusion.csv", delimiter=",", skiprows=1), {}
    for engine, replicates in (("event", 4000), ("fixed-step", 400)):
        run = {"engine": engine, "replicates": replicates, "seed": 1}
        logs = np.log(
            agent.simulate(formats.load_model(settings={"fusion.affinity": 1, "run": run}))["size"]
        )
        runs = np.stack([logs.count("agent"), logs.mean("agent"), logs.std("agent")], axis=-1)
        mean, error = runs.mean(axis=0), runs.std(axis=0) / np.sqrt(replicates)
        offsets = (mean - reference[:, 1::2]) / np.hypot(error, reference[:, 2::2])
        found[engine.replace("-", "_")] = {
            "left": mean[-1, 0],
            "error": error[-1, 0],
            "offset": np.abs(offsets).max(),
        }
    return found


def schemes() -> dict:
    """Random schemes in the real cells, two in each, on a rough mesh."""
    models = [
        real_cell(name, {"mesh.size": 1.0, "solver.tolerance": 0.01})
        for name in formats.load_cells(REAL)
    ]
    return {"checks": study_in(models, range(2 * len(models))).checks}


def steps() -> dict:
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
    # Drift holds a diffusing vesicle to the nucleus with the density r·exp(−r·|v|/D).
    height, r = radii(State(diffusion=0.2, speed=-1), 6) - 1, np.linspace(1, 3, 200_001)
    return {
        "left": (left.mean(), stats.sem(left), exact),
        "height": (height.mean(), stats.sem(height), np.average(r - 1, weights=r * np.exp(-5 * r))),
    }


def passage() -> dict:
    """The mean passage along the axon (479.8 s by an independent solution), and in cell 02."""
    axon = formats.load_model(REFERENCE / "schemes/axon.toml", {"run.seed": 1})
    delivery = formats.load_model(REFERENCE / "schemes/delivery.toml", {"run.seed": 1})
    real = replace(frozen_at(delivery, 0), cell=real_cell("02", {}).cell)
    kept = ["mean_time", "mean_time_error"]
    return {
        "axon": coupling.passage(axon, "delivered")[kept],
        "real": coupling.passage(real, "arrived")[kept],
    }


def steady() -> dict:
    """The direct steady state of examples/turnover.toml, at `mesh.size = 0.8` without refining."""
    one_mesh = {"mesh.size": 0.8, "solver.tolerance": 1}
    example, found = formats.load_model(ROOT / "examples/turnover.toml", one_mesh), {}
    continuum.steady_state(example.with_settings({"mesh.size": 3}))  # loads the kernels
    for name, model in (("plain", example.with_settings(NO_FUSION)), ("fusing", example)):
        began = perf_counter()
        direct = continuum.steady_state(model)["mode_count"].values
        between = perf_counter()
        late = continuum.solve(model.with_settings({"run.times": 5000}))["mode_count"].values
        found[name] = {
            "gain": (perf_counter() - between) / (between - began),
            "gap": np.abs(late - direct).sum() / direct.sum(),
        }
    return found
