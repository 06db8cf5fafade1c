"""What all readers of text share: gzip, code pages, rows of totals, and the spellings of units."""

import gzip

import pytest

from vesicula import formats
from vesicula.formats.settings_table import read_settings_table
from vesicula.formats.tables.text import read_text
from vesicula.formats.tables.units import microns_in
from vesicula.model import InputError


def test_gzip_is_told_by_its_bytes_and_limited_when_unpacked(tmp_path):
    path = tmp_path / "table.csv"
    path.write_bytes(gzip.compress(b"a" * 600) + gzip.compress(b"b" * 400))
    assert read_text(path, 1000) == "a" * 600 + "b" * 400
    with pytest.raises(InputError, match=r"limit .* when unpacked"):
        read_text(path, 999)


def test_damaged_gzip_is_refused(tmp_path):
    whole = gzip.compress(b"time_s,n4\n0,1\n60,5\n")
    for damaged in (whole[:2], whole[:-9], whole[:-8] + bytes(8), whole[:12] + bytes(30)):
        (tmp_path / "n4.csv.gz").write_bytes(damaged)
        with pytest.raises(InputError, match="damaged or cut short"):
            formats.load_n4(tmp_path / "n4.csv.gz")


def test_packed_counts_and_settings_are_read(tmp_path):
    (tmp_path / "n4.csv.gz").write_bytes(gzip.compress("Time (min);N4\n1,5;7\n".encode("utf-16")))
    assert formats.load_n4(tmp_path / "n4.csv.gz")["time"].item() == 90
    (tmp_path / "model.toml.gz").write_bytes(gzip.compress(b"[vesicles]\ncount = 12\n"))
    assert formats.load_model(tmp_path / "model.toml.gz").vesicles.count == 12


@pytest.mark.parametrize(
    ("microns", "spellings"),
    [
        (1, ["µm", "μm", "um", "µ", "Microns", "(micron)", "micro meter", "Mikrometer", "ΜM"]),
        (1, [r"\u00B5m", r"\u03BCm", r"\xb5m", "&#181;m", "&#x3bc;m", "&micro;m", r"$\mu$m"]),
        (1, ["Âµm", "Î¼m", "¬µm", "\ufffdm", "?m", "??m", "æm", "<U+00B5>m"]),
        (1e-3, ["nm", "nanometres", "[NM]"]),
        (1e3, ["mm", "millimeter"]),
        (1e6, ["m", "metre"]),
        (1e-4, ["Å", r"\u00C5", "angstrom"]),
        (None, ["", "pixel", "px", "inch", "cm", "µm²", "µs", "a.u."]),
    ],
)
def test_units_of_length_in_their_many_spellings(microns, spellings):
    assert {word: microns_in(word) for word in spellings} == dict.fromkeys(spellings, microns)


def test_a_code_page_that_is_not_western_is_remarked_on(tmp_path, recwarn):
    (tmp_path / "names.csv").write_bytes("Größe µm²".encode("cp1252"))
    assert read_text(tmp_path / "names.csv", 100) == "Größe µm²" and not recwarn
    (tmp_path / "names.csv").write_bytes("клетка".encode("cp1251"))
    with pytest.warns(UserWarning, match="save it as UTF-8"):
        read_text(tmp_path / "names.csv", 100)


def test_a_row_of_totals_is_no_measurement(tmp_path):
    (tmp_path / "n4.csv").write_text("cell,time_s,n4\nMax,0,1\nMax,60,5\nTotal,60,6\n")
    with pytest.warns(UserWarning, match=r"line 4: the summary \('Total'\) is left out"):
        assert formats.load_n4(tmp_path / "n4.csv")["n4"].values.tolist() == [1, 5]


def test_whole_settings_stay_whole(tmp_path):
    (tmp_path / "runs.csv").write_text("vesicles.count;run.seed\n1 200;9007199254740993\n")
    (row,) = read_settings_table(tmp_path / "runs.csv")
    assert {key: repr(value) for key, value in row.items()} == {
        "vesicles.count": "1200",
        "run.seed": "9007199254740993",
    }
