"""The schemes with independent solutions, and both solvers' counts in their tables' bins."""

from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from vesicula import formats
from vesicula.model import model_of
from vesicula.model.kinetics import kinetics_of
from vesicula.model.results import counts_by_site, mesh_of

FOLDER = Path(__file__).parent / "reference/schemes"
NAMES = ("delivery", "axon", "sliding")
WITH_FORMULAS = ("graded", "curved")
WALKERS = 400_000  # behind sliding.csv and curved.csv
# From wall to wall, in µm.
_WAY = {"delivery": (5, 15), "axon": (0, 40), "graded": (4, 12), "crowd": (3, 8)}
_CORNER, _SQUARE, _ACROSS = np.array([-12.5, -9.5]), 3, 12


def _path(name, suffix):
    return (FOLDER if name in NAMES else FOLDER.with_name("formulas")) / f"{name}.{suffix}"


def reference_model(name, settings=None):
    return formats.load_model(_path(name, "toml"), {"run.seed": 1} | (settings or {}))


def reference_counts(name):
    """The expected vesicles of one cell, by time, state and bin."""
    table, model = pd.read_csv(_path(name, "csv")), reference_model(name)
    times, states = list(model.run.times), list(model.scheme.states)
    if name in _WAY:
        rows = table.set_index(["time_s", "state"])
        return np.array([[rows.loc[time, state] for state in states] for time in times])
    counts = np.zeros((len(times), len(states), _ACROSS**2))
    for time, state, x, y, vesicles in table.itertuples(index=False):
        counts[times.index(time), states.index(state), _square(x + 1, y + 1)] = vesicles
    return counts * model.vesicles.count / WALKERS


def _square(x, y):
    column, row = (np.array([x, y]).T - _CORNER).T // _SQUARE
    return (column * _ACROSS + row).astype(int)


def _bin(name, cell, x, y, on_wall):
    if name not in _WAY:
        return _square(x, y)
    way = np.interp(cell.filaments.distance(x - cell.mtoc[0], y - cell.mtoc[1]), _WAY[name], (0, 1))
    return np.where(on_wall, 11 * (way > 0.5), 1 + (10 * way).astype(int).clip(max=9))


def _entries(result):
    """The number of each mode's entry in `[states]`."""
    kinetics = kinetics_of(model_of(result))
    return np.array([[*kinetics.scheme.states].index(name) for name in kinetics.entry_of_mode])


def agent_counts(name, agents):
    """Summed over the replicates."""
    cell, counts = model_of(agents).cell, np.zeros(reference_counts(name).shape)
    there = agents["mode"].values >= 0
    x, y, on_wall, mode = (agents[key].values[there] for key in ("x", "y", "on_wall", "mode"))
    np.add.at(
        counts, (np.nonzero(there)[1], _entries(agents)[mode], _bin(name, cell, x, y, on_wall)), 1
    )
    return counts


def pde_counts(name, result):
    """An element or wall face that a bin's edge cuts is shared by sample points."""
    mesh, counts, steps = mesh_of(result), np.zeros(reference_counts(name).shape), np.arange(100)
    points, weights = mesh.quadrature(10)
    lines = shapely.linestrings(mesh.walls.ends)[:, None]
    along = shapely.line_interpolate_point(lines, (steps + 0.5) / 100, normalized=True)
    points = np.vstack([points, shapely.get_coordinates(along).reshape(-1, 100, 2)])
    weights = np.vstack([weights, np.full(along.shape, 0.01)]).ravel()
    site = np.repeat(np.arange(len(points)), 100)
    place = _bin(name, mesh.cell, *points.reshape(-1, 2).T, site >= len(mesh))
    for k in range(len(counts)):
        by_mode = counts_by_site(result.isel(time=k)).sum(axis=-1)
        for entry, by_site in zip(_entries(result), by_mode, strict=True):
            counts[k, entry] += np.bincount(place, by_site[site] * weights, counts.shape[2])
    return counts


def total_variation(counts, expected):
    """At each time."""
    return np.abs(counts - expected).sum(axis=(1, 2)) / (2 * expected.sum(axis=(1, 2)))


def sampling_variation(name, replicates=np.inf):
    """The total variation to expect from the table's own walkers, and from so many replicates."""
    shares = (counts := reference_counts(name)) / (count := counts.sum(axis=(1, 2), keepdims=True))
    noise = (name not in _WAY) / WALKERS + 1 / (replicates * count)
    return np.sqrt(2 / np.pi * shares * (1 - shares) * noise).sum(axis=(1, 2)) / 2
