"""Long diffusion steps beside a corner, against what harmonic functions say of them."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from vesicula import agent
from vesicula.agent.walls.index import index_walls
from vesicula.model import Cell, Model, Scheme, State

AGENTS, RADIUS = 200_000, 0.4
DIFFUSING = Scheme({"free": State(diffusion=1)})


def wedge(opening):
    """A cell whose walls meet at the origin, with all else over 10 µm away."""
    rim = 30 * np.exp(1j * np.linspace(0, opening, 6))
    nucleus = 18 * np.exp(0.5j * opening) + np.array([1, 1j, -1, -1j])
    return Cell(*(np.column_stack([z.real, z.imag]) for z in (np.append(0, rim), nucleus)))


def star(seed):
    rng = np.random.default_rng(seed)
    angle = (np.arange(12) + rng.uniform(-0.4, 0.4, 12)) * np.pi / 6
    points = rng.uniform(3, 12, 12) * np.exp(1j * angle)
    return Cell(np.column_stack([points.real, points.imag]), [(-1, -1), (1, -1), (1, 1), (-1, 1)])


def errors_off(radius, angle, start_angle, opening):
    """With walls that reflect, the mean of r^(π/α) cos(πθ/α) stays what it was at the start."""
    power = np.pi / opening
    change = radius**power * np.cos(power * angle) - RADIUS**power * np.cos(power * start_angle)
    return abs(change.mean()) / stats.sem(change)


@pytest.mark.parametrize("opening", [1.2, 2.4, 4.0, 5.8])
def test_a_long_step_beside_a_corner_has_no_bias(opening):
    run = {"replicates": 1, "times": 0, "seed": 1}
    model = Model(cell=wedge(opening), scheme=DIFFUSING)
    model, first = model.with_settings({"run": run, "vesicles.count": AGENTS}), 0.15 * opening
    start = agent.simulate(model)
    start["x"][:], start["y"][:] = RADIUS * np.cos(first), RADIUS * np.sin(first)
    moved = agent.simulate(model.with_settings({"run.times": 1}), start=start)
    end = (moved["x"] + 1j * moved["y"]).values.ravel()
    assert errors_off(abs(end), np.angle(end) % (2 * np.pi), first, opening) < 4


@pytest.mark.parametrize("opening", [4.0, 5.8])
def test_one_plain_mirrored_step_has(opening):
    first, rng = 0.15 * opening, np.random.default_rng(1)
    end = RADIUS + rng.normal(0, 2**0.5, (AGENTS, 2)) @ (1, 1j)
    folded = abs((first + np.angle(end) + opening) % (2 * opening) - opening)
    assert errors_off(abs(end), folded, first, opening) > 8


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_long_steps_keep_a_jagged_cell_evenly_filled(seed):
    cell, run = star(seed), {"replicates": 1, "times": (0, 30), "seed": 1}
    model = Model(cell=cell, scheme=DIFFUSING).with_settings({"run": run, "vesicles.count": 20_000})
    agents = agent.simulate(model).sel(time=30)
    x, y = agents["x"].values.ravel(), agents["y"].values.ravel()
    assert shapely.contains_xy(cell.cytosol, x, y).all()
    corners = shapely.MultiPoint(cell.membrane).buffer(1.0) & cell.cytosol
    near = int(shapely.contains_xy(corners, x, y).sum())
    assert stats.binomtest(near, len(x), corners.area / cell.cytosol.area).pvalue > 1e-4


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_only_a_squares_two_edges_lie_within_its_room(seed):
    cell, rng = star(seed), np.random.default_rng(seed)
    walls = index_walls(cell, 0.25)
    points = rng.uniform(cell.membrane.min(axis=0), cell.membrane.max(axis=0), (2000, 2))
    column, row = ((points - cell.mtoc - (walls.left, walls.bottom)) // walls.pitch).astype(int).T
    squares = walls.squares[row * walls.columns + column]
    distance = shapely.distance(shapely.points(points)[:, None], cell.walls.lines())
    for edge in (squares["before"], squares["after"]):
        distance[np.arange(len(points)), edge] = np.inf
    assert (distance.min(axis=1) >= squares["room"]).all()
    assert np.mean(squares["room"] > squares["clearance"]) > 0.9
