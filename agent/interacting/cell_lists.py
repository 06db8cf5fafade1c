"""Cell lists: a vesicle's possible partners are in the 3 × 3 squares around it, for one window.

The squares are wider than the reach by as much as two vesicles can close in during the window. A
diffusing pair gets further than that at most four times in 100,000.
"""

import math

import numpy as np
from numba import uint64

from ...base.compiling import inner_kernel
from .rules import NONE, Rules
from .state import Cells, Desk

_DEVIATIONS = 4.5
_LIVELIER = 1.5  # times the most that felt formulas have given so far
_FIRST, _OWN, _AROUND = range(3)
_NEXT, _BEFORE, _SQUARE = range(3)


def squares_for(slots: int) -> int:
    """Return how many squares a list may have, in a cell with room for so many vesicles."""
    return 6 * slots + 64


@inner_kernel
def motion_bounds(rules: Rules, desk: Desk, mode: int) -> tuple[float, float]:
    """Return the most that a mode's D, in µm²/s, and its speed, in µm/s, can be."""
    conduct, live = rules.conduct[uint64(mode)], desk.liveliest[uint64(mode)]
    return max(conduct["diffusion"], _LIVELIER * live[0]), conduct["speed"] + _LIVELIER * live[1]


@inner_kernel
def leeway(spread: float, run: float) -> float:
    """Return the µm that a pair can close in by, from its sums of D·t and of speed·t."""
    return _DEVIATIONS * math.sqrt(2 * spread) + run


@inner_kernel
def lay_out_lists(rules: Rules, cell: Cells, desk: Desk, window: float) -> None:
    """Choose the squares for a window of so many s, and list every vesicle."""
    diffusion, speed = 0.0, 0.0
    for mode in range(len(cell.counts) - 1):
        bounds = motion_bounds(rules, desk, mode)
        diffusion, speed = max(diffusion, bounds[0]), max(speed, bounds[1])
    margin = leeway(2 * diffusion * window, 2 * speed * window)
    for k in range(len(desk.lists)):
        own, room = desk.lists[k], min(desk.heads.shape[1], squares_in_use(cell))
        pitch = max(rules.reaches[k] + margin, math.sqrt(rules.width * rules.height / room))
        while (int(rules.width / pitch) + 3) * (int(rules.height / pitch) + 3) > room:
            pitch *= 1.05
        own["per_pitch"], own["columns"] = 1 / pitch, int(rules.width / pitch) + 3
        own["listed"], own["most"] = 0, 0
        for square in range(own["columns"] * (int(rules.height / pitch) + 3)):
            desk.heads[k, square, _FIRST], desk.heads[k, square, _OWN] = NONE, 0
            desk.heads[k, square, _AROUND] = 0
        for mode in range(len(cell.counts) - 1):
            for place in range(cell.counts[mode] * rules.partners[k, mode]):
                _enlist(rules, cell, desk, k, int(np.int64(cell.members[mode, place])))


@inner_kernel
def squares_in_use(cell: Cells) -> int:
    """Return how many squares are worth clearing, for the vesicles that a cell has now."""
    return 6 * cell.counts[-1] + 64


@inner_kernel
def _square_of(rules: Rules, own: np.void, vesicle: np.void) -> int:
    """A border of squares stays empty, so that each has eight neighbours."""
    column = int(
        min(max(vesicle["x"] - rules.left, 0.0), rules.width) * own["per_pitch"] * 0.999999
    )
    row = int(
        min(max(vesicle["y"] - rules.bottom, 0.0), rules.height) * own["per_pitch"] * 0.999999
    )
    return (row + 1) * own["columns"] + column + 1


@inner_kernel
def _count_in(desk: Desk, k: int, square: int, change: int) -> None:
    heads, own = desk.heads[uint64(k)], desk.lists[uint64(k)]
    heads[uint64(square), _OWN] += change
    own["listed"] += change
    most = own["most"]
    for row in range(square - own["columns"], square + 2 * own["columns"], own["columns"]):
        for other in range(uint64(row - 1), uint64(row + 2)):
            heads[other, _AROUND] += change
            most = max(most, heads[other, _AROUND])
    own["most"] = most


@inner_kernel
def _enlist(rules: Rules, cell: Cells, desk: Desk, k: int, i: int) -> None:
    square, links = _square_of(rules, desk.lists[k], cell.vesicles[uint64(i)]), desk.links[k]
    first = desk.heads[k, uint64(square), _FIRST]
    links[i, _NEXT], links[i, _BEFORE], links[i, _SQUARE] = first, NONE, square
    if first != NONE:
        links[first, _BEFORE] = i
    desk.heads[k, uint64(square), _FIRST] = i
    _count_in(desk, k, square, int(np.int64(1)))


@inner_kernel
def relist(rules: Rules, cell: Cells, desk: Desk, i: int, before: int) -> None:
    """Bring the lists up to date for a vesicle whose mode was `before`."""
    for k in range(len(desk.lists)):
        if rules.partners[k, before]:
            links = desk.links[k]
            following, previous = links[i, _NEXT], links[i, _BEFORE]
            square = int(np.int64(links[i, _SQUARE]))
            if following != NONE:
                links[following, _BEFORE] = previous
            if previous != NONE:
                links[previous, _NEXT] = following
            else:
                desk.heads[k, square, _FIRST] = following
            _count_in(desk, k, square, int(np.int64(-1)))
        if rules.partners[k, cell.vesicles[i]["mode"]]:
            _enlist(rules, cell, desk, k, i)


@inner_kernel
def partner_of(rules: Rules, desk: Desk, k: int, vesicle: np.void, place: int) -> int:
    """Return the vesicle at this place among all those around another, or NONE if fewer are."""
    heads, own = desk.heads[uint64(k)], desk.lists[uint64(k)]
    square = _square_of(rules, own, vesicle)
    if place >= heads[uint64(square), _AROUND]:
        return NONE
    for row in range(square - own["columns"], square + 2 * own["columns"], own["columns"]):
        for other in range(uint64(row - 1), uint64(row + 2)):
            if place < heads[other, _OWN]:
                found = heads[other, _FIRST]
                desk.notes[0]["wasted"] += place / 30
                for _ in range(place):
                    found = desk.links[k, found, _NEXT]
                return int(np.int64(found))
            place -= heads[other, _OWN]
    return NONE
