"""The functions that are not compiled from their source. Each rule takes the builder first."""

import builtins
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from llvmlite import ir

from gridloop.blocks.kernels import lanes, linalg
from gridloop.solver.compiling import calls, products
from gridloop.solver.compiling.calls import RAISED
from gridloop.solver.compiling.direct import arrays
from gridloop.solver.compiling.direct.arithmetic import (
    absolute,
    converted,
    extreme,
    operate,
    select,
)
from gridloop.solver.compiling.direct.values import (
    REAL,
    TRUTH,
    UNSIGNED,
    WHOLE,
    Complex,
    NotInLanes,
    Number,
    This,
    Unsupported,
    View,
    cast,
    common,
    is_known,
    is_number,
    llvm_type,
    number,
    word,
)
from gridloop.solver.compiling.emitting import (
    ADDRESS,
    FLOAT,
    INT,
    WORD,
    call,
    cell,
    copy_words,
    counter,
    counting,
    lane_by_lane,
    llvm_call,
    with_lane,
)
from gridloop.solver.compiling.kernel import WIDTH

# A kernel is called as Numba calls one, so that the loop need not tell the two kinds apart.
KERNEL = ir.FunctionType(INT, [ADDRESS.as_pointer(), ADDRESS, WORD.as_pointer()])
_RETURNED_NONE = -2  # Numba's code

RULES: dict[Any, Callable[..., Any]] = {}


def _rule(*functions: Any) -> Callable[[Any], Any]:
    def enter(rule: Any) -> Any:
        RULES.update(dict.fromkeys(functions, rule))
        return rule

    return enter


def _mathematical(name: str, generic: bool) -> Any:
    """One of LLVM's functions if `generic`, and else one of C's."""

    def rule(builder: Any, *values: Any) -> Number:
        wide = common(*values).lanes
        codes = [cast(builder, value, REAL, wide) for value in values]

        def one(numbers: Any) -> Any:
            return call(builder, name, FLOAT, *numbers)

        if generic:
            return Number(llvm_call(builder, name, *codes), REAL, wide)
        code = lane_by_lane(builder, llvm_type(REAL, True), codes, one) if wide else one(codes)
        return Number(code, REAL, wide)

    return rule


for _name in "sqrt", "sin", "cos", "exp", "log", "log2", "log10", "copysign", "log1p", "tanh":
    _own = _mathematical(_name, _name not in ("log1p", "tanh"))
    RULES.update({getattr(math, _name): _own, getattr(np, _name): _own})
RULES.update({getattr(np, name): _mathematical(name, True) for name in ("floor", "ceil", "rint")})
RULES.update({getattr(math, name): _mathematical(name, False) for name in ("lgamma", "atan2")})
RULES |= {
    abs: absolute,
    bool: lambda builder, value: converted(builder, TRUTH, value),
    complex: lambda _, real, imag: Complex(real, imag),
    float: lambda builder, value: converted(builder, REAL, value),
    int: lambda builder, value: converted(builder, WHOLE, value),
    len: lambda _, value: value.shape[0] if isinstance(value, View) else builtins.len(value),
    max: lambda builder, *values: extreme(builder, "gt", *values),
    min: lambda builder, *values: extreme(builder, "lt", *values),
    round: lambda builder, value: converted(builder, WHOLE, RULES[np.rint](builder, value)),
    np.int64: lambda builder, value: converted(builder, WHOLE, value),
    lanes.where: select,
    lanes.lane_count: lambda _, value: WIDTH if number(value).lanes else 1,
}


@_rule(np.uint64)
def _unsigned(builder: Any, value: Any) -> Any:
    return np.uint64(value) if is_known(value) else converted(builder, UNSIGNED, value)


@_rule(np.float32)
def _single(builder: Any, value: Any) -> Number:
    short = builder.fptrunc(cast(builder, value, REAL), ir.FloatType())
    return Number(builder.fpext(short, FLOAT), REAL)


@_rule(np.isnan, math.isnan)
def _is_nan(builder: Any, value: Any) -> Any:
    return operate(builder, "ne", value, value)


