"""Scratch space for kernels that work on small dense matrices."""

from typing import Any

from numba.core import cgutils, types
from numba.extending import intrinsic


@intrinsic
def _scratch(typing_context: Any, shape: Any) -> Any:
    """In a kernel, `np.empty(shape)` on the stack, from where it can move into registers.

    Call it outside loops, keep it small, and do not return it.
    """
    array_type = types.Array(types.float64, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lengths = cgutils.unpack_tuple(builder, arguments[0])
        itemsize = size = context.get_constant(types.intp, 8)
        strides: list[Any] = []
        for length in reversed(lengths):
            strides.insert(0, size)
            size = builder.mul(size, length)
        data = builder.alloca(context.get_data_type(types.float64), builder.udiv(size, itemsize))
        array = context.make_array(array_type)(context, builder)
        context.populate_array(
            array, data=data, shape=lengths, strides=strides, itemsize=itemsize, meminfo=None
        )
        return array._getvalue()

    return array_type(types.UniTuple(types.intp, len(shape))), generate


scratch: Any = _scratch  # it takes the shape alone
