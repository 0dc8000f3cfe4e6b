"""Quicker ways to what numba's compiler would find anyway, in force only for our own kernels."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache, reduce
from typing import Any

from numba.core import (
    base,
    cgutils,
    codegen,
    ir,
    lowering,
    postproc,
    ssa,
    targetconfig,
    transforms,
    types,
)
from numba.core.runtime.context import NRTContext
from numba.core.types.functions import BaseFunction

from pfpipe.precompute.compiling.library import Library
from pfpipe.precompute.compiling.variables import list_variables, rewrite_blocks, run_ssa

_numbas: dict[str, Any] = {}  # what the shortcuts stand in for
_signatures: dict[Any, Any] = {}


@cache
def _defaults(kind: Any) -> dict[str, Any]:
    return {name: option.default for name, option in kind.options.items()}


def _flag_values(flags: Any) -> dict[str, Any]:
    """Flags are compared in every look-up of an overload."""
    kind: Any = type(flags)
    return _defaults(kind) | flags._values


def _call_type(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    """Remember a built-in's signature. numba tries dozens of templates for each `+`, each time."""
    key = function, context, tuple(arguments), tuple(dict(keywords).items())
    if key in _signatures:
        return _signatures[key]
    signature = _numbas["get_call_type"](function, context, arguments, keywords)
    if function.get_impl_key(signature) is function.typing_key:  # an overload depends on the flags
        _signatures[key] = signature
    return signature


def _post_process(processor: Any, emit_dels: bool = False, extend_lifetimes: bool = False) -> None:
    """Leave the variables' lifetimes, which a dozen passes would work out, until they are used."""
    code = processor.func_ir
    if emit_dels or code.is_generator:
        _numbas["run"](processor, emit_dels, extend_lifetimes)
    else:
        code.blocks = transforms.canonicalize_cfg(code.blocks)
        code.variable_lifetime, code.generator_info = postproc.VariableLifetime(code.blocks), None


def _element(lower: Any, array: Any, index: Any, signature: Any) -> Any:
    """The address of one number in a C array, in fewer instructions than numba's; else None."""
    context, builder = lower.context, lower.builder
    kind, wanted = lower.typeof(array.name), signature.args[1]
    parts = getattr(wanted, "types", (wanted,))  # of a tuple
    if context.enable_boundscheck or not (
        type(kind) is types.Array
        and (kind.layout, kind.aligned, kind.ndim) == ("C", True, len(parts))
        and isinstance(kind.dtype, types.Number)
        and parts
        and all(isinstance(part, types.Integer) for part in parts)
    ):
        return None
    value, field = lower.loadvar(array.name), context.data_model_manager[kind].get_field_position
    given = context.cast(builder, lower.loadvar(index.name), lower.typeof(index.name), wanted)
    indices = cgutils.unpack_tuple(builder, given) if parts[0] is not wanted else [given]
    shape = [builder.extract_value(value, [field("shape"), axis]) for axis in range(kind.ndim)]
    offset = None
    for axis, (at, part) in enumerate(zip(indices, parts, strict=True)):
        at = context.cast(builder, at, part, types.intp if part.signed else types.uintp)
        if part.signed:
            is_negative = builder.icmp_signed("<", at, at.type(0))
            at = builder.select(is_negative, builder.add(at, shape[axis]), at)
        if later := shape[axis + 1 :]:
            at = builder.mul(at, reduce(builder.mul, later))
        offset = at if offset is None else builder.add(offset, at)
    return builder.gep(builder.extract_value(value, field("data")), [offset])


def _get_item(lower: Any, result: Any, code: Any, array: Any, index: Any, signature: Any) -> Any:
    if (address := _element(lower, array, index, signature)) is None:
        return _numbas["lower_getitem"](lower, result, code, array, index, signature)
    value = lower.builder.load(address)
    return lower.context.cast(lower.builder, value, signature.return_type, result)


def _set_item(lower: Any, array: Any, index: Any, source: Any, signature: Any) -> Any:
    if (address := _element(lower, array, index, signature)) is None:
        return _numbas["lower_setitem"](lower, array, index, source, signature)
    cast, builder, (kind, _, wanted) = lower.context.cast, lower.builder, signature.args
    value = cast(builder, lower.loadvar(source.name), lower.typeof(source.name), wanted)
    return builder.store(cast(builder, value, wanted, kind.dtype), address)


@cache
def _is_counted(models: Any, kind: Any) -> bool:
    """Whether a value of this type holds any count of references."""
    return bool(models[kind].contains_nrt_meminfo())


def _counts(runtime: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """As numba's, which also emits code to fetch each array's shape, strides and all."""
    models = runtime._context.data_model_manager
    model = models[kind]
    found = [(kind, model.get_nrt_meminfo(builder, value))] if model.has_nrt_meminfo() else []
    for member, fetch in model.traverse(builder):
        if _is_counted(models, member):
            found += _counts(runtime, builder, member, fetch(value))
    return found


def _delete(lower: Any, name: str) -> None:
    """Only a variable that counts references needs to be cleared."""
    if _is_counted(lower.context.data_model_manager, lower.typeof(name)):
        _numbas["delvar"](lower, name)


_SHORTCUTS = (
    (codegen.JITCPUCodegen, "_library_class", Library),
    (targetconfig.TargetConfig, "values", _flag_values),
    (BaseFunction, "get_call_type", _call_type),
    (postproc.PostProcessor, "run", _post_process),
    (lowering.Lower, "lower_getitem", _get_item),
    (lowering.Lower, "lower_setitem", _set_item),
    (lowering.Lower, "delvar", _delete),
    (ir.Inst, "_rec_list_vars", list_variables),
    (ssa, "_run_ssa", run_ssa),
    (ssa, "_run_block_rewrite", rewrite_blocks),
    (NRTContext, "get_meminfos", _counts),
    (lowering.BaseLower, "create_cfunc_wrapper", lambda _: None),  # of NumPy's functions too
    (base, "_has_loc", lru_cache(1024)(vars(base)["_has_loc"])),  # it inspects a signature
)


@contextmanager
def shortcuts() -> Iterator[None]:
    """The caller holds numba's compiler lock, so no other function is compiled meanwhile."""
    if _numbas:  # a kernel that another calls
        yield
        return
    _numbas.update({name: getattr(owner, name) for owner, name, _ in _SHORTCUTS})
    try:
        for owner, name, shortcut in _SHORTCUTS:
            setattr(owner, name, shortcut)
        yield
    finally:
        for owner, name, _ in _SHORTCUTS:
            setattr(owner, name, _numbas.pop(name))
