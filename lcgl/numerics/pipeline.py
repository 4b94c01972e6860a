"""Numba's compiler, less some work whose result is never used. The machine code is the same."""

from collections.abc import Callable
from typing import Any

from numba.core import codegen, compiler


class _KernelLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Numba sets up its passes for every function, though most are only declared."""
        module.data_layout = self._codegen._data_layout  # noqa: SLF001
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()  # noqa: SLF001
                passes.run(function, builder)


class _PartLibrary(_KernelLibrary):
    def _finalize_final_module(self) -> None:
        """A part is linked into its callers as LLVM's code, and needs no machine code."""
        self._finalized = True


class KernelCompiler(compiler.Compiler):
    library = _KernelLibrary

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class PartCompiler(KernelCompiler):
    library = _PartLibrary

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.targetctx = self.state.targetctx.subtarget(get_executable=_no_entry_point)
        return super().compile_extra(function)


def _no_entry_point(*_: Any) -> Callable[[], None]:
    """Numba files a part under its entry point, for which any new built-in function will do."""
    return [].clear
