"""What a variable may hold. Anything that is known in advance is held as its Python value."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from llvmlite import ir

from gridloop.solver.compiling.emitting import FLOAT, WORD, spread
from gridloop.solver.compiling.kernel import WIDTH

TRUTH, WHOLE, UNSIGNED, REAL = range(4)  # kinds of number. Two of them join as the later one.
_TYPES = ir.IntType(1), WORD, WORD, FLOAT


class Unsupported(Exception):
    """The code needs more than this compiler knows."""


class NotInLanes(Exception):
    """The code takes a path or an index from its data."""


@dataclass(frozen=True)
class Number:
    code: Any
    kind: int
    lanes: bool = False
    natural: bool = False  # known to be 0 or more, so that as an index it needs no wrapping


@dataclass(frozen=True)
class Complex:
    real: Any
    imag: Any


@dataclass(frozen=True)
class View:
    """An array. Strides count numbers, of which an element in lanes has WIDTH."""

    data: Any
    dtype: Any
    shape: tuple[Any, ...]
    strides: tuple[Any, ...]
    lanes: bool
    writable: bool
    dense: bool  # whether it is contiguous, row by row


@dataclass(frozen=True)
class This:
    """`self`, or one of its parts, whose attributes have `scope` before their names."""

    scope: str = ""
    narrow: bool = False


def is_known(value: Any) -> bool:
    return isinstance(value, int | float | np.uint64)


def is_number(value: Any) -> bool:
    return isinstance(value, Number) or is_known(value)


def llvm_type(kind: int, lanes: bool) -> Any:
    return ir.VectorType(_TYPES[kind], WIDTH) if lanes else _TYPES[kind]


def number(value: Any) -> Number:
    if isinstance(value, Number):
        return value
    if not is_known(value):
        raise Unsupported(f"{value!r} is no number")
    kind = {bool: TRUTH, int: WHOLE, np.uint64: UNSIGNED}.get(type(value), REAL)
    plain = float(value) if kind == REAL else int(value)
    return Number(_TYPES[kind](plain), kind, False, kind != REAL and plain >= 0)


def cast(builder: Any, value: Any, kind: int, lanes: bool = False) -> Any:
    """The LLVM value."""
    if is_known(value) and kind == REAL:
        value = float(value)
    given = number(value)
    if given.lanes and not lanes:
        raise NotInLanes("a value that differs from run to run is used where one number is needed")
    code, wanted = given.code, llvm_type(kind, given.lanes)
    if kind == TRUTH and given.kind != TRUTH:
        compare = builder.fcmp_unordered if given.kind == REAL else builder.icmp_signed
        code = compare("!=", code, code.type(None))
    elif given.kind == TRUTH and kind != TRUTH:
        code = builder.select(code, wanted(1), wanted(None))
    elif kind == REAL and given.kind != REAL:
        code = (builder.uitofp if given.kind == UNSIGNED else builder.sitofp)(code, wanted)
    elif given.kind == REAL and kind != REAL:
        code = builder.fptosi(code, wanted)
    return spread(builder, code) if lanes and not given.lanes else code


def word(builder: Any, value: Any) -> Any:
    if number(value).kind == REAL:
        raise Unsupported("a float is used as a whole number")
    return cast(builder, value, WHOLE)


def common(*values: Any) -> Number:
    """The form that holds all these numbers."""
    numbers = list(map(number, values))
    kind, lanes = max(n.kind for n in numbers), any(n.lanes for n in numbers)
    return Number(None, kind, lanes, kind != REAL and all(n.natural for n in numbers))


def joined(a: Any, b: Any, varying: bool = False) -> Any:
    """The form that holds both values: a value with None for each part that differs.

    With `varying`, it has None for every number that is not part of an array's type.
    """
    if not varying and (a is b or (is_known(a) and repr(a) == repr(b))):
        return a
    if is_number(a) and is_number(b):
        return common(a, b)
    if isinstance(a, Complex | complex) or isinstance(b, Complex | complex):
        part = Number(None, REAL, common(*pair(a), *pair(b)).lanes)
        return Complex(part, part)
    if isinstance(a, tuple) and isinstance(b, tuple) and len(a) == len(b):
        return tuple(joined(x, y, varying) for x, y in zip(a, b, strict=True))
    if isinstance(a, View) and isinstance(b, View) and (a.dtype, a.lanes) == (b.dtype, b.lanes):
        shape, strides = joined(a.shape, b.shape, varying), joined(a.strides, b.strides)
        flags = a.writable and b.writable, a.dense and b.dense
        return View(None, a.dtype, shape, strides, a.lanes, *flags)
    if isinstance(a, Number | View) or a != b:
        raise Unsupported("a variable changes its type")
    return a


def parts(builder: Any, value: Any, form: Any) -> list[Any]:
    """The LLVM values for the open places in a form."""
    if isinstance(form, Number):
        return [cast(builder, value, form.kind, form.lanes)] if form.code is None else []
    if isinstance(form, Complex):
        return parts(builder, pair(value), (form.real, form.imag))
    if isinstance(form, View):
        sizes = parts(builder, value.shape + value.strides, form.shape + form.strides)
        return [value.data] * (form.data is None) + sizes
    if isinstance(form, tuple):
        return [part for x, f in zip(value, form, strict=True) for part in parts(builder, x, f)]
    return []


def filled(form: Any, codes: Any) -> Any:
    """The reverse of `parts`, from an iterator."""
    if isinstance(form, Number):
        return replace(form, code=next(codes)) if form.code is None else form
    if isinstance(form, Complex):
        return Complex(*filled((form.real, form.imag), codes))
    if isinstance(form, View):
        data = next(codes) if form.data is None else form.data
        shape = filled(form.shape, codes)
        return replace(form, data=data, shape=shape, strides=filled(form.strides, codes))
    return tuple(filled(each, codes) for each in form) if isinstance(form, tuple) else form


def pair(value: Any) -> tuple[Any, Any]:
    return (value.real, value.imag) if isinstance(value, Complex | complex) else (value, 0.0)
