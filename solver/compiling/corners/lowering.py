"""Lowers a user's function with a test for each corner that its types and origins leave open.

A test never changes a result. It reports a doubt, and Python then repeats the whole call, so a
test may be too wide but never too narrow. Only what is both common and cheap is followed exactly.
"""

import contextlib
import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.np import arrayobj

from gridloop.solver.compiling.corners import handover
from gridloop.solver.compiling.corners.doubting import DoubtingLower, Number, Value
from gridloop.solver.compiling.corners.origins import (
    ARITHMETIC,
    UNARY,
    Operation,
    Origin,
    Origins,
    Summary,
    combined,
    element,
    operation_of,
)
from gridloop.solver.compiling.guarded.lane_arrays import assign, mapping
from gridloop.solver.compiling.guarded.lanes import in_lanes, is_value, number_of

_TOO_LARGE = 2.0**63 * (1 - 2**-40)  # with room for the rounding of a test in floats
_FLOATS = types.float64, types.float32
_FLOOR_QUOTIENTS = [mapping(operator.floordiv, in_place) for in_place in (False, True)]
_POWER = "a power of whole numbers is no whole number of 64 bits; use 10.0 ** n"
_DIVISIONS = {"truediv", "floordiv", "mod", "divmod"}
_ROUNDING = {"int", "round", "floor", "ceil", "trunc"}
# The functions of `math` that refuse some numbers. Those with a pole refuse it too.
_POLES = {"log", "log2", "log10", "log1p", "atanh"}
_DOMAINS = _POLES | {"sqrt", "sin", "cos", "tan", "asin", "acos", "acosh", "gamma", "pow", "fmod"}


def _whole(kind: Any) -> bool:
    return isinstance(element(kind), types.Integer | types.Boolean)


def _real(kind: Any) -> bool:
    return is_value(element(kind))


def _may_invert(name: str, exponent: Any) -> bool:
    """Whether it is a power with a whole exponent that may be negative."""
    return name == "pow" and _whole(exponent) and getattr(exponent, "literal_value", -1) < 0


def has_array_corners(function: Any, typemap: Any) -> bool:
    """Whether it has array operations with corners, which fusing would hide from the tests."""
    for block in function.blocks.values():
        for expression in block.find_exprs():
            found = operation_of(expression, typemap)
            if found and found.name in ARITHMETIC | {"neg", "pos", "abs", "square"}:
                kinds = [typemap[operand.name] for operand in found.operands]
                exact = found.name == "floordiv" or all(map(_whole, kinds))
                exact = exact or _may_invert(found.name, kinds[-1])
                if exact and any(isinstance(kind, types.Array) for kind in kinds):
                    return True
    return False


class JittedLower(DoubtingLower):
    """Python runs a helper under `njit` by Numba's rules, by which any division by zero raises."""

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        found = operation_of(expression, self.fndesc.typemap)
        if found and found.home != "numpy" and found.name in _DIVISIONS and is_value(kind):
            self.doubt(_is_zero, self.read(found.operands[1]))
        return super().lower_expr(kind, expression)


