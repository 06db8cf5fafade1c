"""ImageJ's shapes and calibration, the kinds of TIFF, and outline tables are read as meant."""

import gzip
import math

import numpy as np
import pytest
import shapely
import tifffile
from cell_drawings import (
    BODY,
    CORE,
    PIXEL,
    areas,
    composite_roi,
    disc,
    drawn_file,
    few_examples,
    image_file,
    painted,
    path_roi,
    polygon_roi,
    read,
    roi_file,
)
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from roifile import ROI_OPTIONS, ROI_SUBTYPE, ROI_TYPE, ImagejRoi
from scipy.interpolate import CubicSpline
from shapely.affinity import rotate, scale, translate

from vesicula import formats
from vesicula.model import InputError

WHOLE = approx([BODY.area, CORE.area], rel=0.01)
CLASSES = painted((BODY, 1), (CORE, 2))


def membrane_of(folder, roi):
    cell, told = read(roi_file(folder / "c.zip", roi, polygon_roi(disc(80, 80, 8), "nucleus")))
    assert not told
    return shapely.Polygon(cell.membrane / PIXEL)


@few_examples
@given(steps=st.lists(st.tuples(st.floats(1, 4), st.floats(50, 65)), min_size=5, max_size=14))
def test_a_spline_is_centripetal_and_closed(tmp_path, steps):
    turns, radii = np.transpose(steps)
    angles = 2 * np.pi * turns.cumsum() / turns.sum()
    knots = 80 + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    roi = ImagejRoi.frompoints(knots, name="cell")
    roi.roitype, roi.options = ROI_TYPE.POLYGON, roi.options | ROI_OPTIONS.SPLINE_FIT
    # ImageJ's repeated knots come within a small fraction of a pixel of a periodic spline.
    closed = np.vstack([knots, knots[0]])
    along = np.append(0, np.sqrt(np.hypot(*np.diff(closed, axis=0).T)).cumsum())
    curve = CubicSpline(along, closed, bc_type="periodic")(np.linspace(0, along[-1], 500))
    assert membrane_of(tmp_path, roi).exterior.hausdorff_distance(shapely.LineString(curve)) < 0.1


@pytest.mark.parametrize(("diameter", "radii"), [(40, (20, 20)), (110, (55, 50)), (500, (60, 50))])
def test_rounded_rectangles(tmp_path, diameter, radii):
    box = {"left": 20, "top": 30, "right": 140, "bottom": 130}
    roi = ImagejRoi(roitype=ROI_TYPE.RECT, name="cell", rounded_rect_arc_size=diameter, **box)
    found = membrane_of(tmp_path, roi)
    assert found.area == approx(12000 - (4 - math.pi) * math.prod(radii), rel=1e-3)
    assert found.bounds == approx(tuple(box.values()), abs=0.01)


def test_quadratic_and_cubic_curves(tmp_path):
    path = [0, 40, 40, 1, 120, 40, 2, 180, 80, 120, 120, 1, 40, 120, 3, 10, 120, 10, 40, 40, 40, 4]
    # On a chord c with control points h away, a parabola adds hc/3 and this cubic 3hc/5.
    expected = 80 * 80 + 60 * 80 / 3 + 3 * 30 * 80 / 5
    assert membrane_of(tmp_path, path_roi(path, "cell")).area == approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("subtype", "shape"),
    [
        (ROI_SUBTYPE.ELLIPSE, rotate(scale(BODY, 1, 0.5), 30)),
        (ROI_SUBTYPE.ROTATED_RECT, rotate(shapely.box(30, 55, 130, 105), 30)),
    ],
)
def test_ellipses_and_rotated_rectangles(tmp_path, subtype, shape):
    roi = polygon_roi(shape, "cell")
    roi.subtype, roi.rounded_rect_arc_size = subtype, 1234  # ImageJ keeps their width there
    assert membrane_of(tmp_path, roi).symmetric_difference(shape).area < 0.1


