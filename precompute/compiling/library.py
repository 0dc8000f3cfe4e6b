"""A kernel's LLVM module, optimised and turned into machine code once.

numba optimises each function on its own, again with all that it calls, and once more in each
caller, and emits machine code every time.
"""

from typing import Any

from numba.core import codegen, targetconfig

_WRAPPER = "_ZN7cpython"  # how the name of the function that Python calls begins


class Library(codegen.JITCodeLibrary):
    """One that Python cannot call is only prepared, for the kernels that will link it in."""

    def __init__(self, generator: Any, name: str) -> None:
        super().__init__(generator, name)
        flags = targetconfig.ConfigStack.top_or_none()
        self._is_part = flags is not None and flags.no_cpython_wrapper

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith(_WRAPPER):  # long, and run once a call
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        # A recursive call finds its callee by address.
        self._is_part &= not any(codegen.RuntimeLinker.PREFIX in name for name in module.globals)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """As numba's, which also sets up its passes for each mere declaration."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not (function.is_declaration or function.name.startswith(_WRAPPER)):
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        if not self._is_part:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if self._is_part:
            self._finalized = True
            if self._get_module_for_linking() is self._final_module:
                self._shared_module = self._final_module.clone()
            for function in self.get_defined_functions():
                function.linkage = "available_externally"  # for which no code is emitted
        super()._finalize_final_module()

    def serialize_using_object_code(self) -> tuple[str, bytes, list[str]]:
        """Without the bitcode, which is slow to read and serves only for linking."""
        names = [function.name for function in self.get_defined_functions()]
        return self.name, self._get_compiled_object(), names

    @classmethod
    def _unserialize(cls, generator: Any, state: tuple[str, bytes, list[str]]) -> "Library":
        name, code, names = state
        library = cls(generator, name)
        library._is_part = False
        library.enable_object_caching()
        library._set_compiled_object(code)
        library._finalize_final_module()
        generator._engine._defined_symbols.update(names)
        return library
