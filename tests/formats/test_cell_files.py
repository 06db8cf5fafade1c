import json
import zipfile

import numpy as np
import pytest
import shapely
import tifffile
from cells import MEMBRANE, NUCLEUS, outline_table, small
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from PIL import Image
from roifile import ROI_TYPE, ImagejRoi, roiwrite

from vesicula import formats
from vesicula.cli import main
from vesicula.model import InputError

PIXEL, SHIFT = 0.1, 2.0
BODY, CORE = (shapely.Polygon(np.add(outline, SHIFT)) for outline in (MEMBRANE, NUCLEUS))
reusing_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def raster(polygon):
    rows, columns = np.indices((120, 140)) + 0.5
    return shapely.contains_xy(polygon, PIXEL * columns, PIXEL * rows)


CELL_MASK, NUCLEUS_MASK = raster(BODY), raster(CORE)


def in_pixels(polygon):
    return np.array(polygon.exterior.coords) / PIXEL


def save(path, pixels, **options):
    Image.fromarray(np.asarray(pixels, np.uint8)).save(path, **options)
    return path


def only_cell(*files, pixel_size=PIXEL):
    (cell,) = formats.load_cells(*files, pixel_size=pixel_size).values()
    return cell


def check(cell, body=BODY, core=CORE):
    for found, expected in ((cell.membrane, body), (cell.nucleus, core)):
        found = shapely.Polygon(found)
        assert found.area == pytest.approx(expected.area, rel=0.015)
        assert found.centroid.distance(expected.centroid) < PIXEL / 4
        assert found.length == pytest.approx(expected.length, rel=0.05)  # steps would add 20%


@reusing_folder
@given(
    flips=st.tuples(st.booleans(), st.booleans()),
    kind=st.sampled_from(["png", "tif"]),
    top=st.sampled_from([1, 255]),
)
def test_masks_of_either_polarity(tmp_path, flips, kind, top):
    masks = zip(("c", "n"), (CELL_MASK, NUCLEUS_MASK), flips, strict=True)
    check(only_cell(*(save(tmp_path / f"{n}.{kind}", top * (m ^ flip)) for n, m, flip in masks)))


def test_a_cell_that_fills_most_of_the_frame_is_not_its_background(tmp_path):
    body = shapely.Polygon([(0, 0), (14, 0), (14, 8), (9, 12), (0, 12)])
    check(
        only_cell(save(tmp_path / "c.png", raster(body)), save(tmp_path / "n.png", NUCLEUS_MASK)),
        body,
    )


@reusing_folder
@given(colours=st.lists(st.tuples(*[st.integers(0, 255)] * 3), min_size=3, max_size=3, unique=True))
def test_flat_colours_of_any_kind(tmp_path, colours):
    check(only_cell(save(tmp_path / "c.png", np.array(colours)[1 * CELL_MASK + NUCLEUS_MASK])))


def test_a_mask_of_the_cytosol_alone_compressed(tmp_path):
    check(
        only_cell(
            save(tmp_path / "c.tif", 255 * (CELL_MASK & ~NUCLEUS_MASK), compression="tiff_lzw")
        )
    )


def test_labels_are_paired_by_place_and_not_by_number(tmp_path):
    tifffile.imwrite(tmp_path / "c.tif", np.hstack([70000 * CELL_MASK, 3 * CELL_MASK]).astype("i4"))
    tifffile.imwrite(
        tmp_path / "n.tif", np.hstack([3 * NUCLEUS_MASK, 9 * NUCLEUS_MASK]).astype("i4")
    )
    cells = formats.load_cells(tmp_path / "c.tif", tmp_path / "n.tif", pixel_size=PIXEL)
    check(cells["70000"])
    check(
        cells["3"],
        *(shapely.transform(part, lambda p: np.add(p, (14, 0))) for part in (BODY, CORE)),
    )


