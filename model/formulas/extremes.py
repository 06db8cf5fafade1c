"""The least and greatest value of a formula in a run, by branch and bound."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import shapely

from ...geometry.cell import Cell
from .bounds import Interval, bounds, may_be_undefined
from .expression import OF_PLACE, Expression
from .places import Places

_FIRST_BOXES = 4096
_SPLIT_AT_ONCE = 500
_ROUNDS = 24  # for each variable
_CLOSE = 0.1  # of the largest magnitude: a bound that is this near a value needs no more work
_ROUNDING = 1e-12  # of the largest magnitude


class Extent(NamedTuple):
    """Where a model's formulas must hold: its cell, from t = 0 to `last_time` s, at these sizes."""

    cell: Cell
    last_time: float
    sizes: tuple[float, float]
    usual_sizes: tuple[float, float]  # those of all but a few in a hundred vesicles
    vesicles: float = 1.0  # about the most that `count` can give, where a formula has it

    def ranges(self, formula: Expression) -> dict[str, Interval]:
        """Return the ranges of a formula's variables in all of it."""
        low, high = np.reshape(self.cell.cytosol.bounds, (2, 2))
        found = Places(self.cell, (low + high) / 2).ranges(formula.names, *(high - low) / 2)
        return found | {"t": (0.0, self.last_time), "size": self.sizes}


class Extremes(NamedTuple):
    """Bounds that truly hold, and the greatest value that was met.

    `negative` and `infinite` are (x, y, t, size) of a point where the formula is so, if one was
    found. Not being a number counts as infinite.
    """

    lower: float
    upper: float
    greatest: float
    negative: np.ndarray | None
    infinite: np.ndarray | None


@lru_cache(maxsize=4096)
def extremes(formula: Expression, extent: Extent) -> Extremes:
    """Cut the extent into boxes, and halve those whose bounds leave doubt.

    So a peak or a dip is found however narrow it is.
    """
    if (value := formula.constant) is not None:
        return Extremes(value, value, value, None, None)
    used = [bool(formula.names & names) for names in (OF_PLACE, OF_PLACE, {"t"}, {"size"})]
    axes, (centre, half) = np.flatnonzero(used), _first_boxes(extent, used)
    boxes, negative, least, most = np.empty((0, 12)), None, math.inf, -math.inf
    for _ in range(_ROUNDS * len(axes)):
        new, points, values = _looked_into(formula, extent, centre, half)
        boxes = np.vstack([boxes, new])
        if not np.isfinite(values).all():
            return Extremes(
                -np.inf, np.inf, np.inf, negative, points[np.argmin(np.isfinite(values))]
            )
        scale = max(np.abs(values).max(initial=0), -least, most)
        if values.min(initial=0) < min(least, -_ROUNDING * scale):
            negative = points[np.argmin(values)]
        least, most = values.min(initial=least), values.max(initial=most)
        low, high, doubtful, cuts = boxes[:, 8:].T
        beyond = np.maximum(high - most, least - low) - _CLOSE * scale
        if negative is None:
            beyond = np.maximum(beyond, -low - _ROUNDING * scale)
        # Deepest first among the unbounded boxes, to close in on a pole.
        order = np.lexsort((beyond, doubtful * (1 + cuts), np.isinf(beyond)))[::-1]
        chosen = order[(doubtful[order] > 0) | (beyond[order] > 0)][:_SPLIT_AT_ONCE]
        if not len(chosen):
            break
        centre, half = _halves(boxes[chosen], axes)
        kept, boxes = boxes, np.delete(boxes, chosen, axis=0)
    else:
        boxes = kept
    lower, upper = boxes[:, 8].min(), boxes[:, 9].max()
    unbounded = boxes[np.isinf(boxes[:, 8:10]).any(axis=1)]
    pole = _point_of(unbounded[np.argmax(unbounded[:, 11]), :4]) if len(unbounded) else None
    return Extremes(float(lower), float(upper), float(most), negative, pole)


def _first_boxes(extent: Extent, used: list[bool]) -> tuple[np.ndarray, np.ndarray]:
    """Centres and half widths in x, y, t and ln size. The latter end with the number of cuts."""
    left, bottom, right, top = extent.cell.cytosol.bounds
    ends = np.array([(left, right), (bottom, top), (0, extent.last_time), np.log(extent.sizes)])
    counts = np.where(used, min(round(_FIRST_BOXES ** (1 / sum(used))), 64), 1)
    half = np.diff(ends)[:, 0] / (2 * counts)
    centre = ends[:, 0] + half * (2 * np.indices(counts.tolist()).reshape(4, -1).T + 1)
    return centre, np.tile(np.append(half, 0), (len(centre), 1))


def _halves(boxes: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each box is cut along its variables in turn."""
    half, cuts = boxes[:, 4:8], boxes[:, 11]
    shift = half / 2 * (np.arange(4) == axes[cuts.astype(int) % len(axes), None])
    smaller = np.column_stack([half - shift, cuts + 1])
    return np.vstack([boxes[:, :4] - shift, boxes[:, :4] + shift]), np.vstack([smaller, smaller])


def _point_of(centre: np.ndarray) -> np.ndarray:
    return np.concatenate([centre[..., :3], np.exp(centre[..., 3:])], axis=-1)


def _looked_into(
    formula: Expression, extent: Extent, centre: np.ndarray, half: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The boxes that meet the cytosol, and points in them with the formula's values there.

    A box's row has its centre, its half widths, its two bounds, any doubt, and its cuts.
    """
    cytosol, is_inside = extent.cell.cytosol, np.ones(len(centre), bool)
    if formula.names & OF_PLACE:
        shapely.prepare(cytosol)
        corners = *(centre - half[:, :4]).T[:2], *(centre + half[:, :4]).T[:2]
        meets = shapely.intersects(cytosol, shapely.box(*corners))
        centre, half = centre[meets], half[meets]
        is_inside = shapely.contains_xy(cytosol, *centre.T[:2])
    places, points = Places(extent.cell, centre[:, :2]), _point_of(centre)
    low, high = _point_of(centre - half[:, :4]).T, _point_of(centre + half[:, :4]).T
    ranges = places.ranges(formula.names, *half.T[:2])
    ranges |= {"t": (low[2].clip(0), high[2]), "size": (low[3], high[3])}
    found = np.broadcast_arrays(*bounds(formula, ranges), may_be_undefined(formula, ranges))
    boxes = np.column_stack([centre, half[:, :4], *found, half[:, 4]])
    return boxes, points[is_inside], places.value(formula, *points.T[2:])[is_inside]
