"""A grid that holds each vesicle in a spell under the square of that spell's middle."""

from typing import NamedTuple

import numpy as np

from ...base.compiling import inner_kernel, seldom_kernel
from ..walls.index import WallIndex
from .encounters import point_of

_UNFILED = -1
_MOST_SQUARES_ACROSS = 500
_FINEST = 0.5  # µm
_SQUARE = np.dtype([("first", "i4"), ("count", "i4"), ("capacity", "i4")])


class SpellGrid(NamedTuple):
    """The vesicles that are in a spell, or lately were, by square. Lengths are in µm."""

    left: float
    bottom: float
    pitch: float
    rows: int
    columns: int
    squares: np.ndarray  # row by row: each one's part of `members`
    members: np.ndarray
    members_used: np.ndarray  # one number
    filed: np.ndarray  # for each vesicle: its square, or `_UNFILED`, and its rank there
    overhang: np.ndarray  # one number: how far any spell has yet reached from its middle


def empty_grid(walls: WallIndex, radius: float, vesicles: int) -> SpellGrid:
    """Make the grid for so many vesicles, which fuse within `radius` µm. For 0 it is empty."""
    extent = walls.pitch * (len(walls.squares) // walls.columns), walls.pitch * walls.columns
    pitch = float(max(min(radius, max(extent) / 4), max(extent) / _MOST_SQUARES_ACROSS, _FINEST))
    rows, columns = (int(length / pitch) + 1 if vesicles else 0 for length in extent)
    return SpellGrid(
        walls.left,
        walls.bottom,
        pitch,
        rows,
        columns,
        squares=np.zeros(rows * columns, _SQUARE),
        members=np.zeros(4 * vesicles + 8, np.int32),
        members_used=np.zeros(1, np.int64),
        filed=np.full((vesicles, 2), _UNFILED, np.int32),
        overhang=np.zeros(1),
    )


@inner_kernel
def middle_of(grid: SpellGrid, spell: np.void) -> tuple[float, float, float]:
    """Return the middle of a spell's path, from the grid's corner, and half of its length."""
    x, y = point_of(spell, (spell["first"] + spell["last"]) / 2)
    return x - grid.left, y - grid.bottom, abs(spell["last"] - spell["first"]) / 2


@inner_kernel
def lines_within(place: float, reach: float, pitch: float, lines: int) -> tuple[int, int]:
    """Return the range of rows, or of columns, that come within `reach` of a place."""
    return int(max((place - reach) / pitch, 0)), int(min((place + reach) / pitch + 1, lines))


@inner_kernel
def gap_to_line(place: float, line: int, pitch: float) -> float:
    """Return how far a place is from a row, or from a column."""
    return max(abs(place - (line + 0.5) * pitch) - pitch / 2, 0.0)


@inner_kernel
def take_off(grid: SpellGrid, i: int) -> None:
    """Take a vesicle off the grid, if it is on. The last one of its square takes its rank."""
    if grid.filed[i, 0] != _UNFILED:
        square, rank = grid.squares[grid.filed[i, 0]], grid.filed[i, 1]
        square["count"] -= 1
        last = grid.members[square["first"] + square["count"]]
        grid.members[square["first"] + rank], grid.filed[last, 1] = last, rank
        grid.filed[i, 0] = _UNFILED


@inner_kernel
def put_on(grid: SpellGrid, i: int, spell: np.void) -> None:
    """Put a vesicle that is not on the grid into the square of its spell's middle."""
    x, y, half = middle_of(grid, spell)
    number = int(y / grid.pitch) * grid.columns + int(x / grid.pitch)
    square = grid.squares[number]
    if square["count"] == square["capacity"]:
        _widen(grid, square)
    grid.members[square["first"] + square["count"]] = i
    grid.filed[i, 0], grid.filed[i, 1] = number, square["count"]
    square["count"] += 1
    grid.overhang[0] = max(grid.overhang[0], half)


@seldom_kernel
def _widen(grid: SpellGrid, square: np.void) -> None:
    """Move a full square to the end of `members`, with twice the room."""
    capacity = 2 * square["count"] + 4
    if grid.members_used[0] + capacity > len(grid.members):
        _pack(grid)
    for rank in range(square["count"]):
        grid.members[grid.members_used[0] + rank] = grid.members[square["first"] + rank]
    square["first"], square["capacity"] = grid.members_used[0], capacity
    grid.members_used[0] += capacity


@inner_kernel
def _pack(grid: SpellGrid) -> None:
    """Close the gaps in `members`. That leaves room for the widest square that there can be."""
    used = 0
    for number in range(len(grid.squares)):
        square = grid.squares[number]
        square["first"], square["capacity"] = used, 2 * square["count"]
        used += square["capacity"]
    grid.members_used[0] = used
    for i in range(len(grid.filed)):
        if grid.filed[i, 0] != _UNFILED:
            grid.members[grid.squares[grid.filed[i, 0]]["first"] + grid.filed[i, 1]] = i