class CornerLower(DoubtingLower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.origins = Origins(self.func_ir, self.fndesc.typemap, self.fndesc.calltypes)
        self.metadata["origins"] = Summary(self.origins.result, frozenset())

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        kind, place, given = self.typeof(target.name), self.typeof(index.name), self.read(value)
        entry = isinstance(place, types.Integer) and getattr(kind, "ndim", 0) == 1
        if entry and isinstance(element(kind), types.Integer) and number_of(given[0]) in _FLOATS:
            self.check_finite(given)
        self.check_store(given, kind)
        whole = isinstance(kind, types.Array) and isinstance(given[0], types.Array)
        if whole and is_value(kind.dtype) and is_value(given[0].dtype) and _slices(place):
            taking = self.context.typing_context.resolve_function_type(
                operator.getitem, (kind, place), {}
            )
            if 0 < given[0].ndim <= getattr(taking.return_type, "ndim", 0):
                return self.assign_slice(target, index, value, taking)
        with self.unshared(target, [value] if _picks(place) else []):
            return super().lower_setitem(target, index, value, signature)

    def assign_slice(self, target: Any, index: Any, value: Any, taking: Any) -> None:
        context, builder = self.context, self.builder
        callee = context.typing_context.resolve_value_type(operator.getitem)
        given = (self.read(target), self.read(index))
        operands = [
            context.cast(builder, v, k, w) for (k, v), w in zip(given, taking.args, strict=True)
        ]
        view = context.get_function(callee, taking)(builder, operands)
        with self.unshared(target, [value], even_itself=True):
            kind, source = self.read(value)
            assign(context, builder, (taking.return_type, kind), (view, source))
        self.decref(taking.return_type, view)

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        operation = operation_of(expression, self.fndesc.typemap)
        if operation is None:
            return super().lower_expr(kind, expression)
        if not operation.home:
            summary, given = self.origins.callee(expression)
            if summary and summary.assumed:
                self.assume(self.origins.condition(summary.assumed, given))
            return super().lower_expr(kind, expression)
        if operation.home == "numpy":
            self.check_lost(operation, expression)
        target, operation = self.output_of(expression, operation)
        values = [self.read(operand) for operand in operation.operands]
        numeric = bool(values) and all(_real(each) for each, _ in values)
        if numeric:
            self.check_operands(operation, values, kind)
        with self.unshared(target, operation.operands):
            if numeric and operation.name == "floordiv" and not _whole(kind):
                result = self.floor_quotient(kind, expression, operation)
            else:
                result = super().lower_expr(kind, expression)
        if numeric and _real(kind):
            self.check_result(operation, values, (kind, result))
        return result

    def floor_quotient(self, kind: Any, expression: Any, operation: Operation) -> Any:
        """For arrays Numba takes floor(a / b), by which 1 // 0.1 is 10. For numbers it gives 9."""
        kinds, values = zip(*map(self.read, operation.operands), strict=True)
        if expression.op != "call" and (in_lanes(kind) or not isinstance(kind, types.Array)):
            return super().lower_expr(kind, expression)
        in_place = expression.op == "inplace_binop" and isinstance(kinds[0], types.Array)
        if expression.op == "call" or (kind.layout == "F" and not in_place):
            handover.doubt(self.builder)
            return super().lower_expr(kind, expression)
        context, both = self.context, types.Tuple(kinds)
        callee = context.typing_context.resolve_value_type(_FLOOR_QUOTIENTS[in_place])
        signature = context.typing_context.resolve_function_type(callee, (both,), {})
        operands = context.make_tuple(self.builder, both, values)
        result = context.get_function(callee, signature)(self.builder, [operands])
        return context.cast(self.builder, result, signature.return_type, kind)

    def check_operands(self, operation: Operation, values: list[Value], kind: Any) -> None:
        home, name, operands = operation
        parts = [self.origins[operand] for operand in operands]
        origin = combined(name, parts)
        numpy, whole = home == "numpy" or origin.numpy, all(_whole(k) for k, _ in values)
        if name in ARITHMETIC | UNARY and all(part.boolean for part in parts):
            self.check_booleans(name, origin._replace(python=origin.python and not numpy), values)
        if name in _DIVISIONS and not numpy:
            refusal = (ZeroDivisionError, "division by zero") if origin.python else None
            self.doubt(_is_zero, values[1], error=refusal)
        rounds = name in _ROUNDING and home != "numpy" and _whole(kind)
        if rounds and not whole:
            self.check_finite(values[0])
        if rounds or name == "convert":
            self.check_store(values[0], kind, converting=True)
        if whole:
            self.check_whole(name, numpy, origin, values)
        elif _may_invert(name, values[-1][0]):
            self.doubt(lambda a, n: a.equals(0) & (n < 0), *values[:2])  # Numba raises, NumPy not

    def check_lost(self, operation: Operation, call: Any) -> None:
        """Numba's `median` passes over a NaN, and its `clip` over one in a limit."""
        method = isinstance(self.typeof(call.func.name), types.BoundFunction)
        first = {"median": 0, "clip": 0 if method else 1}.get(operation.name)
        if first is not None:
            for value in map(self.read, [*call.args[first:], *dict(call.kws).values()]):
                if _real(value[0]) and not _whole(value[0]):
                    self.doubt(Number.lost, value)

    def check_booleans(self, name: str, origin: Origin, values: list[Value]) -> None:
        """NumPy adds them with `or` and refuses to subtract them. Python counts them as 0 and 1."""
        proper = all(element(kind) == types.boolean for kind, _ in values)
        arrays = any(isinstance(kind, types.Array) for kind, _ in values)
        if name == "invert":
            self.assume(origin.numpy_if if proper else None)
        elif origin.python or name == "abs" or (name in ("add", "mul") and proper and arrays):
            pass
        elif name == "add" and not arrays:
            self.doubt(lambda a, b: ~(a * b).equals(0), *values)
        elif name in ("sub", "neg") and not arrays:
            handover.excuse(self.builder)
        elif name != "mul" or arrays:
            handover.doubt(self.builder)

    def check_whole(self, name: str, numpy: bool, origin: Origin, values: list[Value]) -> None:
        """NumPy's whole numbers wrap round, as Numba's do. Python's grow."""
        if name in ("lshift", "rshift"):
            self.doubt(lambda count: (count < 0) | (count > 63), values[1])
        if name in ("floordiv", "divmod") and any(isinstance(k, types.Array) for k, _ in values):
            self.doubt(lambda a: a <= -_TOO_LARGE, values[0])
        elif name in ("floordiv", "divmod"):
            self.doubt(lambda a, b: (a <= -_TOO_LARGE) & b.equals(-1), *values)
        if name == "pow" and len(values) == 2:
            self.check_power(numpy, *values)
        elif not numpy and origin.bits > 62 and name in _GROWING:
            self.doubt(lambda *both: abs(_GROWING[name](*both)) >= _TOO_LARGE, *values)

    def check_power(self, numpy: bool, base: Value, exponent: Value) -> None:
        refusal = (ValueError, _POWER) if numpy else None
        self.doubt(lambda exponent: exponent < 0, exponent, error=refusal)
        if all(isinstance(kind, types.Array) for kind, _ in (base, exponent)):
            return  # it wraps round as NumPy's does
        self.doubt(lambda a, n: abs(a) ** n >= 2.0**63, base, exponent, error=refusal)

    def check_result(self, operation: Operation, values: list[Value], result: Value) -> None:
        home, name, operands = operation
        origin = combined(name, [self.origins[operand] for operand in operands])
        if origin.bits > 62 and "nsw" in getattr(result[1], "flags", ()):
            # Numba promises LLVM that it cannot wrap round, and LLVM drops tests on that promise.
            result[1].flags.remove("nsw")
        if home == "math" and name in _DOMAINS:
            outside = functools.partial(_outside_domain, name)
            self.doubt(outside, result, *values, error=(ValueError, "math domain error"))
        elif name == "pow" and home != "numpy" and not origin.numpy and not _whole(result[0]):
            self.doubt(functools.partial(_outside_domain, name), result, *values)
        elif name in ARITHMETIC | UNARY and (narrow := origin.narrow):
            for value in (result, *values):
                if _whole(value[0]) and element(value[0]) != narrow:
                    self.doubt(functools.partial(_beyond, narrow), value)

    def check_finite(self, value: Value) -> None:
        self.doubt(Number.lost, value, error=(ValueError, "cannot convert NaN to an integer"))
        message = "cannot convert infinity to an integer"
        self.doubt(_is_infinite, value, error=(OverflowError, message))

    def check_store(self, value: Value, target: Any, converting: bool = False) -> None:
        """A float, or a wider integer, may be none of the target's whole numbers."""
        wanted = element(getattr(target, "array_type", target))
        if isinstance(value[0], types.BaseTuple):
            parts = cgutils.unpack_tuple(self.builder, value[1], len(value[0]))
            for part in zip(value[0], parts, strict=True):
                self.check_store(part, target)
        elif isinstance(wanted, types.Integer) and _real(value[0]):
            given = element(value[0])
            if not _whole(given) or (not converting and given not in (wanted, types.boolean)):
                self.doubt(functools.partial(_beyond, wanted), value)

    def assume(self, condition: frozenset[int] | None) -> None:
        """The code is right only for NumPy's numbers. Its callers answer for its arguments."""
        if condition is None:
            handover.doubt(self.builder)
        else:
            summary = self.metadata["origins"]
            self.metadata["origins"] = summary._replace(assumed=summary.assumed | condition)

    def output_of(self, expression: Any, operation: Operation) -> tuple[Any, Operation]:
        """The array that an operation writes into, if any, and the operation on its inputs."""
        target, operands = None, operation.operands
        if expression.op == "inplace_binop":
            target = operands[0]
        elif operation.home == "numpy":
            function = getattr(self.typeof(expression.func.name), "typing_key", None)
            inputs = 2 if function is np.dot else getattr(function, "nin", len(operands))
            target = dict(expression.kws).get("out", next(iter(operands[inputs:]), None))
            operation = operation._replace(operands=operands[:inputs])
        is_array = target is not None and isinstance(self.typeof(target.name), types.Array)
        return target if is_array else None, operation

    @contextlib.contextmanager
    def unshared(self, target: Any, sources: list[Any], even_itself: bool = False) -> Any:
        """NumPy reads before it writes, so an input that overlaps the target is copied."""
        context, builder, held = self.context, self.builder, []
        for source in sources if target is not None else ():
            kind, value = self.read(source)
            if (source.name == target.name and not even_itself) or not isinstance(
                kind, types.Array
            ):
                continue
            chosen = cgutils.alloca_once_value(builder, value)
            extents = *self.extent(*self.read(target)), *self.extent(kind, value)
            overlap = arrayobj.extents_may_overlap(context, builder, *extents)
            with cgutils.if_unlikely(builder, overlap):
                fresh = kind.copy(layout="F" if kind.layout == "F" else "C")
                builder.store(arrayobj._array_copy(context, builder, fresh(kind), [value]), chosen)
            self.replaced[source.name] = builder.load(chosen)
            held.append((overlap, kind, self.replaced[source.name]))
        yield
        self.replaced.clear()
        for overlap, kind, copy in held:
            with cgutils.if_unlikely(builder, overlap):
                self.decref(kind, copy)

    def extent(self, kind: Any, value: Any) -> Any:
        context, builder = self.context, self.builder
        array = context.make_array(kind)(context, builder, value)
        shape, strides = (cgutils.unpack_tuple(builder, t) for t in (array.shape, array.strides))
        return arrayobj.get_array_memory_extents(
            context, builder, kind, array, shape, strides, array.data
        )


_GROWING: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "neg": abs,
    "abs": abs,
    "lshift": lambda value, count: value * 2.0**count,
}


def _picks(index: Any) -> bool:
    """Whether an index holds an array. For slices, Numba itself minds an overlap."""
    parts = index if isinstance(index, types.BaseTuple) else [index]
    return any(isinstance(part, types.Array) for part in parts)


def _slices(index: Any) -> bool:
    parts = index if isinstance(index, types.BaseTuple) else [index]
    return all(isinstance(part, types.SliceType | types.Integer) for part in parts)


def _is_zero(value: Number) -> Number:
    return value.equals(0)


def _is_infinite(value: Number) -> Number:
    return abs(value).equals(math.inf)


def _beyond(kind: Any, value: Number) -> Number:
    return ~((value >= float(kind.minval)) & (value < float(kind.maxval + 1)))


def _outside_domain(name: str, result: Number, first: Number, *others: Number) -> Number:
    """A NaN that no argument brought, or a pole. An overflow is left as infinity."""
    outside = functools.reduce(operator.and_, (~x.lost() for x in (first, *others)), result.lost())
    if name in _POLES:
        return outside | (_is_infinite(result) & (first < math.inf))
    if name in ("pow", "gamma"):
        return outside | (_is_infinite(result) & first.equals(0))
    return outside
