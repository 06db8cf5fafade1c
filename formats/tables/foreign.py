"""Name a file that no reader here takes, and say what to export in its place."""

from pathlib import Path

from ...base.errors import InputError

CELLPOSE_PICKLE = (
    "a pickled NumPy file, as Cellpose's _seg.npy is. It could run code, so it is never opened. In "
    "Cellpose, save the masks as PNG or TIFF, or the outlines as text or as ImageJ's ROIs"
)
_BY_FIRST_BYTES = {
    (b"MATLAB",): "a MATLAB file. There, save a table with writetable(T, 'name.csv'), or a mask "
    "with imwrite(uint16(L), 'name.tif')",
    (b"\x93NUMPY",): "a NumPy file. Save a table as CSV with a header; from Cellpose, save the "
    "masks as PNG or TIFF",
    (b"\x80\2", b"\x80\3", b"\x80\4", b"\x80\5"): "a Python pickle. It could run code, so it is "
    "never opened. Save the table as CSV",
    (b"PAR1",): "a Parquet file; save it as CSV, or use the .csv.gz that Xenium writes beside it",
    (b"RDX", b"X\n\0\0\0"): "a file of R's. There, save the table with write.csv",
    (b"\x89HDF", b"CDF\1", b"CDF\2"): "an HDF5 or NetCDF file, and no text; save the table as CSV",
    (b"\xff\xd8\xff",): "a JPEG, which is no table and blurs a mask's edges; save a mask as PNG or "
    "TIFF",
    (b"\x89PNG", b"II*\0", b"MM\0*"): "an image, where a table or other text is needed",
}


def refuse_foreign(path: Path, start: bytes) -> None:
    """Refuse a file whose first bytes are those of a well-known format that is not text."""
    if start.startswith(b"MATLAB") and b"MAT-file" not in start[:40]:  # a table's title
        return
    if start.startswith(b"RDX") and start[4:5] != b"\n":
        return
    for marks, words in _BY_FIRST_BYTES.items():
        if start.startswith(marks):
            raise InputError(f"{path} is {words}")
