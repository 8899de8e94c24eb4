"""A kernel as Numba compiles it, and as the cache keeps that."""

import contextlib
import pickle
import re
import warnings
from pathlib import Path
from typing import Any

import numba
from numba.core.compiler import CompileResult
from numba.core.environment import lookup_environment
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

from gridloop.solver.compiling.attributes import Fixed, Method
from gridloop.solver.compiling.corners import handover
from gridloop.solver.compiling.guarded import native
from gridloop.solver.compiling.guarded.jitting import compiled_view, jitted
from gridloop.solver.compiling.kernel import Code, Data, Entry, Signature
from gridloop.solver.errors import CannotCompile

VERSION = numba.__version__, cpu_target.target_context.codegen().magic_tuple()


def compiled(key: str, code: Code, signature: Signature) -> Entry:
    checked = not code.reach.library
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", numba.NumbaWarning)
            members = {name: _member(member, checked) for name, member in signature}
            this = native.SelfType(f"{code.owner.__name__}_{key}", members)
            call = handover.supervised(jitted(code.function, checked), this, key)

            def entry(table: int) -> None:
                call(table)

            entry.__qualname__ = f"entry_{key}"
            return _exported(entry, "void(int64)")
    except Exception as error:  # Numba also raises errors of other classes than its own
        if code.reach.library and not any(isinstance(m, Data) and m.lanes for _, m in signature):
            raise
        raise CannotCompile(_reason(error)) from error


def relay() -> Entry:
    """Calls any kernel by its address, and raises what it raises."""

    def call(entry: int, table: int) -> None:
        native.call_kernel(entry, table)

    return _exported(call, "void(int64, int64)")


def enrol(key: str, code: Code, signature: Signature, single: Any) -> None:
    """Let Python repeat the kernel's doubtful calls."""
    handover.understudies[key] = handover.Understudy(code, signature, single)


def stored(entry: Entry) -> bytes | None:
    with contextlib.suppress(Exception):  # the cache is optional
        return None if entry.result.library.has_dynamic_globals else dumps(entry.result._reduce())
    return None


def loaded(content: bytes) -> Entry | None:
    context = cpu_target.target_context
    context.refresh()
    try:
        return _entry(CompileResult._rebuild(context, *pickle.loads(content)))
    except Exception:  # whatever is wrong with it, compiling afresh is right
        return None


def _exported(function: Any, signature: str) -> Entry:
    (result,) = numba.njit(signature, nogil=True, no_cfunc_wrapper=True)(
        function
    ).overloads.values()
    for variable in result.library._final_module.global_variables:
        if variable.name.startswith("_ZN08NumbaEnv") and (
            found := lookup_environment(variable.name)
        ):
            result.library.codegen.set_env(variable.name, found)
    return _entry(result)


def _entry(result: Any) -> Entry:
    address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
    return Entry(address, result.entry_point, result)


def _member(member: Any, checked: bool) -> Any:
    if isinstance(member, Method | Fixed):
        value = member.in_python if isinstance(member, Fixed) else member.function
        return type(member)(compiled_view(value, (), checked))
    return member


def _reason(error: Exception) -> str:
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [line.strip(" >") for line in text.splitlines() if line.strip(" >")]
    lines = [line for line in lines if not line.startswith("Failed in nopython mode")] or [text]
    reason = " ".join(lines[:2]) if lines[0].endswith(":") else lines[0]
    place = re.search(r'File "(.+)", line (\d+)', text)
    return f"{reason} ({Path(place[1]).name}, line {place[2]})" if place else reason
