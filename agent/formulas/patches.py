"""Where on a wall a mode's rule may hold."""

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ...model.formulas.expression import Expression
from ...model.formulas.extremes import Extent
from ...model.kinetics import WALL_OF_PART
from .boxes import FINE, Boxes, cover_of, wall_pieces

_HALVINGS, _MOST_PIECES = 12, 20_000


def patch_marks(holds: Expression, wall: int, extent: Extent) -> np.ndarray:
    """Mark the fine squares in which a formula may ever be other than 0 on a wall."""
    pieces = _pieces(wall, extent)
    low, high = pieces.bounds(holds, t=(0.0, extent.last_time), size=extent.sizes)
    may_hold = (low != 0) | (high != 0)
    return cover_of(extent.cell).fine_marks(pieces.centres[may_hold], pieces.half[may_hold])


def shortest_patch(
    holds: Expression, wall: int, moment: tuple[float, float], extent: Extent
) -> float:
    """Return the µm of the shortest stretch where it is so at one time and size, if any ends."""
    pieces, (t, size), found, has_ends = _pieces(wall, extent), moment, [], False
    for left in reversed(range(_HALVINGS)):
        low, high = pieces.bounds(holds, t=(t, t), size=(size, size))
        is_sure, is_off = (low > 0) | (high < 0), (low == 0) & (high == 0)
        unsure, has_ends = np.flatnonzero(~is_sure & ~is_off), has_ends or is_off.any()
        found.append(np.c_[pieces.centres, pieces.half, pieces.measure][is_sure])
        if not (left and 0 < len(unsure) < _MOST_PIECES):
            break
        pieces = pieces.split(unsure)[0]
    rows = np.vstack(found)
    if not (has_ends and len(rows)):
        return math.inf
    ends = np.vstack([rows[:, :2] - rows[:, 2:4], rows[:, :2] + rows[:, 2:4]])
    pairs = KDTree(ends).query_pairs(2e-4, output_type="ndarray") % len(rows)
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(rows),) * 2)
    return float(np.bincount(connected_components(links)[1], rows[:, 4]).min())


def _pieces(wall: int, extent: Extent) -> Boxes:
    parts = np.flatnonzero(wall == WALL_OF_PART).tolist()
    return wall_pieces(extent.cell, parts, cover_of(extent.cell).pitch / FINE)
