"""Outlines from a binary mask, a label image, or an image of flat colours."""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage import measure

from ..model import InputError
from ._drawing import Drawing, Shape
from ._images import Image, read_image

MAX_REGIONS = 10_000
_SPECK = 9  # pixels; smaller regions are passed over
_ENCLOSED = 0.7  # of a region's border, shared with one other, makes it that one's nucleus
_SMALLEST_NUCLEUS = 0.02  # of its cell, where it is only a hole or an inner colour


class _Region(NamedTuple):
    mask: np.ndarray  # holes filled, in a box with a margin of one pixel
    box: tuple[slice, slice]
    value: int


def read_mask(path: Path, is_tiff: bool, alone: bool) -> Drawing:
    """`alone` says that no second file holds the nuclei, which are then inner colours or holes."""
    image = read_image(path, is_tiff)
    values = image.values
    if values.min() == values.max():
        raise InputError(f"{path} has one colour all over")
    if np.count_nonzero(values[:, 1:] != values[:, :-1]) > 0.25 * values.size:
        raise InputError(f"{path} looks like a photograph, not a mask; segment it first")
    readings = [_shapes(path, image, background, alone) for background in _backgrounds(image)]
    return Drawing(path, readings, image.scale, frame=values.shape)


def _backgrounds(image: Image) -> list[int]:
    """The values that may lie outside the cells, likeliest first."""
    values = image.values
    border = np.concatenate([values[0], values[-1], values[:, 0], values[:, -1]])
    found, count = np.unique(border, return_counts=True)
    likeliest = found[np.argsort(-count, kind="stable")].tolist()
    ends = [values.min().item(), values.max().item()]
    if np.isin(values, ends).all():
        return sorted(ends, key=lambda value: value != likeliest[0])[: len(found)]
    # Crowded labels may leave no background on the border.
    zero_first = not image.coloured and (0 in found or len(found) > 3)
    return list(dict.fromkeys([0] * zero_first + likeliest))[
        : 1 if zero_first and len(found) > 3 else 2
    ]


def _shapes(path: Path, image: Image, background: int, alone: bool) -> list[Shape]:
    labels, count = measure.label(
        image.values.astype(np.int64, copy=False), background, return_num=True, connectivity=1
    )
    area = np.bincount(labels.ravel())
    kept = np.flatnonzero(area[1:] >= _SPECK) + 1
    if len(kept) > MAX_REGIONS:
        raise InputError(f"{path} has {len(kept):,} regions; the limit is {MAX_REGIONS:,}")
    if count > 10 * len(kept) + 20 and _specks_have_own_values(image, labels, area):
        raise InputError(f"{path} has blurred edges, or is no mask; threshold it into flat colours")
    labels = np.pad(np.where(area >= _SPECK, np.arange(count + 1), 0).astype(np.int32)[labels], 1)
    regions, boxes = {}, ndimage.find_objects(labels)
    for k in kept.tolist():
        rows, columns = (slice(side.start - 1, side.stop + 1) for side in boxes[k - 1])
        own = labels[rows, columns] == k
        row, column = np.unravel_index(own.argmax(), own.shape)
        value = image.values[rows.start + row - 1, columns.start + column - 1]
        regions[k] = _Region(_filled(own), (rows, columns), int(value))
    if not alone:
        return _named(list(regions.values()), image.coloured)

    inner = defaultdict(list)
    for k, region in regions.items():
        around = labels[region.box][ndimage.binary_dilation(region.mask) & ~region.mask]
        neighbours, shared = np.unique(around, return_counts=True)
        inner[
            int(neighbours[shared.argmax()]) if shared.max() > _ENCLOSED * len(around) else 0
        ].append(k)
    parts = [_with_nuclei(k, regions, inner[k], labels) for k in inner[0]]
    are_classes = len({region.value for region in regions.values()}) <= 2
    cells = _named([cell for cell, _ in parts], image.coloured or are_classes, "cell")
    return cells + [Shape(_outline(n), part="nucleus") for _, nuclei in parts for n in nuclei]


def _specks_have_own_values(image: Image, labels: np.ndarray, area: np.ndarray) -> bool:
    in_speck = area[labels] < _SPECK
    return len(np.setdiff1d(image.values[in_speck], image.values[~in_speck])) > 0


def _filled(mask: np.ndarray) -> np.ndarray:
    outside, _ = ndimage.label(~mask)
    return outside != outside[0, 0]


def _with_nuclei(
    k: int, regions: dict[int, _Region], inner: list[int], labels: np.ndarray
) -> tuple[_Region, list[_Region]]:
    """The whole cell, and its inner colours or, failing those, its holes."""
    cell, nuclei = regions[k], [regions[j] for j in inner]
    if nuclei:
        rows, columns = (
            slice(min(side.start for side in sides), max(side.stop for side in sides))
            for sides in zip(*(region.box for region in (cell, *nuclei)), strict=True)
        )
        whole = _filled(np.isin(labels[rows, columns], [k, *inner]))
        cell = _Region(whole, (rows, columns), cell.value)
    least = max(_SMALLEST_NUCLEUS * cell.mask.sum(), _SPECK)
    if large := [nucleus for nucleus in nuclei if nucleus.mask.sum() >= least]:
        return cell, large
    holes, _ = ndimage.label(cell.mask & (labels[cell.box] == 0))
    found = np.flatnonzero(np.bincount(holes.ravel())[1:] >= least) + 1
    return cell, [_Region(_filled(holes == hole), cell.box, 0) for hole in found]


def _named(regions: list[_Region], coloured: bool, part: str | None = None) -> list[Shape]:
    """By their labels; or in reading order, if the values are colours or all alike."""
    values = {region.value for region in regions}
    if coloured or (len(values) == 1 and (len(regions) > 1 or values & {0, 255, 65535})):
        names = [str(k + 1) if len(regions) > 1 else None for k in range(len(regions))]
        return [Shape(_outline(r), name, part) for r, name in zip(regions, names, strict=True)]
    pieces = defaultdict(list)
    for region in regions:
        pieces[region.value].append(region)
    return [
        Shape(
            _outline(max(own, key=lambda region: region.mask.sum())),
            str(value),
            part,
            (f"label {value} is in {len(own)} pieces, and the largest is used",) * (len(own) > 1),
        )
        for value, own in sorted(pieces.items())
    ]


def _outline(region: _Region) -> np.ndarray:
    """Along the pixels' edges. x is the column and y the row, from the image's corner."""
    # The contour joins the middles of those edges; a corner lies between two that turn.
    middle = max(measure.find_contours(region.mask, 0.5), key=len)[:-1, ::-1] + 0.5
    following = np.roll(middle, -1, axis=0)
    turns = (middle != following).all(axis=1)
    corners = np.where(middle == middle.round(), middle, following)[turns]
    return corners + np.array([region.box[1].start, region.box[0].start]) - 1