@_rule(lanes.lanes_where)
def _lanes_where(builder: Any, condition: Any) -> Number:
    test = converted(builder, TRUTH, condition)
    bits = builder.bitcast(test.code, ir.IntType(WIDTH if test.lanes else 1))
    return Number(builder.zext(bits, WORD), WHOLE, False, True)


@_rule(lanes.anywhere)
def _anywhere(builder: Any, condition: Any) -> Any:
    if not number(condition).lanes:
        return bool(condition) if is_known(condition) else converted(builder, TRUTH, condition)
    return operate(builder, "ne", _lanes_where(builder, condition), 0)


@_rule(lanes.everywhere)
def _everywhere(builder: Any, condition: Any) -> Any:
    if not number(condition).lanes:
        return _anywhere(builder, condition)
    return operate(builder, "eq", _lanes_where(builder, condition), 2**WIDTH - 1)


@_rule(lanes.first_lane)
def _first_lane(builder: Any, bits: Any) -> Number:
    return Number(builder.cttz(word(builder, bits), ir.IntType(1)(1)), WHOLE, False, True)


@_rule(lanes.look_up)
def _look_up(builder: Any, table: View, index: Any) -> Number:
    def entry(indices: Any) -> Any:
        return arrays.load(
            builder, arrays.subscript(builder, table, Number(indices[0], UNSIGNED, False, True))
        )

    at = converted(builder, WHOLE, index)
    if not at.lanes:
        return entry([at.code])  # type: ignore[no-any-return]
    kind = REAL if table.dtype.kind == "f" else WHOLE
    code = lane_by_lane(builder, llvm_type(kind, True), [at.code], lambda i: entry(i).code)
    return Number(code, kind, True)


@_rule(lanes.lane_of)
def _lane_of(builder: Any, vector: View, lane: Any) -> View:
    if not vector.lanes:
        return vector
    data = builder.gep(vector.data, [word(builder, lane)])
    return replace(vector, data=data, lanes=False, dense=False)


@_rule(lanes.pick)
def _pick(builder: Any, value: Any, lane: Any) -> Any:
    if not number(value).lanes:
        return value
    return replace(
        value, code=builder.extract_element(value.code, word(builder, lane)), lanes=False
    )


@_rule(lanes.put)
def _put(builder: Any, value: Any, lane: Any, new: Any) -> Any:
    if not number(value).lanes:
        return new
    code = with_lane(builder, value.code, word(builder, lane), cast(builder, new, value.kind))
    return Number(code, value.kind, True)


@_rule(lanes.narrow)
def _narrow(builder: Any, thing: Any) -> Any:
    if isinstance(thing, This):
        return replace(thing, narrow=True)
    return arrays.reshaped(builder, replace(thing, lanes=False), thing.shape)


def _reinterpreting(kind: int) -> Any:
    def rule(builder: Any, value: Any) -> Number:
        given = number(value)
        return Number(builder.bitcast(given.code, llvm_type(kind, given.lanes)), kind, given.lanes)

    return rule


RULES |= {lanes.as_float: _reinterpreting(REAL), lanes.as_bits: _reinterpreting(WHOLE)}


@_rule(np.asarray)
def _as_array(builder: Any, values: Any) -> View:
    """Of a tuple of floats. In a loop, each turn uses the same memory."""
    if not isinstance(values, tuple) or any(number(value).kind != REAL for value in values):
        raise Unsupported("only a tuple of floats becomes an array")
    room = cell(builder, ir.ArrayType(FLOAT, len(values))(None))
    array = arrays.dense(builder, room, np.dtype(float), (len(values),), False, True)
    for i, value in enumerate(values):
        arrays.store(builder, arrays.subscript(builder, array, i), value)
    return array


@_rule(linalg.real)
def _real(_: Any, values: Any) -> Any:
    if not isinstance(values, tuple) or not all(map(is_number, values)):
        raise Unsupported("only a tuple of numbers is known to be real")
    return values


@_rule(linalg.fill)
def _fill(builder: Any, target: View, value: Any) -> None:
    target = arrays.flat(builder, target)
    with counting(builder, counter(builder), word(builder, target.shape[0])) as i:
        arrays.store(
            builder, arrays.subscript(builder, target, Number(i, WHOLE, False, True)), value
        )


