"""The studies of agents that interact, for docs/figures.md."""

import math
import runpy
import warnings
from pathlib import Path

import numpy as np
from scipy.stats import sem
from timing import ROOT

import vesicula
from vesicula import agent, continuum, formats, report
from vesicula.model.results import mesh_of
from vesicula.model.variants import crowded
from vesicula.validation.paper.attraction import chosen_strength, scan_attraction

CROWD = ROOT / "tests/reference/formulas/crowd.toml"


def crowd_gap() -> dict:
    """The reference model with a field, an attraction, sites and a reaction, at 240 s.
    Its mean field is the same in every row. The gap is a total variation, without sampling noise.
    """
    model, rows = formats.load_model(CROWD, {"run.seed": 1}), []
    for count in (10, 40, 400):
        found = vesicula.run(crowded(model, count / 400)).isel(time=-1)
        rows.append((count, found["closure"].item(), found["closure_error"].item(), found.verdict))
    return {"rows": rows}


def interacting_steps() -> dict:
    """Two vesicles in a well or on a hill: their chance to be within its σ, against Gibbs's.
    The bias is a share of what the interaction adds to that chance. 180,000 pairs for each figure.
    """
    tests = runpy.run_path(str(ROOT / "tests/agent/test_interacting.py"))
    sigma, diffusion, edges, rows = 0.4, 0.5, np.array([0, 0.4, 2]), []
    for depth in (2, -2):
        free, exact = (
            tests["distances_in_a_square"](
                2, lambda r, u=u: math.exp(u * math.exp(-((r / sigma) ** 2) / 2)), edges
            )
            for u in (0, depth)
        )
        exact, landscape = exact[0] / exact.sum(), depth * diffusion * math.tau * sigma**2
        states = {"a": {"diffusion": diffusion, "landscape": f"{landscape} * near(a, {sigma})"}}
        for tolerance in (0.1, 0.03, 0.01):
            run = {"times": range(4, 60), "replicates": 3200, "tolerance": tolerance}
            result = agent.simulate(tests["model_of"](tests["box"](2), states=states, run=run))
            share, effect = (tests["apart"](result) < sigma).mean(axis=1), exact - free[0]
            rows.append(
                (depth, tolerance, (share.mean() - exact) / effect, sem(share) / abs(effect))
            )
    return {"rows": rows}


def _unevenness(points: np.ndarray, weights: np.ndarray | float) -> np.ndarray:
    """The root of the summed squares of the first four Fourier modes in the angle."""
    weights = weights + np.zeros(points.shape)
    modes = [np.average(np.exp(1j * m * np.angle(points)), -1, weights) for m in range(1, 5)]
    return np.linalg.norm(modes, axis=0)


def chemotaxis() -> dict:
    """examples/chemotaxis.toml at 1,800 s, on either side of its threshold of chi = 0.0135.
    Unevenness is the length of the first four Fourier modes in the angle: 0.1 for 400 independent
    vesicles. The PDE starts with an unevenness of 0.018, from `tilt = 0.05`.
    """
    example, rows = ROOT / "examples/chemotaxis.toml", []
    for chi in (0.005, 0.01, 0.02, 0.03):
        settings = {"parameters.chi": chi, "run": {"times": 1800, "replicates": 32, "seed": 1}}
        model = formats.load_model(example, settings)
        cells = agent.simulate(model)
        among_agents = _unevenness(cells["x"].values[:, 0] + 1j * cells["y"].values[:, 0], 1.0)
        with warnings.catch_warnings(action="ignore"):
            even = continuum.solve(model)
            rough = {"parameters.tilt": 0.05, "mesh.size": 0.5, "solver.tolerance": 0.02}
            tilted = continuum.solve(model.with_settings(rough))
        in_pde = _unevenness(mesh_of(tilted).centroids @ (1, 1j), tilted["count"].values[0, 0])
        rows.append(
            (chi, "unstable" in even.attrs, float(in_pde), among_agents.mean(), sem(among_agents))
        )
    report.write_movie(agent.track(model, 0.025, "all"), even, "chemotaxis.gif", width=360)
    return {"rows": rows, "pictures": {"docs/chemotaxis.gif": Path("chemotaxis.gif").read_bytes()}}


def h3() -> dict:
    """The presets with h₃ at a range of 0.5 µm: 200 runs of each cell at each strength.
    The steps have `run.tolerance = 0.05`.
    """
    scan = scan_attraction({"replicates": 200, "tolerance": 0.05}, seed=1)
    return {"scan": scan, "chosen": chosen_strength(scan)}
