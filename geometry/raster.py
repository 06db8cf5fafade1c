"""An image as a function of the place."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

Range = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False, repr=False)
class Raster:
    """Values at the centres of square pixels: bilinear between them, and flat beyond the edge.

    `values` is by row (y) and column (x). The first pixel's centre is at (`left`, `bottom`), and
    the next lies `pitch` further, all in µm.
    """

    values: np.ndarray
    left: float
    bottom: float
    pitch: float

    @cached_property
    def digest(self) -> str:
        """A short text that differs between any two different rasters."""
        frame = np.array([*self.values.shape, self.left, self.bottom, self.pitch], float)
        return hashlib.sha256(frame.tobytes() + self.values.astype(float).tobytes()).hexdigest()[
            :16
        ]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Raster) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<{self.values.shape[1]} × {self.values.shape[0]} pixels, {self.digest}>"

    def _in_pixels(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = self.values.shape
        row, column = np.broadcast_arrays(
            (y - self.bottom) / self.pitch, (x - self.left) / self.pitch
        )
        return row.clip(0, rows - 1), column.clip(0, columns - 1)

    def _between(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        at = row.ravel(), column.ravel()
        found = ndimage.map_coordinates(self.values, at, float, order=1, mode="nearest")
        return found.reshape(row.shape)

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the values at points in µm."""
        return self._between(*self._in_pixels(x, y))

    def range_in(self, x: Range, y: Range) -> Range:
        """Return a lower and an upper bound on the values in each rectangle."""
        ends = np.array(
            np.broadcast_arrays(*self._in_pixels(x[0], y[0]), *self._in_pixels(x[1], y[1]))
        )
        first, last = ends[:2].reshape(2, -1), ends[2:].reshape(2, -1)
        # In a rectangle no wider than a pixel, the extremes lie where its sides and the lines
        # between the centres cross.
        marks = np.array([first, np.minimum(np.floor(first) + 1, last), last])
        values = np.array([self._between(a[0], b[1]) for a in marks for b in marks])
        low, high = values.min(axis=0), values.max(axis=0)
        is_wide = (last - first).max(axis=0) > 1
        first, last = np.floor(first).astype(int), np.ceil(last).astype(int)
        level = np.ceil(np.log2(((last - first).max(axis=0) / 3).clip(1))).astype(int)
        for k in np.unique(level[is_wide]).tolist():
            own = np.flatnonzero(is_wide & (level == k))
            blocks = np.minimum(
                (first[:, own] >> k) + np.arange(4)[:, None, None], last[:, own] >> k
            )
            least, most = (table[blocks[:, None, 0], blocks[:, 1]] for table in self._pyramid[k])
            low[own], high[own] = least.min(axis=(0, 1)), most.max(axis=(0, 1))
        return low.reshape(ends.shape[1:]), high.reshape(ends.shape[1:])

    @cached_property
    def _pyramid(self) -> list[Range]:
        """The least and the greatest value in blocks of 1, 2, 4, … pixels a side."""
        levels = [(self.values, self.values)]
        while levels[-1][0].size > 1:
            low, high = levels[-1]
            for axis in (0, 1):
                pairs = np.arange(0, low.shape[axis], 2)
                low, high = (
                    np.minimum.reduceat(low, pairs, axis),
                    np.maximum.reduceat(high, pairs, axis),
                )
            levels.append((low, high))
        return levels