def test_a_composite_of_several_cells_less_their_nuclei(tmp_path):
    both = (BODY - CORE) | translate(BODY - CORE, 150)
    path = roi_file(tmp_path / "c.zip", composite_roi(both, "cell minus nucleus"))
    with pytest.warns(UserWarning, match="2 pieces"):
        cells = formats.load_cells(path, pixel_size=PIXEL)
    assert [areas(cell) for cell in cells.values()] == [WHOLE, WHOLE]


def imagej_file(path, pixels, record, resolution=(4, 4)):
    description = "ImageJ=1.54f\n" + record.replace(" ", "\n") + "\n"
    return image_file(
        path, pixels, description=description.encode(), resolution=resolution, metadata=None
    )


@pytest.mark.parametrize(
    ("record", "centre"),  # of the nucleus at pixel (88, 76) of 160 rows, in ImageJ's Results
    [
        ("xorigin=100.0 yorigin=-20.5", (-12, 96.5)),
        ("inverty=true", (88, 160 - 76 - 1)),
        ("xorigin=8.0 yorigin=100.0 inverty=true", (80, 24)),
    ],
)
def test_imagejs_origin_holds_for_both_files_and_any_pixel_size(tmp_path, record, centre):
    def calibrated(name, pixels):
        return imagej_file(tmp_path / name, pixels.astype("u1"), f"unit=micron {record}")

    cells, nuclei = calibrated("c.tif", CLASSES > 0), calibrated("n.tif", CLASSES > 1)
    for files, pixel_size in [
        ((calibrated("both.tif", CLASSES),), None),
        ((cells, nuclei), None),
        ((cells, drawn_file(tmp_path, "zip", n=CORE)), None),
        ((drawn_file(tmp_path, "png", c=BODY), nuclei), 0.5),
    ]:
        cell, told = read(*files, pixel_size=pixel_size)
        found = shapely.Polygon(cell.nucleus / (pixel_size or PIXEL)).centroid
        assert found.coords[0] == approx(centre, abs=0.05)
        assert "ImageJ's origin" in told


@pytest.mark.parametrize(
    ("unit", "per_unit"),
    [("µm", 4), ("\\u03BCm", 4), ("Microns", 4), ("nm", 0.004), ("mm", 4000), ("cm", 40000)],
)
def test_spellings_of_the_unit(tmp_path, unit, per_unit):
    path = imagej_file(tmp_path / "c.tif", CLASSES, f"unit={unit}", (per_unit, per_unit))
    cell, told = read(path, pixel_size=None)
    assert (areas(cell), told) == (WHOLE, "")


def test_pixels_that_are_not_square(tmp_path):
    path = imagej_file(tmp_path / "c.tif", CLASSES, "unit=um", (4, 2))
    cell, told = read(path, pixel_size=None)
    assert (np.divide(areas(cell), 2).tolist(), told) == (WHOLE, "")
    assert "not square, of 0.25 × 0.5 µm" in read(path)[1]


