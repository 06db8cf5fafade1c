"""Tell what kind of file of cells this is, and hand it to its reader."""

from pathlib import Path

from ...base.errors import InputError
from ..tables.workbook import is_workbook
from ._cellpose import is_cellpose_text, read_cellpose_text
from ._drawing import Drawing
from ._outline_table import read_outline_table

_PICTURES = (b"\x89PNG", b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def read_drawing(path: Path, alone: bool, no_nucleus: bool = False) -> Drawing:
    """Read a file by what it begins with. Readers are imported late, since some are slow to load.

    `alone` says that no second file has the nuclei, and `no_nucleus` that none are needed.
    """
    try:
        with path.open("rb") as file:
            start = file.read(64)
    except OSError as error:
        if not path.is_dir():
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        start = b""
    if path.is_dir() or start.startswith((*_PICTURES, b"\x93NUMPY")):
        return _read_pixels(path, start, alone)
    if start.startswith((b"Iout", b"PK\3\4", b"PK\5\6")) and not is_workbook(path):
        from ._rois import read_rois

        return read_rois(path, start.startswith(b"PK"))
    is_named_json = path.name.lower().removesuffix(".gz").endswith((".json", ".geojson"))
    if is_named_json or start.lstrip().startswith(b"{"):
        from ._geojson import read_geojson

        return read_geojson(path)
    if is_cellpose_text(path):
        return read_cellpose_text(path)
    return read_outline_table(path, alone, no_nucleus)


def _read_pixels(path: Path, start: bytes, alone: bool) -> Drawing:
    from ._arrays import read_npy, read_zarr
    from ._images import read_image
    from ._masks import read_mask

    if start.startswith(_PICTURES):
        return read_mask(path, read_image(path, not start.startswith(b"\x89PNG")), alone)
    return read_mask(path, read_npy(path) if start else read_zarr(path), alone)
