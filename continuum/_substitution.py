"""Solve with SuperLU's factors, faster than its own substitution does (see docs/speed.md).

For size classes the factors are read once for a whole block of right-hand sides, and blocks run
on separate cores.
"""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import scipy.sparse as sp
from numba import uint32, uint64
from scipy.sparse.linalg import splu

from ..base.compiling import kernel
from ..base.limits import cores

_LANES = 8  # a block of right-hand sides is a multiple of this, to fill vector registers


class Substitution:
    """A matrix, factorised with its unknowns in a given order, ready for many solves."""

    def __init__(self, matrix: sp.csr_array, order: np.ndarray) -> None:
        # The diagonal is strong, so no pivoting is needed. The transpose is factorised, because
        # its factors' columns are the rows that the substitution reads.
        factors = splu(
            matrix[order][:, order].T,
            "NATURAL",
            diag_pivot_thresh=0.0,
            relax=1,
            panel_size=4,
            options={"SymmetricMode": True},
        )
        self._rows, self._columns = np.empty((2, len(order)), np.int32)
        self._rows[order], self._columns[order] = factors.perm_c, factors.perm_r
        triangles = factors.U, factors.L
        del factors
        self._lower, self._upper = (
            (t.indptr.astype(np.int64), t.indices.astype(np.int32, copy=False), t.data)
            for t in triangles
        )
        _diagonal_last(self._lower)
        _diagonal_last(self._upper)
        self._scratch: dict[tuple[int, int], np.ndarray] = {}

    def solve(self, b: np.ndarray) -> np.ndarray:
        """If `b` has a column for each class, the solution takes its place."""
        if b.ndim == 1:
            x = np.empty_like(b)
            x[self._rows] = b
            _solve_one(self._lower, self._upper, x)
            return x[self._columns]

        width = _LANES * math.ceil(b.shape[1] / cores() / _LANES)

        def work(first: int) -> None:
            if (first, width) not in self._scratch:  # a scheduler may change the cores mid-run
                self._scratch[first, width] = np.zeros((len(b) + 1, width))
            x = self._scratch[first, width]
            _solve_block(self._lower, self._upper, self._rows, self._columns, b, first, x)

        with ThreadPoolExecutor(cores()) as pool:
            list(pool.map(work, range(0, b.shape[1], width)))
        return b


_Triangle = tuple[np.ndarray, np.ndarray, np.ndarray]  # compressed rows


@kernel
def _diagonal_last(triangle: _Triangle) -> None:
    starts, columns, values = triangle
    for row in range(len(starts) - 1):
        k, last = starts[row], starts[row + 1] - 1
        while k < last and columns[k] != row:
            k += 1
        columns[k], columns[last] = columns[last], columns[k]
        values[k], values[last] = values[last], values[k]


@kernel
def _product(triangle: _Triangle, first: int, last: int, x: np.ndarray) -> float:
    """Part of a row times x, in two sums, so that an addition need not wait for the last."""
    _, columns, values = triangle
    even, odd = 0.0, values[first] * x[columns[first]] if (last - first) % 2 else 0.0
    for k in range(uint64(first + (last - first) % 2), uint64(last), uint64(2)):
        even += values[k] * x[uint32(columns[k])]
        odd += values[k + uint64(1)] * x[uint32(columns[k + uint64(1)])]
    return even + odd


@kernel
def _solve_one(lower: _Triangle, upper: _Triangle, x: np.ndarray) -> None:
    starts, _, values = lower
    for row in range(len(x)):
        end = starts[row + 1] - 1
        x[row] = (x[row] - _product(lower, starts[row], end, x)) / values[end]
    starts = upper[0]  # its diagonal is 1
    for row in range(len(x) - 1, -1, -1):
        x[row] -= _product(upper, starts[row], starts[row + 1] - 1, x)


@kernel
def _eliminate(triangle: _Triangle, row: int, x: np.ndarray, own: np.ndarray) -> None:
    """Solve one row for a block of right-hand sides, whose sums are kept in `own`."""
    starts, columns, values = triangle
    k, end = starts[row], starts[row + 1] - 1
    for c in range(len(own)):
        own[c] = x[row, c]
    while k + 4 <= end:  # four terms at once, so that `own` is read and written less often
        a, b, d, e = x[columns[k]], x[columns[k + 1]], x[columns[k + 2]], x[columns[k + 3]]
        p, q, r, s = values[k], values[k + 1], values[k + 2], values[k + 3]
        for c in range(len(own)):
            own[c] -= (p * a[c] + q * b[c]) + (r * d[c] + s * e[c])
        k += 4
    for left in range(k, end):
        a, p = x[columns[left]], values[left]
        for c in range(len(own)):
            own[c] -= p * a[c]
    scale = 1 / values[end]
    for c in range(len(own)):
        x[row, c] = scale * own[c]


@kernel
def _solve_block(
    lower: _Triangle,
    upper: _Triangle,
    row_order: np.ndarray,
    column_order: np.ndarray,
    b: np.ndarray,
    first: int,
    x: np.ndarray,
) -> None:
    """Solve for the columns of `b` from `first` on, in the scratch array `x` and its spare row."""
    width = min(x.shape[1], b.shape[1] - first)
    for row in range(len(b)):
        for c in range(width):
            x[row_order[row], c] = b[row, first + c]
    for row in range(len(b)):
        _eliminate(lower, row, x, x[-1])
    for row in range(len(b) - 1, -1, -1):
        _eliminate(upper, row, x, x[-1])
    for row in range(len(b)):
        for c in range(width):
            b[row, first + c] = x[column_order[row], c]
