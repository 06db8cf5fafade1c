"""The images of `[maps]` and `[filaments]`, read and laid over the cell."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy import ndimage

from ...base.errors import InputError
from ...base.names import listed
from ...geometry.raster import Raster
from ...model import Model
from ...model.formulas.definitions import FilamentSet, Picture, spelled
from ...model.keys import Settings, merged
from ...model.results import images_of
from ...model.scheme.as_settings import entry_of
from ..understood import say_understood
from ._drawing import Calibration
from .pixel_size import PixelGrid, Placement, is_same_size, spelt_size

IMAGE_SECTIONS = {"maps": Picture, "filaments": FilamentSet}
_UNREAD = Raster(np.zeros((1, 1)), 0.0, 0.0, 1.0)
_MOST_OF_A_CELL, _ALL_OF_A_CELL = 0.5, 0.99
_MOST_STRETCH = 4  # the ratio of a pixel's two sides


def with_images(model: Model, settings: Settings, grid: PixelGrid) -> Model:
    """As `Model.with_settings`, but each image that the changes name is read."""
    settings = dict(settings)
    for section in filter(settings.__contains__, IMAGE_SECTIONS):
        held = getattr(model, section)
        settings[section] = {
            name: _with_pixels(section, name, held.get(spelled(name, held) or name), change, grid)
            if isinstance(change, Mapping)
            else change
            for name, change in settings[section].items()
        }
    changed = model.with_settings(settings)
    for section in IMAGE_SECTIONS:
        for name, entry in getattr(changed, section).items():
            if (old := getattr(model, section).get(name)) and old.pixels and entry.pixels:
                _check_held(f"{section}.{name}", old, entry, grid)
    return changed


def _with_pixels(
    section: str, name: str, old: Picture | None, change: Mapping[str, Any], grid: PixelGrid
) -> Mapping[str, Any]:
    key, before = f"{section}.{name}", old.as_dict() if old and old.image else {}
    given = {str(own).strip().lower(): value for own, value in change.items()}
    if given.get("image") is None:
        if before and given.keys() & {"pixel_size", "origin"}:
            raise InputError(
                f"{key} is held as it was read; to move it, name its file again as {key}.image"
            )
        return change
    if isinstance(given.get("pixels"), Raster):
        return change
    entry = entry_of(key, merged(before, change) | {"pixels": _UNREAD}, IMAGE_SECTIONS[section])
    path = Path(entry.image).expanduser()
    try:
        pixels = _read(path, key, entry, grid)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    # A result names its input files, but not the folders on the user's machine.
    return given | {"image": path.name, "pixels": pixels}


def _check_held(key: str, old: Picture, new: Picture, grid: PixelGrid) -> None:
    """Of a held image and a cell's file, only one may be read again, and the two must fit."""
    assert old.pixels and new.pixels
    if new.pixels is old.pixels and new.pixel_size is None and grid.placement:
        size = abs(grid.placement.scale)
        if not is_same_size(old.pixels.pitch, size.min()):
            raise InputError(
                f"{key} was read with pixels of {old.pixels.pitch:g} µm, and this cell has "
                f"{spelt_size(tuple(size))}; name its file again as {key}.image"
            )
    before, after = _corners(old.pixels), _corners(new.pixels)
    has_moved = abs(after[0] - before[0]).max() > old.pixels.pitch / 100
    if has_moved and not grid.placement and new.origin is None:
        _warn(
            f"{key} now spans {_span(*after)}, and the image that it replaces {_span(*before)}. "
            "To lay it on the pixels of the cell's file, name that file again too"
        )


def _corners(image: Raster) -> np.ndarray:
    low = np.array([image.left, image.bottom]) - image.pitch / 2
    return np.array([low, low + image.pitch * np.array(image.values.shape[::-1])])


def _read(path: Path, key: str, entry: Picture, grid: PixelGrid) -> Raster:
    from ._brightness import read_brightness  # late, since its libraries are slow to load

    values, record = read_brightness(path)
    if grid.placement:
        _check_against_the_cell(path, key, entry, record, grid, values.shape)
    size, basis = _pixel_size(path, key, entry, record, grid)
    own = Placement(size * (1, -1 if record.y_upward else 1), np.array(record.origin))
    shared = grid.placement or own
    corner = shared.to_um(np.zeros(2)) if entry.origin is None else np.array(entry.origin)
    step = size * np.sign(shared.scale)
    (x0, y0), (x1, y1) = np.sort([corner, corner + step * values.shape[::-1]], axis=0) + 0.0
    say_understood(
        path,
        f"an image of {values.shape[1]:,} × {values.shape[0]:,} pixels, for {key}",
        (),
        f"one pixel is {spelt_size(tuple(size))}, {basis}",
        f"x from {x0:.5g} to {x1:.5g} µm and y from {y0:.5g} to {y1:.5g} µm; "
        f"brightness from {values.min():.5g} to {values.max():.5g}",
    )
    values, pitch = _with_square_pixels(path, values[:: int(np.sign(step[1]))], size)
    return Raster(values, float(x0 + pitch / 2), float(y0 + pitch / 2), pitch)


