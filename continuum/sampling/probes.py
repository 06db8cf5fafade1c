"""A formula as a function of the time or the size, at a fixed sample of its other variables."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np
import shapely

from ...geometry.cell import Cell
from ...geometry.distances import wall_lines
from ...model.formulas.bounds import bounds
from ...model.formulas.expression import OF_PLACE, Expression
from ...model.formulas.extremes import Extent
from ...model.formulas.places import Places
from ...model.scheme.checked import WALLS

_IN_CYTOSOL, _ON_A_WALL = 400, 60  # points


def factors_in(formulas: Iterable[Expression], name: str) -> list[Expression]:
    """Return the parts that must be followed in one variable, for the formulas to be.

    Most formulas are sums and products of parts that have this variable alone, or lack it. A part
    that mixes it with others is returned whole, and so are those in it that have it alone.
    """

    def within(part: Expression, is_covered: bool) -> Iterator[Expression]:
        if part.names == {name}:
            yield part
        elif name in part.names:
            mixed = [arg for arg in part.args if {name} < arg.names]
            divides_by_it = part.op == "/" and name in part.args[1].names
            separates = part.op in ("+", "-", "*", "/", "negative") and not divides_by_it
            if is_whole := not (is_covered or (separates and len(mixed) < 2)):
                yield part
            for arg in part.args:
                yield from within(arg, is_covered or is_whole)

    return [*dict.fromkeys(part for formula in formulas for part in within(formula, False))]


class Probes:
    """A formula's values by `name` and by probe. The probes come in groups: cytosol and walls."""

    def __init__(self, formula: Expression, name: str, extent: Extent) -> None:
        self._formula, self._name = formula, name
        self.is_mixed = formula.names != {name}
        points, self._first = _points_in(extent.cell)
        if not formula.names & OF_PLACE:
            points, self._first = points[: _IN_CYTOSOL if self.is_mixed else 1], self._first[:1]
        self.count, rng = len(points), np.random.default_rng(0)
        low, high = np.log(extent.usual_sizes)
        sizes = np.exp(rng.normal((low + high) / 2, (high - low) / 4, self.count))
        self._others = Places(extent.cell, points).variables(formula.names) | {
            "t": rng.uniform(0, extent.last_time, self.count),
            "size": sizes.clip(*extent.sizes),
        }

    def values(self, at: np.ndarray) -> np.ndarray:
        """Return the values, with a new last axis for the probes."""
        found = self._formula.evaluate(self._others | {self._name: at[..., None]})
        return np.nan_to_num(found, posinf=0, neginf=0)

    def bounds(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the same for the lower and the upper bounds between two values of the variable."""
        ranges = {name: (own, own) for name, own in self._others.items()}
        return bounds(self._formula, ranges | {self._name: (low[..., None], high[..., None])})

    def means(self, values: np.ndarray) -> np.ndarray:
        """Average the last axis within each group."""
        members = np.diff(self._first, append=self.count)
        return np.add.reduceat(values, self._first, axis=-1) / members

    def spreads(self, values: np.ndarray) -> np.ndarray:
        """Return each group's mean distance from its median."""
        groups = np.split(values, self._first[1:], axis=-1)
        centred = [own - np.median(own, axis=-1, keepdims=True) for own in groups]
        return self.means(np.abs(np.concatenate(centred, axis=-1)))


def lagrange(nodes: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Return the weights, on a new last axis, of the polynomial through values at the nodes."""
    weights = np.ones((*at.shape, len(nodes)))
    for k, node in enumerate(nodes):
        others = np.arange(len(nodes)) != k
        weights[..., others] *= (at[..., None] - node) / (nodes[others] - node)
    return weights


@lru_cache(maxsize=8)
def _points_in(cell: Cell) -> tuple[np.ndarray, np.ndarray]:
    """Points in the cytosol and on each wall, in µm, and where each of those groups begins."""
    low, high = np.reshape(cell.cytosol.bounds, (2, 2))
    tries = math.ceil(2 * _IN_CYTOSOL * np.prod(high - low) / cell.cytosol.area)
    tried = np.random.default_rng(0).uniform(low, high, (min(tries, 1_000_000), 2))
    inside = tried[shapely.contains_xy(cell.cytosol, *tried.T)]
    groups, along = [np.resize(inside, (_IN_CYTOSOL, 2))], np.arange(0.5, _ON_A_WALL) / _ON_A_WALL
    for lines in (wall_lines(cell, wall) for wall in WALLS):
        on_it = shapely.line_interpolate_point(
            shapely.multilinestrings(lines), along, normalized=True
        )
        groups += [shapely.get_coordinates(on_it)] * bool(len(lines))
    return np.vstack(groups), np.cumsum([0, *map(len, groups[:-1])])
