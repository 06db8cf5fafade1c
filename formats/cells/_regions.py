"""The regions of one colour in a mask: their outlines, their holes and what lies round them."""

import math
from collections import defaultdict
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage import measure

from ...base.errors import InputError
from ._drawing import Shape

MAX_REGIONS = 10_000
_SPECK = 9  # pixels; smaller regions are passed over
_ENCLOSED = 0.7  # of a region's border, shared with one other, puts it inside that one
_THIN_LINE = 0.45  # a painted line has less than this share of the area that it surrounds

Box = tuple[slice, slice]


class Regions:
    """The connected regions of an image, numbered from 1 in reading order.

    A colour that only draws thin lines round regions is a painted membrane. It is no region, and
    its pixels go to whatever lies nearest, so that each outline follows the middle of the line.
    """

    def __init__(self, path: Path, values: np.ndarray, background: int) -> None:
        labels, count = measure.label(
            values.astype(np.int64, copy=False), background, return_num=True, connectivity=1
        )
        area = np.bincount(labels.ravel())
        kept = np.flatnonzero(area[1:] >= _SPECK) + 1
        if len(kept) > MAX_REGIONS:
            raise InputError(f"{path} has {len(kept):,} regions; the limit is {MAX_REGIONS:,}")
        value_of = np.full(count + 1, background, np.int64)
        value_of[labels] = values
        numbers = np.zeros(count + 1, np.int32)
        numbers[kept] = np.arange(1, len(kept) + 1)
        self.value: dict[int, int] = dict(enumerate(value_of[kept].tolist(), 1))
        self._index(numbers[labels])

        lines = self._line_colours(values, background, value_of[1:], area[1:])
        specks = value_of[(area < _SPECK) & ~np.isin(value_of, [background, *lines])]
        if len(specks) > 9 * len(kept) + 20 and len(np.setdiff1d(specks, value_of[kept])):
            raise InputError(
                f"{path} has blurred edges, or is no mask; threshold it into flat colours"
            )
        self._notes: tuple[str, ...] = ()
        if lines:
            self.value = {
                k: value
                for k, value in self.value.items()
                if value not in lines or self._is_blob(k)
            }
            painted = np.isin(values, lines) & ~np.isin(self._labels[1:-1, 1:-1], [*self.value])
            nearest = ndimage.distance_transform_edt(
                painted, return_distances=False, return_indices=True
            )
            self._index(self._labels[1:-1, 1:-1][tuple(nearest)])
            self._notes = (
                "a thin line of another colour is taken as a painted membrane, and the outline "
                "follows its middle",
            )

    def _index(self, labels: np.ndarray) -> None:
        """Keep the labels in a margin of one pixel, and a box with such a margin round each."""
        self._labels = np.pad(labels, 1)
        self.area = np.bincount(self._labels.ravel())
        boxes = ndimage.find_objects(self._labels)
        self._boxes = {
            k: tuple(slice(side.start - 1, side.stop + 1) for side in boxes[k - 1])
            for k in self.value
        }

    def _line_colours(
        self, values: np.ndarray, background: int, value_of: np.ndarray, area: np.ndarray
    ) -> list[int]:
        """Return the values that draw lines, given the value and area of each region and speck."""
        colours, which = np.unique(value_of, return_inverse=True)
        if len(colours) < 2:
            return []
        surrounded: dict[int, int] = defaultdict(int)
        for k, own in self.value.items():
            filled, box = self._filled([k])
            rows, columns = np.nonzero(ndimage.binary_dilation(filled) & ~filled)
            rows, columns = rows + box[0].start - 1, columns + box[1].start - 1
            seen = (rows >= 0) & (rows < len(values)) & (columns >= 0) & (columns < values.shape[1])
            colour, share = _commonest(values[rows[seen], columns[seen]])
            # A region that the frame cuts is often a corner of the background.
            if share > _ENCLOSED and colour not in (own, background) and seen.mean() > 0.5:
                surrounded[colour] += int(filled.sum())
        total = dict(zip(colours.tolist(), np.bincount(which, area), strict=True))
        return [colour for colour, area in surrounded.items() if total[colour] < _THIN_LINE * area]

    def _is_blob(self, k: int) -> bool:
        """Tell a nucleus that has the membrane's colour from a piece of the line."""
        short, long = sorted(side.stop - side.start - 2 for side in self._boxes[k])
        return bool(self.area[k] > short * long / 2 and short > max(long / 4, _SPECK / 2))

    @cached_property
    def enclosure(self) -> dict[int, tuple[int, float]]:
        """For each region, the one that encloses it or else 0, and its share of the border."""
        found = {}
        for k in self.value:
            filled, box = self._filled([k])
            host, share = _commonest(self._labels[box][ndimage.binary_dilation(filled) & ~filled])
            # The longer border encloses the shorter, so no two regions enclose each other.
            is_inside = host and share > _ENCLOSED and self._box_size(host) > self._box_size(k)
            found[k] = (host if is_inside else 0, share)
        return found

    def _box_size(self, k: int) -> int:
        return math.prod(side.stop - side.start for side in self._boxes[k])

    def filled_area(self, k: int) -> int:
        """Return the number of pixels in a region and its holes."""
        return int(self._filled([k])[0].sum())

    def touches_frame(self, k: int) -> bool:
        sides = zip(self._boxes[k], self._labels.shape, strict=True)
        return any(side.start == 0 or side.stop == length for side, length in sides)

    def outline(self, members: list[int]) -> np.ndarray:
        """Return the outer outline of some adjoining regions, in pixels."""
        return _along_pixels(*self._filled(members))

    def shape(self, members: list[int], are_labels: bool = False) -> Shape:
        """Return some adjoining regions as one shape, with its holes.

        If the regions `are_labels`, a hole with another label in it holds a neighbouring cell.
        """
        filled, box = self._filled(members)
        labels = self._labels[box]
        empty, _ = ndimage.label(filled & ~np.isin(labels, members))
        holes: list[np.ndarray] = []
        neighbours: list[np.ndarray] = []
        for number, sides in enumerate(ndimage.find_objects(empty), 1):
            around = tuple(slice(side.start - 1, side.stop + 1) for side in sides)
            hole = empty[around] == number
            corner = np.array([box[1].start, box[0].start])
            points = _along_pixels(_without_holes(hole), around) + corner
            others = {self.value[k] for k in np.unique(labels[around][hole]).tolist() if k}
            is_occupied = are_labels and others - {self.value[members[0]]}
            (neighbours if is_occupied else holes).append(points)
        return Shape(
            _along_pixels(filled, box),
            notes=self._notes,
            holes=tuple(holes),
            neighbours=tuple(neighbours),
        )

    def _filled(self, members: list[int]) -> tuple[np.ndarray, Box]:
        rows, columns = (
            slice(min(side.start for side in sides), max(side.stop for side in sides))
            for sides in zip(*(self._boxes[k] for k in members), strict=True)
        )
        return _without_holes(np.isin(self._labels[rows, columns], members)), (rows, columns)


def _commonest(values: np.ndarray) -> tuple[int, float]:
    if not len(values):
        return 0, 0.0
    found, count = np.unique(values, return_counts=True)
    return int(found[count.argmax()]), count.max() / len(values)


def _without_holes(mask: np.ndarray) -> np.ndarray:
    outside, _ = ndimage.label(~mask)
    return outside != outside[0, 0]


def _along_pixels(mask: np.ndarray, box: tuple[slice, ...]) -> np.ndarray:
    """Along the pixels' edges. x is the column and y the row, from the image's corner."""
    # The contour joins the middles of those edges; a corner lies between two that turn.
    middle = max(measure.find_contours(mask, 0.5), key=len)[:-1, ::-1] + 0.5
    following = np.roll(middle, -1, axis=0)
    turns = (middle != following).all(axis=1)
    corners = np.where(middle == middle.round(), middle, following)[turns]
    return corners + np.array([box[1].start, box[0].start]) - 1
