"""The pixels of a TIFF or PNG file, one number a colour, and their size if the file gives it."""

import html
import logging
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import PIL.Image
import tifffile

from ...base.errors import InputError
from ..tables.units import microns_in
from ._drawing import Calibration

MAX_PIXELS = 50_000_000
PNG, TIFFS = b"\x89PNG", (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")  # how the files begin
_PREVIEWS = ("thumbnail", "preview", "macro", "overview")
_ALIKE = 0.9  # the correlation between an image and a smaller copy of it
_PRINTERS_UNITS = {"cm": 1e4, "centimeter": 1e4, "centimetre": 1e4, "inch": 25_400.0}  # in µm
_FINEST_PRINT = 2.5  # µm a pixel, or about 10,000 dpi
STACK = (
    "{path} is a stack of several planes or channels; save the cells as one image and the nuclei "
    "as another (--nucleus)"
)

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # it logs every odd tag


class Image(NamedTuple):
    """The pixels of one plane, and what the file records about their size."""

    values: np.ndarray
    coloured: bool  # if not, the values may be labels
    calibration: Calibration


def read_image(path: Path, is_tiff: bool) -> Image:
    """Read the one plane of a TIFF or PNG file."""
    with decoding(path):
        pixels, calibration = _read_tiff(path) if is_tiff else (_read_png(path), Calibration())
    return image_of(path, pixels, calibration)


@contextmanager
def decoding(path: Path) -> Iterator[None]:
    """Within this block, turn a decoder's error into one that names the file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # decoders raise all kinds of errors on damaged files
        raise InputError(f"{path} is damaged, or an image that cannot be read ({error})") from None


def image_of(path: Path, pixels: np.ndarray, calibration: Calibration) -> Image:
    """Make one number of each pixel's channels, and refuse what is no mask."""
    if pixels.ndim not in (2, 3) or not pixels.size or pixels.dtype.kind not in "biuf":
        raise InputError(f"{path} is damaged, or holds no picture")
    if pixels.ndim == 3 and pixels.shape[2] in (2, 4):
        colour, alpha = pixels[..., :-1], pixels[..., -1:]
        # What is transparent is one colour, whatever lies beneath.
        pixels = colour if alpha.min() == alpha.max() else np.where(alpha > 0, pixels, 0)
    if pixels.ndim == 3 and (pixels == pixels[..., :1]).all():
        pixels = pixels[..., 0]
    if pixels.dtype.kind not in "biu" and not np.array_equal(pixels, np.nan_to_num(pixels).round()):
        raise InputError(f"{path} holds fractions, so it is no mask or label image; threshold it")
    if pixels.ndim == 2:
        return Image(
            pixels.astype(np.uint8 if pixels.dtype == bool else pixels.dtype), False, calibration
        )
    values = np.zeros(pixels.shape[:2], np.int64)
    for channel in np.moveaxis(pixels, -1, 0):
        values = values << 15 ^ channel.astype(np.int64)
    return Image(values, True, calibration)


def check_size(path: Path, rows: int, columns: int) -> None:
    """Refuse an image that has more pixels than the limit."""
    if rows * columns > MAX_PIXELS:
        raise InputError(
            f"{path} has {columns:,} × {rows:,} pixels; the limit is {MAX_PIXELS:,}. Crop it"
        )


@contextmanager
def opened_png(path: Path) -> Iterator[PIL.Image.Image]:
    """Open a PNG file, and refuse one over the limit before its pixels are read."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PIL.Image.DecompressionBombWarning)
            image = PIL.Image.open(path)
    except PIL.Image.DecompressionBombError:
        raise InputError(f"{path} is over the limit of {MAX_PIXELS:,} pixels. Crop it") from None
    with image:
        check_size(path, image.height, image.width)
        yield image


def _read_png(path: Path) -> np.ndarray:
    with opened_png(path) as image:
        if getattr(image, "n_frames", 1) > 1:
            raise InputError(STACK.format(path=path))
        # A palette that starts with black is how label images are saved.
        is_labelled = image.mode == "P" and not any((image.getpalette() or [])[:3])
        return np.asarray(image.convert("RGBA") if "P" in image.mode and not is_labelled else image)


def _read_tiff(path: Path) -> tuple[np.ndarray, Calibration]:
    with tifffile.TiffFile(path) as file:
        remedy = "save the cells as a file of their own, and the nuclei as another (--nucleus)"
        series = only_series(path, file, remedy)
        page = series.keyframe
        if count_planes(series) > 1 or page.samplesperpixel > 4:
            raise InputError(STACK.format(path=path))
        if page.compression in (tifffile.COMPRESSION.JPEG, tifffile.COMPRESSION.OJPEG):
            raise InputError(
                f"{path} is compressed as a JPEG, which blurs a mask's edges; save it with LZW or "
                "no compression"
            )
        return tiff_plane(path, file, page)


def tiff_plane(
    path: Path, file: tifffile.TiffFile, page: tifffile.TiffPage
) -> tuple[np.ndarray, Calibration]:
    """Return a page's pixels, with any samples last, and what the file records about them."""
    return _pixels(path, page), _calibration(file, page)


def count_planes(series: tifffile.TiffPageSeries) -> int:
    """Return the product of a series' channels, slices and frames."""
    lengths = zip(series.shape, series.axes, strict=True)
    return math.prod(length for length, axis in lengths if axis not in "YXS")


def _pixels(path: Path, page: tifffile.TiffPage) -> np.ndarray:
    check_size(path, page.imagelength, page.imagewidth)
    if max(page.databytecounts, default=0) > page.parent.filehandle.size:
        raise InputError(f"{path} is damaged: it announces more data than it holds")
    pixels = page.asarray()
    return np.moveaxis(pixels, page.axes.index("S"), -1) if "S" in page.axes else pixels


def only_series(path: Path, file: tifffile.TiffFile, remedy: str) -> tifffile.TiffPageSeries:
    """Return the file's one image. Its thumbnails and the levels of its pyramid do not count."""
    len(file.pages)  # counting finds a chain of pages that loops, which `series` would follow
    main, *others = sorted(file.series, key=lambda series: -series.keyframe.imagewidth)
    check_size(path, main.keyframe.imagelength, main.keyframe.imagewidth)
    # Without a mark, tifffile takes any image of half the size for a level.
    others += [level for level in main.levels[1:] if not level.keyframe.is_subifd]
    unmarked = [
        series
        for series in others
        if not (series.keyframe.is_reduced or (series.name or "").casefold() in _PREVIEWS)
    ]
    if unmarked:
        is_small = [1.5 * s.keyframe.imagewidth < main.keyframe.imagewidth for s in unmarked]
        if not all(is_small) or not _are_reduced_copies(path, unmarked, main):
            raise InputError(f"{path} holds {len(unmarked) + 1} images (series); {remedy}")
    return main


def _are_reduced_copies(
    path: Path, smaller: list[tifffile.TiffPageSeries], main: tifffile.TiffPageSeries
) -> bool:
    """Tell whether each of the smaller images shows what the main one shows."""

    def brightness(pixels: np.ndarray) -> np.ndarray:
        grey = np.atleast_3d(pixels).sum(axis=2, dtype=float).ravel()
        return grey - grey.mean()

    full = _pixels(path, main.keyframe)
    for series in smaller:
        small = _pixels(path, series.keyframe)
        rows, columns = (
            ((np.arange(small.shape[k]) + 0.5) * full.shape[k] / small.shape[k]).astype(int)
            for k in (0, 1)
        )
        expected, found = brightness(full[np.ix_(rows, columns)]), brightness(small)
        if abs(expected @ found) <= _ALIKE * np.linalg.norm(expected) * np.linalg.norm(found):
            return False
    return True


def _calibration(file: tifffile.TiffFile, page: tifffile.TiffPage) -> Calibration:
    """From OME's or ImageJ's own record. A resolution tag alone is a printer's, and ignored."""
    description = file.pages.first.description

    def found(pattern: str) -> str | None:
        match = re.search(pattern, description, re.MULTILINE)
        return match[1].strip() if match else None

    sizes: list[float] = []
    for axis in "XY":
        # Not an XML parser: some writers cut the description short.
        size = found(rf"""\bPhysicalSize{axis}=["']([\d.eE+-]+)["']""")
        unit = found(rf"""\bPhysicalSize{axis}Unit=["']([^"']+)""") or "um"
        if size is None and file.is_imagej and (tag := page.tags.get(f"{axis}Resolution")):
            size = tag.value[1] / tag.value[0] if tag.value[0] else None
            unit = found(rf"^{axis.lower()}unit=(.+)") or found(r"^unit=(.+)") or ""
        if size is not None or not sizes:
            sizes.append(_in_um(float(size or 0), html.unescape(unit)))
    pixel_size = (sizes[0], sizes[-1]) if all(0 < size < math.inf for size in sizes) else None
    if not file.is_imagej:
        return Calibration(pixel_size)
    x, y = np.asarray_chkfinite([found(rf"^{axis}origin=(.+)") or 0 for axis in "xy"], float)
    y_upward = found(r"^inverty=(.+)") == "true"
    # With y upward and no origin of its own, ImageJ counts from the top of the last row.
    return Calibration(pixel_size, (x, y or (page.imagelength - 1) * y_upward), y_upward)


def _in_um(size: float, unit: str) -> float:
    """Return a pixel's size in µm, or zero if the unit is unknown or the size is a printer's."""
    if microns := microns_in(unit):
        return size * microns
    size *= _PRINTERS_UNITS.get(unit.casefold(), 0)
    return size if size < _FINEST_PRINT else 0.0
