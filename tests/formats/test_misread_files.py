"""Made-up files of the kinds that were once misread or refused. cases.json has the right values."""

import json
from pathlib import Path

import numpy as np
import pytest
import shapely

from vesicula import formats
from vesicula.model import InputError

FOLDER = Path(__file__).parents[1] / "inputs" / "more"
CASES = json.loads((FOLDER / "cases.json").read_text("utf-8"))
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def vesicles(name, **options):
    return lambda: formats.load_vesicles(FOLDER / name, **options)


def simulation(stem, **options):
    model = formats.load_model(FOLDER / f"{stem}.toml")
    return lambda: formats.load_simulation(FOLDER / f"{stem}.txt", model, **options)


def cells(*names, **options):
    return lambda: formats.load_cells(*(FOLDER / name for name in names), **options)


FREE, HANDS = {"1": "free"}, {"0(free)": "free", "0(bound)": "bound"}
READ = {
    "commented_header": vesicles("commented.txt"),
    "r_row_names": vesicles("row_names.txt"),
    "excel_workbook": vesicles("spots.xlsx", pixel_size=0.1),
    "napari_plane_with_rounding": vesicles("plane.csv", pixel_size=0.1, where={"axis-0": 6}),
    "cytosim_repeated_frame": simulation("repeated", species=FREE),
    "cytosim_frame_prefix": simulation("prefix", species=FREE),
    "cytosim_old_singles": simulation("old_singles", species=HANDS),
    "cytosim_couples": simulation("couples", species=FREE),
    "smoldyn_time_after_an_empty_listing": simulation("time_after", species=FREE),
    "smoldyn_without_serials": simulation("no_serials"),
    "smoldyn_last_time_twice": simulation("twice"),
    "cellpose_outlines": cells("cells_cp_outlines.txt", "nuclei_cp_outlines.txt", pixel_size=0.2),
    "zarr_labels": cells("labels.zarr", no_nucleus=True),
}
REFUSED = {
    "header_longer_than_rows": (vesicles("longer.txt", pixel_size=1), "header holds a space"),
    "smoldyn_histogram": (simulation("histogram"), "counts, not positions"),
    "cellpose_seg_npy": (cells("field_seg.npy", pixel_size=0.2, no_nucleus=True), "Cellpose.*PNG"),
    "matlab_file": (vesicles("spots.mat", pixel_size=0.1), "MATLAB.*writetable"),
}
FIGURES = {
    "count": lambda found: found.sizes["vesicle"],
    "mean_x": lambda found: found["x"].values.mean(),
    "mean_y": lambda found: found["y"].values.mean(),
    "mean_time": lambda found: found["time"].values[found["snapshot_index"]].mean(),
    "by_snapshot": lambda found: np.bincount(found["snapshot_index"]).tolist(),
    "bound": lambda found: (found["kind"].values[found["kind_index"]] == "bound").sum(),
    "cell_areas": lambda found: [shapely.Polygon(c.membrane).area for c in found.values()],
    "nucleus_areas": lambda found: [shapely.Polygon(c.nucleus).area for c in found.values()],
}


def test_every_case_is_tried():
    assert READ.keys() | REFUSED.keys() == CASES.keys()


@pytest.mark.parametrize("name", READ)
def test_it_is_read_right_and_says_how(name, capsys):
    found, right = READ[name](), CASES[name]["right"]
    for key in right.keys() - {"or_refuse"}:
        smoothed = 0.005 if "areas" in key else 1e-9  # outlines lose the steps of their pixels
        assert FIGURES[key](found) == pytest.approx(right[key], rel=smoothed)
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == 1 + ("nucleus_areas" in right) and "µm" in lines[0]
    held = f"{right['count']:,} " if "count" in right else "2 cells"
    assert lines[0].startswith("Read ") and lines[0].rpartition("; ")[2].startswith(held)


@pytest.mark.parametrize("name", REFUSED)
def test_it_is_named_for_what_it_is(name):
    read, words = REFUSED[name]
    with pytest.raises(InputError, match=words):
        read()
