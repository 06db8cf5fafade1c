"""Vesicles as each program writes them. Every file here is made up.

A warning that a test does not expect fails it, so each test also shows what is read quietly.
"""

import gzip
import json
import math
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from vesicula import formats
from vesicula.formats.tables import table
from vesicula.model import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
INPUTS = Path(__file__).parents[1] / "inputs/vesicles"
PIXEL_SIZES = {
    "imaris.csv": None,
    "trackpy.csv": 0.25,
    "other_unit.csv": None,
    "row_and_column.csv": 0.25,
    "xenium.csv": None,
    "qupath.tsv": 0.25,
    "points.geojson": 0.25,
    "trackmate.xml": None,
}
seeded = settings(
    suppress_health_check=[HealthCheck.function_scoped_fixture],
    max_examples=60,
    derandomize=True,
    deadline=None,
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "vesicles"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return formats.load_vesicles(path, **options)

    return read


def positions(vesicles):
    return np.column_stack([vesicles["x"], vesicles["y"]]).round(9).tolist()


@pytest.mark.parametrize(("name", "pixel_size"), PIXEL_SIZES.items())
def test_each_programs_file_gives_the_same_twelve_vesicles(read, name, pixel_size):
    vesicles = formats.load_vesicles(INPUTS / name, pixel_size=pixel_size)
    assert vesicles.sizes["vesicle"] == 12 and "time" not in vesicles
    assert float(vesicles["x"].mean()) == pytest.approx(9.86, abs=5e-5)
    assert float(vesicles["y"].mean()) == pytest.approx(35.4541, abs=5e-5)
    packed = gzip.compress((INPUTS / name).read_bytes())
    assert read(packed, pixel_size=pixel_size or 7).equals(vesicles)
    if pixel_size:
        with pytest.raises(InputError, match="--pixel-size"):
            formats.load_vesicles(INPUTS / name)


@settings(seeded, max_examples=200)
@given(
    name=st.sampled_from([*PIXEL_SIZES]),
    at=st.integers(0, 500),
    cut=st.integers(0, 12),
    junk=st.binary(max_size=4) | st.sampled_from([b"NaN", b"e999", b"[", b"null", b'""', b"\n"]),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, name, at, cut, junk):
    whole = (INPUTS / name).read_bytes()
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            vesicles = read(whole[:at] + junk + whole[at + cut :], pixel_size=1)
    except InputError as error:
        assert "vesicles" in str(error)
    else:
        assert np.isfinite(positions(vesicles)).all()


@seeded
@given(
    name=st.sampled_from(["{}", "Position {}", "Centroid {}", "{}_location", "center_{}"]),
    form=st.sampled_from(["{} [{}]", "{} ({})", "{}_{}", "{}/{}", "{} in {}", "column", "row"]),
    unit=st.sampled_from(
        [("nm", 1e-3), ("mm", 1e3), ("µm", 1), ("Âµm", 1), ("microns", 1), ("Nanometres", 1e-3)]
    ),
    point=st.tuples(st.floats(-1e4, 1e4), st.floats(-1e4, 1e4)),
)
def test_a_unit_is_found_wherever_it_stands(read, name, form, unit, point):
    (word, microns), x, y = unit, name.format("X"), name.format("Y")
    values = f"{point[1] / microns!r},{point[0] / microns!r}"
    if form == "column":
        text = f"{y},{x},Unit\n{values},{word}\n"
    elif form == "row":
        text = f"{y},{x}\n({word}),({word})\n{values}\n"
    else:
        text = f"{form.format(y, word)},{form.format(x, word)}\n{values}\n"
    vesicles = read(text, pixel_size=7)
    assert (vesicles["x"].item(), vesicles["y"].item()) == pytest.approx(point)


@pytest.mark.parametrize(
    "text",
    [
        "index,axis-0,axis-1\n0.0,4,2",
        "index,axis-0,axis-1,axis-2\n0,9,4,2",
        "axis-3,axis-0,axis-1,axis-2\n2,8,9,4",
        ",label,centroid-0,centroid-1,centroid_local-0,centroid_local-1\n0,1,4,2,7,8",
        "centroid-0,centroid-1,centroid-2\n9,4,2",
        "centroid_weighted-0,centroid_weighted-1\n4,2",
        "row,col\n4,2",
        "Column,Row\n2,4",
        "row_nm,col_nm\n2000,1000",
        "Row,Column,X,Y\n8,9,2,4",
        "x_location,y_location\n2,4",
        "x,y,unit\n2,4,Pixel",
        "x,y,unit\n2,4,3",
        "x [m],y [m]\n1e-6,2e-6",
        "x,y,\n2,4,0",
        "```csv\nx,y\n2,4\n```",
        "x_cm,y_cm\n1e-4,2e-4",
        "Centroid X \ufffdm,Centroid Y \ufffdm\n1,2",
    ],
)
def test_x_is_the_column_and_y_the_row(read, text):
    assert positions(read(text, pixel_size=0.5)) == [[1, 2]]


def test_planes_are_pooled_with_a_word_or_chosen(read):
    text = "index,axis-0,axis-1,axis-2\n0,0.0,4,2\n1,1.0,8,6"
    with pytest.warns(UserWarning, match="axis_0 is taken for depth"):
        assert positions(read(text, pixel_size=1)) == [[2, 4], [6, 8]]
    assert positions(read(text, pixel_size=1, where={"axis-0": 1})) == [[6, 8]]


def test_inches_are_not_silently_taken_for_pixels(read):
    with pytest.warns(UserWarning, match="in 'inch', and one is taken as 2 µm"):
        read("POSITION_X,POSITION_Y\nX,Y\nX,Y\n(inch),(inch)\n1,2", pixel_size=2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x_nm,y_um\n1,2", "different units"),
        ("x,y,unit\n1,2,nm\n1,2,um", "different units"),
        ("x,y\nnm,um\n1,2", "line 2: x is 'nm'"),
        ("Centroid.X..m,Centroid.Y..m\n10,20", "marked as metres"),
        ("x_mm,y_mm\n1e308,1", "too large"),
        ("Area,Centroid_1,Centroid_2\n5,1,2", "MATLAB gives x first"),
        ("index,shape-type,vertex-index,axis-0,axis-1\n0,path,0,1,2", "napari's shapes"),
        ("Well,Row,Column\nA1,1,1", "no header"),
        ("x,y,frame,frame\n1,2,0,1", "two columns named frame"),
        ("POSITION_X,POSITION_Y\nNaN,NaN\n1,2", "line 2: position_x is 'NaN'"),
        ("Position X,Position Y,Unit\n,2,um\n1,2,um", "line 2: position_x is ''"),
        ('x,y\n"16,490","34,349"', "decimals or thousands"),
        ("x;y\n998;1.002", "decimals or thousands"),
        ("x_nm\ty_nm\n16.490\t34.349", "decimals or thousands"),
        ("x,y,\n1,5,7", "more fields"),
        ("x,y,radius\n1,2,1e200", "too large or too small"),
        ("x,y,mass,size,ecc\n0,0,0,0,0", "no rows that are vesicles"),
        ("ROI,Centroid X px,Centroid Y px,Num points\nPoints,1,2,30", "centre of 30 points"),
        ('{"type": "Polygon", "coordinates": []}', "no Point.*table of their centroids"),
        ('{"type": "Point", "coordinates": [1]}', r"each \[x, y\]"),
        ('{"type": "Point", "coordinates": [true, 1]}', r"each \[x, y\]"),
        ('{"type": "Point", "coordinates": [NaN, 1]}', "feature 1: x is 'NaN'"),
        ('{"type": "Point", "coordinates": [1, 2]', "not valid JSON"),
        ('<?xml version="1.0"?><OME/>', "not TrackMate's"),
        ("<TrackMate><Model>", "cut short"),
        ("<TrackMate/>", "no spots"),
        ('<!DOCTYPE Tracks [<!ENTITY a "b">]><Tracks spaceUnits="&a;"/>', "DOCTYPE"),
    ],
)
def test_what_cannot_be_told_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(InputError, match=cause), warnings.catch_warnings(record=True):
        warnings.simplefilter("always", UserWarning)
        read(text, pixel_size=1)


