"""Data sets like the measured one, drawn from the fitted model."""

import numpy as np
import shapely

from ..sample import Pattern, Sample
from ._objective import GroupSolver
from ._observed import FitData

_SIZES = 160  # on the grid from which sizes are drawn
_BEYOND = 3.0  # in ln size: how far that grid reaches past the measured sizes


def drawn_sets(
    data: FitData, solvers: list[GroupSolver], outliers: float, sets: int, rng: np.random.Generator
) -> list[Sample]:
    """Draw from each solver's latest density. Each pattern keeps its measured number."""
    found: list[list[Pattern]] = [[] for _ in range(sets)]
    for solver in solvers:
        patterns = solver.group.patterns
        ends = np.cumsum([len(one.x) for one in patterns] * sets)
        pieces = (np.split(own, ends[:-1]) for own in _draw(data, solver, outliers, ends[-1], rng))
        for k, (x, y, size, state) in enumerate(zip(*pieces, strict=True)):
            own = patterns[k % len(patterns)]._replace(x=x, y=y, size=size, state=state)
            found[k // len(patterns)].append(own)
    return [Sample(patterns, data.sample.time, {}, []) for patterns in found]


def _draw(
    data: FitData, solver: GroupSolver, outliers: float, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """Independent vesicles as they would be seen: x, y, size and state."""
    mesh, solved_site = solver.grid.whole
    counts = np.tensordot(data.seen, solver.latest.counts, 1)  # by state, site and size class
    chances = (counts.sum(axis=2).clip(0) / np.bincount(solved_site))[:, solved_site]
    drawn = rng.choice(chances.size, count, p=(chances / chances.sum()).ravel())
    state, site = np.unravel_index(drawn, chances.shape)
    points, on_wall = np.empty((count, 2)), site >= len(mesh)
    points[~on_wall] = mesh.uniform_points(site[~on_wall], rng)
    first, last = np.moveaxis(mesh.walls.ends[site[on_wall] - len(mesh)], 1, 0)
    points[on_wall] = first + rng.random((len(first), 1)) * (last - first)
    points += rng.normal(0, data.localisation, points.shape)
    logs, stray = np.zeros(count), np.flatnonzero(rng.random(count) < outliers)
    if "size" in data.use:
        low, high = data.log_sizes
        grid, step = np.linspace(low - _BEYOND, high + _BEYOND, _SIZES, retstep=True)
        density = counts[state, solved_site[site]] @ solver.latest.per_log_size(np.exp(grid)).T
        sums = density.clip(0).cumsum(axis=1)
        nearest = (sums >= rng.random((count, 1)) * sums[:, -1:]).argmax(axis=1)
        logs = grid[nearest] + step * rng.uniform(-0.5, 0.5, count)
        logs[stray] = rng.uniform(low, high, len(stray))
    points[stray] = _anywhere_in(data.window(solver.group.cell), len(stray), rng)
    state[stray] = rng.choice(np.flatnonzero(data.seen.any(axis=1)), len(stray))
    return points[:, 0], points[:, 1], np.exp(logs), state


def _anywhere_in(shape: shapely.Geometry, count: int, rng: np.random.Generator) -> np.ndarray:
    found, corners = np.empty((0, 2)), np.reshape(shape.bounds, (2, 2))
    shapely.prepare(shape)
    while len(found) < count:
        tried = rng.uniform(corners[0], corners[1], (2 * count + 100, 2))
        found = np.vstack([found, tried[shapely.contains_xy(shape, *tried.T)]])
    return found[:count]
