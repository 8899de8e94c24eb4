"""The two ways to run the stepping loop and its kernels: as Python, or as machine code."""

import ctypes
import functools
import os
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from typing import Any, Protocol

import numpy as np

from gridloop.checks import Array
from gridloop.checks.loading import loaded
from gridloop.solver.compiling.attributes import Fixed, Method
from gridloop.solver.compiling.calls import RAISED, call_c, call_clock, call_kernel
from gridloop.solver.compiling.kernel import SMALL, WIDTH, Code, Kernel, code_of
from gridloop.solver.errors import CannotCompile, relying_on_numba
from gridloop.solver.iterating.radau import Radau
from gridloop.solver.planning.program import Program
from gridloop.solver.planning.sequence import UNCOMPILED
from gridloop.solver.stepping import interrupts
from gridloop.solver.stepping.audit import Audit
from gridloop.solver.stepping.loop import DIVERGED, ROW, Loop, TimedLoop, fields_of
from gridloop.solver.stepping.progress import Progress
from gridloop.solver.stepping.tape import Tape
from gridloop.solver.stepping.threads import worker_count

_own_entries: dict[Code, Any] = {}  # of the loop and of callbacks, whose signatures are fixed


class Engine(Protocol):
    program: Program

    @property
    def may_call_blas(self) -> bool: ...

    @property
    def calls_python(self) -> bool:
        """Whether users' code runs uncompiled. It may then keep what threads cannot share."""

    def link(self, memory: Array, fields: dict[str, Array]) -> Callable[[], None]:
        """`Loop.advance` on these fields, with the kernels entered among its operations."""


def _kind(fields: dict[str, Array]) -> type:
    return TimedLoop if "timer" in fields else Loop


@functools.cache
def _methods(code: Code) -> dict[str, Method]:
    members = {name: getattr(code.owner, name, None) for name in code.names}
    return {name: Method(member) for name, member in members.items() if member}


def _loop(code: Code, fields: dict[str, Array], call: Any, now: Any) -> Kernel:
    functions = {"call": Fixed(call), "now": Fixed(now)}
    return Kernel(code, {**fields, **_methods(code), **functions}, SimpleNamespace(), {})


class PythonEngine:
    calls_python = may_call_blas = True

    def __init__(self, program: Program) -> None:
        self.program = program

    def link(self, memory: Array, fields: dict[str, Array]) -> Callable[[], None]:
        calls = [call.kernel.as_python(memory) for call in self.program.calls]
        rows = [call.row for call in self.program.calls]
        fields["operations"][rows, 1] = range(len(rows))
        code = code_of(_kind(fields), "advance", {})
        loop = _loop(
            code, fields, lambda index, *_: calls[index](), lambda _: time.perf_counter_ns()
        )
        return np.errstate(all="ignore")(loop.as_python(memory))


class _Callback:
    """The compiled stand-in for a kernel that runs as Python."""

    address: int
    call: Callable[[int], int]

    def run(self) -> None:
        if self.call(self.address):
            raise RuntimeError("a callback failed")


@functools.cache
@relying_on_numba()
def _compiler() -> Any:
    return loaded("gridloop.solver.compiling.compiler")


def compile_all(kernels: Iterable[tuple[Code, Any]]) -> dict[Any, Any]:
    """For each kernel's code and signature its entry, or the reason why it has none."""
    found: dict[Any, Any] = dict.fromkeys(kernels)
    compiler = _compiler()  # before the clock starts
    interrupts.install_poll()
    pool = ThreadPoolExecutor(worker_count(None), "compiling")
    try:
        compiler.start_ahead(found, pool)
        with Progress(len(found), compiling=True) as progress:
            # Users' kernels come first, since they take this thread while the others work.
            for key in sorted(found, key=lambda key: key[0].reach.library):
                try:
                    found[key] = compiler.entry_for(*key)
                except CannotCompile as reason:
                    found[key] = reason
                progress.add(1)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # after Ctrl-C, LLVM finishes unattended
    return found


@functools.cache
def _engine_code(kind: type) -> tuple[Code, Code]:
    loop = code_of(kind, "advance", {"call": call_kernel, "now": call_clock})
    return loop, code_of(_Callback, "run", {"call": call_c})


def _uncompiled_loop(program: Program) -> list[tuple[Code, Any]]:
    if _own_entries:
        return []
    fields = fields_of(program, Tape(range(0), 1, {}))
    loop = _loop(_engine_code(Loop)[0], fields, call_kernel, call_clock)
    return [(loop.code, loop.signature)]


