"""Cut a run's time into windows, so that a brief pulse makes only its own window costly."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ...model.formulas.expression import COMPARISONS, OF_PLACE, ZERO, Expression
from ...model.formulas.extremes import Extent
from .boxes import Hull, cover_of
from .derivatives import derivative

# Bounds the events or steps in a second, for each window between two arrays of times.
Pace = Callable[[np.ndarray, np.ndarray], np.ndarray]

_CHANGE_A_STEP = 0.1  # of a formula's magnitude
_SWITCH_A_STEP = 0.003  # of the magnitude of the difference that a comparison looks at
_AHEAD = 1.3  # that magnitude is the greatest until so many times the present time
_FASTEST = 1e4  # steps a second
_LINEAR = ("+", "-", "*", "/", "negative")


def windows(cuts: np.ndarray, paces: list[Pace], most: int) -> np.ndarray:
    """Add to some rising times, up to `most` in all, where a bound wastes over one event."""
    if not paces:
        return cuts
    doubling = 16.0 * 4.0 ** np.arange(30)
    cuts = np.union1d(cuts, doubling[(doubling > cuts[0]) & (doubling < cuts[-1])])
    for _ in range(60):
        starts, ends, lengths = cuts[:-1], cuts[1:], np.diff(cuts)
        within, excess = (starts + np.c_[[0.01, 0.5, 0.99]] * lengths).ravel(), 0 * starts
        for pace in paces:
            least = pace(within, within).reshape(3, -1).min(axis=0)
            with np.errstate(invalid="ignore"):
                excess = np.fmax(excess, pace(starts, ends) / (1.5 * least + 1 / lengths))
        room = max(min(most - len(cuts), 8 + len(cuts) // 2), 0)
        chosen = np.argsort(-excess, kind="stable")[: min(room, (excess > 1).sum())]
        if not len(chosen):
            break
        cuts = np.union1d(cuts, (starts + lengths / 2)[chosen])
    return cuts


def travels(formula: Expression, names: set[str]) -> bool:
    """Tell whether a formula's features may lie elsewhere for other values of these variables."""
    mixed = {part for part in formula.parts() if part.names & OF_PLACE and part.names & names}
    return any(p.op not in _LINEAR or (p.op == "/" and p.args[1] in mixed) for p in mixed)


def step_paces(formula: Expression, extent: Extent) -> Iterator[Pace]:
    """Yield the paces of steps that follow a formula's change in time."""
    watched = [(formula, _CHANGE_A_STEP)]
    for part in formula.parts():
        if part.op in COMPARISONS and part.names > {"t"}:  # those of time alone end epochs
            watched.append((part.args[0] - part.args[1], _SWITCH_A_STEP))
        elif part.op in ("sin", "cos", "tanh", "exp"):  # a larger term must not hide its change
            watched.append((part, 2 * _CHANGE_A_STEP))
    boxes = cover_of(extent.cell).boxes
    for one, share in watched:
        if (change := derivative(one, "t")) != ZERO:
            most = _fastest_travel(change, extent) if travels(one, {"t"}) else math.inf
            yield partial(_step_pace, Hull(one, boxes), Hull(change, boxes), share, most, extent)


def _fastest_travel(change: Expression, extent: Extent) -> float:
    """A bound for the whole cell is far too high for a travelling peak, so take it by squares."""
    boxes, times = cover_of(extent.cell).boxes, extent.last_time * np.linspace(0, 1, 16) ** 3
    most = max(np.abs(boxes.bounds(change, t=(t, t), size=extent.usual_sizes)).max() for t in times)
    return 2 * most or math.inf


def _step_pace(
    value: Hull,
    change: Hull,
    share: float,
    most: float,
    extent: Extent,
    starts: np.ndarray,
    ends: np.ndarray,
) -> np.ndarray:
    scale = value.magnitude((0 * ends, _AHEAD * ends), extent.usual_sizes).ravel()
    rate = change.magnitude((starts, ends), extent.usual_sizes).ravel().clip(max=most)
    with np.errstate(all="ignore"):  # no bound on the formula itself says nothing of its pace
        pace = np.where(np.isfinite(scale), rate / (share * scale), 10.0)
    return np.where(rate > 0, np.fmin(pace, _FASTEST), 0.0)
