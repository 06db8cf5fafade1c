"""Tables whose header and rows differ in width, workbooks, and rows that are chosen by a number."""

import gzip
import pickle
import zipfile

import numpy as np
import openpyxl
import pytest
import xlwt
from cells import outline_table

from vesicula import formats
from vesicula.formats.vesicles.loading import values_of
from vesicula.model import InputError

PLACES = [[1.5, 2.5], [3.5, 4.5], [5.5, 6.5]]


def places(path, **options):
    found = formats.load_vesicles(path, **{"pixel_size": 1} | options)
    return np.column_stack([found["x"], found["y"]]).tolist()


def written(tmp_path, header, row):
    rows = [row.format(k=k, x=x, y=y) for k, (x, y) in enumerate(PLACES, 1)]
    (path := tmp_path / "table.txt").write_text("\n".join([header, *rows]), "utf-8")
    return path


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("# x y", "{x} {y}"),
        ("# made by a script\n# id x y z", "{k}.000e+00 {x} {y} 0.1"),
        ("# x y z", "{x}\t{y}\t0.1"),
        ("% x y z", "{x} {y} 0.1"),
        ("#x y z", "{x} {y} 0.1"),
        ("# x,y,z", "{x},{y},0.1"),
        ("# x y", "{k} {x} {y}"),
        ("x (um)  y (um)  z (um)", "  {x}  {y}  0.1 "),
        ('"Spot ID" X Y', "{k} {x} {y}"),
        ('"id"\t"x"\t"y"', '"spot {k}"\t7\t{x}\t{y}'),
        ("x y", "{k} {x} {y}"),
        ("area x y", "{k} 0.7 {x} {y}"),
        ("cell_id,x,y", "{k}{k},4,{x},{y}"),
        ("x,y,comment", "{x},{y}"),
        ("x,y", "{x},{y},"),
    ],
)
def test_a_header_is_fitted_to_its_rows(header, row, tmp_path):
    assert places(written(tmp_path, header, row)) == PLACES


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Spot ID X Y Z", "{k} {x} {y} 0.1"),
        ("id,x,y,z", "{x},{y},0.1"),
        ("id x y", "{k} {x} {y} 0.1"),
        ("x y", "{x} {y} 0.1"),
        ("# x y", "{x} {y} 0.1"),
        ("name x y", "spot {k} {x} {y}"),
    ],
)
def test_two_readings_are_both_named(header, row, tmp_path):
    with pytest.raises(InputError, match=r"header.* may |may .*header|may name the first"):
        places(written(tmp_path, header, row))


def test_a_row_that_names_its_vesicle_counts_once(tmp_path):
    (path := tmp_path / "t.csv").write_text("id,x,y\n1,1.5,2.5\n1,1.5,2.5\n")
    with pytest.warns(UserWarning, match="1 of 2 rows are left out as repeats"):
        assert places(path) == PLACES[:1]
    path.write_text("x,y\n1.5,2.5\n1.5,2.5\n")
    with pytest.warns(UserWarning, match="line 3 equals an earlier one"):
        assert places(path) == 2 * PLACES[:1]


@pytest.mark.parametrize(
    ("cells", "value", "kept"),
    [
        (["0.3", "0.30000000000000004", "0.31"], 0.3, 2),
        (["0.30000001192092896", "0.3", "0.3001"], "0.3", 2),
        (["5.999999999999999", "6.000", "7"], 6, 2),
        (["0", "5.551115123125783e-17", "0.001"], 0, 2),
        (["10000001", "10000002", "10000003"], 10000001, 1),
        (["1.1", "1.10", "1.2"], "1.1", 1),
    ],
)
def test_numbers_match_up_to_rounding(cells, value, kept, tmp_path):
    rows = [f"{cell},{x},{y}" for cell, (x, y) in zip(cells, PLACES, strict=True)]
    (path := tmp_path / "t.csv").write_text("\n".join(["plane,x,y", *rows]))
    assert places(path, where={"plane": value}) == PLACES[:kept]


