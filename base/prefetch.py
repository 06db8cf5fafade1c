"""Ask the processor for numbers before a kernel needs them.

A kernel that reads a long array in short pieces waits for memory most of the time, since the
processor then does not read ahead by itself.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .compiling import inner_kernel

_AHEAD, _A_LINE = 1024, 8  # numbers of 8 bytes


@intrinsic
def _fetch(_: Any, array: Any, index: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(first, [arguments[1]]), ir.IntType(8).as_pointer())
        to_read, to_keep, as_data = map(ir.IntType(32), (0, 3, 1))
        given = place, to_read, to_keep, as_data
        kind = ir.FunctionType(ir.VoidType(), [one.type for one in given])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch", [place.type], kind), given)
        return context.get_dummy_value()

    return types.none(array, types.intp), write


@inner_kernel
def fetch_ahead(array: Any, reading: int, count: int) -> None:
    """Fetch `count` numbers from well beyond the index `reading`. Past the end it does nothing."""
    for index in range(reading + _AHEAD, reading + _AHEAD + count, _A_LINE):
        _fetch(array, index)