class CompiledEngine:
    def __init__(self, program: Program) -> None:
        kernels, layout = [call.kernel for call in program.calls], program.layout
        missing = [(k.code, k.signature) for k in kernels if not (k.entry or _can_wait(k))]
        found = compile_all([*missing, *_uncompiled_loop(program)]) if missing else {}
        self.callbacks: dict[int, Kernel] = {}
        self.audits: dict[int, Audit] = {}
        spent: dict[Code, list[float]] = {}
        self.entries: list[int] = []
        self.strides: list[int] = []  # from one lane's table to the next, if each has its own
        self.program = program  # its arrays must outlive the tables that point at them
        tables, slow = [np.zeros((3, 0), np.int64)], dict[type, str]()
        for index, (_, path, _, kernel) in enumerate(program.calls):
            entry, reach = (
                kernel.entry or found.get((kernel.code, kernel.signature)),
                kernel.code.reach,
            )
            if isinstance(entry, CannotCompile):
                self.callbacks[index] = kernel
                slow.setdefault(kernel.code.owner, _slow_message(path, kernel, entry))
            elif not (reach.library or reach.random or layout.lanes):
                self.audits[index] = Audit(path, kernel, spent.setdefault(kernel.code, [0.0]))
            elif entry and kernel.entry is None and kernel.lasts and entry.result is None:
                kernel.entry = entry
            self.entries.append(getattr(entry, "address", UNCOMPILED))
            each = bool(layout.lanes) and path not in layout.lanes
            tables.append(_for_each_lane(kernel.table) if each else kernel.table)
            self.strides.append(8 * kernel.table.shape[1] * each)
        self.guarded = any(getattr(entry, "result", None) for entry in found.values())
        self.starts = np.cumsum([table.shape[1] for table in tables])[:-1]  # of each one's table
        self.tables, self.relative, _ = np.concatenate(tables, axis=1)
        self.slow = list(slow.values())

    @property
    def calls_python(self) -> bool:
        return bool(self.callbacks)

    @functools.cached_property
    def may_call_blas(self) -> bool:
        kernels = (call.kernel for call in self.program.calls)
        return self.guarded or self.calls_python or any(k.largest > SMALL for k in kernels)

    def link(self, memory: Array, fields: dict[str, Array]) -> Callable[[], None]:
        loop_code, callback_code = _engine_code(_kind(fields))
        tables = self.tables + self.relative * memory.ctypes.data
        operations, rows = fields["operations"], [call.row for call in self.program.calls]
        operations[rows, 3] = self.strides
        operations[rows, 1] = self.entries
        operations[rows, 2] = tables.ctypes.data + 8 * self.starts
        alive: list[Any] = [self, memory, tables]
        calls = {index: kernel.as_python(memory) for index, kernel in self.callbacks.items()}
        for index, audit in self.audits.items():
            if not audit.passed:
                calls[index] = _audited(audit, memory, operations[rows[index]])
        for index, call in calls.items():
            pointer = interrupts.callback(call)
            address = np.array(ctypes.cast(pointer, ctypes.c_void_p).value, np.int64)
            values = {"address": address, "call": Fixed(call_c)}
            entry, table = _linked(Kernel(callback_code, values, None, {}), alive)
            operations[rows[index], 1:3] = entry.address, table
            alive.append(pointer)
        entry, table = _linked(_loop(loop_code, fields, call_kernel, call_clock), alive)
        fault, cursor, compiler = fields["fault"].data, fields["cursor"].data, _compiler()
        waiting = {
            c.row: c.kernel for c in self.program.calls if operations[c.row, 1] == UNCOMPILED
        }
        loop = compiler.caller(entry, table, self.guarded)

        def advance(_alive: object = alive) -> None:
            loop()
            while cursor[DIVERGED] and (row := cursor[ROW]) in waiting:
                kernel = waiting.pop(row)
                (kernel.entry,) = compile_all([(kernel.code, kernel.signature)]).values()
                operations[row, 1], cursor[DIVERGED] = kernel.entry.address, 0
                loop()
            if fault[0]:
                message, fault[0] = fault[0], 0
                raise compiler.error_at(message)

        if not self.guarded and not calls:
            return advance
        return interrupts.held()(np.errstate(all="ignore")(advance))


def on_its_own(kernel: Kernel, memory: Array) -> Callable[[], None]:
    """A call of one of the library's kernels on this memory, compiled if that may be."""
    key = kernel.code, kernel.signature
    entry = compile_all([key])[key] if may_compile() else None
    if entry is None or isinstance(entry, Exception) or entry.result is not None:
        return kernel.as_python(memory)
    table = kernel.table[0] + kernel.table[1] * memory.ctypes.data
    call = _compiler().caller(entry, table.ctypes.data, False)

    def run(_alive: object = (kernel, memory, table)) -> None:
        if call() == RAISED:
            raise _compiler().error_at(call.args[0][0])

    return run


def may_compile() -> bool:
    """Numba's own switch holds for the library's kernels too."""
    if numba := sys.modules.get("numba"):
        return not numba.config.DISABLE_JIT
    return os.environ.get("NUMBA_DISABLE_JIT", "0") in ("0", "")


def _can_wait(kernel: Kernel) -> bool:
    """The implicit method is compiled only when a run turns stiff, as most never do."""
    return kernel.code.owner is Radau


def _audited(audit: Audit, memory: Array, operation: Array) -> Callable[[], None]:
    """A callback that hands its place in the loop back to the kernel, once that has passed."""
    direct, entry = (
        operation.copy(),
        _compiler().entry_for(audit.kernel.code, audit.kernel.signature),
    )
    watch = audit.watching(memory, functools.partial(entry.call, int(direct[2])))

    def call() -> None:
        watch()
        if audit.passed:
            operation[:] = direct

    return call


def _linked(kernel: Kernel, alive: list[Any]) -> tuple[Any, int]:
    """The entry and the table's address for a kernel that has no slots."""
    table = kernel.table[0].copy()
    alive += [kernel, table]
    if kernel.code not in _own_entries:
        _own_entries[kernel.code] = _compiler().entry_for(kernel.code, kernel.signature)
    return _own_entries[kernel.code], table.ctypes.data


def _for_each_lane(table: Array) -> Array:
    tables = np.tile(table, WIDTH)
    tables[0] += tables[2] * np.arange(WIDTH).repeat(table.shape[1])
    return tables


def _slow_message(path: str, kernel: Kernel, reason: Exception) -> str:
    return (
        f"Block {path!r} ({kernel.code.owner.__name__}) could not be compiled, so it runs as a "
        f"much slower Python callback. The reason: {reason}"
    )
