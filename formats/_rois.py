"""Outlines from ImageJ's .roi files, and from the zip files of its ROI Manager."""

import logging
import zipfile
from pathlib import Path

import numpy as np
import shapely
from roifile import ROI_TYPE, ImagejRoi

from ..model import InputError
from ..model._cell import circle
from ._drawing import MAX_SHAPES, Drawing, Shape, part_named
from ._table import MAX_BYTES

_AREAS = (ROI_TYPE.POLYGON, ROI_TYPE.RECT, ROI_TYPE.OVAL, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED)

logging.getLogger("roifile").addHandler(logging.NullHandler())


def read_rois(path: Path, is_zip: bool) -> Drawing:
    """Lines and points are passed over. ROIs are always in pixels."""
    try:
        files = _unzipped(path) if is_zip else {path.stem: _whole(path)}
        rois = {name: ImagejRoi.frombytes(data) for name, data in files.items()}
        shapes = [
            s for name, roi in rois.items() if roi.roitype in _AREAS for s in _shapes(roi, name)
        ]
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the decoders raise all kinds of errors on damaged files
        raise InputError(f"{path} is damaged, or holds no ImageJ ROIs ({error})") from None
    if not shapes:
        hint = "" if files else "; save a spreadsheet as CSV first"
        raise InputError(f"{path} holds no ImageJ ROI that encloses an area{hint}")
    return Drawing(path, [shapes])


def _check_size(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{path} holds more than the limit of {MAX_BYTES / 1e6:g} MB")


def _whole(path: Path) -> bytes:
    _check_size(path, path.stat().st_size)
    return path.read_bytes()


def _unzipped(path: Path) -> dict[str, bytes]:
    _check_size(path, path.stat().st_size)
    with zipfile.ZipFile(path) as archive:
        entries = [
            entry
            for entry in archive.infolist()
            if entry.filename.lower().endswith(".roi") and "__MACOSX" not in entry.filename
        ]
        _check_size(path, sum(entry.file_size for entry in entries))
        if len(entries) > MAX_SHAPES:
            raise InputError(f"{path} holds {len(entries):,} ROIs; the limit is {MAX_SHAPES:,}")
        names = [entry.filename[:-4].rpartition("/")[2] for entry in entries]
        if len(set(names)) < len(names):
            names = [f"{name}-{k}" for k, name in enumerate(names, 1)]
        return dict(zip(names, map(archive.read, entries), strict=True))


def _shapes(roi: ImagejRoi, name: str) -> list[Shape]:
    if roi.composite:  # such as a cell less its nucleus
        rings = [np.array(ring, float) for ring in roi.coordinates(multi=True) if len(ring) > 2]
        rings.sort(key=lambda ring: -shapely.Polygon(ring).area)
        return [Shape(ring, f"{name}/{k}" if k else name) for k, ring in enumerate(rings)]
    if roi.roitype not in (ROI_TYPE.RECT, ROI_TYPE.OVAL):
        points = np.array(roi.coordinates(), float)
    else:
        box = roi.left, roi.top, roi.right - roi.left, roi.bottom - roi.top
        corner, size = np.reshape(
            (roi.xd, roi.yd, roi.widthd, roi.heightd) if roi.subpixelrect else box, (2, 2)
        )
        square = np.array([(0.0, 0.0), (1.0, 0.0), (1.0, 1.0), (0.0, 1.0)])
        points = corner + size * (
            square if roi.roitype == ROI_TYPE.RECT else circle((0.5, 0.5), 0.5, 128)
        )
    return [Shape(points, name, part_named(roi.name or name))]
