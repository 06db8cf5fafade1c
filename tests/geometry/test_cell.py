from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import shapely
from cells import MEMBRANE, NUCLEUS, random_cells
from hypothesis import given

from vesicula.geometry.cell import circle
from vesicula.model import Cell, InputError, Model


@pytest.mark.parametrize(
    ("shape", "mtoc", "disc"),
    [("round", (4, 0), True), ("branched", (3.5, 0), True), ("annulus", (0, 0), False)],
)
def test_built_in_cells(shape, mtoc, disc):
    cell = Model().with_settings({"cell.shape": shape}).cell
    assert cell.mtoc.tolist() == list(mtoc)
    assert (2 in cell.walls.part) == disc
    if shape == "branched":
        assert shapely.contains_xy(cell.cytosol, [30, 27, -26], [6, -9, 2]).all()
    else:
        assert cell.cytosol.area == pytest.approx(np.pi * (200 - 0.25 * disc), rel=1e-3)


def test_the_mtoc_goes_one_micron_out_on_the_roomy_side():
    cell = Cell(circle((0, 0), 15, 200), circle((0, 3), 5, 200))
    assert cell.mtoc == pytest.approx([0, -3], abs=1e-6)


def test_a_cramped_mtoc_moves_to_where_there_is_room():
    cell = Cell([(-9, -1.5), (9, -1.5), (9, 1.7), (-9, 1.7)], circle((0, 0), 1.2, 40))
    point = shapely.Point(cell.mtoc)
    assert cell.cytosol.exterior.distance(point) > 0.59
    assert 0.59 < shapely.Polygon(cell.nucleus).distance(point) < 1


@given(random_cells())
def test_the_cytosol_is_on_the_left_of_every_wall(cell):
    start, end = cell.walls.start, cell.walls.end
    left = (end - start) @ [[0, 1], [-1, 0]] * 1e-6
    assert cell.cytosol.is_valid
    assert shapely.contains_xy(cell.cytosol, *((start + end) / 2 + left).T).all()
    assert not shapely.contains_xy(cell.cytosol, *((start + end) / 2 - left).T).any()


def test_only_dense_outlines_are_thinned():
    assert np.array_equal(Cell([*MEMBRANE, MEMBRANE[0]], NUCLEUS).membrane, MEMBRANE)
    dense = circle((3, 3), 15, 5000)
    thinned = Cell(dense, NUCLEUS).membrane
    assert len(thinned) < 300
    assert shapely.hausdorff_distance(shapely.Polygon(dense), shapely.Polygon(thinned)) <= 0.005


@pytest.mark.parametrize(
    ("membrane", "nucleus", "mtoc", "message"),
    [
        ([(0, 0), (9, 9), (9, 0), (0, 9)], NUCLEUS, None, r"crosses itself near \(4.5, 4.5\)"),
        (MEMBRANE, np.add(NUCLEUS, 50), None, "nucleus lies outside"),
        (MEMBRANE, np.add(NUCLEUS, (-3, 0)), None, "partly outside"),
        (NUCLEUS, MEMBRANE, None, "swapped"),
        (MEMBRANE, NUCLEUS, (40, 0), "MTOC at .40, 0. lies outside"),
        (MEMBRANE, NUCLEUS, (5, 0.4), "too near the membrane"),
        (MEMBRANE, [(1, 1), (2, 2), (3, 3)], None, "no area"),
        (MEMBRANE, [(1, 1), (2, 2)], None, "at least 3"),
        (MEMBRANE, [(1, 1), (2, np.nan), (1, 3)], None, "finite"),
        (np.multiply(MEMBRANE, 1000), NUCLEUS, None, "in µm"),
        (circle((0, 0), 20, 100_001), NUCLEUS, None, "limit is 100,000"),
    ],
)
def test_bad_geometry_is_named(membrane, nucleus, mtoc, message):
    with pytest.raises(InputError, match=message):
        Cell(membrane, nucleus, mtoc)


def test_threads_share_no_polygon_since_a_prepared_one_would_crash_them():
    cell = Cell([(0, 0), (20, 0), (20, 10), (0, 10)], [(4, 3), (8, 3), (8, 7), (4, 7)])
    with ThreadPoolExecutor(1) as pool:
        theirs = pool.submit(lambda: cell.cytosol).result()
    assert theirs is not cell.cytosol is cell.cytosol and theirs.equals_exact(cell.cytosol, 0)
