"""Repeats in Python a compiled call that met a corner.

The entry of a kernel that can meet one first saves the arrays that it may write. A doubt does not
stop the call, since an exception would leak its temporary arrays. It is counted, and an entry that
finds the count changed calls `settle`.

An excuse is a corner at which Python raises though the compiled answer is most likely what was
meant, as in `where(x > 0, math.log(x), 0)`. That answer stands, with a warning.
"""

import ctypes
import itertools
import math
import threading
from types import SimpleNamespace
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gridloop.checks import Array
from gridloop.solver.compiling.agreement import difference
from gridloop.solver.compiling.kernel import WIDTH, Code, Data, Kernel
from gridloop.solver.errors import SlowBlockWarning, warn

_DOUBT, _DOUBTS = "gridloop_doubt", "gridloop_doubts"
_WORD = ir.IntType(64)
_MOST_WORDS = 128  # of one run. To save more would cost more than a typical call.
_OFTEN = 1000  # calls
_EXCUSED, _DOUBTED = 1, 2


class _PerThread(threading.local):
    doubts = 0  # the gravest since the last call was settled


# Compiled code can read only what all threads share. Python knows whose doubt it was.
_thread, _doubts, _tickets = _PerThread(), ctypes.c_int64(), itertools.count(1)


@ctypes.CFUNCTYPE(None, ctypes.c_int64)
def _count(gravity: int) -> None:
    _thread.doubts = max(_thread.doubts, gravity)
    _doubts.value = next(_tickets)


binding.add_symbol(_DOUBT, ctypes.cast(_count, ctypes.c_void_p).value)
binding.add_symbol(_DOUBTS, ctypes.addressof(_doubts))


def doubt(builder: Any, gravity: int = _DOUBTED) -> None:
    """Emit the report of a doubt."""
    kind = ir.FunctionType(ir.VoidType(), [_WORD])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, _DOUBT), [_WORD(gravity)])


def excuse(builder: Any) -> None:
    """Emit the report of an excuse. Each place reports once, so that it costs nothing."""
    told = cgutils.add_global_variable(
        builder.module, _WORD, builder.module.get_unique_name("told")
    )
    told.linkage, told.initializer = "internal", _WORD(0)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(told))):
        builder.store(_WORD(1), told)
        doubt(builder, _EXCUSED)


def supervised(method: Any, this: Any, key: str) -> Any:
    """A compiled function of a table's address, which calls the method and settles its doubts."""
    method.compile((this,))
    compiled = method.overloads[this,]
    doubting = any(f.name == _DOUBT for f in compiled.library._final_module.functions)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        table = builder.inttoptr(arguments[0], _WORD.as_pointer())
        context.add_linking_libs([compiled.library])
        if doubting:
            saved = _save(context, builder, this, table)
            count = cgutils.add_global_variable(builder.module, _WORD, _DOUBTS)
            before = builder.load_atomic(count, "monotonic", 8)
        status, _ = context.call_internal_no_propagate(
            builder, compiled.fndesc, compiled.signature, [table]
        )
        if doubting:
            after = builder.load_atomic(count, "monotonic", 8)
            with cgutils.if_unlikely(builder, builder.icmp_signed("!=", before, after)):
                _call_settle(context, builder, key, arguments[0], saved)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return intrinsic(lambda _context, address: (types.none(types.int64), emit))


def _save(context: Any, builder: Any, this: Any, table: Any) -> Any:
    """Copy the writable arrays onto the stack. Gives their address, or 0 if they are too large."""
    arrays, total, width = [], _WORD(0), 1
    for name, member in this.members.items():
        if isinstance(member, Data) and member.writable:
            width = max(width, WIDTH if member.lanes else 1)
            first, size = this.positions[name], _WORD(_item_size(member))
            address, *shape = (
                builder.load(builder.gep(table, [_WORD(first + i)])) for i in range(member.ndim + 1)
            )
            for length in shape:
                size = builder.mul(size, length)
            arrays.append((builder.inttoptr(address, cgutils.voidptr_t), total, size))
            total = builder.add(total, size)
    fits = builder.icmp_unsigned("<=", total, _WORD(8 * _MOST_WORDS * width))
    room = builder.alloca(ir.IntType(8), builder.select(fits, total, _WORD(0)))
    with builder.if_then(fits, likely=True):
        for address, offset, size in arrays:
            cgutils.raw_memcpy(builder, builder.gep(room, [offset]), address, size, 1)
    return builder.select(fits, builder.ptrtoint(room, _WORD), _WORD(0))


