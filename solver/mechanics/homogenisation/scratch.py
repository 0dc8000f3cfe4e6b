"""Scratch space for kernels that work on small dense matrices."""

from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.extending import lower_builtin, type_callable


def scratch(shape: tuple[int, ...]) -> Any:
    """In a kernel, `np.empty(shape)` on the stack, from where it can move into registers.

    Call it outside loops, keep it small, and do not return it.
    """
    return np.empty(shape)


@type_callable(scratch)
def _type(context: Any) -> Any:
    return lambda shape: types.Array(types.float64, len(shape), "C")


@lower_builtin(scratch, types.BaseTuple)
def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    given = zip(cgutils.unpack_tuple(builder, arguments[0]), signature.args[0], strict=True)
    lengths = [context.cast(builder, length, kind, types.intp) for length, kind in given]
    itemsize = size = context.get_constant(types.intp, 8)
    strides: list[Any] = []
    for length in reversed(lengths):
        strides.insert(0, size)
        size = builder.mul(size, length)
    data = builder.alloca(context.get_data_type(types.float64), builder.udiv(size, itemsize))
    array = context.make_array(signature.return_type)(context, builder)
    context.populate_array(
        array, data=data, shape=lengths, strides=strides, itemsize=itemsize, meminfo=None
    )
    return array._getvalue()