def _pixel_size(
    path: Path, key: str, entry: Picture, record: Calibration, grid: PixelGrid
) -> tuple[np.ndarray, str]:
    """The µm in a pixel along x and y, and in a few words whose they are."""
    choices = (
        (entry.pixel_size, "as given"),
        (abs(grid.placement.scale) if grid.placement else grid.pixel_size, "as the cell's"),
        (record.pixel_size, "as it records"),
    )
    for given, basis in choices:
        if given is not None:
            size = np.ones(2) * given
            if record.pixel_size and not all(map(is_same_size, size, record.pixel_size)):
                _warn(
                    f"{key}: {path} records {spelt_size(record.pixel_size)} a pixel, but "
                    f"{spelt_size(tuple(size))} is used, {basis}; {key}.pixel_size sets it"
                )
            return size, basis
    raise InputError(
        f"{path} does not say how large its pixels are (dpi is not trusted), and the cell has no "
        f"pixel size to share; give the µm in one as {key}.pixel_size"
    )


def _check_against_the_cell(
    path: Path,
    key: str,
    entry: Picture,
    record: Calibration,
    grid: PixelGrid,
    shape: tuple[int, ...],
) -> None:
    """Say where an image does not seem to lie on the grid that it takes from the cell."""
    assert grid.placement
    scale, origin = grid.placement
    if entry.origin is not None:
        return
    if record.moves_pixels and (record.origin, record.y_upward) != ((*origin,), scale[1] < 0):
        _warn(
            f"{key}: {path} has an origin of its own, from ImageJ, which is not used: the image "
            f"is laid on the pixels of the cell's file. {key}.origin moves it"
        )
    if entry.pixel_size is None and grid.frame not in (None, shape):
        assert grid.frame
        sizes = (
            f"{path} has {shape[1]:,} × {shape[0]:,} pixels, and the cell's mask "
            f"{grid.frame[1]:,} × {grid.frame[0]:,}"
        )
        if record.pixel_size and not all(map(is_same_size, abs(scale), record.pixel_size)):
            raise InputError(f"{sizes}, of another size; say which holds with {key}.pixel_size")
        _warn(
            f"{key}: {sizes}. They are laid corner on corner; if one was cropped or binned, give "
            f"{key}.origin or {key}.pixel_size"
        )


def _with_square_pixels(
    path: Path, values: np.ndarray, size: np.ndarray
) -> tuple[np.ndarray, float]:
    """Oblong pixels are sampled again, at their shorter side."""
    pitch = float(size.min())
    if size.max() > _MOST_STRETCH * pitch:
        raise InputError(f"{path} has pixels of {spelt_size(tuple(size))}, too far from square")
    if size.max() == pitch:
        return np.ascontiguousarray(values), pitch
    step = pitch / size[::-1]
    shape = tuple(np.ceil(values.shape / step - 1e-9).astype(int))
    square = ndimage.affine_transform(values, step, (step - 1) / 2, shape, order=1, mode="nearest")
    return square, pitch


def check_cover(model: Model, cells: Mapping[str, shapely.Geometry]) -> None:
    """Refuse an image that misses most of every cell, and warn if it misses part of any."""
    for key, image in images_of(model).items():
        low, high = _corners(image)
        frame = shapely.box(*low - image.pitch / 2, *high + image.pitch / 2)
        shares = {k: own.intersection(frame).area / own.area for k, own in cells.items()}
        missed = sorted((k for k in shares if shares[k] < _ALL_OF_A_CELL), key=shares.__getitem__)
        if not missed:
            continue
        worst = np.reshape(cells[missed[0]].bounds, (2, 2))
        x, y = worst.mean(axis=0) - (high - low) / 2
        fault = (
            f"{key} covers {shares[missed[0]]:.0%} of cell {missed[0]}"
            f"{f', and not all of {listed(missed[1:])}' if missed[1:] else ''}: the image spans "
            f"{_span(low, high)}, and the cell {_span(*worst)}"
        )
        if max(shares.values()) < _MOST_OF_A_CELL:
            raise InputError(
                f"{fault}. Check {key}.pixel_size and {key}.origin, which is the place of the "
                f"image's corner; [{x:.5g}, {y:.5g}] would centre it on the cell"
            )
        beyond = (
            "a map keeps its edge's values" if key.startswith("maps") else "no filament is seen"
        )
        _warn(f"{fault}. Beyond the image, {beyond}")


def _span(low: np.ndarray, high: np.ndarray) -> str:
    return "x = {:.4g} to {:.4g} and y = {:.4g} to {:.4g} µm".format(
        *np.c_[low, high].ravel().round(6) + 0.0
    )


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=1)
