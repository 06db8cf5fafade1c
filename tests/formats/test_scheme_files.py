"""Exports, tables and cell files, for users' own schemes and cells."""

import csv
import json
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from references import FOLDER, reference_model

from vesicula import agent, continuum, coupling, formats
from vesicula.base.errors import InputError
from vesicula.formats.settings_table import read_settings_table
from vesicula.model import Model, Scheme, State, Transition

ODD = ("=1+1", 'Slow <a/b>, "µ"', "Tip")
SQUARE = "x_um,y_um\n0,0\n10,0\n10,10\n0,10\n"


@pytest.fixture(scope="module")
def odd():
    states = State(diffusion=0.2), State(speed=0.3, at_membrane="Tip"), State(on="membrane")
    transitions = {
        "Come in": Transition("outside", ODD[0], 1),
        "bind": Transition(ODD[0], ODD[1], 0.1),
        "leave": Transition("Tip", "outside", 0.1),
    }
    return Model(scheme=Scheme(dict(zip(ODD, states, strict=True)), transitions)).with_settings(
        {
            "cell": {"shape": "axon", "length": 6, "width": 1},
            "vesicles.count": 0,
            "run": {"times": [20, 40], "replicates": 60, "seed": 1},
        }
    )


def written(folder, text, name="table.csv"):
    (folder / name).write_text(text, "utf-8")
    return folder / name


def test_an_export_reads_back_and_compares(odd, tmp_path):
    agents, fields = agent.simulate(odd), continuum.solve(odd)
    formats.export(agents, tmp_path / "a.csv")
    assert ",=1+1" not in (tmp_path / "a.csv").read_text("utf-8")
    table = formats.load_vesicles(tmp_path / "a.csv", model=odd)
    states = agents["state"].values
    assert table["state"].values.tolist() == states[states >= 0].tolist()
    assert (json.loads(table.attrs["states"]), *table.attrs["membrane_states"]) == ([*ODD], 2)
    assert coupling.compare(table, fields).attrs["verdict"] != "disagree"
    with pytest.raises(InputError, match="another scheme"):
        formats.load_vesicles(tmp_path / "a.csv")

    formats.export(fields, tmp_path / "f.csv")
    with (tmp_path / "f.csv").open(encoding="utf-8") as file:
        assert next(csv.reader(file))[-3:] == [f"density_{name}" for name in ODD]
    formats.export(fields, tmp_path / "f.vtu")
    arrays = ElementTree.parse(tmp_path / "f.vtu").iter("DataArray")
    assert f"density_{ODD[1]} at 40 s" in {array.get("Name") for array in arrays}


def test_an_export_tells_of_empty_snapshots(odd, tmp_path):
    with pytest.warns(UserWarning, match="60 snapshots hold no vesicle"):
        formats.export(
            agent.simulate(odd.with_settings({"run.times": [0, 20]})), tmp_path / "a.csv"
        )


@pytest.mark.parametrize(
    ("names", "words", "expected"),
    [(["A b", "c"], ["C", "a_B", "1"], [1, 0, 1]), (["1", "2"], ["1", "2"], [0, 1])],
)
def test_states_are_read_by_name_before_number(tmp_path, names, words, expected):
    model = Model(scheme=Scheme(dict.fromkeys(names, State())))
    path = written(tmp_path, "x_um,y_um,state\n" + "".join(f"1,2,{word}\n" for word in words))
    assert formats.load_vesicles(path, model=model)["state"].values.tolist() == expected


def test_a_settings_table_takes_a_schemes_keys(odd, tmp_path):
    path = written(tmp_path, "transitions.come in.RATE,states.Tip.fuses,count\n2,TRUE,5\n")
    assert read_settings_table(path, odd) == [
        {"transitions.Come in.rate": 2, "states.Tip.fuses": True, "vesicles.count": 5}
    ]
    signs = Model(scheme=Scheme({"+": State(), "-": State()}))
    with pytest.raises(InputError, match="cannot tell apart"):
        read_settings_table(written(tmp_path, "states.+.speed\n1\n"), signs)


@pytest.mark.parametrize("kind", ["csv", "png", "geojson"])
def test_a_cell_without_a_nucleus_is_read_only_on_request(tmp_path, kind):
    ring = [[0, 0], [10, 0], [10, 10], [0, 10], [0, 0]]
    text = SQUARE if kind == "csv" else json.dumps({"type": "Polygon", "coordinates": [ring]})
    path = written(tmp_path, text, f"cell.{kind}")
    if kind == "png":
        Image.fromarray(np.pad(np.full((10, 10), 255, np.uint8), 20)).save(path)
    with pytest.raises(InputError, match="--no-nucleus"):
        formats.load_cells(path, pixel_size=1)
    (cell,) = formats.load_cells(path, pixel_size=1, no_nucleus=True).values()
    assert len(cell.nucleus) == 0 and cell.cytosol.area == pytest.approx(99, abs=4)


def test_one_of_several_cells_without_nuclei_must_be_chosen(tmp_path):
    rows = [f"{name},{row}" for name in "ab" for row in SQUARE.split()[1:]]
    path = written(tmp_path, "\n".join(["cell_id,x_um,y_um", *rows]))
    settings = {"cell.file": path, "cell.no_nucleus": True}
    with pytest.raises(InputError, match="holds 2 cells"):
        formats.load_model("baseline", settings)
    assert formats.load_model("baseline", settings | {"cell.id": "b"}).cell.name == "b"


def test_a_file_or_a_shape_takes_the_place_of_an_axon():
    kite = {"cell.file": FOLDER / "kite.csv"}
    assert len(reference_model("axon", kite).cell.nucleus)
    assert reference_model("axon", {"cell.shape": "round"}).cell == Model().cell
    with pytest.raises(InputError, match="axon is a built-in strip"):
        reference_model("axon", kite | {"cell.shape": "axon"})
    with pytest.warns(UserWarning, match="counts as cytosol"):
        assert not len(reference_model("axon", kite | {"cell.no_nucleus": True}).cell.nucleus)
