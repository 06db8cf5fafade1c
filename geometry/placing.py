"""The rule for measured vesicles that lie outside the cytosol."""

from typing import NamedTuple

import numpy as np
import shapely

from ..base.errors import InputError
from .cell import Cell

MARGIN = 0.5  # µm, about what segmentation and localisation are good to
PLACES = ("in the cytosol", "over the nucleus", "on the MTOC", "outside the cell")
COUNTS = (*PLACES, "moved to a wall", "left out")
_ON_WALL = 1e-5  # µm: rounding may put a stalled vesicle this far out
_INSIDE = 1e-7


class Placed(NamedTuple):
    """Measured vesicles after `place`: their positions in µm, which are kept, and the tallies."""

    x: np.ndarray
    y: np.ndarray
    kept: np.ndarray
    counts: np.ndarray  # by `COUNTS`


def place(cell: Cell, x: np.ndarray, y: np.ndarray, margin: float = MARGIN) -> Placed:
    """Move vesicles within `margin` µm of the cytosol onto it, and mark the rest as left out."""
    if not margin >= 0:
        raise InputError(f"the margin must be 0 µm or more, not {margin}")
    x, y = np.array(x, float), np.array(y, float)
    shapely.prepare(cell.cytosol)
    out = np.flatnonzero(~shapely.contains_xy(cell.cytosol, x, y))
    points = shapely.points(x[out], y[out])
    links = shapely.shortest_line(cell.cytosol.buffer(-_INSIDE, join_style="mitre"), points)
    distance = shapely.length(links)
    in_nucleus, in_cell = (
        shapely.contains_xy(shapely.Polygon(outline), x[out], y[out])
        for outline in (cell.nucleus, cell.membrane)
    )
    where, kept = np.zeros(len(x), int), np.ones(len(x), bool)
    where[out] = np.select([distance < _ON_WALL, in_nucleus, in_cell], [0, 1, 2], 3)
    kept[out] = distance < margin + _ON_WALL
    x[out], y[out] = shapely.get_coordinates(links)[::2].T
    moved = np.count_nonzero(kept & (where > 0))
    return Placed(x, y, kept, np.append(np.bincount(where, minlength=4), [moved, (~kept).sum()]))


def placement_in_words(counts: np.ndarray, margin: float, are_moved: bool = True) -> str:
    """Say how many vesicles lay outside the cytosol, and what `place` did with them."""
    total, left = counts[: len(PLACES)].sum(), counts[-1]
    if counts[0] == total:
        return f"All {total:,} vesicles lie in the cytosol."
    found = ", ".join(f"{n:,} {name}" for n, name in zip(counts[1:], PLACES[1:], strict=False) if n)
    return (
        f"Of {total:,} vesicles, {total - counts[0]:,} lie outside the cytosol ({found}): "
        f"{total - counts[0] - left:,} within {margin:g} µm of it are "
        f"{'moved to the nearest wall' if are_moved else 'kept'}, and {left:,} are left out."
    )
