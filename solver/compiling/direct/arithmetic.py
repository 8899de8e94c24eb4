"""Python's operators on numbers, for one run or in lanes. Known values are worked out at once."""

import functools
import operator
from typing import Any

from gridloop.solver.compiling.direct.values import (
    REAL,
    TRUTH,
    UNSIGNED,
    WHOLE,
    Complex,
    Number,
    Unsupported,
    cast,
    common,
    is_known,
    is_number,
    number,
    pair,
)
from gridloop.solver.compiling.emitting import choose, llvm_call

_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_ON_FLOATS = {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}


def operate(builder: Any, name: str, a: Any, b: Any) -> Any:
    """`name` is that of a function of the module `operator`."""
    if not isinstance(a, Number | Complex) and not isinstance(b, Number | Complex):
        if not all(is_known(x) or isinstance(x, str | complex | None) for x in (a, b)):
            raise Unsupported(f"{name} of arrays or tuples")
        return getattr(operator, name)(a, b)
    if not (is_number(a) and is_number(b)):
        return _on_complex(builder, name, pair(a), pair(b))
    if name == "pow":
        return _power(builder, a, b)
    form = common(a, b)
    kind = REAL if name == "truediv" else form.kind
    kind = kind if name in ("and_", "or_", "xor") else max(kind, WHOLE)
    x, y = (cast(builder, value, kind, form.lanes) for value in (a, b))
    if name in _COMPARISONS:
        on_floats = builder.fcmp_unordered if name == "ne" else builder.fcmp_ordered
        on_words = (
            builder.icmp_unsigned if kind == UNSIGNED and form.natural else builder.icmp_signed
        )
        compare = on_floats if kind == REAL else on_words
        return Number(compare(_COMPARISONS[name], x, y), TRUTH, form.lanes, True)
    if kind == REAL:
        if name not in _ON_FLOATS:
            raise Unsupported(f"{name} of floats")
        return Number(getattr(builder, _ON_FLOATS[name])(x, y), REAL, form.lanes)
    natural = kind == UNSIGNED or (form.natural and name not in ("sub", "lshift"))
    natural |= name in ("and_", "mod") and number(b).natural
    return Number(_on_words(builder, name, x, y, kind, form.natural), kind, form.lanes, natural)


def _on_words(builder: Any, name: str, x: Any, y: Any, kind: int, natural: bool) -> Any:
    if name in ("add", "sub", "mul"):
        return getattr(builder, name)(x, y, flags=["nsw"] * (kind == WHOLE))
    if name not in ("floordiv", "mod"):
        shifts = {"lshift": "shl", "rshift": "lshr" if kind == UNSIGNED else "ashr"}
        return getattr(builder, shifts.get(name, name))(x, y)
    zero = y.type(None)
    y = builder.select(builder.icmp_signed("==", y, zero), y.type(1), y)  # which would trap
    if natural:
        return (builder.urem if name == "mod" else builder.udiv)(x, y)
    rest = builder.srem(x, y)
    opposed = builder.icmp_signed("<", builder.xor(rest, y), zero)
    below = builder.and_(opposed, builder.icmp_signed("!=", rest, zero))
    if name == "mod":
        return builder.add(rest, builder.select(below, y, zero))
    return builder.sub(builder.sdiv(x, y), builder.zext(below, x.type))


def _power(builder: Any, base: Any, exponent: Any) -> Any:
    form = common(base, exponent)
    if type(exponent) is int and exponent > 0:
        result = None
        for bit in range(exponent.bit_length()):
            base = operate(builder, "mul", base, base) if bit else base
            if exponent >> bit & 1:
                result = base if result is None else operate(builder, "mul", result, base)
        return result
    if form.kind != REAL:
        raise Unsupported("a power of whole numbers")
    both = (cast(builder, value, REAL, form.lanes) for value in (base, exponent))
    return Number(llvm_call(builder, "pow", *both), REAL, form.lanes)


def _on_complex(builder: Any, name: str, left: Any, right: Any) -> Any:
    (a, b), (c, d), do = left, right, functools.partial(operate, builder)
    if name in ("add", "sub"):
        return Complex(do(name, a, c), do(name, b, d))
    if name == "mul":
        real = do("sub", do("mul", a, c), do("mul", b, d))
        return Complex(real, do("add", do("mul", a, d), do("mul", b, c)))
    if name in ("eq", "ne"):
        return do("and_" if name == "eq" else "or_", do(name, a, c), do(name, b, d))
    if name != "truediv":
        raise Unsupported(f"{name} of complex numbers")
    # Both are scaled first, so that no square overflows.
    scale = do("add", absolute(builder, c), absolute(builder, d))
    p, q = do("truediv", c, scale), do("truediv", d, scale)
    top = _on_complex(builder, "mul", left, (p, negative(builder, q)))
    below = do("add", do("mul", c, p), do("mul", d, q))
    return Complex(do("truediv", top.real, below), do("truediv", top.imag, below))


def negative(builder: Any, value: Any) -> Any:
    if isinstance(value, Complex):
        return Complex(negative(builder, value.real), negative(builder, value.imag))
    if isinstance(value, Number) and value.kind == REAL:
        return Number(builder.fneg(value.code), REAL, value.lanes)
    return operate(builder, "sub", 0, value) if isinstance(value, Number) else -value


def absolute(builder: Any, value: Any) -> Any:
    if is_known(value):
        return abs(value)
    if number(value).kind == REAL:
        return Number(llvm_call(builder, "fabs", value.code), REAL, value.lanes)
    return extreme(builder, "gt", value, negative(builder, value))


def converted(builder: Any, kind: int, value: Any) -> Number:
    given = number(value)
    natural = kind in (TRUTH, UNSIGNED) or (
        kind == WHOLE and given.natural and given.kind != UNSIGNED
    )
    return Number(cast(builder, given, kind, given.lanes), kind, given.lanes, natural)


def select(builder: Any, condition: Any, a: Any, b: Any) -> Any:
    form = common(a, b)
    lanes = form.lanes or number(condition).lanes
    test = cast(builder, condition, TRUTH, number(condition).lanes)
    both = (cast(builder, value, form.kind, lanes) for value in (a, b))
    return Number(choose(builder, test, *both), form.kind, lanes, form.natural)


def extreme(builder: Any, comparison: str, best: Any, *others: Any) -> Any:
    """As Python's `max` for "gt", and its `min` for "lt", also where a value is NaN."""
    for other in others:
        better = operate(builder, comparison, other, best)
        natural = comparison == "gt" and any(number(v).natural for v in (best, other))
        best = select(builder, better, other, best)
        if natural and best.kind != REAL:
            best = Number(best.code, best.kind, best.lanes, True)
    return best