@pytest.mark.parametrize(
    "options",
    [
        {"ome": True, "metadata": {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}},
        {"ome": True, "metadata": {"PhysicalSizeX": 100, "PhysicalSizeXUnit": "nm"}},
        {"description": "ImageJ=1.54f\nunit=\\u00B5m\n", "resolution": (10, 10), "metadata": None},
    ],
)
def test_the_pixel_size_comes_from_ome_or_imagej(tmp_path, options):
    tifffile.imwrite(tmp_path / "c.tif", (1 * CELL_MASK + NUCLEUS_MASK).astype("u1"), **options)
    check(only_cell(tmp_path / "c.tif", pixel_size=None))
    with pytest.warns(UserWarning, match="records 0.1"):
        assert only_cell(tmp_path / "c.tif", pixel_size=0.2).cytosol.area > 3.9 * (BODY - CORE).area


@pytest.mark.parametrize("options", [{}, {"imagej": True, "metadata": {"unit": "inch"}}])
def test_dpi_is_never_trusted(tmp_path, options):
    pixels = (1 * CELL_MASK + NUCLEUS_MASK).astype("u1")
    tifffile.imwrite(tmp_path / "c.tif", pixels, resolution=(72, 72), **options)
    with pytest.raises(InputError, match="--pixel-size"):
        formats.load_cells(tmp_path / "c.tif")


def rois(*names):
    return [
        ImagejRoi.frompoints(in_pixels(p)[:-1], name=n)
        for p, n in zip((CORE, BODY), names, strict=True)
    ]


@pytest.mark.parametrize("names", [("Nucleus", "Cell"), ("0042-0051", "0060-0068")])
def test_roi_sets_and_single_rois(tmp_path, names):
    roiwrite(tmp_path / "RoiSet.zip", rois(*names))
    check(only_cell(tmp_path / "RoiSet.zip"))
    for roi, name in zip(rois(*names), "nc", strict=True):
        roi.tofile(tmp_path / f"{name}.roi")
    check(only_cell(tmp_path / "c.roi", tmp_path / "n.roi"))


def test_an_oval_in_a_rectangle(tmp_path):
    box = ImagejRoi(roitype=ROI_TYPE.RECT, name="a", left=10, top=20, right=110, bottom=100)
    oval = ImagejRoi(roitype=ROI_TYPE.OVAL, name="b", left=30, top=40, right=70, bottom=80)
    roiwrite(tmp_path / "set.zip", [box, oval])
    check(only_cell(tmp_path / "set.zip"), shapely.box(1, 2, 11, 10), shapely.Point(5, 6).buffer(2))


def feature(polygon, **more):
    return {"type": "Feature", "geometry": geometry(polygon), "properties": {}} | more


def geometry(polygon):
    return {"type": "Polygon", "coordinates": [in_pixels(polygon).tolist()]}


DETECTED = [feature(BODY.buffer(9)), feature(BODY, nucleusGeometry=geometry(CORE))]
ANNOTATED = [feature(CORE, properties={"classification": {"name": "Nucleus"}}), feature(BODY)]


@pytest.mark.parametrize("document", [{"features": DETECTED}, DETECTED[1], ANNOTATED])
def test_geojson_as_qupath_writes_it(tmp_path, document):
    (tmp_path / "c.geojson").write_text(json.dumps(document), encoding="utf-8-sig")
    check(only_cell(tmp_path / "c.geojson"))


@pytest.mark.parametrize(
    "header",
    [("Label", "Type", "X (microns)", "Y (microns)"), ("cell", "region", "vertex_x", "vertex_y")],
)
def test_tables_under_other_column_names(tmp_path, header):
    (tmp_path / "c.csv").write_text(outline_table(header=header))
    assert formats.load_cells(tmp_path / "c.csv") == {"07": small().cell}


def test_a_nucleus_is_repaired_only_if_it_crosses_slightly(tmp_path):
    (tmp_path / "c.csv").write_text(outline_table().replace("nucleus,2,2.5", "nucleus,-0.6,2.5"))
    with pytest.warns(UserWarning, match="cut back"):
        cell = only_cell(tmp_path / "c.csv", pixel_size=None)
    gap = shapely.LinearRing(cell.membrane).distance(shapely.Polygon(cell.nucleus))
    assert gap == pytest.approx(0.1, abs=0.002)
    (tmp_path / "c.csv").write_text(outline_table().replace("nucleus,2,2.5", "nucleus,-9,2.5"))
    with pytest.raises(InputError, match="partly outside"):
        formats.load_cells(tmp_path / "c.csv")


