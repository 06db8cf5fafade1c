"""Four neighbouring numbers of a row as one value, for kernels whose rows are short.

The compiler finds such instructions by itself only in long loops. A table must lie row by row in
memory, and its width be a multiple of `LANES`.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def in_whole_lanes(table: np.ndarray) -> np.ndarray:
    """Return a table that these functions can take: itself, or a copy with columns of zeros."""
    if more := -table.shape[1] % LANES:
        table = np.pad(table, [(0, 0), (0, more)])
    return np.ascontiguousarray(table)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    table = context.make_array(signature.args[0])(context, builder, arguments[0])
    at = [context.cast(builder, arguments[k], signature.args[k], types.intp) for k in (1, 2)]
    first = cgutils.get_item_pointer(context, builder, signature.args[0], table, at)
    return builder.bitcast(first, _VECTOR.as_pointer())


@intrinsic
def lanes_at(_: Any, table: Any, row: Any, column: Any) -> Any:
    """Read the numbers of a table's row that begin at a column."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=8)

    return (_Lanes()(table, row, column), write) if table.layout == "C" else None


@intrinsic
def put_lanes(_: Any, table: Any, row: Any, column: Any, lanes: Any) -> Any:
    """Write them."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _pointer(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return (types.none(table, row, column, lanes), write) if table.layout == "C" else None


@intrinsic
def no_lanes(_: Any) -> Any:
    """Return zeros."""
    return _Lanes()(), lambda *_: ir.Constant(_VECTOR, [0.0] * LANES)


@intrinsic
def plus_times(_: Any, lanes: Any, factor: Any, others: Any) -> Any:
    """Return `lanes` + `factor` · `others`."""

    def write(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        factors = ir.Constant(_VECTOR, None)
        for lane in range(LANES):
            factors = builder.insert_element(factors, arguments[1], ir.IntType(32)(lane))
        product = builder.fmul(factors, arguments[2], flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return lanes(lanes, types.float64, others), write
