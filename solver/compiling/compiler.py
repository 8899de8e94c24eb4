"""Turns a kernel into machine code: once for each class and set of types, then from the cache."""

import builtins
import contextlib
import dataclasses
import functools
import logging
import pickle
import re
import sys
import threading
import types
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

from gridloop.solver.compiling import cache, native
from gridloop.solver.compiling.kernel import Code, Fixed, Method
from gridloop.solver.compiling.pipeline import pipeline_for
from gridloop.solver.compiling.reach import (
    Reach,
    attributes_of,
    digest,
    is_built_in,
    references,
    source_function,
)

_OWN_SOURCES = "compiler", "pipeline", "native"

log = logging.getLogger("gridloop")


class Entry(NamedTuple):
    """A compiled kernel, which takes its table's address. `result` keeps the code alive."""

    address: int
    call: Any
    result: Any


class CannotCompile(Exception):
    """The message is Numba's reason, in brief."""


_lock = threading.RLock()
_entries: dict[str, Entry | str] = {}  # a string is the reason for a failure
_jitted: dict[tuple[str, bool], Any] = {}


def entry_for(code: Code, signature: tuple[tuple[str, Any], ...]) -> Entry:
    # Functions are described by the reach; any other member is described by its repr.
    members = [(name, m) for name, m in signature if not callable(_function_in(m))]
    held = [(n, m.value) for n, m in signature if isinstance(m, Fixed) and callable(m.value)]
    code = dataclasses.replace(code, reach=code.reach.holding(held))
    key = digest((_environment(), code.reach.digest, code.reach.library, members))
    with _lock:
        if key not in _entries:
            loaded = _load(key) if code.reach.portable else None
            _entries[key] = loaded or _compile(key, code, signature)
        entry = _entries[key]
    if isinstance(entry, str):
        raise CannotCompile(entry)
    return entry


@functools.cache
def _environment() -> str:
    """All that machine code depends on, apart from the kernel."""
    sources = [Path(__file__).with_name(f"{n}.py").read_bytes() for n in _OWN_SOURCES]
    processor = cpu_target.target_context.codegen().magic_tuple()
    versions = sys.version, numba.__version__, np.__version__
    return digest((sources, processor, versions, numba.config.BOUNDSCHECK))


@functools.cache
def _announce() -> None:
    log.warning("gridloop: compiling blocks. This happens once; later runs use the cache.")


def _function_in(member: Any) -> Any:
    return member.function if isinstance(member, Method) else getattr(member, "value", None)


def _entry(result: Any) -> Entry:
    address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
    return Entry(address, result.entry_point, result)


def _load(key: str) -> Entry | None:
    content = cache.read(key)
    if content is None:
        return None
    context = cpu_target.target_context
    context.refresh()
    try:
        return _entry(CompileResult._rebuild(context, *pickle.loads(content)))
    except Exception:  # whatever is wrong with it, compiling afresh is right
        return None


def _compile(key: str, code: Code, signature: tuple[tuple[str, Any], ...]) -> Entry | str:
    _announce()
    checked = not code.reach.library
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", numba.NumbaWarning)
            members = {name: _member(member, checked) for name, member in signature}
            self_at = native.self_at(native.SelfType(f"{code.owner.__name__}_{key}", members))
            method = _jit(code.function, checked)

            def entry(table: int) -> None:
                method(self_at(table))

            entry.__qualname__ = f"entry_{key}"
            compiled = numba.njit("void(int64)", nogil=True, no_cfunc_wrapper=True)(entry)
    except Exception as error:  # Numba also raises errors of other classes than its own
        if code.reach.library:
            raise
        return _reason(error)
    (result,) = compiled.overloads.values()
    return _store(key, result) if code.reach.portable else _entry(result)


def _store(key: str, result: Any) -> Entry:
    if not result.library.has_dynamic_globals:
        with contextlib.suppress(Exception):  # the cache is optional
            cache.write(key, dumps(result._reduce()))
    return _entry(result)


def _member(member: Any, checked: bool) -> Any:
    if isinstance(member, Method | Fixed):
        return type(member)(_compiled(_function_in(member), (), checked))
    return member


def _compiled(value: Any, attributes: tuple[str, ...], checked: bool) -> Any:
    """A value as compiled code must see it: functions jitted, also those reached by a module."""
    if function := source_function(value):
        return _jit(function, checked)
    if isinstance(value, types.ModuleType) and not is_built_in(value.__name__):
        stand_in = types.ModuleType(value.__name__)
        for name in set(attributes) & set(vars(value)):
            rest = tuple(other for other in attributes if other != name)
            vars(stand_in)[name] = _compiled(vars(value)[name], rest, checked)
        return stand_in
    return value


def _jit(function: types.FunctionType, checked: bool) -> Any:
    """Jit a copy of a function whose globals are jitted too. The original stays plain Python."""
    key = Reach().follow(function).digest, checked
    if key not in _jitted:
        code = function.__code__
        scope = {"__name__": __name__, "__builtins__": builtins}
        cells = {name: types.CellType() for name in code.co_freevars}
        copy = types.FunctionType(code, scope, None, function.__defaults__, tuple(cells.values()))
        copy.__kwdefaults__ = function.__kwdefaults__
        # Symbols are global to the process, so two versions of a function need two names.
        copy.__qualname__ = f"{function.__name__}_{key[0]}_{checked:d}"
        _jitted[key] = numba.njit(
            copy,
            boundscheck=checked,
            error_model="numpy",
            forceinline=True,
            no_cpython_wrapper=True,
            no_cfunc_wrapper=True,
            pipeline_class=pipeline_for(function),
        )
        for name, value in references(function).items():
            compiled = _compiled(value, attributes_of(function), checked)
            if name in cells:
                cells[name].cell_contents = compiled
            else:
                scope[name] = compiled
    return _jitted[key]


def _reason(error: Exception) -> str:
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [line.strip(" >") for line in text.splitlines() if line.strip(" >")]
    lines = [line for line in lines if not line.startswith("Failed in nopython mode")] or [text]
    reason = " ".join(lines[:2]) if lines[0].endswith(":") else lines[0]
    place = re.search(r'File "(.+)", line (\d+)', text)
    return f"{reason} ({Path(place[1]).name}, line {place[2]})" if place else reason