def _call_settle(context: Any, builder: Any, key: str, table: Any, saved: Any) -> None:
    """Leave the entry if Python has repeated the call, or has raised."""
    api = context.get_python_api(builder)
    lock = api.gil_ensure()
    function = api.unserialize(api.serialize_object(settle))
    name = api.string_from_string(context.insert_const_string(builder.module, key))
    arguments = [name, *map(api.long_from_longlong, (table, saved))]
    answer = api.call_function_objargs(function, arguments)
    raised = cgutils.is_null(builder, answer)
    repeated = builder.icmp_unsigned("!=", answer, api.borrow_none())
    for reference in (function, *arguments, answer):
        api.decref(reference)
    api.gil_release(lock)
    with builder.if_then(raised):
        context.call_conv.return_exc(builder)
    with builder.if_then(repeated):
        context.call_conv.return_native_none(builder)


def _item_size(member: Data) -> int:
    return np.dtype(member.dtype).itemsize * (WIDTH if member.lanes else 1)


class Understudy:
    """Stands in for a compiled kernel. `single` gives the entry of its signature for one run."""

    def __init__(self, code: Code, signature: Any, single: Any) -> None:
        self.code, self.members, self.single = code, dict(signature), single
        self.lanes = [n for n, m in signature if isinstance(m, Data) and m.lanes]
        self.written = [n for n, m in signature if isinstance(m, Data) and m.writable]
        self.calls, self.warned = 0, False

    def repeat(self, table: int, saved: int) -> bool | None:
        if not saved:
            self.warn(
                "met a case where compiled code may differ from Python, such as a division by "
                f"zero or an overflow. With over {_MOST_WORDS} values of state and outputs it "
                "cannot repeat the step in Python. Compare it with engine='python'."
            )
            return None
        values = self.values_at(table)
        compiled = {name: values[name].copy() for name in self.written}
        for array in (values[name] for name in self.written):
            ctypes.memmove(array.ctypes.data, saved, array.nbytes)
            saved += array.nbytes
        if self.lanes:
            self.run_by_run(values)
        else:
            self.in_python(values, compiled)
        return True

    def in_python(self, values: dict[str, Any], compiled: dict[str, Array]) -> None:
        with np.errstate(all="ignore"):
            Kernel(self.code, values, SimpleNamespace(), {}).as_python(np.empty(0))()
        self.calls += 1
        advice = (
            "Look for whole numbers that overflow, a division by zero, or arithmetic on booleans."
        )
        if self.warned:
            return
        if found := difference(compiled, {name: values[name] for name in compiled}):
            self.warn(f"{found}, so such steps are repeated in much slower Python. {advice}")
        elif self.calls == _OFTEN:
            self.warn(f"often has to repeat a step in much slower Python. {advice}")

    def run_by_run(self, values: dict[str, Any]) -> None:
        """Each run gets the bits that it gets alone. If one fails, none has taken the step."""
        call, runs = self.single().call, []
        for lane in range(WIDTH):
            own = values | {name: values[name][..., lane].copy() for name in self.lanes}
            table = Kernel(self.code, own, None, {}).table[0].copy()
            try:
                call(table.ctypes.data)
            except Exception as error:
                vars(error)["lane"] = lane
                raise
            runs.append(own)
        for name in set(self.lanes) & set(self.written):
            values[name][...] = np.stack([own[name] for own in runs], axis=-1)

    def values_at(self, table: int) -> dict[str, Any]:
        """The reverse of `Kernel.table`. Lanes are an array's last axis."""
        values = dict(self.members)
        for name, member in self.members.items():
            if isinstance(member, Data):
                address, *shape = (ctypes.c_int64 * (1 + member.ndim)).from_address(table)
                table += 8 * (1 + member.ndim)
                memory: Any = (
                    ctypes.c_char * (math.prod(shape) * _item_size(member))
                ).from_address(address)
                values[name] = np.ndarray(shape + [WIDTH] * member.lanes, member.dtype, memory)
                values[name].flags.writeable = member.writable
        return values

    def warn(self, text: str) -> None:
        if not self.warned:
            self.warned = True
            warn([f"A block of the class {self.code.owner.__name__} {text}"], SlowBlockWarning)


understudies: dict[str, Understudy] = {}  # by the kernel's key


def settle(key: str, table: int, saved: int) -> bool | None:
    """True if the call has been repeated, and None if the compiled one stands."""
    doubts, _thread.doubts = _thread.doubts, 0
    if doubts == _EXCUSED:
        warn([
            f"A block of the class {understudies[key].code.owner.__name__} does what Python "
            "refuses, so it fails with engine='python'. It subtracts or negates booleans, or a "
            "branch of where() has no value, as math.log(-1) and 1 // 0 have none. The compiled "
            "answer stands. Write 1 * (u > 0) - (u < 0), and keep both branches defined."
        ])  # fmt: skip
    return understudies[key].repeat(table, saved) if doubts == _DOUBTED else None
