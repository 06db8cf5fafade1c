"""The brightness of each pixel of a micrograph, as its file holds it."""

from pathlib import Path

import imagecodecs
import numpy as np
import tifffile

from ...base.errors import InputError
from ._drawing import Calibration
from ._images import PNG, TIFFS, count_planes, decoding, only_series, opened_png, tiff_plane

_ONE_PLANE = "save the one channel and plane that you mean, or a projection, as a file of its own"
_AXES = {"C": "channels", "S": "channels", "Z": "slices", "T": "frames"}
_OFF_HUE = 0.02  # of the brightest value, by which rounding may move a pixel off its colour


def read_brightness(path: Path) -> tuple[np.ndarray, Calibration]:
    """Read the one plane of a TIFF or PNG file, by row and column, and what the file records."""
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if start not in (PNG, *TIFFS):
        what = "a JPEG, which alters the brightness" if start[:2] == b"\xff\xd8" else "neither"
        raise InputError(f"an image must be a TIFF or a PNG, and {path} is {what}")
    with decoding(path):
        pixels, calibration = (_png(path), Calibration()) if start == PNG else _tiff(path)
    if pixels.ndim not in (2, 3) or not pixels.size or pixels.dtype.kind not in "biuf":
        raise InputError(f"{path} is damaged, or holds no picture")
    values = pixels.astype(np.result_type(pixels.dtype, np.float32))
    if not (is_finite := np.isfinite(values)).all():
        row, column = np.argwhere(~is_finite)[0, :2]
        raise InputError(
            f"{path} has pixels that are NaN or infinite ({np.count_nonzero(~is_finite):,}, the "
            f"first in column {column} of row {row}); give them a value, such as 0"
        )
    values = _of_one_colour(path, values) if values.ndim == 3 else values
    if values.min() == values.max():
        raise InputError(f"{path} is blank: every pixel is {values.max():g}")
    return values, calibration


def _png(path: Path) -> np.ndarray:
    with opened_png(path) as image:
        if getattr(image, "n_frames", 1) > 1:
            raise InputError(f"{path} is a stack of several frames; {_ONE_PLANE}")
    pixels = imagecodecs.png_decode(path.read_bytes())  # Pillow cuts 16-bit colours to 8 bits
    return _over_black(pixels) if pixels.shape[2:] in ((2,), (4,)) else pixels


def _tiff(path: Path) -> tuple[np.ndarray, Calibration]:
    with tifffile.TiffFile(path) as file:
        series = only_series(path, file, _ONE_PLANE)
        page = series.keyframe
        has_alpha = page.extrasamples in ((1,), (2,))
        is_rgb = page.photometric == tifffile.PHOTOMETRIC.RGB
        if count_planes(series) > 1 or page.samplesperpixel - has_alpha != (3 if is_rgb else 1):
            lengths = zip(series.shape, series.axes, strict=True)
            held = [f"{n:,} {_AXES.get(k, 'planes')}" for n, k in lengths if k not in "YX"]
            raise InputError(f"{path} is a stack of {' and '.join(held)}; {_ONE_PLANE}")
        pixels, calibration = tiff_plane(path, file, page)
    return _over_black(pixels) if has_alpha else pixels, calibration


def _over_black(pixels: np.ndarray) -> np.ndarray:
    """Drop the last channel, which is the opacity. What is wholly transparent is dark."""
    colour, alpha = pixels[..., :-1], pixels[..., -1:]
    return np.where(alpha > 0, colour, 0) if alpha.any() else colour


def _of_one_colour(path: Path, channels: np.ndarray) -> np.ndarray:
    """The strongest channel of an image in shades of one colour, such as grey or green."""
    totals = channels.sum(axis=(0, 1), dtype=float)
    strongest = channels[..., np.argmax(totals)]
    for k, share in enumerate(totals / (totals.max() or 1)):
        if abs(channels[..., k] - share * strongest).max() > _OFF_HUE * strongest.max() + 1e-9:
            raise InputError(
                f"{path} has several colours, as merged channels, a colour scale or a scale bar "
                "give; save the channel that you mean in grey"
            )
    return np.ascontiguousarray(strongest)
