"""Small parts of the cytosol or of a wall, on which formulas are bounded. All is in µm."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy import ndimage

from ...geometry.cell import Cell
from ...model.formulas.bounds import Interval, bounds
from ...model.formulas.expression import OF_PLACE, Expression, apply, variable
from ...model.formulas.places import Places
from ..walls.index import spread
from .derivatives import slope_ranges

FINE = 4  # fine squares along the side of a coarse one
_SQUARES = 16_000
_QUARTERS = np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])


class Boxes:
    """Squares that meet the cytosol, or straight pieces of a wall.

    `half` leads from each centre to a corner, or to an end.
    """

    def __init__(self, cell: Cell, centres: np.ndarray, half: np.ndarray, on_wall: bool) -> None:
        self.cell, self.centres, self.half, self.on_wall = cell, centres, half, on_wall
        self._places = Places(cell, centres)

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def measure(self) -> np.ndarray:
        """Each one's length or area."""
        return 2 * np.hypot(*self.half.T) if self.on_wall else 4 * self.half.prod(axis=1)

    def bounds(self, formula: Expression, **ranges: Interval) -> tuple[np.ndarray, np.ndarray]:
        """Return a formula's bounds in each, for ranges of `t` and `size`."""
        own = self._places.ranges(formula.names, *abs(self.half.T))
        low, high = bounds(formula, own | slope_ranges(formula) | ranges)
        return low + np.zeros(len(self)), high + np.zeros(len(self))

    def split(self, chosen: np.ndarray) -> tuple["Boxes", np.ndarray]:
        """Return the halves or the quarters of some, and the number of the box that each is of."""
        shifts = _QUARTERS[::3] if self.on_wall else _QUARTERS
        parents = np.repeat(chosen, len(shifts))
        half = self.half[parents] / 2
        centres = self.centres[parents] + half * np.tile(shifts, (len(chosen), 1))
        kept = self.on_wall | _meet_cytosol(self.cell, centres, half)
        return Boxes(self.cell, centres[kept], half[kept], self.on_wall), parents[kept]


def _meet_cytosol(cell: Cell, centres: np.ndarray, half: np.ndarray) -> np.ndarray:
    meets = is_inside(cell, centres)
    low, high = (centres - half)[~meets].T, (centres + half)[~meets].T
    meets[~meets] = shapely.intersects(cell.cytosol, shapely.box(*low, *high))
    return meets


def is_inside(cell: Cell, points: np.ndarray) -> np.ndarray:
    """Tell which points lie in the cytosol."""
    shapely.prepare(cell.cytosol)
    return shapely.contains_xy(cell.cytosol, *points.T)


def wall_pieces(cell: Cell, parts: list[int], longest: float) -> Boxes:
    """Cut the edges of some `WALL_PARTS` into pieces."""
    own = np.isin(cell.walls.part, parts)
    start, span = cell.walls.start[own], (cell.walls.end - cell.walls.start)[own]
    counts = np.ceil(np.hypot(*span.T) / longest).astype(int)
    edge, place = spread(counts)
    half = (span / counts[:, None] / 2)[edge]
    return Boxes(cell, start[edge] + half * (2 * place[:, None] + 1), half, True)


class Cover(NamedTuple):
    """A grid over the cell. `boxes` are those of its squares that meet the cytosol."""

    origin: np.ndarray
    pitch: float
    shape: tuple[int, int]
    boxes: Boxes
    numbers: np.ndarray  # of the boxes, among all squares row by row

    def sheet(self, values: np.ndarray, elsewhere: float) -> np.ndarray:
        """Lay out a value for each box by row and column."""
        sheet = np.full(self.shape, elsewhere)
        sheet.flat[self.numbers] = values
        return sheet

    def fine_marks(self, centres: np.ndarray, half: np.ndarray) -> np.ndarray:
        """Mark the fine squares that some boxes, none wider than a coarse square, overlap."""
        marks = np.zeros(np.multiply(self.shape, FINE), bool)
        ticks = np.linspace(
            -0.999, 0.999, 2 + int(2 * FINE * abs(half).max(initial=0) / self.pitch)
        )
        for shift in ((a, b) for a in ticks for b in ticks):
            column, row = ((centres + half * shift - self.origin) * FINE / self.pitch).astype(int).T
            marks[row, column] = True
        return marks


def squares_between(marks: np.ndarray) -> np.ndarray:
    """Return the least distance from each square to a marked one, in widths of a square."""
    if not marks.any():
        return np.full(marks.shape, math.inf)
    return ndimage.distance_transform_edt(~ndimage.maximum_filter(marks, 3))


@lru_cache(maxsize=8)
def cover_of(cell: Cell) -> Cover:
    """Return a cell's grid. Its lines avoid the round numbers at which formulas tend to jump."""
    low, high = np.reshape(cell.cytosol.bounds, (2, 2))
    pitch = math.sqrt((high - low).prod() / _SQUARES)
    origin, (columns, rows) = low - pitch / math.pi, ((high - low) / pitch).astype(int) + 2
    centres = origin + pitch * (np.indices((rows, columns))[::-1].reshape(2, -1).T + 0.5)
    half = np.full(centres.shape, pitch / 2)
    numbers = np.flatnonzero(_meet_cytosol(cell, centres, half))
    boxes = Boxes(cell, centres[numbers], half[numbers], False)
    return Cover(origin, pitch, (int(rows), int(columns)), boxes, numbers)


class Hull:
    """A formula in which each part of the place alone is known only by its range in a region.

    That makes bounds for many times and sizes cheap. `regions` marks boxes, in a row for each.
    """

    def __init__(self, formula: Expression, boxes: Boxes, regions: np.ndarray | None = None):
        self._boxes, self._ranges = boxes, slope_ranges(formula)
        self._regions = np.ones((1, len(boxes)), bool) if regions is None else regions
        self._seen: dict[Expression, Expression] = {}
        self._formula = self._abstracted(formula)

    def _abstracted(self, part: Expression) -> Expression:
        if not part.names & OF_PLACE:
            return part
        if part not in self._seen and part.names & {"t", "size"}:
            self._seen[part] = apply(part.op, *map(self._abstracted, part.args))
        elif part not in self._seen:
            (low, high), name = self._boxes.bounds(part), f"part {len(self._ranges)}"
            self._ranges[name] = (
                np.where(self._regions, low, math.inf).min(axis=1),
                np.where(self._regions, high, -math.inf).max(axis=1),
            )
            self._seen[part] = variable(name)
        return self._seen[part]

    def bounds(self, t: Interval, size: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return the bounds by time, size and region."""
        times, sizes = np.reshape(t, (2, -1, 1, 1)), np.reshape(size, (2, -1, 1))
        shape = times.shape[1], sizes.shape[1], len(self._regions)
        low, high = bounds(self._formula, self._ranges | {"t": tuple(times), "size": tuple(sizes)})
        return np.broadcast_to(low, shape), np.broadcast_to(high, shape)

    def magnitude(self, t: Interval, size: ArrayLike) -> np.ndarray:
        """Return a bound on the absolute value in the same way."""
        return np.abs(self.bounds(t, size)).max(axis=0)
