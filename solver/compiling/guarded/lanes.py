"""A Numba type that holds a number for each of several runs, as one of LLVM's generic vectors.

The plainest operations are vector instructions. Any other takes Numba's own code for a single
number through each lane, so a run has the same bits in a lane as alone. The type has no `bool`
and is no index, so a kernel whose path depends on its data does not compile for it.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.imputils import lower_builtin, lower_cast
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import models, register_model

from gridloop.solver.compiling.emitting import lane_by_lane, llvm_call, spread
from gridloop.solver.compiling.kernel import WIDTH

_NUMBER = types.Integer, types.Float, types.Boolean


class Lanes(types.Type):
    def __init__(self, number: Any) -> None:
        self.number = types.unliteral(number)
        super().__init__(f"lanes({self.number})")

    def unify(self, context: Any, other: Any) -> Any:
        """A plain number joins it, so that `total = 0.0; total += value` compiles."""
        number = is_value(other) and context.unify_pairs(self.number, number_of(other))
        return Lanes(number) if number else None

    def can_convert_from(self, context: Any, other: Any) -> Any:
        found = context.can_convert(number_of(other), self.number) if is_value(other) else None
        return None if found is None else max(found, Conversion.safe)


def is_value(kind: Any) -> bool:
    return isinstance(kind, (Lanes, *_NUMBER))


def number_of(kind: Any) -> Any:
    return kind.number if isinstance(kind, Lanes) else types.unliteral(kind)


def in_lanes(kind: Any) -> bool:
    """Whether it is `Lanes`, or an array of them."""
    return isinstance(getattr(kind, "dtype", kind), Lanes)


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    """In memory it is packed, since Numba's own allocations do not align a vector."""

    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(manager[kind.number].get_value_type(), WIDTH))

    def get_data_type(self) -> Any:
        return ir.LiteralStructType([self.be_type], packed=True)

    def as_data(self, builder: Any, value: Any) -> Any:
        return builder.insert_value(self.get_data_type()(ir.Undefined), value, 0)

    def from_data(self, builder: Any, value: Any) -> Any:
        return builder.extract_value(value, 0)


@lower_cast(types.Number, Lanes)
@lower_cast(types.Boolean, Lanes)
@lower_cast(types.IntegerLiteral, Lanes)
@lower_cast(types.BooleanLiteral, Lanes)
def _spread(context: Any, builder: Any, given: Any, wanted: Lanes, value: Any) -> Any:
    return spread(builder, context.cast(builder, value, given, wanted.number))


@lower_cast(Lanes, Lanes)
def _convert(context: Any, builder: Any, given: Lanes, wanted: Lanes, value: Any) -> Any:
    kind, old, new = context.get_value_type(wanted), given.number, wanted.number
    if value.type == kind:
        return value
    if old == types.boolean:
        return builder.select(value, kind([1] * WIDTH), kind(None))
    return lane_by_lane(builder, kind, [value], lambda each: context.cast(builder, *each, old, new))


_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_ON_FLOATS = {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv", "neg": "fneg"}
_ON_BITS = {"and_": "and_", "or_": "or_", "xor": "xor"}
_ON_WORDS = _ON_BITS | {"add": "add", "sub": "sub", "lshift": "shl", "rshift": "lshr"}


def _instruction(builder: Any, name: str, number: Any, values: Any) -> Any:
    """The vector instruction for an operation on one type of number, if there is one."""
    table = {types.float64: _ON_FLOATS, types.boolean: _ON_BITS | {"not_": "not_"}}
    table |= {types.uint64: _ON_WORDS, types.int64: _ON_WORDS | {"rshift": "ashr", "mul": "mul"}}
    if name in table.get(number, ()):
        return getattr(builder, table[number][name])(*values)
    if number == types.int64 and name in _COMPARISONS:
        return builder.icmp_signed(_COMPARISONS[name], *values)
    if number != types.float64:
        return None
    if name in ("ne", "isnan"):
        return builder.fcmp_unordered("!=", values[0], values[-1])
    if name in _COMPARISONS:
        return builder.fcmp_ordered(_COMPARISONS[name], *values)
    if name in ("abs", "absolute", "fabs", "sqrt"):
        return llvm_call(builder, "sqrt" if name == "sqrt" else "fabs", *values)
    return values[0] if name == "float" else None


def _for_numbers(context: Any, function: Any, kinds: Any) -> tuple[Any, Any]:
    callee = context.resolve_value_type(function)
    return callee, context.resolve_function_type(callee, tuple(map(number_of, kinds)), {})


def _extend(function: Any, plain: Any) -> None:
    """Let `function` take lanes, and do in each what `plain` does to numbers."""

    class _Typing(AbstractTemplate):
        key = function

        def generic(self, kinds: Any, keywords: Any) -> Any:
            if keywords or not all(map(is_value, kinds)) or not any(map(in_lanes, kinds)):
                return None
            _, found = _for_numbers(self.context, plain, kinds)
            if found is None or not is_value(found.return_type):
                return None
            wanted = (
                found.args
                if len(found.args) == len(kinds) and all(map(is_value, found.args))
                else map(number_of, kinds)
            )
            return Lanes(found.return_type)(*map(Lanes, wanted))

    # As a decorator it would read `function.__module__`, which NumPy 2.0's ufuncs lack.
    infer_global(function, types.Function(_Typing))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, first = context.get_value_type(signature.return_type), signature.args[0]
        if all(other == first for other in signature.args):
            result = _instruction(builder, plain.__name__, first.number, values)
            if result is not None and result.type == kind:
                return result
        callee, found = _for_numbers(context.typing_context, plain, signature.args)
        single = context.get_function(callee, found)
        folded = len(found.args) == 1 and isinstance(found.args[0], types.BaseTuple)

        def one(numbers: Any) -> Any:
            return single(
                builder,
                [context.make_tuple(builder, found.args[0], numbers)] if folded else numbers,
            )

        return lane_by_lane(builder, kind, values, one)

    for count in (1, 2, 3, 4):
        lower_builtin(function, *[Lanes] * count)(emit)


_ARITHMETIC = [
    "add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and_", "or_", "xor", "lshift",
    "rshift",
]  # fmt: skip
_MATH = [
    "sqrt", "exp", "expm1", "log", "log1p", "log2", "log10", "sin", "cos", "tan", "sinh", "cosh",
    "tanh", "hypot", "fabs", "floor", "ceil", "trunc", "copysign", "isnan", "isinf", "isfinite",
    "degrees", "radians",
]  # fmt: skip
_NUMPY = [
    "abs", "sign", "square", "power", "minimum", "maximum", "fmin", "fmax", "rint", "arcsin",
    "arccos", "arctan", "arctan2", "deg2rad", "rad2deg", "logical_and", "logical_or", "logical_not",
]  # fmt: skip
IN_PLACE = {getattr(operator, f"i{n.strip('_')}"): getattr(operator, n) for n in _ARITHMETIC}
ELEMENTWISE = [
    *(getattr(operator, name) for name in (*_ARITHMETIC, *_COMPARISONS, "neg", "pos", "invert")),
    *(getattr(np, name) for name in (*_MATH, *_NUMPY)),
    abs,
]
_SCALAR = [
    getattr(math, n) for n in (*_MATH, "asin", "acos", "atan", "atan2", "erf", "erfc", "pow")
]

for _function in (*ELEMENTWISE, *_SCALAR, operator.not_, min, max, float, int, round):
    _extend(_function, _function)
for _function, _plain in IN_PLACE.items():
    _extend(_function, _plain)
