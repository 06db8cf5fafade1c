"""Solve with one LU factorisation for all size classes at once.

SuperLU takes right-hand sides one after another. Here the factors are read once for a whole
block of them, which is held in vector registers, and blocks run on separate cores.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import scipy.sparse as sp
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from scipy.sparse.linalg import SuperLU

from ..model._jit import kernel
from ..model._resources import cores

_LANES = 8
_BLOCK = 3 * _LANES  # right-hand sides


class ManySolves:
    def __init__(self, factors: SuperLU) -> None:
        self._lower, self._upper = (
            (m.indptr.astype(np.int64), m.indices.astype(np.int32), m.data)
            for m in (sp.csr_array(factors.L), sp.csr_array(factors.U))
        )
        self._rows, self._columns = factors.perm_r.copy(), factors.perm_c.copy()
        self._scratch: dict[int, np.ndarray] = {}

    def solve(self, b: np.ndarray) -> np.ndarray:
        """Overwrite `b`, which has a column for each class, with the solution."""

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


_Triangle = tuple[np.ndarray, np.ndarray, np.ndarray]  # compressed rows, with sorted columns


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
    starts, columns, values = lower  # each row ends with a 1 on the diagonal
    for row in range(len(x)):
        _eliminate(x, row, columns, values, (starts[row], starts[row + 1] - 1), 1.0)
    starts, columns, values = upper  # each row starts with the diagonal
    for row in range(len(x) - 1, -1, -1):
        span = starts[row] + 1, starts[row + 1]
        _eliminate(x, row, columns, values, span, 1 / values[starts[row]])
    for row in range(len(x)):
        for c in range(width):
            b[row, first + c] = x[column_order[row], c]
