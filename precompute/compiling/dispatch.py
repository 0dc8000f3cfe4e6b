"""The object that a kernel's name stands for: it finds or compiles the code for each call."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cached_property
from typing import Any

import numpy as np
from numba.core import config, targetconfig, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from pfpipe.precompute.compiling.cache import KernelCache, source_digest
from pfpipe.precompute.compiling.shortcuts import shortcuts

_Numbas: Any = CPUDispatcher  # whose stubs leave out what is used here
Calls = dict[tuple["Kernel", tuple[Any, ...]], None]

_calls: Calls | None = None
_depth = 0  # of kernels that are being interpreted


class _Dispatcher(_Numbas):
    def compile(self, sig: Any) -> Any:
        with global_compiler_lock:
            rtsys.initialize(self.targetctx)  # first, since users' own functions share it
            with shortcuts():
                return super().compile(sig)


class _Callee(_Dispatcher):
    """A kernel as other kernels call it: without a wrapper for Python, and not cached."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """One version serves all constants, which LLVM folds in later."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


class Kernel(_Dispatcher):
    """With `forceinline` it becomes a part of its callers, and takes their `fastmath`."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        # numba would hand `forceinline` down to all that Python's version calls.
        self._is_inlined = options.pop("forceinline", False)
        self._callees: dict[str, _Callee] = {}
        super().__init__(
            function, targetoptions=options | {"nopython": True, "no_cfunc_wrapper": True}
        )
        source_digest(function.__code__.co_filename)  # now, while the files are as imported
        del self._cache  # numba's

    @cached_property
    def _cache(self) -> KernelCache:
        """Making one writes to the disk, and a run calls few of the kernels that it imports."""
        return KernelCache(self.py_func)

    def __reduce__(self) -> Any:
        return self.__qualname__

    @property
    def _numba_type_(self) -> Any:
        options = self.targetoptions | {"no_cpython_wrapper": True, "forceinline": self._is_inlined}
        if self._is_inlined and (caller := targetconfig.ConfigStack.top_or_none()):
            options |= {"fastmath": caller.fastmath, "_nrt": caller.nrt}
        if (key := f"{options.get('fastmath')} {options.get('_nrt')}") not in self._callees:
            self._callees[key] = _Callee(self.py_func, targetoptions=options)
        return self._callees[key]._type

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock, nullcontext() if self._cache.has(sig) else self._cache.claim():
            return super().compile(sig)

    def store(self, sig: Any) -> None:
        """See that the cache has the code for these types."""
        if not self._cache.has(sig):
            self.compile(sig)

    def was_never_compiled(self) -> bool:
        """As after an install or an upgrade."""
        return self._cache.is_empty()

    def _compile_for_args(self, *arguments: Any) -> Any:
        """What to call with arguments of new types."""
        if _calls is None:
            return super()._compile_for_args(*arguments)
        if not _depth:
            _calls.setdefault((self, tuple(map(self.typeof_pyval, arguments))))
        return self._interpret

    def _interpret(self, *arguments: Any) -> Any:
        global _depth
        _depth += 1
        try:
            result = self.py_func(*arguments)
            return result.item() if _depth == 1 and isinstance(result, np.generic) else result
        except Exception:  # NumPy's scalars refuse some of what numba's allow
            if _depth > 1:
                raise
            return super()._compile_for_args(*arguments)(*arguments)
        finally:
            _depth -= 1

    def _compilation_chain_init_hook(self) -> None:
        """Searching all packages for numba's extensions can wait until something is compiled."""


def is_jit_disabled() -> bool:
    """By NUMBA_DISABLE_JIT, under which kernels stay Python's functions."""
    return bool(config.DISABLE_JIT)  # type: ignore[attr-defined]


@contextmanager
def interpreted() -> Iterator[Calls]:
    """Run kernels as Python, on one thread, and list those that would have been compiled."""
    global _calls
    _calls = {}
    try:
        with np.errstate(all="ignore"):
            yield _calls
    finally:
        _calls = None
