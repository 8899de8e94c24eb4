"""Numba's pipelines: one with guards for users' functions, and one without for the library's.

Numba would optimise each function and emit its machine code, then do both again in every caller.
Here they stay unoptimised IR until a kernel's entry links them, which halves the time.
"""

from types import FunctionType, SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import register_pass
from numba.core.typed_passes import NativeLowering, NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes

from gridloop.solver.compiling.corners.lowering import CornerLower, JittedLower, has_array_corners
from gridloop.solver.compiling.guarded.guards import AddGuards
from gridloop.solver.compiling.guarded.lanes import in_lanes
from gridloop.solver.compiling.reach import in_library


class _Unemitted(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        # With no machine code there is no place for a Numba environment. The entry sets it.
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


@register_pass(mutates_CFG=True, analysis_only=False)
class _Rewrites(NopythonRewrites):
    """Numba fuses array expressions into NumPy's ufuncs, which know no lanes and no corners."""

    _name = "gridloop_rewrites"

    def run_pass(self, state: Any) -> bool:
        lanes = any(map(in_lanes, state.typemap.values()))
        apart = lanes or has_array_corners(state.func_ir, state.typemap)
        return not apart and bool(super().run_pass(state))


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "gridloop_lowering"
    lowering_class = CornerLower


@register_pass(mutates_CFG=True, analysis_only=False)
class _JittedLowering(NativeLowering):
    _name = "gridloop_jitted_lowering"
    lowering_class = JittedLower


class _GuardedCompiler(_InnerCompiler):
    lowering: type = _Lowering

    def define_pipelines(self) -> Any:
        (passes,) = super().define_pipelines()
        passes.add_pass_after(AddGuards, InlineClosureLikes)
        ours = {NopythonRewrites: _Rewrites, NativeLowering: self.lowering}
        passes.passes = [(ours.get(each, each), name) for each, name in passes.passes]
        passes.finalize()
        return [passes]


class _JittedCompiler(_GuardedCompiler):
    lowering = _JittedLowering


def pipeline_for(function: FunctionType, under_njit: bool) -> Any:
    if not in_library(function):
        return _JittedCompiler if under_njit else _GuardedCompiler
    return _InnerCompiler
