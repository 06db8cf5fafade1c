"""Bounds on the rates, by window of time, class of size and level, for thinning.

Level 0 is the whole cytosol. Each further level leaves out the squares where a mode's rates may be
highest, and a vesicle uses it only for so short a time that it cannot reach them.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ...base.errors import InputError
from ...model.formulas.expression import OF_PLACE, ONE, Expression
from ...model.formulas.extremes import Extent, extremes
from ...model.kinetics import Jump, Kinetics
from ...model.scheme.entries import Profile
from .boxes import Hull, cover_of, squares_between
from .windows import Pace

# Of a diffusing path, between its start and the squares that its level leaves out. It gets so far
# once in 10⁷ times.
DEVIATIONS = 6.0
_SIZE_CLASSES = 32
_LEVELS, _FALL = 6, 5.0  # each level's bound is so many times lower than the last
_WORTH_LEVELS = 1.0  # 1/s
_ROUNDING = 1 + 1e-9


def size_classes(kinetics: Kinetics, extent: Extent) -> np.ndarray:
    """Return the lower and the upper ends of the classes, which are equally wide in ln size."""
    count = _SIZE_CLASSES if "size" in kinetics.variables else 1
    ends = np.geomspace(*extent.sizes, count + 1)
    return np.array([ends[:-1] / _ROUNDING, ends[1:] * _ROUNDING]).clip(*extent.sizes)


def peak_of_profile(jump: Jump) -> float:
    """Return the most that a transition's `Profile`, if it has one, multiplies its rate by."""
    return max(jump.profile.factor) if isinstance(jump.profile, Profile) else 1.0


def rate_paces(jumps: list[Jump], extent: Extent) -> Iterator[Pace]:
    """Yield the pace of each rate that is a formula of time."""
    timed = {jump.formula: jump for jump in jumps if "t" in jump.formula.names}
    for formula, jump in timed.items():
        hull = Hull(formula, cover_of(extent.cell).boxes)
        yield partial(_rate_pace, hull, jump.rates.max() * peak_of_profile(jump), extent)


def _rate_pace(
    hull: Hull, factor: float, extent: Extent, starts: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    return factor * hull.bounds((starts, ends), extent.usual_sizes)[1].ravel().clip(0)


def level_regions(jumps: list[Jump], extent: Extent) -> tuple[np.ndarray, np.ndarray]:
    """Return the boxes of each level, and about its total rate, for the jumps out of one mode."""
    boxes, ranges = cover_of(extent.cell).boxes, {"t": (0.0, extent.last_time)}
    total = np.zeros(len(boxes))
    for jump in jumps:
        high = boxes.bounds(jump.formula, **ranges, size=extent.usual_sizes)[1]
        total += jump.rates.max() * peak_of_profile(jump) * high.clip(0, 1e30)
    tops = [total.max()]
    while len(tops) < _LEVELS and tops[-1] > _WORTH_LEVELS and total.min() < tops[-1] / _FALL:
        tops.append(tops[-1] / _FALL)
    if len(tops) == _LEVELS:  # the peak is so high that the levels must lie further apart
        tops = list(np.geomspace(tops[0], min(max(1.01 * total.min(), 0.2), tops[-1]), _LEVELS))
    return total <= np.c_[tops], np.array(tops)


def best_levels(
    regions: np.ndarray, rates: np.ndarray, extent: Extent, spread: np.ndarray, margin: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return for each square the level with the fewest events, and the µm to its region's end.

    `spread` has a typical vesicle's diffusion and speed, and `margin` the µm that it may hop.
    """
    cover = cover_of(extent.cell)
    room = np.array([squares_between(cover.sheet(~own, False)) for own in regions]) * cover.pitch
    is_outside = np.array([cover.sheet(~own, False) for own in regions])
    # A vesicle that never moves needs no room, but its own square must belong to the region.
    room = np.where(is_outside, 0.0, (room - margin).clip(1e-9 * (not spread.any())))
    with np.errstate(all="ignore"):
        cost = np.maximum(spread[1] / room, 2 * spread[0] * (DEVIATIONS / room) ** 2)
    cost = np.where(room > 0, cost, math.inf)
    cost[0] = 0
    level = np.argmin(rates[:, None, None] + cost, axis=0)
    return level, np.take_along_axis(room, level[None], 0)[0]


def ceiling(
    jump: Jump, regions: np.ndarray, cuts: np.ndarray, sizes: np.ndarray, extent: Extent
) -> np.ndarray:
    """Return a bound on a jump's formula by window, class of size and level."""
    formula, boxes = jump.formula, cover_of(extent.cell).boxes
    if formula == ONE:
        return np.ones((len(cuts) - 1, sizes.shape[1], len(regions)))
    high = Hull(formula, boxes, regions).bounds((cuts[:-1], cuts[1:]), sizes)[1]
    if formula.names & OF_PLACE:
        by_box = boxes.bounds(formula, t=(cuts[0], cuts[-1]), size=extent.sizes)[1]
        high = np.minimum(high, np.where(regions, by_box, 0).max(axis=1))
    # Squares that reach beyond a wall, or a variable that stands twice, can make that loose.
    return _ROUNDING * high.clip(0, upper_bound(formula, extent, f"transitions.{jump.name}"))


def upper_bound(formula: Expression, extent: Extent, key: str) -> float:
    """Return a bound for the whole run, or refuse the entry `key` if there is none."""
    if not math.isfinite(upper := extremes(formula, extent).upper):
        raise InputError(
            f"{key} has no upper bound that can be found until {extent.last_time:g} s, and the "
            "agents need one; min(…, a number) would give it one"
        )
    return max(upper, 0.0)
