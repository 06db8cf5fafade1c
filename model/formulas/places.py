"""The variables of a formula at points of a cell, and their ranges in rectangles."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from ...geometry.cell import Cell
from ...geometry.distances import distances, reference_edges
from .bounds import Interval
from .expression import DISTANCES, Expression


class Places:
    """Points in µm, with x and y on the last axis. Each distance is worked out once, if at all."""

    def __init__(self, cell: Cell, points: np.ndarray) -> None:
        self._cell, self.points = cell, points
        self._known = {"x": points[..., 0], "y": points[..., 1]}

    def variables(self, names: Iterable[str]) -> dict[str, np.ndarray]:
        """Return x and y, and at least those distances that are among `names`."""
        for name in {*names} & {*DISTANCES} - self._known.keys():
            self._known[name] = distances(_edges(self._cell, name), self.points)
        return self._known

    def value(
        self, formula: Expression, t: float | np.ndarray = np.nan, size: float | np.ndarray = np.nan
    ) -> np.ndarray:
        """Return a formula's value at each point. The time, in s, and the size broadcast."""
        found = formula.evaluate(self.variables(formula.names) | {"t": t, "size": size})
        return found + np.zeros(self.points.shape[:-1])

    def ranges(
        self, names: Iterable[str], half_width: float | np.ndarray, half_height: float | np.ndarray
    ) -> dict[str, Interval]:
        """Return the ranges of the variables, for the cytosol in a rectangle around each point."""
        known, reach = self.variables(names), np.hypot(half_width, half_height)
        found = {
            name: (known[name] - half, known[name] + half)
            for name, half in (("x", half_width), ("y", half_height))
        }
        for name in known.keys() & DISTANCES:
            least = _nearest_to_mtoc(self._cell) if name == "to_mtoc" else 0.0
            found[name] = (known[name] - reach).clip(least), (known[name] + reach).clip(least)
        return found


@lru_cache(maxsize=48)
def _edges(cell: Cell, name: str) -> np.ndarray:
    return reference_edges(cell, name.removeprefix("to_"))


@lru_cache(maxsize=16)
def _nearest_to_mtoc(cell: Cell) -> float:
    """The MTOC lies in the nucleus, in a disc of its own, or on an axon's end."""
    return float(distances(np.stack(cell.walls[:2], axis=1), cell.mtoc[None])[0])
