"""`near` on a grid, at a cost for each vesicle that does not depend on how many are around it.

Each vesicle is spread over 16 × 16 nodes by a Gaussian, and read back by cubic B-splines. The
Gaussian is narrowed so that the two together have the moments of the true one, up to the fifth.
What is left is a ripple of about 0.5% in a slope, which averages out over the places on the grid.
"""

import math

import numpy as np
import scipy.sparse as sp
from numba import uint64

from ...base.compiling import inner_kernel
from ...geometry.cell import Cell

NODES_A_SIGMA = 1.75
_TAPS, _BEFORE, _OFFSETS = 16, 7, 256  # a point lies between its taps 7 and 8
_ROUNDING = 1e-11  # of one vesicle: any less at a node is what others have left behind

# A grid is a stretch of one array, row by row. Its corner is relative to the MTOC.
GRID = np.dtype(
    [
        *((name, "f8") for name in ("left", "bottom", "per_pitch")),
        *((name, "i8") for name in ("first", "columns", "nodes")),
    ]
)


def grid_for(cell: Cell, width: float, first: int = 0) -> tuple:
    """Return a `GRID` for Gaussians of this σ in µm, which begins at `first`."""
    low, high = np.reshape(cell.cytosol.bounds, (2, 2)) - cell.mtoc
    per_pitch = NODES_A_SIGMA / width
    columns, rows = (int(side * per_pitch) + _TAPS + 2 for side in high - low)
    return *(low - (_BEFORE + 1) / per_pitch), per_pitch, first, columns, columns * rows


def tap_table() -> np.ndarray:
    """Return the weights by a point's offset from a node, and by tap; then two scratch rows."""
    deviation = math.sqrt(NODES_A_SIGMA**2 - 1 / 3)
    z = (np.arange(_TAPS) - _BEFORE - np.c_[np.arange(_OFFSETS + 4)] / _OFFSETS) / deviation
    # The B-spline's fourth cumulant is −1/30, and Hermite's polynomial makes up for it.
    weights = np.exp(-(z**2) / 2) * (1 + (z**4 - 6 * z**2 + 3) / (720 * deviation**4))
    return weights / weights.sum(axis=1, keepdims=True)


@inner_kernel
def _located(grid: np.void, x: float, y: float) -> tuple[int, float, float]:
    """The node below and left of a point, and the point's offsets from that in pitches."""
    across, up = (x - grid["left"]) * grid["per_pitch"], (y - grid["bottom"]) * grid["per_pitch"]
    column, row = int(across), int(up)
    return grid["first"] + row * grid["columns"] + column, across - column, up - row


@inner_kernel
def _tap(taps: np.ndarray, offset: float, k: int) -> float:
    row = int(offset * _OFFSETS)
    below = taps[uint64(row), uint64(k)]
    return below + (offset * _OFFSETS - row) * (taps[uint64(row + 1), uint64(k)] - below)


@inner_kernel
def spread(
    values: np.ndarray, taps: np.ndarray, grid: np.void, x: float, y: float, sign: float
) -> None:
    """Add one vesicle to a grid, or with a `sign` of −1 take it off."""
    node, u, v = _located(grid, x, y)
    along, up, columns = taps[_OFFSETS + 2], taps[_OFFSETS + 3], grid["columns"]
    count = uint64(taps.shape[1])  # a loop of a fixed length would be unrolled, and not vectorised
    for k in range(count):
        along[k], up[k] = _tap(taps, u, k), sign * _tap(taps, v, k)
    for row in range(_TAPS):
        weight, first = up[row], uint64(node + (row - _BEFORE) * columns - _BEFORE)
        for k in range(count):
            values[first + k] += weight * along[k]


@inner_kernel
def is_wiped_whole(grid: np.void, vesicles: int) -> bool:
    """Tell whether it is quicker to clear a whole grid than to `wipe` so many vesicles off it."""
    return grid["nodes"] < 2 * _TAPS * _TAPS * vesicles


@inner_kernel
def wipe(values: np.ndarray, grid: np.void, x: float, y: float) -> None:
    """Clear the nodes that a vesicle was spread over."""
    node, _, _ = _located(grid, x, y)
    for row in range(_TAPS):
        first = uint64(node + (row - _BEFORE) * grid["columns"] - _BEFORE)
        for k in range(uint64(_TAPS)):
            values[first + k] = 0.0


@inner_kernel
def _spline(u: float) -> tuple:
    """The cubic B-spline's weights for the four nodes around a point, and their slopes."""
    w = 1 - u
    weights = w * w * w / 6, 2 / 3 - u * u * (1 - u / 2), 2 / 3 - w * w * (1 - w / 2), u * u * u / 6
    return weights, (-w * w / 2, u * (1.5 * u - 2), w * (2 - 1.5 * w), u * u / 2)


@inner_kernel
def density_at(
    values: np.ndarray, taps: np.ndarray, grid: np.void, x: float, y: float, is_spread: bool
) -> tuple[float, float, float]:
    """Return the density in 1/µm² and its slopes, less that of a vesicle that `is_spread` there."""
    node, u, v = _located(grid, x, y)
    (across, across_slope), (up, up_slope) = _spline(u), _spline(v)
    value, by_x, by_y = 0.0, 0.0, 0.0
    own_x, own_by_x, own_y, own_by_y = 0.0, 0.0, 0.0, 0.0
    for row in range(4):
        level, slope, first = 0.0, 0.0, uint64(node + (row - 1) * grid["columns"] - 1)
        for k in range(4):
            level += across[k] * values[first + uint64(k)]
            slope += across_slope[k] * values[first + uint64(k)]
        value, by_x = value + up[row] * level, by_x + up[row] * slope
        by_y += up_slope[row] * level
        if is_spread:
            tap_x, tap_y = _tap(taps, u, _BEFORE - 1 + row), _tap(taps, v, _BEFORE - 1 + row)
            own_x, own_by_x = own_x + across[row] * tap_x, own_by_x + across_slope[row] * tap_x
            own_y, own_by_y = own_y + up[row] * tap_y, own_by_y + up_slope[row] * tap_y
    value, per_pitch = value - own_x * own_y, grid["per_pitch"]
    per_area = per_pitch * per_pitch * (value > _ROUNDING)
    return (
        per_area * value,
        per_area * per_pitch * (by_x - own_by_x * own_y),
        per_area * per_pitch * (by_y - own_x * own_by_y),
    )


def reading_matrix(grid: np.void, points: np.ndarray) -> sp.csr_array:
    """Return the matrix from a grid's nodes to the density at points, relative to the MTOC."""
    places = (points - (grid["left"], grid["bottom"])) * grid["per_pitch"]
    (across, up), (columns, rows) = (np.transpose(_spline(u)[0]) for u in places.T % 1), places.T
    steps = np.arange(-1, 3)
    nodes = (rows.astype(int)[:, None, None] + steps[:, None]) * grid["columns"]
    nodes = nodes + columns.astype(int)[:, None, None] + steps
    weights = up[:, :, None] * across[:, None] * grid["per_pitch"] ** 2
    parts = weights.ravel(), nodes.ravel(), 16 * np.arange(len(points) + 1)
    return sp.csr_array(parts, shape=(len(points), grid["nodes"]))