def test_rounding_makes_no_second_time_or_frame(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("frame,time_s,x,y\n6.0,0.3,1,2\n6.000000000000001,0.30000000000000004,3,4")
    found = formats.load_vesicles(path, pixel_size=1)
    assert {*found["time"].values} == {0.3} and values_of(path, "frame", {}) == ["6.0"]
    assert {*found["frame"].values} == {"6.0"}


def workbook(path, sheets):
    if path.suffix == ".xls":
        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for i, row in enumerate(rows):
                for j, value in enumerate(row):
                    sheet.write(i, j, value)
    else:
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
    book.save(str(path))
    return path


@pytest.fixture(params=["book.xlsx", "book.xls"])
def book(request, tmp_path):
    return tmp_path / request.param


def test_the_sheet_with_a_table_is_found_below_its_title(book, capsys):
    rows = [["My spots"], [], [None, "X (nm)", "Y (nm)", "cell"]]
    rows += [[None, 1000 * x, 1000 * y, 7] for x, y in PLACES]
    rows[4] += [None, "a note beside the table"]
    workbook(book, {"About": [["made on Monday"]], "Spots": rows})
    assert places(book, where={"cell": 7}) == PLACES
    assert "an Excel workbook, sheet 'Spots'; columns x_nm as x" in capsys.readouterr().err


def test_one_of_several_sheets_must_be_chosen(book):
    workbook(book, {"control": [["x", "y"], *PLACES], "treated": [["x", "y"], PLACES[0]]})
    with pytest.raises(InputError, match="--where sheet=NAME: 'control', 'treated'"):
        places(book)
    assert places(book, where={"Sheet": "Treated"}) == PLACES[:1]
    assert values_of(book, "sheet", {}) == ["control", "treated"]


def test_a_workbook_serves_every_kind_of_table(book):
    rows = [line.split(",") for line in outline_table().splitlines()]
    workbook(book, {"outline": rows, "counts": [["time_min", "n4"], [1, 300], [2, 250]]})
    assert len(formats.load_cells(book)["07"].membrane) == 7
    assert formats.load_n4(book)["time"].values.tolist() == [60, 120]


def test_a_damaged_workbook(book):
    data = workbook(book, {"spots": [["x", "y"], *PLACES]}).read_bytes()
    book.write_bytes(data[: len(data) // 3])
    with pytest.raises(InputError, match="damaged"):
        places(book)


def test_a_row_beyond_excels_last_is_refused_without_going_through_the_empty_ones(tmp_path):
    book = tmp_path / "book.xlsx"
    with zipfile.ZipFile(workbook(book, {"spots": [["x", "y"], *PLACES]})) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(book, "w") as archive:
        for name, data in parts.items():
            archive.writestr(name, data.replace(b'<row r="4"', b'<row r="4000000"'))
    with pytest.raises(InputError, match="beyond Excel's last"):
        places(book)


def test_imagejs_xls_is_text(tmp_path):
    assert places(written(tmp_path, "X\tY", "{x}\t{y}").rename(tmp_path / "Results.xls")) == PLACES


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"MATLAB 7.3 MAT-file, Platform: PCWIN64".ljust(512) + b"\x89HDF\r\n\x1a\n\0", "MATLAB"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), "R's"),
        (pickle.dumps({"x": 1}), "never opened"),
    ],
    ids=["MATLAB", "R", "pickle"],
)
def test_other_programs_files_are_named(data, words, tmp_path):
    (path := tmp_path / "data").write_bytes(data)
    for read in (formats.load_vesicles, formats.load_cells, formats.load_n4):
        with pytest.raises(InputError, match=words):
            read(path)


@pytest.mark.parametrize(
    "rows",
    [
        ["PathAnnotationObject\t\tImage", "PathCellObject\t\tPathAnnotationObject"],
        ["Tumor\tTumor\tImage", "Positive\tPositive\tTumor"],
    ],
)
def test_qupaths_older_tables_keep_only_their_detections(rows, tmp_path):
    header = "Name\tClass\tParent\tROI\tCentroid X µm\tCentroid Y µm\tCell: Area"
    lines = [f"{rows[0]}\tRectangle\t50\t50\t", f"{rows[1]}\tPolygon\t40\t40\t300"]
    spot = "Subcellular spot: Channel 2 object"
    lines += [f"{spot}\t{spot}\t{rows[1].split()[0]}\tEllipse\t{x}\t{y}\t" for x, y in PLACES]
    (path := tmp_path / "detections.txt").write_text("\n".join([header, *lines]), "utf-8")
    with pytest.warns(UserWarning, match="2 of 5 rows are left out as regions"):
        assert places(path) == PLACES


def test_an_empty_settings_file_says_what_is_run(tmp_path):
    (path := tmp_path / "model.toml").write_text("# to do\n[rates]\n")
    with pytest.warns(UserWarning, match="empty of settings, so the paper's model"):
        formats.load_model(path)
