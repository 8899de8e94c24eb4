"""`@`, `dot`, `solve` and `inv` on floats, for one run or in lanes, with the same bits either way.

Numba's own take seconds to compile. The guards put these in their place, and for any other type of
number these hand the call back.
"""

import operator
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import _array_copy, _empty_nd_impl

from gridloop.blocks.kernels.linalg import SET
from gridloop.solver.compiling import products
from gridloop.solver.compiling.corners import handover
from gridloop.solver.compiling.emitting import WORD
from gridloop.solver.compiling.guarded.lanes import Lanes, in_lanes, number_of
from gridloop.solver.compiling.guarded.primitives import factor


def _floats(*kinds: Any) -> bool:
    arrays = all(isinstance(kind, types.Array) and kind.ndim in (1, 2) for kind in kinds)
    return arrays and all(number_of(kind.dtype) == types.float64 for kind in kinds)


def _handed_back(typing: Any, function: Any, *kinds: Any) -> Any:
    callee = typing.resolve_value_type(function)
    found = typing.resolve_function_type(callee, kinds, {})

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_function(callee, found)(builder, arguments)

    return found and (found.return_type(*found.args), emit)


def _element(*kinds: Any) -> Any:
    return Lanes(types.float64) if any(map(in_lanes, kinds)) else types.float64


def _shape(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    return list(
        cgutils.unpack_tuple(builder, context.make_array(kind)(context, builder, value).shape)
    )


def _require(context: Any, builder: Any, a: Any, b: Any, kind: type, message: str) -> None:
    with cgutils.if_unlikely(builder, builder.icmp_signed("!=", a, b)):
        context.call_conv.return_user_exc(builder, kind, (message,))


def _strided(context: Any, builder: Any, kind: Any, value: Any) -> products.Factor:
    array = context.make_array(kind)(context, builder, value)
    strides = [builder.ashr(s, WORD(3)) for s in cgutils.unpack_tuple(builder, array.strides)]
    return products.Factor(
        array.data, _shape(context, builder, kind, value), strides, in_lanes(kind)
    )


def _multiplying(function: Any) -> Any:
    def matmul(typing: Any, a: Any, b: Any) -> Any:
        if not _floats(a, b):
            return _handed_back(typing, function, a, b)
        room = types.Array(_element(a, b), max(a.ndim + b.ndim - 2, 1), "C")

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            left, right = (
                _shape(context, builder, *each) for each in zip((a, b), values, strict=True)
            )
            message = "the two sides of a matrix product have sizes that do not fit"
            _require(context, builder, left[-1], right[0], ValueError, message)
            out = _empty_nd_impl(context, builder, room, left[:-1] + right[1:] or [WORD(1)])
            factors, spent = [factor(context, builder, room, out._getvalue())], []
            for kind, value in zip((a, b), values, strict=True):
                if kind.layout == "A":
                    dense = kind.copy(layout="C", readonly=False)
                    kind, value = dense, _array_copy(context, builder, dense(kind), [value])
                    spent.append((kind, value))
                factors.append(factor(context, builder, kind, value))
            if a.ndim == b.ndim == 1:  # as a matrix of one row
                factors[1] = factors[1]._replace(
                    shape=[WORD(1), *left], strides=[WORD(0), *factors[1].strides]
                )
            products.emit(builder, WORD(SET), factors, inline=False)
            result = out._getvalue()
            if a.ndim == b.ndim == 1:
                spent.append((room, result))
                result = context.unpack_value(builder, room.dtype, out.data)
            for kind, value in spent:
                context.nrt.decref(builder, kind, value)
            return result

        return (room.dtype if a.ndim == b.ndim == 1 else room)(a, b), emit

    return intrinsic(matmul)


def _solving(*kinds: Any) -> Any:
    """With no right side, it inverts."""
    result = types.Array(_element(*kinds), kinds[-1].ndim, "C")

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [_strided(context, builder, *each) for each in zip(kinds, values, strict=True)]
        A, B, failure = given[0], given[-1], np.linalg.LinAlgError
        _require(context, builder, A.shape[0], A.shape[1], failure, "the matrix must be square")
        _require(context, builder, A.shape[0], B.shape[0], ValueError, "the sizes do not fit")
        out = _empty_nd_impl(context, builder, result, B.shape)._getvalue()
        singular = products.solve(builder, _strided(context, builder, result, out), *given)
        with cgutils.if_unlikely(builder, singular):
            context.nrt.decref(builder, result, out)
            if in_lanes(result):  # single runs must show which of them fails
                handover.doubt(builder)
            context.call_conv.return_user_exc(builder, failure, ("Singular matrix",))
        return out

    return result(*kinds), emit


@intrinsic
def inv(typing: Any, a: Any) -> Any:
    return _solving(a) if _floats(a) and a.ndim == 2 else _handed_back(typing, np.linalg.inv, a)


@intrinsic
def solve(typing: Any, a: Any, b: Any) -> Any:
    fits = _floats(a, b) and a.ndim == 2
    return _solving(a, b) if fits else _handed_back(typing, np.linalg.solve, a, b)


# By the function that each replaces, and the number of its arguments.
REPLACEMENTS = {
    (operator.matmul, 2): _multiplying(operator.matmul),
    (np.dot, 2): _multiplying(np.dot),
    (np.linalg.inv, 1): inv,
    (np.linalg.solve, 2): solve,
}
