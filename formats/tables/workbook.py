"""The sheets of an Excel workbook, as rows of text."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from ...base.errors import InputError
from .table import MAX_BYTES, Row, check_row_count

_ZIP, _OLD_OFFICE = b"PK\3\4", b"\xd0\xcf\x11\xe0"
_MAX_FIELDS = 50_000_000  # empty ones too, to the left of one that is filled
_LAST_ROW = 2**20
_OTHER_SPREADSHEETS = {
    "xl/workbook.bin": "a binary workbook",
    "content.xml": "in OpenDocument",
}


def is_workbook(path: Path) -> bool:
    """Tell from its contents whether a file is a spreadsheet. ImageJ's .xls is plain text."""
    try:
        with path.open("rb") as file:
            start = file.read(4)
            parts = zipfile.ZipFile(file).namelist() if start == _ZIP else []
    except Exception:  # whoever reads it next says what is wrong
        return path.suffix.lower() in (".xlsx", ".xlsm") and path.is_file()
    return start == _OLD_OFFICE or bool({"xl/workbook.xml", *_OTHER_SPREADSHEETS} & {*parts})


def read_sheets(path: Path) -> dict[str, list[Row]]:
    """Return the rows that are not empty, for each sheet that is not hidden."""
    _check_size(path, path.stat().st_size)
    data, sheets, fields = path.read_bytes(), dict[str, list[Row]](), 0
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions
            for name, rows in (_new_sheets if data.startswith(_ZIP) else _old_sheets)(path, data):
                sheets[name] = []
                for line, values in enumerate(rows, 1):
                    if line > _LAST_ROW:  # openpyxl would go on to yield every empty one before it
                        raise ValueError("a row's number is beyond Excel's last")
                    if (fields := fields + len(values) + 1) > _MAX_FIELDS:
                        raise InputError(f"{path} has over the limit of {_MAX_FIELDS:,} fields")
                    if any(cells := [*map(_as_text, values)]):
                        sheets[name].append(Row(line, cells))
                        check_row_count(path, len(sheets[name]) - 1)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the libraries raise all kinds of errors on damaged files
        raise InputError(
            f"{path} is no Excel workbook, or is damaged, or has a password ({error!s:.100}); save "
            "it again as .xlsx or CSV"
        ) from None
    return sheets


def _check_size(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{path} holds more than the limit of {MAX_BYTES / 1e6:g} MB")


def _new_sheets(path: Path, data: bytes) -> Iterator[tuple[str, Iterable]]:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(data))
    for part, kind in _OTHER_SPREADSHEETS.items():
        if part in archive.namelist():
            raise InputError(f"{path} is {kind}; save it as .xlsx or CSV")
    _check_size(path, sum(entry.file_size for entry in archive.infolist()))
    # A formula gives the value that Excel last worked out for it.
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    for sheet in book.worksheets:
        if sheet.sheet_state == "visible":
            sheet.reset_dimensions()  # other programs state them wrongly, which would lose rows
            yield sheet.title, sheet.iter_rows(values_only=True)


def _old_sheets(path: Path, data: bytes) -> Iterator[tuple[str, Iterable]]:
    import xlrd

    def value(cell: xlrd.sheet.Cell) -> object:
        """Dates and errors are stored as numbers, and must not pass for those."""
        if cell.ctype == xlrd.XL_CELL_DATE:
            return f"a date ({cell.value})"
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    for sheet in book.sheets():
        if not sheet.visibility:
            yield sheet.name, ([*map(value, row)] for row in sheet.get_rows())


def _as_text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value).strip()
