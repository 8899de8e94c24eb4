"""Views of arrays: their attributes, their slices and their elements."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
from llvmlite import ir

from gridloop.solver.compiling.direct.arithmetic import extreme, operate, select
from gridloop.solver.compiling.direct.values import (
    REAL,
    TRUTH,
    UNSIGNED,
    WHOLE,
    Complex,
    Number,
    Unsupported,
    View,
    cast,
    llvm_type,
    number,
    word,
)
from gridloop.solver.compiling.emitting import FLOAT
from gridloop.solver.compiling.kernel import WIDTH
from gridloop.solver.compiling.reach import digest

_STORED = np.float64, np.int64, np.uint64, np.int8


def element_type(dtype: Any) -> Any:
    if dtype in (np.float64, np.complex128):
        return FLOAT if dtype == np.float64 else ir.ArrayType(FLOAT, 2)
    if dtype.kind not in "biu":
        raise Unsupported(f"an array of {dtype}")
    return ir.IntType(8 * dtype.itemsize)


def dense(builder: Any, data: Any, dtype: Any, shape: Any, lanes: bool, writable: bool) -> View:
    strides = [WIDTH if lanes else 1][: len(shape)]
    for length in shape[:0:-1]:
        strides.insert(0, _times(builder, length, strides[0]))
    data = builder.bitcast(data, element_type(dtype).as_pointer())
    return View(data, dtype, tuple(shape), tuple(strides), lanes, writable, True)


def constant(builder: Any, array: Any) -> View:
    """An array that the code names, which becomes part of it."""
    module, content = builder.module, bytearray(array.tobytes())
    if (name := f"array{digest(content)}") not in module.globals:
        kind = ir.ArrayType(ir.IntType(8), len(content))
        held = ir.GlobalVariable(module, kind, name)
        held.initializer, held.global_constant = kind(content), True
        held.linkage, held.align = "private", 16
    return dense(builder, module.globals[name], array.dtype, array.shape, False, False)


def size(builder: Any, view: View) -> Any:
    return functools.reduce(functools.partial(_times, builder), view.shape, 1)


def flat(builder: Any, view: View) -> View:
    if len(view.shape) == 1:
        return view
    return reshaped(builder, view, size(builder, view))


def reshaped(builder: Any, view: View, *shape: Any) -> View:
    shape = shape[0] if isinstance(shape[0], tuple) else shape
    if not view.dense:
        raise Unsupported("only a contiguous array is reshaped")
    if -1 in shape:
        others = size(builder, replace(view, shape=tuple(n for n in shape if n != -1)))
        rest = operate(builder, "floordiv", size(builder, view), others)
        shape = tuple(rest if length == -1 else length for length in shape)
    return dense(builder, view.data, view.dtype, shape, view.lanes, view.writable)


def transposed(view: View) -> View:
    flipped = replace(view, shape=view.shape[::-1], strides=view.strides[::-1], dense=False)
    return flipped if len(view.shape) > 1 else view


def subscript(builder: Any, view: View, index: Any, check: Any = None) -> View:
    """With no axis left, it is the place of an element. `check` is given each index and length."""
    given = index if isinstance(index, tuple) else (index,)
    offset, shape, strides, whole = 0, list[Any](), list[Any](), view.dense
    for axis, part in enumerate(given):
        length, stride = view.shape[axis], view.strides[axis]
        whole = whole and not shape
        if isinstance(part, slice):
            first, end = (_bound(builder, at, length) for at in (part.start, part.stop))
            first, end = first or 0, length if end is None else end
            shape.append(extreme(builder, "gt", operate(builder, "sub", end, first), 0))
            strides.append(stride)
        else:
            first = _wrapped(builder, part, length)
            if check:
                check(first, length)
        offset = _plus(builder, offset, _times(builder, first, stride))
    data = builder.gep(view.data, [word(builder, offset)], inbounds=True)
    shape, strides = [*shape, *view.shape[len(given) :]], [*strides, *view.strides[len(given) :]]
    return View(data, view.dtype, tuple(shape), tuple(strides), view.lanes, view.writable, whole)


def load(builder: Any, place: View) -> Any:
    code = builder.load(_pointer(builder, place), align=min(place.dtype.itemsize, 8))
    if not place.writable:  # it cannot change during a call, so it may stay in a register
        code.set_metadata("invariant.load", builder.module.add_metadata([]))
    letter, wide = place.dtype.kind, llvm_type(WHOLE, place.lanes)
    if letter == "c":
        return Complex(*(Number(builder.extract_value(code, i), REAL) for i in (0, 1)))
    if letter == "b":
        return Number(builder.icmp_signed("!=", code, code.type(None)), TRUTH, False, True)
    if place.dtype.itemsize < 8:
        code = (builder.zext if letter == "u" else builder.sext)(code, wide)
    kind = REAL if letter == "f" else UNSIGNED if place.dtype == np.uint64 else WHOLE
    return Number(code, kind, place.lanes, letter == "u")


def store(builder: Any, place: View, value: Any) -> None:
    if place.shape or not place.writable or place.dtype not in _STORED:
        raise Unsupported("only single numbers are stored")
    code = cast(builder, value, REAL if place.dtype.kind == "f" else WHOLE, place.lanes)
    if place.dtype.itemsize < 8:
        code = builder.trunc(code, element_type(place.dtype))
    builder.store(code, _pointer(builder, place), align=place.dtype.itemsize)


def _pointer(builder: Any, place: View) -> Any:
    if not place.lanes:
        return place.data
    return builder.bitcast(place.data, ir.VectorType(element_type(place.dtype), WIDTH).as_pointer())


def _wrapped(builder: Any, index: Any, length: Any) -> Any:
    word(builder, index)
    if number(index).natural:
        return index
    from_end = operate(builder, "add", index, length)
    return select(builder, operate(builder, "lt", index, 0), from_end, index)


def _bound(builder: Any, index: Any, length: Any) -> Any:
    if index is None:
        return None
    inside = extreme(builder, "lt", _wrapped(builder, index, length), length)
    return inside if inside.natural else extreme(builder, "gt", inside, 0)


def _times(builder: Any, a: Any, b: Any) -> Any:
    return b if a == 1 else a if b == 1 or a == 0 else operate(builder, "mul", a, b)


def _plus(builder: Any, a: Any, b: Any) -> Any:
    return b if a == 0 else a if b == 0 else operate(builder, "add", a, b)