@pytest.mark.parametrize(
    ("headers", "values", "area", "warning"),
    [
        ("Area µm^2", "3", 3, None),
        ("Area [nm²]", "3", 3, None),
        ("radius_nm", "3", 9 * math.pi, None),
        ("Diameter", "4", 4 * math.pi, None),
        ("equivalent_diameter_area", "4", 4 * math.pi, None),
        ("Diameter X,Diameter Y,Diameter Z", "2,6,9", 3 * math.pi, None),
        ("volume", "8", 4, None),
        ("size_um2", "3", 3, None),
        ("radius,area,perimeter", "5,3,7", 3, None),
        ("area,radius", "0,2", 4 * math.pi, None),
        ("mass,size,ecc", "9,3,0", 9 * math.pi, None),
        ("mass,size_y,size_x,raw_mass", "9,2,3,9", 6 * math.pi, None),
        ("agent,size,on_wall", "0,3,0", 3, None),
        ("size", "3", 3, "size is read as an area.*name it area, radius"),
        ("size_px", "3", 3, "size_px is read as an area"),
        ("Size (nm)", "4", 4 * math.pi, "size_nm is read as a diameter"),
        ("size_x,size_y", "2,6", 3 * math.pi, "size_x and size_y is read as a diameter"),
        ("mass,size", "9,3", 9 * math.pi, "size is read as a radius"),
        ("size,area", "5,3", 3, "from area, and not from size"),
        ("sigma [nm]", "3", None, "not used as a size: 'sigma_nm'"),
        ("Feret,size_x", "3,4", None, "not used as a size: 'feret', 'size_x'"),
        ("cell_area", "3", None, "not used as a size: 'cell_area'"),
        ("pixel_size", "3", None, None),
    ],
)
def test_a_size_is_made_an_area_and_any_assumption_is_said(read, headers, values, area, warning):
    text = f"x_um,y_um,{headers}\n1,2,{values}"
    if warning:
        with pytest.warns(UserWarning, match=warning):
            vesicles = read(text)
    else:
        vesicles = read(text)
    assert (vesicles["size"].item() if "size" in vesicles else None) == pytest.approx(area)


