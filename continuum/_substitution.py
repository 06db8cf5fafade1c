"""Solve with an LU factorisation, several times faster than SuperLU's own substitution.

For size classes the factors are read once for a whole block of right-hand sides, which is held in
vector registers, and blocks run on separate cores.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import scipy.sparse as sp
from llvmlite import ir
from numba import types, uint32, uint64
from numba.core import cgutils
from numba.extending import intrinsic
from scipy.sparse.linalg import splu

from ..base.compiling import kernel
from ..base.limits import cores

_LANES = 8
_BLOCK = 3 * _LANES  # right-hand sides


class Substitution:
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
        self._scratch: dict[int, np.ndarray] = {}

    def solve(self, b: np.ndarray) -> np.ndarray:
        """If `b` has a column for each class, the solution takes its place."""
        if b.ndim == 1:
            x = np.empty_like(b)
            x[self._rows] = b
            _solve_one(self._lower, self._upper, x)
            return x[self._columns]

        def work(first: int) -> None:
            if first not in self._scratch:
                self._scratch[first] = _aligned(len(b))
            x = self._scratch[first]
            _solve_block(self._lower, self._upper, self._rows, self._columns, b, first, x)

        with ThreadPoolExecutor(cores()) as pool:
            list(pool.map(work, range(0, b.shape[1], _BLOCK)))
        return b


def _aligned(rows: int) -> np.ndarray:
    """Zeros whose vectors do not straddle cache lines."""
    memory = np.zeros(rows * _BLOCK + _LANES)
    skip = -memory.ctypes.data // memory.itemsize % _LANES
    return memory[skip : skip + rows * _BLOCK].reshape(rows, _BLOCK)


@intrinsic
def _eliminate(_: Any, x: Any, row: Any, columns: Any, values: Any, span: Any, scale: Any) -> Any:
    """x[row] = scale · (x[row] − Σ values[k] · x[columns[k]]) for k in range(*span).

    Written as vector instructions: from a plain loop, numba makes much slower code.
    """

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> None:
        x, columns, values = (
            context.make_array(signature.args[k])(context, builder, given[k]).data
            for k in (0, 2, 3)
        )
        vector, index = ir.VectorType(ir.DoubleType(), _LANES), ir.IntType(64)

        def vectors_of(row: Any) -> list[Any]:
            start = builder.gep(x, [builder.mul(row, index(_BLOCK))])
            start = builder.bitcast(start, vector.as_pointer())
            return [builder.gep(start, [index(k)]) for k in range(_BLOCK // _LANES)]

        def repeated(number: Any) -> Any:
            first = builder.insert_element(vector(None), number, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), _LANES)(None))

        own = vectors_of(given[1])
        totals = [cgutils.alloca_once_value(builder, builder.load(v, align=8)) for v in own]
        first, end = cgutils.unpack_tuple(builder, given[4])
        with cgutils.for_range(builder, end, start=first) as loop:
            column = builder.sext(builder.load(builder.gep(columns, [loop.index])), index)
            value = repeated(builder.load(builder.gep(values, [loop.index])))
            for total, other in zip(totals, vectors_of(column), strict=True):
                product = builder.fmul(value, builder.load(other, align=8))
                builder.store(builder.fsub(builder.load(total), product), total)
        for total, target in zip(totals, own, strict=True):
            builder.store(builder.fmul(builder.load(total), repeated(given[5])), target, align=8)

    return types.void(x, types.int64, columns, values, span, scale), emit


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
def _solve_block(
    lower: _Triangle,
    upper: _Triangle,
    row_order: np.ndarray,
    column_order: np.ndarray,
    b: np.ndarray,
    first: int,
    x: np.ndarray,
) -> None:
    width = min(_BLOCK, b.shape[1] - first)
    for row in range(len(x)):
        for c in range(width):
            x[row_order[row], c] = b[row, first + c]
    starts, columns, values = lower
    for row in range(len(x)):
        end = starts[row + 1] - 1
        _eliminate(x, row, columns, values, (starts[row], end), 1 / values[end])
    starts, columns, values = upper
    for row in range(len(x) - 1, -1, -1):
        _eliminate(x, row, columns, values, (starts[row], starts[row + 1] - 1), 1.0)
    for row in range(len(x)):
        for c in range(width):
            b[row, first + c] = x[column_order[row], c]
