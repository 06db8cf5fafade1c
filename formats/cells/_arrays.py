"""Label images that are stored as arrays: in OME-Zarr, or by NumPy."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.format import read_array_header_1_0, read_array_header_2_0, read_magic

from ...base.errors import InputError
from ...base.names import listed
from ..tables.foreign import CELLPOSE_PICKLE
from ..tables.units import microns_in
from ._drawing import Calibration
from ._images import MAX_PIXELS, STACK, Image, check_size, image_of

_ZARR_FILES = (".zattrs", ".zgroup", ".zarray", "zarr.json")


def read_npy(path: Path) -> Image:
    """Read one plane of labels. A pickle is refused by its header alone."""
    try:
        with path.open("rb") as file:
            is_first = read_magic(file) == (1, 0)
            shape, _, kind = (read_array_header_1_0 if is_first else read_array_header_2_0)(file)
        if kind.hasobject:
            raise InputError(f"{path} is {CELLPOSE_PICKLE}")
        _check_one_plane(path, shape, (len(shape) - 2, len(shape) - 1))
        pixels = np.load(path, allow_pickle=False).reshape(shape[-2:])
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the header's parser raises all kinds of errors
        raise InputError(f"{path} is a damaged NumPy file ({error!s:.100})") from None
    return image_of(path, pixels, Calibration())


def _check_one_plane(path: Path, shape: tuple[int, ...], plane: tuple[int, int]) -> None:
    if len(shape) < 2 or math.prod(shape) != shape[plane[0]] * shape[plane[1]]:
        raise InputError(STACK.format(path=path))
    check_size(path, shape[plane[0]], shape[plane[1]])


def read_zarr(path: Path) -> Image:
    """Read the finest level of an OME-Zarr label image, or of an image's only labels."""
    if not any((path / name).is_file() for name in _ZARR_FILES):
        raise InputError(f"{path} is a folder, and no OME-Zarr image; name a file in it")
    try:
        import zarr
    except ImportError:
        raise InputError(
            f"{path} is OME-Zarr, which needs the extra 'zarr': in vesicula's folder, run "
            'pip install ".[zarr]". Or save the labels as a TIFF'
        ) from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            node = _labels(path, zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r"))
            pixels, calibration = _finest_plane(path, node)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the library raises all kinds of errors on damaged files
        raise InputError(f"{path} is damaged, or no OME-Zarr image ({error!s:.100})") from None
    return image_of(path, pixels, calibration)


def _metadata(node: Any) -> dict:
    """Version 0.5 keeps under "ome" what earlier ones keep at the top."""
    return dict(node.attrs).get("ome") or dict(node.attrs)


def _labels(path: Path, node: Any) -> Any:
    if hasattr(node, "shape") or "image-label" in _metadata(node):
        return node
    within = "labels/" * ("labels" in node)
    node = node["labels"] if within else node
    names = _metadata(node).get("labels") or [name for name, _ in node.groups()]
    if "multiscales" in _metadata(node):
        return node
    if len(names) != 1:
        choices = listed([f"{within}{name}" for name in names]) or "none"
        raise InputError(f"{path} is OME-Zarr; name the folder of one label image in it: {choices}")
    return node[names[0]]


def _finest_plane(path: Path, node: Any) -> tuple[np.ndarray, Calibration]:
    """The axes say which is x. Each has a scale and an offset, in its own unit."""
    is_bare = hasattr(node, "shape")
    scales = {"datasets": [{}]} if is_bare else _metadata(node)["multiscales"][0]
    finest = scales["datasets"][0]
    array = node if is_bare else node[finest["path"]]
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in scales.get("axes", [])]
    names = [axis["name"].lower() for axis in axes] or [*"tczyx"[-array.ndim :]]
    if len(names) != array.ndim:
        raise ValueError("its axes are not its array's")
    x, y = names.index("x"), names.index("y")
    _check_one_plane(path, array.shape, (y, x))
    if math.prod(array.shards or array.chunks) > 4 * MAX_PIXELS:
        raise InputError(f"{path} has chunks of over {4 * MAX_PIXELS:,} pixels")
    codecs = str(getattr(array.metadata, "filters", "")) + str(array.compressors)
    if "pickle" in codecs.lower() or array.dtype.kind not in "biuf":
        raise InputError(f"{path} is OME-Zarr that holds no plain numbers")
    pixels = np.moveaxis(array[...], (y, x), (0, 1)).reshape(array.shape[y], array.shape[x])
    scale, offset = np.ones(array.ndim), np.zeros(array.ndim)
    for owner in (finest, scales):
        for step in owner.get("coordinateTransformations") or []:
            scale, offset = scale * step.get("scale", 1), offset * step.get("scale", 1)
            offset += step.get("translation", 0)
    units = [microns_in(axes[k].get("unit") or "") if axes else None for k in (x, y)]
    if not (np.isfinite([scale, offset]).all() and scale[x] > 0 and scale[y] > 0):
        raise ValueError("its scale is not a number above 0")
    size = (scale[x] * units[0], scale[y] * units[1]) if units[0] and units[1] else None
    return pixels, Calibration(size, (0 - offset[x] / scale[x], 0 - offset[y] / scale[y]))