def test_a_fixed_radius_does_not_hide_a_measured_size(read):
    with pytest.warns(UserWarning, match="'estimated_diameter'. The size is radius, the same"):
        read("x_um,y_um,RADIUS,ESTIMATED_DIAMETER\n1,2,0.5,1\n3,4,0.5,2")


def test_scikit_images_area_in_a_stack_is_a_volume(read):
    with pytest.warns(UserWarning, match="area is read as a volume"):
        vesicles = read("area,centroid-0,centroid-1,centroid-2\n27,1,2,3", pixel_size=1)
    assert vesicles["size"].item() == pytest.approx(9)


def test_trackpys_size_is_a_radius():
    vesicles = formats.load_vesicles(INPUTS / "trackpy.csv", pixel_size=0.25)
    assert np.log(vesicles["size"].values).std() == pytest.approx(0.5492, abs=5e-5)


def test_trackpys_failed_rows_are_left_out_with_a_word(read):
    rows = [
        "0,2,1,9,1,0,0",
        "0,0.0,0.0,0.0,0.0,0.0,0",
        "0,,,,,,0",
        "1,5,5,0,NaN,,1",
        "1,4,0,9,2,0,1",
    ]
    with pytest.warns(UserWarning, match="3 of 5 rows are left out.*line 3"):
        vesicles = read("\n".join(["frame,y,x,mass,size,ecc,frame", *rows]), pixel_size=1)
    assert positions(vesicles) == [[1, 2], [0, 4]]
    assert vesicles["frame"].values.tolist() == ["0", "1"]


def test_imariss_time_counts_frames(read):
    for where in ({"frame": 2}, {"Time": 2}):
        vesicles = formats.load_vesicles(INPUTS / "imaris.csv", where=where)
        assert vesicles["x"].values.tolist() == [2.971, 8.901, 9.353, 2.815]
        assert set(vesicles["frame"].values) == {"2"} and "time" not in vesicles
    vesicles = read("Vesicle Position X,Vesicle Position Y,Unit,Time,CellID,\n1000,2000,nm,3,7,")
    assert positions(vesicles) == [[1, 2]] and set(vesicles) == {"x", "y", "frame", "cell"}
    assert read("x_um,y_um,time\n1,2,3")["time"].item() == 3
    assert read("x_um,y_um,time_min\n1,2,3")["time"].item() == 180


def test_xeniums_doubtful_calls_are_counted(read):
    text = (
        '"cell_id","feature_name","x_location","y_location","qv"\n'
        '"a-1","Lamp1",1,2,20\n"UNASSIGNED","NegControlProbe_00002",3,4,19.5'
    )
    with pytest.warns(UserWarning) as said:
        vesicles = read(text, pixel_size=0.2125, where={"feature_name": "Lamp1"})
    assert positions(vesicles) == [[1, 2]]
    assert "1 of 2 rows have a qv below 20" in str(said[0].message)
    assert "1 of 2 rows have a control's" in str(said[1].message)


def test_qupaths_detections_are_taken_from_among_its_objects(read):
    text = (
        "Object type\tCentroid X µm\tCentroid Y µm\tCell: Area\t"
        "Subcellular spot: Channel 2: Area\tSubcellular cluster: Channel 2: Area\n"
        "Annotation\t50\t50\t\t\t\nCell\t9\t9\t300\t\t\n"
        "Detection\t1\t2\t\t0.5\tNaN\nDetection\t3\t4\t\t\t2.5\n"
    )
    with pytest.warns(UserWarning, match="2 of 4 rows are left out as regions around"):
        vesicles = read(text)
    assert positions(vesicles) == [[1, 2], [3, 4]]
    assert vesicles["size"].values.tolist() == [0.5, 2.5]
    with pytest.warns(UserWarning, match="cell_area is read as an area"):
        assert read(text, where={"Object type": "cell"})["size"].item() == 300
    in_pixels = read("Image,Centroid X px,Centroid Y px,Area px^2\na,2,4,12", pixel_size=0.5)
    assert positions(in_pixels) == [[1, 2]] and in_pixels["size"].item() == 12


