"""Outlines from ImageJ's .roi files, and from the zip files of its ROI Manager."""

import logging
import re
import zipfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import shapely
from roifile import ROI_OPTIONS, ROI_SUBTYPE, ROI_TYPE, ImagejRoi

from ...base.errors import InputError
from ...geometry.cell import check_vertex_count, circle
from ..tables.table import MAX_BYTES
from . import _roi_curves
from ._drawing import MAX_SHAPES, Drawing, Shape, enclosed, part_named

MAX_RINGS = 10_000  # in one composite ROI
_LESS_THE_NUCLEUS = re.compile(r"cyto|minus|without|xor|less|no[\W_]*nuc|cell\W+nuc", re.IGNORECASE)
_AREAS = (ROI_TYPE.POLYGON, ROI_TYPE.RECT, ROI_TYPE.OVAL, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED)

logging.getLogger("roifile").addHandler(logging.NullHandler())


def read_rois(path: Path, is_zip: bool) -> Drawing:
    """Read the outlines in ImageJ's ROIs, in pixels. Lines, points and text are passed over."""
    try:
        files = _unzipped(path) if is_zip else {path.stem: _whole(path)}
        rois = {name: ImagejRoi.frombytes(data) for name, data in files.items()}
        shapes = [s for name, roi in rois.items() if _is_area(roi) for s in _shapes(roi, name)]
    except MemoryError:
        raise
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    except Exception as error:  # the decoders raise all kinds of errors on damaged files
        raise InputError(f"{path} is damaged, or holds no ImageJ ROIs ({error})") from None
    if not shapes:
        raise InputError(f"{path} holds no ImageJ ROI that encloses an area")
    return Drawing(path, "ImageJ's ROIs", [shapes])


def _is_area(roi: ImagejRoi) -> bool:
    return roi.roitype in _AREAS and roi.subtype not in (ROI_SUBTYPE.TEXT, ROI_SUBTYPE.IMAGE)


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
    part = part_named(roi.name or name)
    if roi.composite:
        return _pieces(_roi_curves.path_rings(roi.multi_coordinates), name, part)
    if roi.roitype in (ROI_TYPE.RECT, ROI_TYPE.OVAL):
        box = roi.left, roi.top, roi.right - roi.left, roi.bottom - roi.top
        corner, size = np.reshape(
            (roi.xd, roi.yd, roi.widthd, roi.heightd) if roi.subpixelrect else box, (2, 2)
        )
        if roi.roitype == ROI_TYPE.OVAL:
            points = corner + size * circle((0.5, 0.5), 0.5, _roi_curves.OVAL_SIDES)
        else:
            points = corner + _roi_curves.rectangle(size, roi.rounded_rect_arc_size)
    else:
        # An ellipse or a rotated rectangle is stored with all the points of its outline.
        points = np.array(roi.coordinates(), float)
        if roi.options & ROI_OPTIONS.SPLINE_FIT:
            check_vertex_count(points, "spline's")
            points = _roi_curves.closed_spline(points)
    return [Shape(np.asarray_chkfinite(points), name, part)]


def _pieces(rings: list[np.ndarray], name: str, part: str | None) -> list[Shape]:
    """Return the pieces of a composite ROI. A ring within an odd number of others is a hole."""
    if len(rings) > MAX_RINGS:
        raise InputError(f"ROI {name!r} has {len(rings):,} outlines; the limit is {MAX_RINGS:,}")
    rings = sorted(rings, key=lambda ring: -enclosed(ring).area)
    areas = np.array([enclosed(ring) for ring in rings], object)
    inner, outer = shapely.STRtree(areas).query(areas, "intersects")
    inner, outer = inner[outer < inner], outer[outer < inner]
    shared = shapely.area(shapely.intersection(areas[inner], areas[outer]))
    within = shared > shapely.area(areas[inner]) / 2
    depth = np.bincount(inner[within], minlength=len(rings))
    holes = defaultdict(list)
    for ring, around in zip(inner[within], outer[within], strict=True):
        if depth[ring] % 2 and depth[around] == depth[ring] - 1:
            holes[around].append(rings[ring])
    outermost = np.flatnonzero(depth % 2 == 0).tolist()
    if part == "nucleus" and holes and _LESS_THE_NUCLEUS.search(name):
        part = "cell"
    note = f"ROI {name!r} is in {len(outermost)} pieces, and each is read by itself"
    notes = (note,) * (len(outermost) > 1 and part != "nucleus")
    return [
        Shape(rings[k], f"{name}/{k}" if k else name, part, notes, tuple(holes[k]))
        for k in outermost
    ]
