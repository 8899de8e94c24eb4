"""Turns a kernel into machine code: once for each class and set of types, then from the cache."""

import contextlib
import dataclasses
import functools
import logging
import pickle
import re
import sys
import threading
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

from gridloop.solver.compiling import cache, native
from gridloop.solver.compiling.corners import handover
from gridloop.solver.compiling.jitting import compiled_view, jitted
from gridloop.solver.compiling.kernel import Code, Data, Fixed, Method
from gridloop.solver.compiling.products import link_blas
from gridloop.solver.compiling.reach import digest
from gridloop.solver.errors import CannotCompile

_FAILED = b"failed: "

log = logging.getLogger("gridloop")


class Entry(NamedTuple):
    """A compiled kernel, which takes its table's address. `result` keeps the code alive."""

    address: int
    call: Any
    result: Any


_lock = threading.RLock()
_entries: dict[str, Entry | str] = {}  # a string is the reason for a failure


def entry_for(code: Code, signature: tuple[tuple[str, Any], ...]) -> Entry:
    # A function that a block holds may read values that have changed since the last time.
    holds = any(isinstance(member, Fixed) and callable(member.value) for _, member in signature)
    key, entry = (_entry_for if holds else _remembered)(code, signature)
    if holds or not code.reach.library:
        plain = tuple(
            (n, m._replace(lanes=False) if isinstance(m, Data) else m) for n, m in signature
        )
        single = functools.cache(lambda: entry_for(code, plain))
        handover.understudies[key] = handover.Understudy(code, signature, single)
    return entry


def _entry_for(code: Code, signature: tuple[tuple[str, Any], ...]) -> tuple[str, Entry]:
    # Functions are described by the reach; any other member is described by its repr.
    members = [(name, m) for name, m in signature if not callable(_function_in(m))]
    held = [(n, m.value) for n, m in signature if isinstance(m, Fixed) and callable(m.value)]
    reach = code.reach.holding(held)
    code = dataclasses.replace(code, reach=reach)
    key = digest((_environment(), reach.digest, reach.under_njit, reach.library, members))
    if code.reach.recursive:
        raise CannotCompile("a function calls itself, and nothing would stop an endless recursion")
    link_blas()
    with _lock:
        if key not in _entries:
            loaded = _load(key) if code.reach.portable else None
            _entries[key] = loaded or _compile(key, code, signature)
        entry = _entries[key]
    if isinstance(entry, str):
        raise CannotCompile(entry)
    return key, entry


_remembered = functools.lru_cache(1024)(_entry_for)


@functools.cache
def _environment() -> str:
    """All that machine code depends on, apart from the kernel."""
    sources = [file.read_bytes() for file in sorted(Path(__file__).parent.rglob("*.py"))]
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


def _load(key: str) -> Entry | str | None:
    content = cache.read(key)
    if content is None:
        return None
    if content.startswith(_FAILED):
        return content.removeprefix(_FAILED).decode()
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
            this = native.SelfType(f"{code.owner.__name__}_{key}", members)
            call = handover.supervised(jitted(code.function, checked), this, key)

            def entry(table: int) -> None:
                call(table)

            entry.__qualname__ = f"entry_{key}"
            compiled = numba.njit("void(int64)", nogil=True, no_cfunc_wrapper=True)(entry)
    except Exception as error:  # Numba also raises errors of other classes than its own
        lanes = any(isinstance(member, Data) and member.lanes for _, member in signature)
        if code.reach.library and not lanes:
            raise
        if lanes and code.reach.portable and not isinstance(error, MemoryError | OSError):
            cache.write(key, _FAILED + _reason(error).encode(errors="replace"))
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