def feature(kind, coordinates, plane=None, **properties):
    geometry = {"type": kind, "coordinates": coordinates, "plane": plane}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


@seeded
@given(
    groups=st.lists(
        st.lists(st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=3), min_size=1, max_size=3),
        min_size=1,
        max_size=3,
    ),
    form=st.sampled_from(["features", "list", "geometries"]),
)
def test_points_are_found_in_any_form_of_geojson(read, groups, form):
    features = [feature("MultiPoint", g) if g[1:] else feature("Point", g[0]) for g in groups]
    document = {
        "features": {"type": "FeatureCollection", "features": features},
        "list": features,
        "geometries": {
            "type": "GeometryCollection",
            "geometries": [f["geometry"] for f in features],
        },
    }[form]
    vesicles = read(json.dumps(document, indent=1), pixel_size=2)
    for k, axis in enumerate("xy"):
        assert vesicles[axis].values.tolist() == [2 * p[k] for group in groups for p in group]


def test_qupaths_points_keep_their_class_frame_and_area(read):
    older = [{"name": "Area px^2", "value": 5}]
    newer = {"Area px^2": 3, "Centroid X µm": 99, "Centroid Y µm": 99}
    text = json.dumps(
        [
            feature("Polygon", [[[0, 0], [9, 0], [9, 9], [0, 0]]]),
            feature("Point", [1, 2], classification={"name": "early"}, measurements=newer, x=9),
            feature("Point", [3, 4], {"t": 2}, classification={"name": "late"}, measurements=older),
        ]
    )
    with pytest.warns(UserWarning, match="1 other shapes are left out"):
        vesicles = read(text, pixel_size=1)
        late = read(text, pixel_size=1, where={"classification": "late"})
    assert positions(vesicles) == [[1, 2], [3, 4]] and positions(late) == [[3, 4]]
    assert vesicles["size"].values.tolist() == [3, 5]
    assert vesicles["frame"].values.tolist() == ["0", "2"]


SESSION = """<?xml version="1.0" encoding="UTF-8"?>
<TrackMate version="7.11.1"><Log>Spot &lt;3</Log><Model spatialunits="{}" timeunits="sec">
<AllSpots><SpotsInFrame frame="0">
<Spot POSITION_X="1" POSITION_Y="2" POSITION_T="0" RADIUS="1" AREA="3.14" VISIBILITY="1">0 1</Spot>
<Spot POSITION_X="9" POSITION_Y="9" POSITION_T="0" RADIUS="1" VISIBILITY="0"/>
</SpotsInFrame><SpotsInFrame frame="4">
<Spot POSITION_X="3" POSITION_Y="4" POSITION_T="8" RADIUS="2" VISIBILITY="1"/>
</SpotsInFrame></AllSpots></Model>
<Settings><ImageData pixelwidth="0.1"/></Settings></TrackMate>"""
TRACKS = """<Tracks nTracks="2" spaceUnits="nm" frameInterval="2.0" timeUnits="s">
<particle nSpots="1"><detection t="0" x="1000" y="2000" z="0"/></particle>
<particle nSpots="1"><detection t="4" x="3000" y="4000" z="0"/></particle></Tracks>"""


@pytest.mark.parametrize(("unit", "microns"), [("µm", 1), ("mm", 1000), ("pixel", 0.5)])
def test_trackmates_session_without_the_spots_that_it_filtered_out(read, unit, microns):
    with pytest.warns(UserWarning, match="1 of 3 rows .* filtered out in TrackMate.*line 5"):
        vesicles = read(SESSION.format(unit), pixel_size=0.5)
    assert positions(vesicles) == (microns * np.array([[1, 2], [3, 4]])).tolist()
    assert vesicles["size"].values == pytest.approx([math.pi, 4 * math.pi])
    assert vesicles["frame"].values.tolist() == ["0", "4"] and "time" not in vesicles


def test_trackmates_simple_tracks(read):
    vesicles = read(TRACKS)
    assert positions(vesicles) == [[1, 2], [3, 4]]
    assert vesicles["frame"].values.tolist() == ["0", "4"] and "time" not in vesicles
    assert positions(read(TRACKS, where={"track_id": 1})) == [[3, 4]]


@pytest.mark.parametrize("name", ["points.geojson", "trackmate.xml"])
def test_the_limit_on_rows_holds_for_points_and_spots(monkeypatch, name):
    monkeypatch.setattr(table, "MAX_ROWS", 11)
    with pytest.raises(InputError, match="limit of 11 rows"):
        formats.load_vesicles(INPUTS / name, pixel_size=1)
