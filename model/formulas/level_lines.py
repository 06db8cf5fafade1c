"""The lines on which a formula jumps, or is halfway up a peak or a step. Points are x + iy in µm.

A line is where a *level*, a formula of the place alone, changes its sign. Interval bounds tell
where to look for it, so it is found however small it is, or however near to another.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import shapely

from ...geometry.cell import Cell
from .bounds import bounds
from .expression import COMPARISONS, OF_PLACE, ZERO, Expression, apply, number
from .extremes import Extent, extremes
from .places import Places

_PARTS = 8  # into which a stretch is cut at once
_SHORTEST = 1e-5  # µm: no stretch is cut further
_MOST_IN_DOUBT = 48  # stretches of one segment, without a change of sign
_SMALLEST_BOX, _MOST_BOXES = 1e-3, 1500  # µm; and at one depth
_STEP = 1e-4  # µm, for differences
_SHAPING = ("exp", "tanh", "sin", "cos", "min", "max")


class Trace(NamedTuple):
    """Points of a line, each with the level's gradient, and the line's radius of curvature."""

    points: np.ndarray
    gradient: np.ndarray
    radius: np.ndarray

    @property
    def normal(self) -> np.ndarray:
        return self.gradient / np.abs(self.gradient)

    def only(self, kept: np.ndarray | slice) -> "Trace":
        """Return some of the points."""
        return Trace(*(values[kept] for values in self))


class Slope(NamedTuple):
    """A part of a formula, with the middle and the width of its values in the cell."""

    part: Expression
    middle: float
    span: float

    @property
    def level(self) -> Expression:
        """It goes from −½ to ½, so its gradient is 1 over the slope's width."""
        return (self.part - self.middle) / self.span

    def held_at(self, level: float, formula: Expression) -> Expression:
        """Return the whole formula as it would be if the level were this everywhere."""
        value = number(self.middle + level * self.span)
        return formula.rewritten(lambda own: value if own == self.part else own)


def is_not_0(formula: Expression) -> Expression:
    """Return a formula that is 1 where this one is not 0, with its jumps as comparisons."""
    if formula.op in COMPARISONS:
        return formula
    if formula.op == "*":
        return is_not_0(formula.args[0]) * is_not_0(formula.args[1])
    if formula.op == "max" and ZERO in formula.args:
        return apply(">", formula.args[formula.args[0] == ZERO], 0)
    return apply("!=", formula, 0)


def jump_levels(formula: Expression) -> Iterator[Expression]:
    """Yield the levels of a formula's comparisons."""
    for part in formula.parts():
        if part.op in ("<", "<=", ">", ">=") and part.names:
            yield part.args[0] - part.args[1]


def slopes_in(formula: Expression, extent: Extent) -> Iterator[Slope]:
    """Yield each part that can make a peak or a step."""
    for part in formula.parts():
        is_power = part.op == "**" and not 0 < (part.args[1].constant or 0) <= 4
        if part.op in _SHAPING or is_power or (part.op == "/" and part.args[1].names & OF_PLACE):
            top, bottom = (way * extremes(part * way, extent).greatest for way in (1, -1))
            if np.isfinite(top - bottom) and top > bottom:
                yield Slope(part, (top + bottom) / 2, top - bottom)


def values(cell: Cell, formula: Expression, points: np.ndarray) -> np.ndarray:
    """Return a formula of the place alone."""
    return _places(cell, points).value(formula)


def gradient_of(cell: Cell, formula: Expression, points: np.ndarray) -> np.ndarray:
    """Return its gradient."""
    east, west, north, south = values(cell, formula, points + _STEP * np.c_[[1, -1, 1j, -1j]])
    return (east - west + 1j * (north - south)) / (2 * _STEP)


def _places(cell: Cell, points: np.ndarray) -> Places:
    return Places(cell, np.stack([points.real, points.imag], axis=-1))


def _may_be_0(cell: Cell, level: Expression, centre: np.ndarray, half: np.ndarray) -> np.ndarray:
    ranges = _places(cell, centre).ranges(level.names, np.abs(half.real), np.abs(half.imag))
    low, high = bounds(level, ranges)
    return (low <= 0) & (high >= 0) & (low < high)


