"""Each made-up file in inputs/cells gives its known cytosol, or is refused with the cause."""

from pathlib import Path

import pytest
import shapely
from cell_drawings import read

from vesicula.cli import main
from vesicula.model import InputError

FOLDER = Path(__file__).parents[1] / "inputs/cells"
# The files, µm a pixel, the µm² between membrane and nucleus, and a word of the warning.
READ = [
    (("touching_arms.tif", "touching_arms_nucleus.tif"), 0.25, 475.9, "gap of 336"),
    (("painted_membrane.png",), 0.25, 867.5, "painted membrane"),
    (("cytoplasm_only.tif", "cytoplasm_only_nucleus.tif"), 0.25, 852.0, "leaves out the nucleus"),
    (("spline.zip",), 0.25, 883.6, None),
    (("rounded.zip",), 0.25, 987.4, None),
    (("packed.tif", "nucleus.tif"), 0.25, 837.8, None),
    (("other_unit.tif",), None, 837.8, None),
    (("cell_boundaries.csv.gz", "nucleus_boundaries.csv.gz"), None, 386.0, None),
    (("cell_boundaries.csv", "two_nuclei.csv"), None, 386.0, "2 outlines may be its nucleus"),
]
REFUSED = [
    ("crowded_labels.tif", "7", "label 31 .* neighbouring cell.*--nucleus"),
    ("drawn_twice.zip", None, "two outlines of one cell.*--nucleus"),
    ("two_series.ome.tif", None, "holds 2 images"),
    ("touching_arms.tif", None, "gap between arms.*--nucleus"),
]


@pytest.mark.parametrize(("files", "pixel_size", "cytosol", "warning"), READ)
def test_the_cytosol_is_right(files, pixel_size, cytosol, warning):
    cell, told = read(*(FOLDER / file for file in files), pixel_size=pixel_size)
    found = shapely.Polygon(cell.membrane, [cell.nucleus]).area
    assert found == pytest.approx(cytosol, rel=0.005)
    assert warning in told if warning else not told


@pytest.mark.parametrize(("file", "name", "cause"), REFUSED)
def test_what_has_several_readings_is_refused(file, name, cause):
    with pytest.raises(InputError, match=cause):
        read(FOLDER / file, name=name)


def test_the_cell_command_says_where_the_nucleus_came_from(tmp_path, capsys):
    options = ["--set", "mesh.size=3", "--out", str(tmp_path / "cell.png")]
    assert main(["cell", str(FOLDER / "other_unit.tif"), *options]) == 0
    header, row, *rest = capsys.readouterr().out.splitlines()
    assert header.endswith("nucleus from") and row.endswith("hole")
    assert [*map(float, row.split()[1:3])] == pytest.approx([15380 / 16, 1976 / 16], abs=0.1)
    assert "One unit of the file is 0.25 µm." in rest
