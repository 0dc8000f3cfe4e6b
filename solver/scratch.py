"""Small dense arrays in kernels, whose sizes and places the compiler can see."""

from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.extending import lower_builtin, type_callable


def scratch(shape: tuple[int, ...]) -> Any:
    """In a kernel, `np.empty(shape)` on the stack, from where it can move into registers.

    Call it outside loops, keep it small, and do not return it.
    """
    return np.empty(shape)


def shaped(array: Any, tail: tuple[int, ...]) -> Any:
    """In a kernel, an argument whose later axes are known to have these lengths.

    If it is contiguous, that takes the strides out of its loops. Nothing checks the lengths.
    Do not return it.
    """
    return array


@type_callable(scratch)
def _scratch_type(context: Any) -> Any:
    return lambda shape: types.Array(types.float64, len(shape), "C")


@type_callable(shaped)
def _shaped_type(context: Any) -> Any:
    return lambda array, tail: array if array.ndim == 1 + len(tail) else None


@lower_builtin(scratch, types.BaseTuple)
def _scratch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    lengths = _lengths(context, builder, arguments[0], signature.args[0])
    count = context.get_constant(types.intp, 1)
    for length in lengths:
        count = builder.mul(count, length)
    data = builder.alloca(context.get_data_type(types.float64), count)
    return _array(context, builder, signature.return_type, data, lengths)


@lower_builtin(shaped, types.Array, types.BaseTuple)
def _shaped(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    if signature.return_type.layout != "C":
        context.nrt.incref(builder, signature.return_type, arguments[0])
        return arguments[0]
    given = context.make_array(signature.args[0])(context, builder, arguments[0])
    tail = _lengths(context, builder, arguments[1], signature.args[1])
    lengths = [builder.extract_value(given.shape, 0), *tail]
    return _array(context, builder, signature.return_type, given.data, lengths)


def _lengths(context: Any, builder: Any, values: Any, kinds: Any) -> list[Any]:
    given = zip(cgutils.unpack_tuple(builder, values, len(kinds)), kinds, strict=True)
    return [context.cast(builder, length, kind, types.intp) for length, kind in given]


def _array(context: Any, builder: Any, kind: Any, data: Any, lengths: list[Any]) -> Any:
    """One that counts no references."""
    itemsize = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    strides = [context.get_constant(types.intp, itemsize)]
    for length in reversed(lengths[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    context.populate_array(
        array, data=data, shape=lengths, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()
