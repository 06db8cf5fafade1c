import base64
import csv
import warnings
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
from cells import outline_table, small
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from vesicula import agent, formats
from vesicula.model import InputError

PLAIN = "cell_id,x_um,y_um,area_um2,state\n07,1.5,2.25,0.5,free\n07,8.125,1,2,4\n"
TRACKMATE = (
    "LABEL,POSITION_X,POSITION_Y,POSITION_T,FRAME,RADIUS\nLabel,X,Y,T,Frame,Radius\n"
    "Label,X,Y,T,Frame,R\n,({0}),({0}),(sec),,({0})\nID1,{1},{2},0.0,0,1\nID2,{3},{4},3.0,1,2\n"
)
reusing_folder = settings(
    suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=100, derandomize=True
)


def read(folder, content, **options):
    (folder / "v.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return formats.load_vesicles(folder / "v.csv", **options)


@reusing_folder
@given(
    separator=st.sampled_from(";\t"),
    mark=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\r\n", "\r", "\n\n"]),
    case=st.sampled_from([str, str.upper]),
    title=st.sampled_from(["", "Lysosomes, in µm\n"]),
)
def test_a_table_reads_the_same_however_it_was_saved(
    tmp_path, separator, mark, encoding, line_end, case, title
):
    text = title + case(PLAIN.replace(",", separator).replace(".", mark))
    assert read(tmp_path, text.replace("\n", line_end).encode(encoding)).equals(
        read(tmp_path, PLAIN)
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@reusing_folder
@given(at=st.integers(0, len(PLAIN)), cut=st.integers(0, 9), junk=st.binary(max_size=5))
def test_a_damaged_table_is_read_or_refused_but_never_crashes(tmp_path, at, cut, junk):
    try:
        table = read(tmp_path, PLAIN.encode()[:at] + junk + PLAIN.encode()[at + cut :])
    except InputError as error:
        assert "v.csv" in str(error)
    else:
        assert np.isfinite(table["x"] + table["y"]).all()


@pytest.mark.parametrize(
    ("text", "pixel_size"),
    [
        (PLAIN, None),
        (PLAIN, 7),
        (TRACKMATE.format("micron", 1.5, 2.25, 8.125, 1), None),
        (TRACKMATE.format("nm", 1500, 2250, 8125, 1000), None),
        (TRACKMATE.format("pixel", 3, 4.5, 16.25, 2), 0.5),
        (
            "ImageNumber,AreaShape_Area,Form,Location_Center_X,Location_Center_Y\r1,2,inf,3,4.5\r1,8,1,16.25,2",
            0.5,
        ),
        (" \tLabel\tArea\tX\tY\n1\ta.tif\t2\t3\t4.5\n2\ta.tif\t8\t16.25\t2\n", 0.5),
    ],
)
def test_each_programs_table(tmp_path, text, pixel_size):
    table = read(tmp_path, text, pixel_size=pixel_size)
    assert np.allclose([table["x"], table["y"]], [[1.5, 8.125], [2.25, 1]])
    assert table["size"][1] / table["size"][0] == pytest.approx(4)
    assert "time" not in table
    if pixel_size == 0.5:
        with pytest.raises(InputError, match="--pixel-size"):
            read(tmp_path, text)


def test_rows_are_chosen_and_bad_values_named(tmp_path):
    assert read(tmp_path, PLAIN, where={"State": "FREE"})["state"].values.tolist() == [0]
    for text, where, cause in (
        (PLAIN, {"condition": "a"}, "no column 'condition'"),
        (PLAIN, {"cell_id": 8}, "it has '07'"),
        (PLAIN.replace("free", "bound"), {}, "line 2: state is 'bound'"),
        (PLAIN.replace("0.5", "0"), {}, "line 2: area_um2 must be above 0"),
    ):
        with pytest.raises(InputError, match=cause):
            read(tmp_path, text, where=where)


def test_vesicles_round_trip_and_a_formula_stays_text(tmp_path):
    (tmp_path / "c.csv").write_text(outline_table(name="=1+1"))
    changes = {
        "cell.file": str(tmp_path / "c.csv"),
        "fusion.affinity": 1,
        "run": {"replicates": 2, "seed": 1},
    }
    agents = agent.simulate(formats.load_model(settings=changes))
    formats.export(agents, tmp_path / "v.csv")
    assert (tmp_path / "v.csv").read_text().splitlines()[1].startswith("'=1+1,")
    with warnings.catch_warnings(action="error", category=UserWarning):
        table, there = formats.load_vesicles(tmp_path / "v.csv"), agents["state"].values >= 0
    assert set(table["cell"].values) == {"=1+1"} and not there.all()
    for name in ("x", "y", "size", "state"):
        assert np.array_equal(table[name], agents[name].values[there])


def test_fields_export_as_csv_and_vtk(tmp_path, small_pde):
    for name in ("f.csv", "f.vtu", "f.pvd"):
        formats.export(small_pde, tmp_path / name)
    with (tmp_path / "f.csv").open() as file:
        bound = sum(float(row["count_membrane"]) for row in csv.DictReader(file))
    assert bound == pytest.approx(float(small_pde["count"][:, 4].sum()))

    def arrays(path):
        return {
            a.get("Name"): np.frombuffer(base64.b64decode(a.text)[8:], a.get("type").lower())
            for a in ElementTree.parse(path).iter("DataArray")
        }

    last = list(ElementTree.parse(tmp_path / "f.pvd").iter("DataSet"))[-1]
    grid = arrays(tmp_path / last.get("file"))
    assert last.get("timestep") == "900.0"
    assert np.array_equal(grid["density_plus"], arrays(tmp_path / "f.vtu")["density_plus at 900 s"])
    cells = np.split(grid["points"].reshape(-1, 3)[grid["connectivity"], :2], grid["offsets"][:-1])
    extent = [
        shapely.Polygon(c).area if len(c) > 2 else shapely.LineString(c).length for c in cells
    ]
    assert (grid["density_total"] + grid["line_density_total"]) @ extent == pytest.approx(350)

    with pytest.raises(InputError, match="agents and tracks go to"):
        formats.export(agent.simulate(small({"run.replicates": 1})), tmp_path / "a.vtu")


def test_imagejs_extras_are_no_vesicles(tmp_path):
    rows = [
        f"{k},{label},0,57,{k},2"
        for k, label in enumerate(["a.tif", "b.tif:1", "Mean", "SD", "Min", "Max"])
    ]
    table = read(tmp_path, "\n".join([" ,Label,Area,Mode,X,Y", *rows]), pixel_size=1)
    assert set(table) == {"x", "y", "image"} and table["image"].values.tolist() == [
        "a.tif",
        "b.tif",
    ]