@_rule(linalg.copy)
def _copy(builder: Any, target: View, source: View) -> None:
    target, source = arrays.flat(builder, target), arrays.flat(builder, source)
    alike = (target.dtype, target.lanes) == (source.dtype, source.lanes)
    if alike and target.dense and source.dense and target.writable and target.dtype.itemsize == 8:
        count = word(builder, operate(builder, "mul", target.shape[0], target.strides[0]))
        copy_words(builder, target.data, source.data, count, (WIDTH,) if target.lanes else (4, 1))
        return
    with counting(builder, counter(builder), word(builder, target.shape[0])) as i:
        at = Number(i, WHOLE, False, True)
        value = arrays.load(builder, arrays.subscript(builder, source, at))
        arrays.store(builder, arrays.subscript(builder, target, at), value)


@_rule(linalg.move)
def _move(builder: Any, words: View, to: Any, start: Any, count: Any) -> None:
    ends = [builder.gep(words.data, [word(builder, offset)]) for offset in (to, start)]
    # Single values go one by one, since a wide load must wait for the narrow stores under it.
    copy_words(builder, ends[0], ends[1], word(builder, count), (WIDTH, 1))


@_rule(linalg.product)
def _product(builder: Any, out: View, how: Any, A: View, B: View) -> None:
    products.emit(builder, word(builder, how), _factors(builder, out, A, B))


@_rule(linalg.left_undone)
def _left_undone(builder: Any, out: View, base: View, how: Any, A: View, B: View) -> Any:
    if not out.lanes:
        return True
    factors = _factors(builder, out, A, B, base)
    return Number(products.emit_symmetric(builder, word(builder, how), *factors), TRUTH)


def _factors(builder: Any, out: View, *others: View) -> list[products.Factor]:
    if not out.lanes and any(view.lanes for view in others):
        raise NotInLanes("a product of values in lanes is stored as plain numbers")
    factors = []
    for view in out, *others:
        unit = WIDTH if view.lanes else 1
        if view.dtype != np.float64 or unit not in (view.strides[-1], view.strides[0]):
            raise Unsupported("a product needs floats, contiguous in their rows or their columns")
        shape, strides = ([word(builder, n) for n in each] for each in (view.shape, view.strides))
        if view.strides[-1] != unit:
            strides[-1] = builder.add(strides[-1], WORD(0))  # which no longer looks constant
        factors.append(products.Factor(view.data, shape, strides, view.lanes))
    return factors


def fail(builder: Any, error: BaseException) -> None:
    text = np.frombuffer(f"{type(error).__name__}:{error}\0".encode(), np.uint8)
    builder.store(arrays.constant(builder, text).data, builder.function.args[0])
    builder.ret(INT(RAISED))


@_rule(calls.call_kernel)
def _call_kernel(builder: Any, entry: Any, table: Any, fault: View) -> None:
    result, raised, _ = builder.function.args
    kernel = builder.inttoptr(word(builder, entry), KERNEL.as_pointer())
    status = builder.call(
        kernel, [result, raised, builder.inttoptr(word(builder, table), WORD.as_pointer())]
    )
    failed = [builder.icmp_signed("!=", status, INT(code)) for code in (0, _RETURNED_NONE)]
    with builder.if_then(builder.and_(*failed), likely=False):
        with builder.if_then(builder.icmp_signed("==", status, INT(RAISED))):
            builder.store(builder.ptrtoint(builder.load(result), WORD), fault.data)
            builder.ret(INT(0))
        builder.ret(status)


@_rule(calls.call_c)
def _call_c(builder: Any, address: Any) -> Number:
    function = builder.inttoptr(word(builder, address), ir.FunctionType(WORD, []).as_pointer())
    return Number(builder.call(function, []), WHOLE)


@_rule(calls.call_clock)
def _call_clock(builder: Any, address: Any) -> Number:
    time = cell(builder, ir.LiteralStructType([WORD, WORD])([0, 0]))
    kind = ir.FunctionType(INT, [time.type, INT]).as_pointer()
    builder.call(builder.inttoptr(word(builder, address), kind), [time, INT(1)])
    seconds, rest = (builder.extract_value(builder.load(time), i) for i in (0, 1))
    total = builder.add(builder.mul(seconds, WORD(10**9)), builder.and_(rest, WORD(2**32 - 1)))
    return Number(total, WHOLE)
