"""A formula's values in quadrilaterals or on segments, at points that miss no jump and no peak.

Each shape gets Gauss's rule of three points a side. It is cut into pieces, again and again, while
the formula bends much in it, or interval bounds allow for values that the points do not show. In
a piece that a jump crosses, each line of points is laid out anew on either side of the jump.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ...base.compiling import allocating_kernel
from ...geometry.cell import Cell
from ...geometry.distances import reference_edges, squared_distance
from ...model.formulas.bounds import Interval, bounds, bounds_of_parts
from ...model.formulas.expression import COMPARISONS, DISTANCES, Expression
from ...model.formulas.places import Places

_NODES = 0.5 + math.sqrt(0.15) * np.array([-1, 0, 1])
_WEIGHTS = np.array([5, 8, 5]) / 18
_ON_A_WALL = 1e-9  # µm: any less is rounding
_INSET = 1e-7  # of a piece: a jump so near to its side is on that side
_DEEPEST = 16
_MOST_CUT = 4000  # pieces at one depth
_MOST_KINKS = 3
_HIDDEN = 4.0  # times the spread of the values: bounds that are wider may hide a peak
_BENT = 0.005  # of the shape's mean: how far a piece's mean may be from its middle value


class Samples(NamedTuple):
    """Values of a formula, each with the shape that it is in and its share of that."""

    shape: np.ndarray
    share: np.ndarray
    value: np.ndarray

    def mean(self) -> np.ndarray:
        """Return the mean over each shape."""
        return np.bincount(self.shape, self.share * self.value)

    def log_mean_exp(self, sign: int = 1) -> np.ndarray:
        """Return the logarithm of the mean of exp(sign · value), however large that is."""
        top = np.full(self.shape.max() + 1, -np.inf)
        np.maximum.at(top, self.shape, value := sign * self.value)
        return top + np.log(self._replace(value=np.exp(value - top[self.shape])).mean())


class Shapes:
    """Convex quadrilaterals or segments in a cell.

    `corners` are x + iy in µm, by shape, by end, and by side. A segment has only one side.
    """

    def __init__(self, cell: Cell, corners: np.ndarray) -> None:
        self.cell, self.corners, self.is_flat = cell, corners, corners.shape[2] == 1
        self._across = np.array([0.5]) if self.is_flat else _NODES
        self._across_weights = np.ones(1) if self.is_flat else _WEIGHTS
        self._ranges: dict[str, Interval] = {}

    def samples(self, formula: Expression, is_exponent: bool = False) -> Samples:
        """Sample a formula of the place alone, for its means or for those of its exponential."""
        count, pieces, found = len(self.corners), self, []
        shape, whole, settled = np.arange(count), self._weights.sum(axis=(1, 2)), np.zeros(count)
        for depth in range(_DEEPEST + 1):
            look, share = _Look(pieces, formula), pieces._weights / whole[shape, None, None]
            size = np.abs(look.value * share).sum(axis=(1, 2))
            scale = settled + np.bincount(shape, size, count)
            scale = np.maximum(scale, 1e-3 * (scale @ whole) / whole.sum())[shape]
            doubt = look.doubt(share.sum(axis=(1, 2)), None if is_exponent else scale)
            cut = np.flatnonzero(doubt * (depth < _DEEPEST))
            cut = cut[np.argsort(-doubt[cut], kind="stable")[:_MOST_CUT]]
            done = np.ones(len(shape), bool)
            done[cut] = False
            settled += np.bincount(shape[done], size[done], count)
            for own, weight, value in look.rows(done):
                found.append((shape[own], weight / whole[shape[own]], value))
            if not len(cut):
                break
            pieces = pieces._halved(cut)
            shape = np.tile(shape[cut], len(pieces.corners) // len(cut))
        return Samples(*map(np.concatenate, zip(*found, strict=True)))

    def points(self, along: np.ndarray, across: np.ndarray) -> np.ndarray:
        """Return the points at these shares of each shape, by shape and the shares' two axes."""
        first, last = self._sides(across)
        return first + along * (last - first)

    def _sides(self, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        one, other = (self.corners[:, :, side, None, None] for side in (0, -1))
        ends = one + across * (other - one)
        return ends[:, 0], ends[:, 1]

    def measure(self, along: np.ndarray) -> np.ndarray:
        """Return the area or the length that the lines of points stand for, per share `along`."""
        step = np.subtract(*self._sides(self._across))
        if self.is_flat:
            return np.abs(step) + 0 * along
        width = self.points(along, np.ones(1)) - self.points(along, np.zeros(1))
        return np.abs((step.conj() * width).imag) * self._across_weights

    @cached_property
    def _weights(self) -> np.ndarray:
        return (self.measure(_NODES[:, None]) * _WEIGHTS[:, None]).clip(1e-300)

    @cached_property
    def gauss_points(self) -> Places:
        """By shape, node along it, and line."""
        return self.on_lines(_NODES[:, None])

    def on_lines(self, along: np.ndarray) -> Places:
        """Return the places at these shares of each line of points."""
        return places_at(self.cell, self.points(along, self._across))

    def _halved(self, chosen: np.ndarray) -> "Shapes":
        marks = np.array([0, 0.5, 1])
        grid = Shapes(self.cell, self.corners[chosen]).points(marks[:, None], marks)
        sides = [slice(0, 1)] if self.is_flat else [slice(0, 2), slice(1, 3)]
        return Shapes(self.cell, np.vstack([grid[:, k : k + 2, j] for k in (0, 1) for j in sides]))

    def ranges(self, names: Iterable[str]) -> dict[str, Interval]:
        """Return the ranges of x, y, and at least those distances that are among `names`."""
        if missing := {"x", "y", *names} - self._ranges.keys():
            marks = np.array([_INSET, 1 - _INSET])
            ring = self.points(marks[:, None], marks).reshape(-1, 4)[:, [0, 1, 3, 2]]
            xy = np.ascontiguousarray(np.stack([ring.real, ring.imag], axis=2))
            for name in missing:
                if name in DISTANCES:
                    edges = reference_edges(self.cell, name.removeprefix("to_"))
                    low, high = _without_rounding(_distance_ranges(xy, edges))
                else:
                    low, high = (end(xy[..., "xy".index(name)], axis=1) for end in (np.min, np.max))
                self._ranges[name] = low, high
        return self._ranges


def places_at(cell: Cell, points: np.ndarray) -> Places:
    """Return the places at points that are given as x + iy."""
    return Places(cell, np.stack([points.real, points.imag], axis=-1))


def value_at(places: Places, formula: Expression, felt: Mapping | None = None) -> np.ndarray:
    """Return a formula of the place and of what is `felt`. On a wall, the distance to it is 0."""
    known = {**places.variables(formula.names), **(felt or {})}
    known |= {name: _without_rounding(known[name]) for name in formula.names & {*DISTANCES}}
    return formula.evaluate(known) + np.zeros(places.points.shape[:-1])


def _without_rounding(distance: np.ndarray) -> np.ndarray:
    return np.where(distance < _ON_A_WALL, 0.0, distance)


class _Look:
    """What a formula's bounds, and its values at Gauss's points, tell of some pieces."""

    def __init__(self, pieces: Shapes, formula: Expression) -> None:
        self._pieces, self._formula = pieces, formula
        self.value = value_at(pieces.gauss_points, formula)
        found = bounds_of_parts(formula, pieces.ranges(formula.names))
        none = np.zeros(len(self.value))
        self._room = _width(found[formula]) + none
        self._jumps, self._crooked, self._steeper_across = none > 0, none > 0, none
        self._switches: list[Expression] = []  # each changes sign where the formula may jump
        for part, own in found.items():
            if part.op in COMPARISONS or part.op == "atan2":
                is_angle = part.op == "atan2"
                jumps = (_width(own) >= (math.pi if is_angle else 1)) & (self._room > 0)
                if jumps.any():
                    for switch in _branches(part.args[0] - (0 if is_angle else part.args[1])):
                        self._add(switch, jumps)

    def _add(self, switch: Expression, jumps: np.ndarray) -> None:
        low, high = bounds(switch, self._pieces.ranges(switch.names))
        jumps, room = jumps & (low <= 0) & (high >= 0), _width((low, high))
        level = np.nan_to_num(value_at(self._pieces.gauss_points, switch)).clip(-1e150, 1e150)
        spread = np.ptp(level, axis=(1, 2))
        bend = sum(np.abs(np.diff(level, 2, axis)).max(axis=(1, 2), initial=0) for axis in (1, 2))
        along, across = (np.ptp(level, axis=axis).max(axis=1) for axis in (1, 2))
        self._switches.append(switch)
        self._jumps = self._jumps | jumps
        self._crooked = self._crooked | jumps & ((bend > spread / 20) | (room > _HIDDEN * spread))
        self._steeper_across = self._steeper_across + jumps * (across - along) / (spread + 1e-300)

    def doubt(self, share: np.ndarray, scale: np.ndarray | None) -> np.ndarray:
        """Return how much each piece needs cutting, or 0. An exponent has no `scale` but 1."""
        value, weights = self.value, self._pieces._weights
        spread, middle = np.ptp(value, axis=(1, 2)), value[:, 1, value.shape[2] // 2]
        bend = np.abs((value * weights).sum(axis=(1, 2)) / weights.sum(axis=(1, 2)) - middle)
        hidden = self._room - _HIDDEN * spread
        if scale is None:
            rough = (bend > 10 * _BENT) & (share > 1e-3)
            unseen = hidden > 0.3
        else:
            rough = bend * np.sqrt(share) > _BENT * scale
            unseen = (hidden > np.abs(value).max(axis=(1, 2)) / 10) & (hidden * share > scale / 1e3)
        matters = self._room * share > 1e-4 * (1.0 if scale is None else scale)
        at_a_jump = (share > 0.1) | self._crooked & matters
        wanted = np.where(self._jumps, at_a_jump, rough) | unseen
        return np.where(wanted, (self._room * share).clip(1e-300, 1e300), 0.0)

    def rows(self, done: np.ndarray) -> Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield the piece, the measure and the value of each sample of the marked pieces."""
        smooth, cut = np.flatnonzero(done & ~self._jumps), np.flatnonzero(done & self._jumps)
        found = [(smooth, self._pieces._weights[smooth], self.value[smooth])]
        found += [(cut, *self._beside_jumps(cut))] if len(cut) else []
        for own, weight, value in found:
            kept = weight > 0
            yield own[np.nonzero(kept)[0]], weight[kept], value[kept]

    def _beside_jumps(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Lines run the way that crosses the jumps most squarely, and are cut where they do."""
        corners = self._pieces.corners[chosen]
        if not self._pieces.is_flat:
            turned = self._steeper_across[chosen, None, None] > 0
            corners = np.where(turned, corners.swapaxes(1, 2), corners)
        pieces = Shapes(self._pieces.cell, corners)
        roots = [_root(value_at(pieces.gauss_points, switch)) for switch in self._switches]
        cuts = np.sort(np.stack([0 * roots[0], *roots, 0 * roots[0] + 1], axis=1), axis=1)
        start, length = cuts[:, :-1], np.diff(cuts, axis=1)
        length[length < _INSET] = 0.0
        along = np.hstack([start + node * length for node in _NODES])
        weight = np.hstack([own * length for own in _WEIGHTS]) * pieces.measure(along)
        return weight, value_at(pieces.on_lines(along), self._formula)


@lru_cache(maxsize=256)
def _branches(switch: Expression) -> list[Expression]:
    """The smooth formulas that one with a few kinks is pieced from: abs(u) is u or −u."""
    kinks = [part for part in switch.parts() if part.op in ("abs", "min", "max")]
    if not 0 < len(kinks) <= _MOST_KINKS:
        return [switch]
    kink = kinks[-1]
    sides = (kink.args[0], kink.args[0] * -1) if kink.op == "abs" else kink.args
    return [one for side in sides for one in _branches(switch.rewritten(_swap(kink, side)))]


def _swap(old: Expression, new: Expression) -> Callable[[Expression], Expression]:
    return lambda part: new if part == old else part


def _width(interval: Interval) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.nan_to_num(interval[1] - interval[0], nan=np.inf, posinf=np.inf)


def _root(level: np.ndarray) -> np.ndarray:
    """The share of each line at which the parabola through its three values is 0, or an end."""
    first, middle, last = level.swapaxes(0, 1)
    slope, bend = (last - first) / 2, (last + first) / 2 - middle
    with np.errstate(all="ignore"):
        root = -2 * middle / (slope + np.copysign(np.sqrt(slope**2 - 4 * bend * middle), slope))
    return (0.5 + math.sqrt(0.15) * np.nan_to_num(root, nan=2.0)).clip(0, 1)


@allocating_kernel
def _distance_ranges(rings: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Bound the distance to the nearest edge in quadrilaterals, closely even in very thin ones.

    The distance to one edge is convex, and so greatest at a corner. It is least at a corner, or
    opposite an end of the edge.
    """
    found, squared, side = np.empty((2, len(rings))), np.empty(len(edges)), np.empty((1, 2, 2))
    for site in range(len(rings)):
        ring, nearest, reach = rings[site], math.inf, 0.0
        for k in range(1, 4):
            reach = max(reach, math.hypot(ring[k, 0] - ring[0, 0], ring[k, 1] - ring[0, 1]))
        for edge in range(len(edges)):
            squared[edge] = squared_distance(edges, edge, ring[0, 0], ring[0, 1])
            nearest = min(nearest, squared[edge])
        low, high, limit = math.inf, math.inf, (math.sqrt(nearest) + reach) ** 2
        for edge in range(len(edges)):
            if squared[edge] <= limit:
                furthest = 0.0
                for k in range(4):
                    own = squared_distance(edges, edge, ring[k, 0], ring[k, 1])
                    low, furthest = min(low, own), max(furthest, own)
                    for axis in range(2):
                        side[0, 0, axis], side[0, 1, axis] = ring[k - 1, axis], ring[k, axis]
                    for end in range(2):
                        x, y = edges[edge, end, 0], edges[edge, end, 1]
                        low = min(low, squared_distance(side, 0, x, y))
                high = min(high, furthest)
        found[0, site], found[1, site] = math.sqrt(low), math.sqrt(high)
    return found
