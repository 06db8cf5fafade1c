"""Where the coordinates of a file of cells lie in µm."""

import warnings
from typing import NamedTuple

import numpy as np

from ...base.errors import InputError
from ._drawing import Drawing

_SAME_SIZE = 1e-3  # relative difference between two records of one pixel size


class Placement(NamedTuple):
    """The map from a file's coordinates to µm."""

    scale: np.ndarray  # µm in one unit of x and of y; negative where the axis is turned round
    origin: np.ndarray  # the point of the file that becomes (0, 0)

    def to_um(self, points: np.ndarray) -> np.ndarray:
        return (points - self.origin) * self.scale

    def from_um(self, points: np.ndarray) -> np.ndarray:
        return points / self.scale + self.origin


class PixelGrid(NamedTuple):
    """What a cell's file tells about the pixels of the images that go with it."""

    pixel_size: float | None = None  # µm, if the user gave it
    placement: Placement | None = None  # if the file is in pixels
    frame: tuple[int, ...] | None = None  # a mask's rows and columns


def placements(cells: Drawing, nuclei: Drawing, pixel_size: float | None) -> list[Placement]:
    """Return the placements of a file of cells and of its nuclei, which may be the same file.

    Two files in pixels lie on one grid, so what either records holds for both.
    """
    if len({cells.frame, nuclei.frame} - {None}) > 1:
        raise InputError(f"{cells.path} and {nuclei.path} are images of different sizes")
    unchanged = Placement(np.ones(2), np.zeros(2))
    in_pixels = [drawing for drawing in (cells, nuclei) if not drawing.in_um]
    if not in_pixels:
        if pixel_size not in (None, 1.0):
            _warn(f"{cells.path} states its own unit; the pixel size is not used for its outlines")
        return [unchanged, unchanged]
    scale = _pixel_size(in_pixels, pixel_size)
    direction, origin = _axes(in_pixels)
    grid = Placement(scale * direction, origin)
    return [unchanged if drawing.in_um else grid for drawing in (cells, nuclei)]


def _pixel_size(drawings: list[Drawing], given: float | None) -> np.ndarray:
    recorded = {d.path: size for d in drawings if (size := d.calibration.pixel_size)}
    if given is not None:
        for path, size in recorded.items():
            if not is_same_size(size[0], size[1]):
                _warn(
                    f"{path} records pixels that are not square, of {spelt_size(size)}; the given "
                    f"{given:g} is used for both sides, which distorts the cell. Leave out "
                    "--pixel-size to use the record"
                )
            elif not is_same_size(size[0], given):
                _warn(
                    f"{path} records {spelt_size(size)} a pixel; the given {given:g} is used "
                    "instead"
                )
        return np.full(2, given)
    if not recorded:
        raise InputError(
            f"{drawings[0].path} does not say how large its pixels or units are (dpi is not "
            "trusted); give the µm in one with --pixel-size, or name a table's columns x_um and "
            "y_um"
        )
    first, *others = recorded.values()
    if others and not all(map(is_same_size, first, others[0])):
        records = " and ".join(f"{path} {spelt_size(size)}" for path, size in recorded.items())
        raise InputError(
            f"the images record different pixel sizes, {records}; give the right one with "
            "--pixel-size"
        )
    return np.array(first)


def _axes(drawings: list[Drawing]) -> tuple[np.ndarray, np.ndarray]:
    """Return the direction of each axis, as 1 or −1, and the origin in pixels."""
    moved = [drawing for drawing in drawings if drawing.calibration.moves_pixels]
    if not moved:
        return np.ones(2), np.zeros(2)
    _, origin, y_upward = moved[0].calibration
    differs = moved[-1].calibration[1:] != (origin, y_upward)
    whose, how = "ImageJ's", "as in ImageJ's Results table"
    if moved[0].path.is_dir():
        whose, how = "OME-Zarr's", "by that translation"
    _warn(
        f"{moved[0].path} has {whose} origin at pixel ({origin[0]:g}, {origin[1]:g})"
        f"{', with y upward' * y_upward}; the cells are placed {how}, "
        "which a table of vesicles that counts from the image's corner will not match"
        + f". The different origin of {moved[-1].path} is not used"
        * differs
    )
    return np.array([1.0, -1.0 if y_upward else 1.0]), np.array(origin)


def spelt_size(size: tuple[float, float]) -> str:
    """Write the size of a pixel with its unit, giving both sides only if they differ."""
    return f"{size[0]:.6g} µm" if is_same_size(*size) else f"{size[0]:.6g} × {size[1]:.6g} µm"


def is_same_size(length: float, other: float) -> bool:
    return abs(length - other) <= _SAME_SIZE * max(length, other)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=1)
