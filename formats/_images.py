"""The pixels of a TIFF or PNG file, one number a colour, and their size if the file gives it."""

import logging
import math
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import PIL.Image
import tifffile

from ..model import InputError
from ._units import microns_in

MAX_PIXELS = 50_000_000

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # it logs every odd tag


class Image(NamedTuple):
    values: np.ndarray
    coloured: bool  # if not, the values may be labels
    scale: tuple[float, float] | None


def read_image(path: Path, is_tiff: bool) -> Image:
    try:
        pixels, scale = _read_tiff(path) if is_tiff else (_read_with_pillow(path), None)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # decoders raise all kinds of errors on damaged files
        raise InputError(f"{path} is damaged, or an image that cannot be read ({error})") from None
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
            pixels.astype(np.uint8 if pixels.dtype == bool else pixels.dtype), False, scale
        )
    values = np.zeros(pixels.shape[:2], np.int64)
    for channel in np.moveaxis(pixels, -1, 0):
        values = values << 15 ^ channel.astype(np.int64)
    return Image(values, True, scale)


def _check_size(path: Path, rows: int, columns: int) -> None:
    if rows * columns > MAX_PIXELS:
        raise InputError(
            f"{path} has {columns:,} × {rows:,} pixels; the limit is {MAX_PIXELS:,}. Crop it"
        )


def _read_with_pillow(path: Path) -> np.ndarray:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PIL.Image.DecompressionBombWarning)
            image = PIL.Image.open(path)
    except PIL.Image.DecompressionBombError:
        raise InputError(f"{path} is over the limit of {MAX_PIXELS:,} pixels. Crop it") from None
    with image:
        _check_size(path, image.height, image.width)
        # A palette that starts with black is how label images are saved.
        is_labelled = image.mode == "P" and not any((image.getpalette() or [])[:3])
        return np.asarray(image.convert("RGBA") if "P" in image.mode and not is_labelled else image)


def _read_tiff(path: Path) -> tuple[np.ndarray, tuple[float, float] | None]:
    with tifffile.TiffFile(path) as file:
        page = file.pages.first
        _check_size(path, page.imagelength, page.imagewidth)
        series = file.series[0]
        planes = math.prod(
            n for n, a in zip(series.shape, series.axes, strict=True) if a not in "YXS"
        )
        if planes > 1 or page.samplesperpixel > 4:
            raise InputError(
                f"{path} is a stack of several planes or channels; save the cells as one image "
                "and the nuclei as another (--nucleus)"
            )
        if page.compression not in tifffile.TIFF.DECOMPRESSORS:  # LZW needs a large library
            return _read_with_pillow(path), _scale(file)
        pixels = page.asarray()
        if "S" in page.axes:
            pixels = np.moveaxis(pixels, page.axes.index("S"), -1)
        return pixels, _scale(file)


def _scale(file: tifffile.TiffFile) -> tuple[float, float] | None:
    """From OME's or ImageJ's own record. A resolution tag alone is a printer's, and ignored."""
    page = file.pages.first

    def found(pattern: str) -> str | None:
        match = re.search(pattern, page.description, re.MULTILINE)
        return match[1] if match else None

    sizes = []
    for axis in "XY":
        # Not an XML parser: some writers cut the description short.
        size = found(rf"""\bPhysicalSize{axis}=["']([\d.eE+-]+)["']""")
        unit = found(rf"""\bPhysicalSize{axis}Unit=["']([^"']+)""") or "um"
        if size is None and file.is_imagej and (tag := page.tags.get(f"{axis}Resolution")):
            size = tag.value[1] / tag.value[0] if tag.value[0] else None
            unit = found(rf"^{axis.lower()}unit=(.+)") or found(r"^unit=(.+)") or ""
        sizes.append(float(size or 0) * (microns_in(unit) or 0))
    return (sizes[0], sizes[1] or sizes[0]) if 0 < sizes[0] < math.inf else None
