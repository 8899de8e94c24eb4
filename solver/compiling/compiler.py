"""Turns a kernel into machine code: once for each class and set of types, then from the cache."""

import builtins
import ctypes
import dataclasses
import functools
import logging
import sys
import threading
from collections.abc import Iterable
from concurrent.futures import Executor, Future
from pathlib import Path
from typing import Any

import llvmlite
import numpy as np

from gridloop.checks.loading import loaded
from gridloop.solver.compiling import cache
from gridloop.solver.compiling.attributes import Fixed, Method
from gridloop.solver.compiling.direct import machine_code
from gridloop.solver.compiling.direct.statements import module_of
from gridloop.solver.compiling.direct.table import CHECKED
from gridloop.solver.compiling.direct.values import NotInLanes, Unsupported
from gridloop.solver.compiling.kernel import Code, Data, Entry, Signature
from gridloop.solver.compiling.products import link_blas
from gridloop.solver.compiling.reach import digest
from gridloop.solver.errors import CannotCompile, relying_on_numba

_FAILED = b"failed: "
_KERNEL = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)

log = logging.getLogger("gridloop")

_lock = threading.RLock()
_entries: dict[str, Entry | str] = {}  # a string is the reason for a failure
_ahead: dict[str, Future[bytes]] = {}


def entry_for(code: Code, signature: Signature) -> Entry:
    key, whole = _identified(code, signature)
    if whole.reach.recursive:
        raise CannotCompile("a function calls itself, and nothing would stop an endless recursion")
    link_blas()
    with _lock:
        if key not in _entries:
            _entries[key] = _made(key, whole, signature)
        entry = _entries[key]
    if isinstance(entry, str):
        raise CannotCompile(entry)
    if entry.result is not None:
        plain = tuple(
            (n, m._replace(lanes=False) if isinstance(m, Data) else m) for n, m in signature
        )
        _guarded().enrol(key, code, signature, functools.cache(lambda: entry_for(code, plain)))
    return entry


def caller(entry: Entry, table: int, with_numba: bool) -> Any:
    """A function that calls the loop. Only Numba can raise the errors of what it compiled."""
    if with_numba:
        return functools.partial(_relay().call, entry.address, table)
    room = (ctypes.c_void_p * 2)()
    return functools.partial(_KERNEL(entry.address), room, ctypes.byref(room, 8), table)


def error_at(address: int) -> BaseException:
    """What a library kernel raised."""
    kind, _, message = ctypes.string_at(address).decode().partition(":")
    return getattr(builtins, kind)(message)  # type: ignore[no-any-return]


@functools.cache
@relying_on_numba()
def _guarded() -> Any:
    return loaded("gridloop.solver.compiling.guarded.entries")


@functools.cache
def _relay() -> Any:
    with _lock:
        key = digest((_environment(), _guarded().VERSION, "relay"))
        return _by_numba(key, True, _guarded().relay)


def start_ahead(kernels: Iterable[tuple[Code, Signature]], pool: Executor) -> None:
    """Let other threads compile those of the library's kernels that no cache holds."""
    own = [kernel for kernel in kernels if kernel[0].reach.library]
    for code, signature in sorted(own, key=lambda kernel: -len(kernel[0].names)):
        key, whole = _identified(code, signature)
        known = key in _entries or key in _ahead or not whole.reach.library or cache.read(key)
        if not known:
            _announce()
            _ahead[key] = pool.submit(_translated, key, whole, signature)


def _identified(code: Code, signature: Signature) -> tuple[str, Code]:
    """The cache's key, and the code with all that it reaches through the block's values."""
    # A function that a block holds may read values that have changed since the last time.
    holds = any(isinstance(member, Fixed) and callable(member.value) for _, member in signature)
    return (_identify if holds else _remembered)(code, signature)


def _identify(code: Code, signature: Signature) -> tuple[str, Code]:
    # Functions are described by the reach; any other member is described by its repr.
    members = [(name, m) for name, m in signature if not callable(_function_in(m))]
    held = [(n, m.value) for n, m in signature if isinstance(m, Fixed) and callable(m.value)]
    reach = code.reach.holding(held)
    key = digest((_environment(), reach.digest, reach.under_njit, reach.library, members))
    return key, dataclasses.replace(code, reach=reach)


_remembered = functools.lru_cache(1024)(_identify)


def _made(key: str, code: Code, signature: Signature) -> Entry | str:
    if code.reach.library:
        try:
            return _directly(key, code, signature)
        except Unsupported as reason:  # as where a subclass gives an attribute another type
            if "call_kernel" in code.reach.globals:
                raise CannotCompile(f"{reason}. Start Python again.") from None
            log.debug("%s is left to Numba: %s", code.function.__qualname__, reason)
    lanes = any(isinstance(member, Data) and member.lanes for _, member in signature)
    make = functools.partial(_guarded().compiled, key, code, signature)
    return _by_numba(digest((key, _guarded().VERSION)), code.reach.portable, make, lanes)


def _directly(key: str, code: Code, signature: Signature) -> Entry | str:
    ahead = _ahead.pop(key, None)
    if ahead and not ahead.cancelled():
        content = ahead.result()
    else:
        content = cache.read(key) or _translated(key, code, signature)
    if content.startswith(_FAILED):
        return content.removeprefix(_FAILED).decode()
    return Entry(machine_code.address_of(f"kernel_{key}", content))


def _translated(key: str, code: Code, signature: Signature) -> bytes:
    _announce()
    try:
        checked = CHECKED and "call_kernel" not in code.reach.globals
        module = module_of(f"kernel_{key}", code.function, dict(signature), checked)
        content = machine_code.optimised(module)
    except NotInLanes as reason:
        content = _FAILED + str(reason).encode()
    if code.reach.portable:
        cache.write(key, content)
    return content


@relying_on_numba()
def _by_numba(key: str, portable: bool, make: Any, keep_failure: bool = False) -> Entry | str:
    content = cache.read(key) if portable else None
    if content and content.startswith(_FAILED):
        return content.removeprefix(_FAILED).decode()
    if content and (entry := _guarded().loaded(content)):
        return entry  # type: ignore[no-any-return]
    _announce()
    try:
        entry = make()
    except CannotCompile as reason:
        if portable and keep_failure and not isinstance(reason.__cause__, MemoryError | OSError):
            cache.write(key, _FAILED + str(reason).encode(errors="replace"))
        return str(reason)
    if portable and (content := _guarded().stored(entry)):
        cache.write(key, content)
    return entry  # type: ignore[no-any-return]


@functools.cache
def _environment() -> str:
    """All that machine code depends on, apart from the kernel."""
    sources = [file.read_bytes() for file in sorted(Path(__file__).parent.rglob("*.py"))]
    versions = sys.version, llvmlite.__version__, np.__version__
    return digest((sources, machine_code.processor(), versions, CHECKED))


@functools.cache
def _announce() -> None:
    log.warning("gridloop: compiling blocks. This happens once; later runs use the cache.")


def _function_in(member: Any) -> Any:
    return member.function if isinstance(member, Method) else getattr(member, "value", None)
