"""Spare numba the machine code of kernels that only other kernels call.

numba optimises and assembles every function together with all that it calls, so a kernel that
lies ten calls deep is compiled ten times. Here it is only linked, and compiled with the outermost.
That takes numba's inner workings, and so is done only in the releases that it was tried with.
"""

from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_TRIED = (0, 61) <= numba.version_info[:2] <= (0, 68)


class _Unloaded:
    """Stands for the code generator where it would give loaded code its Python objects."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: Any) -> None:
        pass


class _LinkedLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _LinkingCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        codegen = _Unloaded(self.state.targetctx.codegen())
        self.state.library = _LinkedLibrary(codegen, function.__qualname__)
        return super().compile_extra(function)


ONLY_LINKED: dict[str, Any] = {"pipeline_class": _LinkingCompiler} if _TRIED else {}
