"""A Numba pipeline for the library's functions, which only kernels call.

Numba would optimise each function and emit its machine code, then do both again in every caller.
These stay unoptimised IR until a kernel's entry links them, which halves the time to compile.
"""

import dis
from types import FunctionType, SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from gridloop.solver.compiling.reach import in_library


class _Unemitted(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        # With no machine code there is no place for a Numba environment.
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized: bool = True


class _InnerCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, _library: Any, *rest: Any) -> None:
        super().__init__(typing, target, _Unemitted(target.codegen(), "inner"), *rest)


def pipeline_for(function: FunctionType) -> Any:
    """Users' code may need a Numba environment, and so does the message of an exception."""
    raises = any(i.opname == "RAISE_VARARGS" for i in dis.get_instructions(function))
    return _InnerCompiler if in_library(function) and not raises else Compiler