def test_what_is_no_mask_or_too_large_is_refused(tmp_path):
    save(tmp_path / "noise.png", np.random.default_rng(1).integers(0, 255, (50, 50)))
    save(tmp_path / "blank.png", np.zeros((50, 50)))
    save(tmp_path / "lone.png", CELL_MASK)
    save(tmp_path / "lossy.jpg", CELL_MASK)
    Image.new("1", (9000, 9000)).save(tmp_path / "huge.png")
    tifffile.imwrite(tmp_path / "stack.tif", np.array([CELL_MASK] * 5, "u1"))
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    causes = (
        "photograph",
        "one colour",
        "--nucleus",
        "JPEG",
        "limit is 50,000,000",
        "stack",
        "CSV",
    )
    names = ("noise", "blank", "lone", "lossy", "huge", "stack", "book")
    for name, cause in zip(names, causes, strict=True):
        with pytest.raises(InputError, match=cause):
            formats.load_cells(next(tmp_path.glob(f"{name}.*")), pixel_size=1)


@pytest.fixture(scope="module")
def whole_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    for kind in ("png", "tif"):
        save(folder / f"c.{kind}", 1 * CELL_MASK + NUCLEUS_MASK)
    roiwrite(folder / "c.zip", rois("n", "c"))
    (folder / "c.json").write_text(json.dumps(ANNOTATED))
    return sorted(folder.iterdir())


@settings(reusing_folder, max_examples=200)
@given(kind=st.integers(0, 3), at=st.integers(0, 450), junk=st.binary(min_size=1, max_size=4))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path, whole_files, kind, at, junk):
    data, path = whole_files[kind].read_bytes(), tmp_path / whole_files[kind].name
    path.write_bytes(data[:at] + junk + data[at + len(junk) :])
    try:
        cells = formats.load_cells(path, pixel_size=PIXEL)
    except InputError as error:
        assert path.name in str(error)
    else:
        assert all(cell.cytosol.is_valid for cell in cells.values())


def test_the_cell_command_lists_and_draws(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "two.csv").write_text(outline_table(name="<b>") + outline_table(name="$x^$"))
    for out in ([], [], ["--out", "page"]):
        assert main(["cell", "two.csv", "--set", "mesh.size=1", *out]) == 0
    assert capsys.readouterr().out.count(f"{(BODY).area:.1f}") == 6
    assert {path.name for path in tmp_path.glob("*.png")} == {"two-cells.png", "two-cells-2.png"}
    page = (tmp_path / "page/report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;" in page and "<b>" not in page


@pytest.mark.parametrize("values", [(0, 128, 255), (0, 1, 2), (1, 2, 3)])
def test_classes_in_grey_hold_several_cells(tmp_path, values):
    classes = np.tile(1 * CELL_MASK + NUCLEUS_MASK, 2)[:, 50:]  # the first is cut by the frame
    cells = formats.load_cells(
        save(tmp_path / "c.png", np.array(values)[classes]), pixel_size=PIXEL
    )
    assert sorted(shapely.Polygon(cell.membrane).area for cell in cells.values())[
        -1
    ] == pytest.approx(BODY.area, rel=0.01)


def test_labels_in_a_palette_keep_their_numbers(tmp_path):
    image = Image.fromarray(np.hstack([2 * CELL_MASK, CELL_MASK]).astype("u1"))
    image.putpalette([0, 0, 0, 200, 0, 0, 0, 90, 0])
    image.save(tmp_path / "c.png")
    nuclei = save(tmp_path / "n.png", np.tile(NUCLEUS_MASK, 2))
    check(formats.load_cells(tmp_path / "c.png", nuclei, pixel_size=PIXEL)["2"])


def test_a_region_round_the_cell_is_not_taken_for_it(tmp_path):
    named = [
        feature(p, properties={"name": n}) for n, p in (("Tumor", BODY.buffer(9)), ("Cell", BODY))
    ]
    (tmp_path / "c.json").write_text(json.dumps([*named, ANNOTATED[0]]))
    with pytest.warns(UserWarning, match="has no nucleus"):
        check(only_cell(tmp_path / "c.json"))