def test_two_images_that_disagree_on_the_pixel_size(tmp_path):
    cells = imagej_file(tmp_path / "c.tif", CLASSES.clip(0, 1), "unit=um")
    nuclei = imagej_file(tmp_path / "n.tif", CLASSES // 2, "unit=um", (5, 5))
    with pytest.raises(InputError, match="different pixel sizes"):
        read(cells, nuclei, pixel_size=None)


@pytest.mark.parametrize("compression", ["lzw", "zstd", "zlib", "packbits", "lzma"])
@pytest.mark.parametrize(
    ("dtype", "options"),
    [("u4", {"tile": (64, 64)}), (">u2", {"predictor": True}), ("f4", {"predictor": True})],
)
def test_compressions(tmp_path, compression, dtype, options):
    pixels = CLASSES.astype(dtype)
    path = image_file(tmp_path / "c.tif", pixels, compression=compression, **options)
    assert areas(read(path)[0]) == WHOLE


@pytest.mark.parametrize("ome", [False, True])
@pytest.mark.parametrize(
    ("second", "options", "is_preview"),
    [
        (CLASSES[::2, ::2], {"subfiletype": 1}, True),
        (CLASSES[::4, ::4], {}, True),
        (CLASSES[:80, :110], {}, False),
        (CLASSES, {}, False),
    ],
)
def test_a_preview_is_no_second_image(tmp_path, ome, second, options, is_preview):
    with tifffile.TiffWriter(tmp_path / "c.tif", ome=ome) as file:
        file.write(CLASSES)
        file.write(second, **options)
    if is_preview:
        assert areas(read(tmp_path / "c.tif")[0]) == WHOLE
    else:
        with pytest.raises(InputError, match="holds 2 images"):
            read(tmp_path / "c.tif")


def test_a_pyramid_is_read_at_full_size(tmp_path):
    with tifffile.TiffWriter(tmp_path / "c.tif", ome=True) as file:
        file.write(CLASSES, subifds=1, tile=(64, 64))
        file.write(CLASSES[::2, ::2], subfiletype=1, tile=(64, 64))
    assert areas(read(tmp_path / "c.tif")[0]) == WHOLE


def table_file(path, header, *outlines):
    """Each outline is a polygon and the pattern of its rows, with {x}, {y} and {k}."""
    rows = [
        pattern.format(x=x, y=y, k=k)
        for polygon, pattern in outlines
        for k, (x, y) in enumerate(polygon.exterior.coords)
    ]
    data = "\n".join([header, *rows]).encode()
    path.write_bytes(gzip.compress(data) if path.suffix == ".gz" else data)
    return path


@pytest.mark.parametrize(
    ("header", "order", "per_pixel", "pixel_size"),
    [
        ("x (nm),y (nm)", "{x},{y}", 250, None),
        ("X [mm],Y [mm]", "{x},{y}", 0.00025, None),
        ("row,col", "{y},{x}", 1, PIXEL),
        ("axis-0,axis-1", "{y},{x}", 1, PIXEL),
        ("row_um,column_um", "{y},{x}", PIXEL, None),
    ],
)
def test_units_and_orders_of_columns(tmp_path, header, order, per_pixel, pixel_size):
    body, core = (scale(part, per_pixel, per_pixel, origin=(0, 0)) for part in (BODY, CORE))
    outlines = (body, f"cell,{order}"), (core, f"nucleus,{order}")
    path = table_file(tmp_path / "c.csv.gz", f"part,{header}", *outlines)
    cell, told = read(path, pixel_size=pixel_size)
    assert (areas(cell), told) == (WHOLE, "")
    assert shapely.Polygon(cell.nucleus / PIXEL).centroid.coords[0] == approx((88, 76))


def test_napari_shapes(tmp_path):
    header = "index,shape-type,vertex-index,axis-0,axis-1"
    cell = BODY, "0,polygon,{k},{y},{x}"
    path = table_file(tmp_path / "c.csv", header, cell, (CORE, "1,polygon,{k},{y},{x}"))
    assert areas(read(path)[0]) == WHOLE
    with pytest.raises(InputError, match="'ellipse'"):
        read(table_file(path, header, cell, (CORE.envelope, "1,ellipse,{k},{y},{x}")))


def test_two_outlines_under_one_name_in_a_table(tmp_path):
    cell, nucleus = (BODY, "cell,{x},{y}"), (CORE, "nucleus,{x},{y}")
    path, small = tmp_path / "c.csv", disc(50, 90, 9)
    found, told = read(table_file(path, "part,x,y", cell, (small, nucleus[1]), nucleus))
    assert areas(found) == WHOLE and "2 outlines may be its nucleus" in told
    with pytest.raises(InputError, match="2 outlines of the cell overlap"):
        read(table_file(path, "part,x,y", cell, (disc(80, 80, 57), cell[1]), nucleus))


def test_xenium_tells_nuclei_apart_by_label_even_if_their_outlines_are_open(tmp_path):
    header = "cell_id,vertex_x,vertex_y,label_id"
    cells = table_file(tmp_path / "c.csv", header, (BODY, "a-1,{x},{y},1"))
    nuclei = table_file(
        tmp_path / "n.csv", header, (disc(50, 90, 9), "a-1,{x},{y},4"), (CORE, "a-1,{x},{y},5")
    )
    nuclei.write_text("\n".join(dict.fromkeys(nuclei.read_text().splitlines())))
    cell, _ = read(cells, nuclei, pixel_size=None)
    assert shapely.Polygon(cell.nucleus).area == approx(CORE.area)
