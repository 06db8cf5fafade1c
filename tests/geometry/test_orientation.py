"""Directions from made-up images, whose filaments are known."""

import numpy as np
import pytest
import shapely
from real_microtubules import fibroblast, needs_microtubules

from vesicula import formats
from vesicula.geometry.cell import circle
from vesicula.geometry.orientation import directions_in
from vesicula.geometry.raster import Raster
from vesicula.model import Cell, Model

MTOC = 12.5 + 11.75j
CELL = Cell(circle((12, 12), 10, 64), circle((12.5, 11.75), 2.5, 32), (MTOC.real, MTOC.imag))
PIXEL = 0.08
Z = (PIXEL * (np.arange(300) + 0.5)) * 1 + 1j * PIXEL * (np.arange(310)[:, None] + 0.5)
RAYS = np.exp(1j * np.angle(Z - MTOC))
INSIDE = shapely.contains_xy(CELL.cytosol, Z.real, Z.imag)


def found(values, smooth=1.0, cell=CELL):
    """The direction at each pixel, as x + iy, before it is scaled."""
    u, v = directions_in(Raster(values, PIXEL / 2, PIXEL / 2, PIXEL), smooth, cell)
    return u.at(Z.real, Z.imag) + 1j * v.at(Z.real, Z.imag)


def degrees_off(field, right, where=INSIDE):
    return np.degrees(abs(np.angle(field / right)))[where]


def stripes(degrees):
    along = np.exp(1j * np.radians(degrees))
    return np.cos(2 * np.pi * (Z / along).imag / 0.7), along * np.sign((along / RAYS).real)


def spiral(degrees):
    """Lines on which the angle less tan(degrees) · ln r is constant."""
    phase = np.angle(Z - MTOC) - np.tan(np.radians(degrees)) * np.log(abs(Z - MTOC))
    return np.cos(40 * phase), RAYS * np.exp(1j * np.radians(degrees))


def noise(deviation):
    return np.random.default_rng(1).normal(0, deviation, Z.shape)


@pytest.mark.parametrize("degrees", [0, 20, 45, 90, 125])
def test_straight_filaments_point_away_from_the_mtoc(degrees):
    values, right = stripes(degrees)
    field, outward = found(values), (right / RAYS).real
    clear_of_the_flip = (outward > 0.2) & (outward * abs(Z - MTOC) > 1.3)
    assert degrees_off(field, right, INSIDE & clear_of_the_flip).max() < 0.5
    assert degrees_off(field, RAYS).max() < 90.5


@pytest.mark.parametrize("degrees", [0, 30, -60])
def test_a_spiral(degrees):
    values, right = spiral(degrees)
    off = degrees_off(found(values), right)
    assert np.median(off) < 0.5
    assert off.max() < 5


def test_noise_as_strong_as_the_filaments():
    values, right = spiral(30)
    off = degrees_off(found(values + noise(1.0)), right)
    assert np.median(off) < 2
    assert np.quantile(off, 0.99) < 10


def test_a_bright_edge_a_dark_background_and_specks_do_not_bend_it():
    values, right = spiral(10)
    wall = shapely.distance(CELL.cytosol.boundary, shapely.points(Z.real, Z.imag))
    values = INSIDE * (20 + values) + 100 * np.exp(-((wall / 0.15) ** 2))
    values[100, 80] = values[200, 210] = 1e4
    assert degrees_off(found(values), right).max() < 5


@pytest.mark.parametrize(
    "values", [noise(1.0), INSIDE * 5.0, Z.real, 5 * np.exp(-(abs(Z - MTOC) ** 2) / 80) + noise(1)]
)
def test_without_filaments_the_rays_are_left(values):
    assert np.quantile(degrees_off(found(values), RAYS), 0.95) < 3


def test_a_bare_patch_takes_its_neighbourhoods_direction():
    values, right = stripes(50)
    patch = abs(Z - (18 + 12j))
    field = found(values * np.clip(patch - 2, 0, 1) + noise(0.3), smooth=0.5)
    assert degrees_off(field, right, patch < 1).max() < 15


def test_rings_run_one_way_round():
    field = found(np.cos(9 * abs(Z - MTOC)) + noise(0.5))
    assert degrees_off(field, 1j * RAYS).max() < 6


def test_an_axons_filaments_point_along_x():
    axon = Model().with_settings({"cell": {"shape": "axon", "length": 20, "width": 1}}).cell
    image = Raster(stripes(160)[0], -2.0, -12.0, PIXEL)
    u, v = (part.at(np.linspace(0, 20, 50), 0.3) for part in directions_in(image, 1.0, axon))
    assert np.degrees(np.arctan2(v, u)) == pytest.approx(-20, abs=0.5)


@pytest.mark.parametrize("smooth", [1e-6, 0.3, 5, 1e9])
def test_any_smoothing_and_brightness(smooth):
    values, right = stripes(20)
    field = found(1e-9 * values, smooth)
    assert np.median(degrees_off(field, right)) < 0.5


@needs_microtubules
@pytest.mark.parametrize("number", [5, 7])
def test_a_real_cells_field_is_continuous_and_outward(tmp_path, number):
    model = formats.load_model(fibroblast(tmp_path, number))
    u, v = directions_in(model.filaments["microtubules"].pixels, 1.0, model.cell)
    x, y = np.random.default_rng(1).uniform(0, 65, (2, 200_000))
    x, y = np.array([x, y])[:, shapely.contains_xy(model.cell.cytosol.buffer(-0.3), x, y)]
    field, offset = u.at(x, y) + 1j * v.at(x, y), x + 1j * y - model.cell.mtoc @ (1, 1j)
    assert abs(field).min() > 0.5  # opposite neighbours would cancel between them
    turn = np.degrees(abs(np.angle(field / offset)))
    assert turn.max() < 90.5
    assert 15 < np.median(turn) < 60
