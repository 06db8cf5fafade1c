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

from ..base.compiling import kernel, summing_kernel
from ..base.limits import cores

_LANES = 4  # a block of right-hand sides is a multiple of this, to fill vector registers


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
            b = b.copy()
            _solve_one(self._lower, self._upper, self._rows, self._columns, b, np.empty_like(b))
            return b

        width = _LANES * math.ceil(b.shape[1] / cores() / _LANES)

        def work(first: int) -> None:
            if (first, width) not in self._scratch:  # a scheduler may change the cores mid-run
                lanes = _LANES * math.ceil(min(width, b.shape[1] - first) / _LANES)
                self._scratch[first, width] = _aligned_zeros(len(b), lanes)
            x = self._scratch[first, width]
            _solve_block(self._lower, self._upper, self._rows, self._columns, b, first, x)

        with ThreadPoolExecutor(cores()) as pool:
            list(pool.map(work, range(0, b.shape[1], width)))
        return b


def _aligned_zeros(rows: int, columns: int) -> np.ndarray:
    """An array whose vectors do not straddle cache lines."""
    memory = np.zeros(rows * columns + 8)
    skip = -memory.ctypes.data // memory.itemsize % 8
    return memory[skip : skip + rows * columns].reshape(rows, columns)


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


@summing_kernel
def _product(triangle: _Triangle, row: int, step: int, x: np.ndarray) -> float:
    """A row without its diagonal, times x. Two sums spare each addition the wait for the last.

    A `step` of −1 reads the row from its end. Memory is far faster when read in one direction.
    """
    starts, columns, values = triangle
    first, count = starts[uint64(row)], starts[uint64(row + 1)] - 1 - starts[uint64(row)]
    k, even, odd = first if step > 0 else first + count - 1, 0.0, 0.0
    for _ in range(count >> 1):
        even += values[uint64(k)] * x[uint32(columns[uint64(k)])]
        odd += values[uint64(k + step)] * x[uint32(columns[uint64(k + step)])]
        k += 2 * step
    if count & 1:
        even += values[uint64(k)] * x[uint32(columns[uint64(k)])]
    return even + odd


@summing_kernel
def _solve_one(
    lower: _Triangle,
    upper: _Triangle,
    row_order: np.ndarray,
    column_order: np.ndarray,
    b: np.ndarray,
    x: np.ndarray,
) -> None:
    """Replace `b` by its solution, by way of the scratch array `x`."""
    for row in range(len(x)):
        x[uint32(row_order[row])] = b[row]
    starts, _, values = lower
    for row in range(len(x)):
        x[row] = (x[row] - _product(lower, row, 1, x)) / values[starts[row + 1] - 1]
    for row in range(len(x) - 1, -1, -1):
        x[row] -= _product(upper, row, -1, x)  # its diagonal is 1
    for row in range(len(x)):
        b[row] = x[uint32(column_order[row])]


@summing_kernel
def _term(triangle: _Triangle, k: int, x: np.ndarray) -> tuple[float, np.ndarray]:
    """An entry of the triangle, and the row of x that it multiplies."""
    return triangle[2][uint64(k)], x[uint32(triangle[1][uint64(k)])]


@summing_kernel
def _eliminate(triangle: _Triangle, row: int, x: np.ndarray) -> None:
    """Solve one row of x. Terms go eight at once, so that it is read and written less often."""
    starts, _, values = triangle
    k, end, own, width = starts[row], starts[row + 1] - 1, x[uint64(row)], uint64(x.shape[1])
    while k + 8 <= end:
        (p, a), (q, b) = _term(triangle, k, x), _term(triangle, k + 1, x)
        (r, c), (s, d) = _term(triangle, k + 2, x), _term(triangle, k + 3, x)
        (t, e), (u, f) = _term(triangle, k + 4, x), _term(triangle, k + 5, x)
        (v, g), (w, h) = _term(triangle, k + 6, x), _term(triangle, k + 7, x)
        for i in range(width):
            first_four = p * a[i] + q * b[i] + r * c[i] + s * d[i]
            own[i] -= first_four + (t * e[i] + u * f[i] + v * g[i] + w * h[i])
        k += 8
    while k + 2 <= end:
        (p, a), (q, b) = _term(triangle, k, x), _term(triangle, k + 1, x)
        for i in range(width):
            own[i] -= p * a[i] + q * b[i]
        k += 2
    if k < end:
        p, a = _term(triangle, k, x)
        for i in range(width):
            own[i] -= p * a[i]
    if values[end] != 1:
        scale = 1 / values[end]
        for i in range(width):
            own[i] *= scale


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
    """Solve for the columns of `b` from `first` on, in the scratch array `x`."""
    width = uint64(min(x.shape[1], b.shape[1] - first))
    for row in range(len(b)):
        source, target = b[row, first:], x[uint32(row_order[row])]
        for i in range(width):
            target[i] = source[i]
    for row in range(len(b)):
        _eliminate(lower, row, x)
    for row in range(len(b) - 1, -1, -1):
        _eliminate(upper, row, x)
    for row in range(len(b)):
        source, target = x[uint32(column_order[row])], b[row, first:]
        for i in range(width):
            target[i] = source[i]