def crossings(
    cell: Cell, level: Expression, start: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return rows of a segment, a point where it crosses the line, and whether the level rises."""
    segment, step, shares = np.arange(len(start)), end - start, np.arange(_PARTS + 1) / _PARTS
    first = last = np.zeros(len(start))
    while len(segment) and np.abs(step).max() > _SHORTEST:
        doubt = _may_be_0(cell, level, start + step / 2, step / 2)
        kept = doubt & (np.bincount(segment, doubt)[segment] <= _MOST_IN_DOUBT)
        kept |= (first > 0) != (last > 0)
        points = start[kept, None] + shares * step[kept, None]
        found = values(cell, level, points)
        segment, step = np.repeat(segment[kept], _PARTS), np.repeat(step[kept] / _PARTS, _PARTS)
        start, first, last = points[:, :-1].ravel(), found[:, :-1].ravel(), found[:, 1:].ravel()
    kept = np.flatnonzero(((first > 0) != (last > 0)) & np.isfinite(last - first))
    # A segment that runs along the line changes sides only by rounding.
    sideways = values(cell, level, start[kept] + 1j * step[kept]) - first[kept]
    kept = kept[np.abs(last - first)[kept] > 1e-4 * np.abs(sideways)]
    points = start[kept] + step[kept] * first[kept] / (first - last)[kept]
    return segment[kept], points, last[kept] > 0


@lru_cache(maxsize=256)
def trace(cell: Cell, level: Expression, spacing: float) -> Trace:
    """Return points of a line in the cytosol, `spacing` µm apart or less, and closer in a bend."""
    shapely.prepare(cell.cytosol)
    low, high = np.reshape(cell.cytosol.bounds, (2, 2)) @ (1, 1j)
    side = 1.01 * max((high - low).real, (high - low).imag)
    centre, found = np.array([(low + high) / 2 + side * (1 + 2j) / 997]), []  # off any round number
    while len(centre) and side > _SMALLEST_BOX:
        half = np.full(len(centre), side * (1 + 1j) / 2)
        corners = (part for p in (centre - half, centre + half) for part in (p.real, p.imag))
        meets = shapely.intersects(cell.cytosol, shapely.box(*corners))
        centre = centre[meets & _may_be_0(cell, level, centre, half)]
        if side <= spacing or len(centre) > _MOST_BOXES / 4:
            centre = centre[:: 1 + len(centre) // _MOST_BOXES]
            box, own = _through_boxes(cell, level, centre, side)
            found.append(own)
            is_open = np.bincount(box, minlength=len(centre)) == 0
            if len(box):  # boxes whose corners a plain line only clips hide nothing
                nearest = np.abs(centre[:, None] - own.points).argmin(axis=1)
                is_open &= np.abs(centre - own.points[nearest]) > 2 * side
                is_open |= own.radius[nearest] < 2 * side
            centre = centre[is_open]
        side /= 2
        centre = (centre[:, None] + side / 2 * np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])).ravel()
    nothing = np.empty(0, complex), np.empty(0, complex), np.empty(0)
    whole = Trace(*map(np.concatenate, zip(nothing, *found, strict=True)))
    return whole.only(shapely.contains_xy(cell.cytosol, whole.points.real, whole.points.imag))


def _through_boxes(
    cell: Cell, level: Expression, centre: np.ndarray, side: float
) -> tuple[np.ndarray, Trace]:
    """Where the line crosses the boxes' two middle lines, and in which box."""
    middle, half = np.repeat(centre, 2), np.tile([side / 2, 1j * side / 2], len(centre))
    segment, points, _ = crossings(cell, level, middle - half, middle + half)
    gradient = gradient_of(cell, level, points)
    kept = np.isfinite(gradient) & (gradient != 0)
    points, gradient = points[kept], gradient[kept]
    along = 10 * _STEP * 1j * gradient / np.abs(gradient)
    bend = np.diff(values(cell, level, points + np.c_[[-1, 0, 1]] * along), 2, axis=0)[0]
    radius = np.abs(gradient * along**2) / np.nan_to_num(np.abs(bend)).clip(1e-200)
    return segment[kept] // 2, Trace(points, gradient, radius)
