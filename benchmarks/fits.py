"""Studies of the fit's intervals and of the divergence. tables.py lays out their results."""

from collections.abc import Iterable

import numpy as np
import xarray as xr
from timing import REAL

from vesicula import agent, formats, patterns
from vesicula.model import Cell, Model
from vesicula.model.settings import OMEGAS


def _coverage(
    cells: list[Cell], free: list[str], truths: Iterable[dict], rng: np.random.Generator
) -> dict:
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
    names = fit["parameter"].values.tolist()
    return {
        "names": names,
        "covered": np.sum(covered, axis=0),
        "bounded": np.sum(bounded, axis=0),
        "poor": poor,
    }


def sparse() -> dict:
    """Fit all four Ω and the count to three real outlines of about 45 vesicles, in 30 trials."""
    cells, rng = formats.load_cells(REAL), np.random.default_rng(1)
    truths = (
        dict(zip(OMEGAS, np.exp(rng.uniform(-1.2, 1.2, 4)), strict=True))
        | {"count": int(rng.integers(30, 61))}
        for _ in range(30)
    )
    return _coverage([cells[name] for name in ("02", "03", "14")], [*OMEGAS, "count"], truths, rng)


def rich() -> dict:
    """Fit three Ω, near the baseline's, to one real outline with 350 vesicles, in 40 trials."""
    free, rng = ["omega_1", "omega_2", "omega_5"], np.random.default_rng(2)
    values = np.exp(rng.uniform(np.log([0.1, 0.1, 0.5]), np.log([0.3, 0.3, 2]), (40, 3)))
    truths = (dict(zip(free, row, strict=True)) | {"count": 350} for row in values)
    return _coverage([formats.load_cells(REAL)["02"]], free, truths, rng)


def divergence() -> dict:
    """The divergence between two sets from one model, at 30 vesicles a cell, in 1,000 trials."""
    found = {}
    for name, cells in (("one", 1), ("five", 5)):
        run = {"replicates": 2000 * cells, "times": 900, "seed": 1}
        agents = agent.simulate(Model().with_settings({"vesicles.count": 30, "run": run}))
        sets = [patterns.features(agents.isel(replicate=slice(k, None, 2000))) for k in range(2000)]
        trials = xr.concat(map(patterns.divergence, sets[::2], sets[1::2]), "trial")
        found[name] = trials.sel(feature="total")
    return found
