"""Draw where and when vesicles enter, if a formula says so. Both are exact, by rejection."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...base.errors import InputError
from ...geometry.cell import landing_part
from ...model.formulas.bounds import bounds
from ...model.formulas.expression import Expression
from ...model.formulas.extremes import Extent, extremes
from ...model.formulas.places import Places
from ...model.kinetics import IN_CYTOSOL, Kinetics
from ...model.scheme.checked import WALLS
from .boxes import Boxes, cover_of, is_inside, wall_pieces
from .ceilings import upper_bound
from .windows import windows

_ROUNDS, _SPLIT_AT_ONCE = 16, 1000
_TRIES = (2, 8, 64)  # for each vesicle, before its times and sizes are narrowed
_NARROWINGS = 24
_MOST_WINDOWS = 1000


class _Envelope(NamedTuple):
    """Boxes, a bound on a profile in each, and the running sum of the bounds' integrals."""

    centres: np.ndarray
    half: np.ndarray
    high: np.ndarray
    cumulative: np.ndarray


def arrival_times(
    kinetics: Kinetics, source: int, start: float, end: float, rng: Generator
) -> np.ndarray:
    """Draw the times, in s after `start`, at which a source supplies one cell until `end`."""
    cuts, rates, high = _supply(kinetics, source, start, end)
    window = np.repeat(np.arange(len(rates)), rng.poisson(rates * high * np.diff(cuts)))
    times = cuts[window + 1] - np.diff(cuts)[window] * rng.random(len(window))
    wanted = kinetics.sources[source].formula.evaluate({"t": times})
    return times[rng.random(len(times)) * high[window] < wanted] - start


@lru_cache(maxsize=64)
def _supply(kinetics: Kinetics, number: int, start: float, end: float) -> tuple[np.ndarray, ...]:
    """The ends of windows; and in each, the schedule's rate and a bound on the formula."""
    source = kinetics.sources[number]
    most = upper_bound(source.formula, kinetics.extent, f"transitions.{source.name}")

    def high(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return bounds(source.formula, {"t": (starts, ends)})[1].clip(0, most) + 0 * starts

    cuts = np.unique(np.append(kinetics.epoch_starts, end).clip(start, end))
    cuts = windows(cuts, [high], _MOST_WINDOWS)
    epoch = np.searchsorted(kinetics.epoch_starts, cuts[:-1], side="right") - 1
    return cuts, source.rates[epoch], high(cuts[:-1], cuts[1:])


def places(
    key: str, profile: Expression, on: int, moments: np.ndarray, extent: Extent, rng: Generator
) -> np.ndarray:
    """Draw a point in the cytosol or on a wall for each row of a time and a size.

    Those that one envelope for all times and sizes fails to place get ones for narrower ranges.
    """
    found = np.full((len(moments), 2), np.nan)
    moments = np.column_stack([moments[:, 0], moments[:, 1].clip(*extent.sizes)])
    low, high = np.array([(0, extent.last_time), np.log(extent.sizes)]).T
    shares = (np.column_stack([moments[:, 0], np.log(moments[:, 1])]) - low) / (high - low + 1e-300)
    is_used = np.array(["t" in profile.names, "size" in profile.names])
    for depth in range(_NARROWINGS):
        if not len(waiting := np.flatnonzero(np.isnan(found[:, 0]))):
            return found
        counts = np.where(is_used, 4.0**depth, 1.0)
        cells = np.minimum(np.floor(shares[waiting] * counts), counts - 1)
        for own in np.unique(cells, axis=0):
            group = waiting[(cells == own).all(axis=1)]
            times, logs = (low + (high - low) * (own + np.c_[[-1e-9, 1 + 1e-9]]).clip(0) / counts).T
            envelope = _envelope(profile, on, tuple(times), tuple(np.exp(logs)), extent)
            if not envelope.cumulative[-1] > 0:
                raise _no_room(key, on, moments[group[0]])
            for tries in _TRIES if depth < _NARROWINGS - 1 else (1000,) * 100:
                if len(group):
                    found[group] = _tried(profile, on, envelope, moments[group], tries, extent, rng)
                    group = group[np.isnan(found[group, 0])]
            if len(group) and depth == _NARROWINGS - 1:
                raise _no_room(key, on, moments[group[0]])
    return found


def _no_room(key: str, on: int, moment: np.ndarray) -> InputError:
    where = "in the cytosol" if on == IN_CYTOSOL else f"on the {WALLS[on]}"
    return InputError(
        f"{key}.profile is 0 almost everywhere {where} at t = {moment[0]:.4g} s and size = "
        f"{moment[1]:.4g}, so that vesicle cannot be placed; a profile only says where, and a "
        "source's rate says when"
    )


def _tried(
    profile: Expression,
    on: int,
    envelope: _Envelope,
    moments: np.ndarray,
    tries: int,
    extent: Extent,
    rng: Generator,
) -> np.ndarray:
    """The first of so many points that is accepted for each vesicle, or NaN."""
    shape = tries, len(moments)
    box = np.searchsorted(envelope.cumulative, rng.random(shape) * envelope.cumulative[-1], "right")
    shifts = rng.uniform(-1, 1, (*shape, 2 if on == IN_CYTOSOL else 1))
    points = envelope.centres[box] + envelope.half[box] * shifts
    wanted = Places(extent.cell, points).value(profile, *moments.T)
    is_kept = rng.random(shape) * envelope.high[box] < wanted
    if on == IN_CYTOSOL:
        is_kept[is_kept] = is_inside(extent.cell, points[is_kept])
    first = points[is_kept.argmax(axis=0), np.arange(len(moments))]
    return np.where(is_kept.any(axis=0)[:, None], first, np.nan)


@lru_cache(maxsize=256)
def _envelope(profile: Expression, on: int, t: tuple, size: tuple, extent: Extent) -> _Envelope:
    """Halve the boxes whose bounds waste most, so that even a narrow peak is hit often."""
    cell, cover = extent.cell, cover_of(extent.cell)
    boxes = cover.boxes
    if on != IN_CYTOSOL:
        boxes = wall_pieces(cell, [landing_part(cell, WALLS[on])], cover.pitch)
    kept, before = np.empty((0, 7)), np.inf  # centre, half, the two bounds, and the measure
    for _ in range(_ROUNDS):
        low, high = np.clip(boxes.bounds(profile, t=t, size=size), 0, None)
        if np.isinf(high).any():
            high = high.clip(max=extremes(profile, extent).upper)
        rows = np.vstack([kept, np.c_[boxes.centres, boxes.half, low, high, boxes.measure]])
        waste, total = (rows[:, 5] - rows[:, 4]) * rows[:, 6], float(rows[:, 5] @ rows[:, 6])
        if waste.sum() <= total / 2 or total > 0.9 * before:
            break
        chosen, before = np.argsort(-waste)[: min(_SPLIT_AT_ONCE, (waste > 0).sum())], total
        boxes = Boxes(cell, rows[:, :2], rows[:, 2:4], boxes.on_wall).split(chosen)[0]
        kept = np.delete(rows, chosen, axis=0)
    rows = rows[(rows[:, 5] > 0) | (np.arange(len(rows)) == 0)]
    return _Envelope(rows[:, :2], rows[:, 2:4], rows[:, 5], np.cumsum(rows[:, 5] * rows[:, 6]))
