"""NumPy's array expressions on arrays of lanes, so that users' kernels gain lanes as they are."""

import functools
import operator
from typing import Any

import numpy as np
from numba import extending, types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import _empty_nd_impl, load_item, store_item

from gridloop.solver.compiling.guarded.lanes import (
    ELEMENTWISE,
    IN_PLACE,
    Lanes,
    in_lanes,
    is_value,
    number_of,
)
from gridloop.solver.compiling.guarded.primitives import fill, where

overload = functools.partial(extending.overload, strict=False, jit_options={"error_model": "numpy"})

# NumPy's sum and product of boolean arrays are boolean. Numba's, of single values, are numbers.
_LOGICAL = {operator.add: operator.or_, operator.mul: operator.and_}


def _is_array(kind: Any) -> bool:
    return isinstance(kind, types.Array)


def _element(kind: Any) -> Any:
    return kind.dtype if _is_array(kind) else kind


def _broadcast(context: Any, builder: Any, kinds: Any, values: Any, ndim: int) -> list[Any]:
    one = cgutils.intp_t(1)
    shape = [one] * ndim
    for kind, value in zip(kinds, values, strict=True):
        if _is_array(kind):
            own = cgutils.unpack_tuple(
                builder, context.make_array(kind)(context, builder, value).shape
            )
            for axis, length in enumerate(own, ndim - kind.ndim):
                shape[axis] = builder.select(
                    builder.icmp_signed("==", shape[axis], one), length, shape[axis]
                )
                fits = [builder.icmp_signed("==", length, other) for other in (one, shape[axis])]
                with cgutils.if_unlikely(builder, builder.not_(builder.or_(*fits))):
                    message = "unable to broadcast arrays of different sizes"
                    context.call_conv.return_user_exc(builder, ValueError, (message,))
    return shape


def _pointer(context: Any, builder: Any, kind: Any, value: Any, indices: Any) -> Any:
    array = context.make_array(kind)(context, builder, value)
    pairs = zip(
        cgutils.unpack_tuple(builder, array.shape), indices[len(indices) - kind.ndim :], strict=True
    )
    at = [builder.select(builder.icmp_signed("==", n, n.type(1)), n.type(0), i) for n, i in pairs]
    return cgutils.get_item_pointer(context, builder, kind, array, at)


def mapping(function: Any, in_place: bool = False) -> Any:
    """An intrinsic that applies a function to each element of a tuple of arrays and numbers."""

    def typed(typing: Any, operands: Any) -> Any:
        kinds = tuple(operands)
        logical = all(number_of(_element(kind)) == types.boolean for kind in kinds)
        callee = typing.resolve_value_type(
            _LOGICAL.get(function, function) if logical else function
        )
        found = typing.resolve_function_type(callee, tuple(map(_element, kinds)), {})
        if found is None or not is_value(found.return_type):
            return None
        ndim = max(kind.ndim for kind in kinds if _is_array(kind))
        result = kinds[0] if in_place else types.Array(found.return_type, ndim, "C")

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = cgutils.unpack_tuple(builder, arguments[0])
            shape = _broadcast(context, builder, kinds, values, ndim)
            if in_place:
                context.nrt.incref(builder, result, out := values[0])
            else:
                out = _empty_nd_impl(context, builder, result, shape)._getvalue()
            with cgutils.loop_nest(builder, shape, cgutils.intp_t) as indices:
                given = []
                for kind, value, wanted in zip(kinds, values, found.args, strict=True):
                    if _is_array(kind):
                        at = _pointer(context, builder, kind, value, indices)
                        value = load_item(context, builder, kind, at)
                    given.append(context.cast(builder, value, _element(kind), wanted))
                value = context.get_function(callee, found)(builder, given)
                value = context.cast(builder, value, found.return_type, result.dtype)
                store_item(
                    context,
                    builder,
                    result,
                    value,
                    _pointer(context, builder, result, out, indices),
                )
            return out

        return result(operands), emit

    return intrinsic(typed)


def assign(context: Any, builder: Any, kinds: Any, values: Any) -> None:
    """target[...] = source, for two arrays. Numba's own takes seconds to compile."""
    (target, source), one = kinds, cgutils.intp_t(1)
    shape, given = (
        cgutils.unpack_tuple(builder, context.make_array(kind)(context, builder, value).shape)
        for kind, value in zip(kinds, values, strict=True)
    )
    for axis in range(-source.ndim, 0):
        fits = [builder.icmp_signed("==", given[axis], other) for other in (one, shape[axis])]
        with cgutils.if_unlikely(builder, builder.not_(builder.or_(*fits))):
            message = "cannot assign an array to a slice of another size"
            context.call_conv.return_user_exc(builder, ValueError, (message,))
    with cgutils.loop_nest(builder, shape, cgutils.intp_t) as indices:
        into, out_of = (
            _pointer(context, builder, *each, indices) for each in zip(kinds, values, strict=True)
        )
        value = context.cast(
            builder, load_item(context, builder, source, out_of), source.dtype, target.dtype
        )
        store_item(context, builder, target, value, into)


def _extend(function: Any, each: Any, in_place: bool = False) -> None:
    mapped = mapping(each, in_place)
    by_count = {
        1: lambda a: mapped((a,)),
        2: lambda a, b: mapped((a, b)),
        3: lambda a, b, c: mapped((a, b, c)),
    }

    def choose(*kinds: Any) -> Any:
        fits = all(is_value(_element(kind)) for kind in kinds)
        writes = _is_array(kinds[0]) and in_lanes(kinds[0]) and kinds[0].mutable
        if fits and any(map(_is_array, kinds)) and any(map(in_lanes, kinds)):
            return by_count.get(len(kinds)) if writes or not in_place else None
        return None

    # The target puts it before Numba's own rule for +=, which would raise.
    overload(function, target="cpu" if in_place else "generic")(choose)


for _function in ELEMENTWISE:
    _extend(_function, _function)
for _function, _plain in IN_PLACE.items():
    _extend(_function, _plain, in_place=True)
_extend(np.where, where)


@overload(np.size)
def _size(a: Any) -> Any:
    return (lambda a: 1) if isinstance(a, Lanes) else None


@overload(np.clip)
def _clip(a: Any, a_min: Any, a_max: Any) -> Any:
    def clip(a: Any, a_min: Any, a_max: Any) -> Any:
        raised = np.where(a < a_min, a_min, a)
        return np.where(raised > a_max, a_max, raised)

    return clip if _is_array(a) and in_lanes(a) else None


@overload(np.sum)
def _sum(a: Any) -> Any:
    def total(a: Any) -> Any:
        result = 0
        for value in a.flat:
            result += value
        return result

    return total if _is_array(a) and in_lanes(a) and (a.ndim == 1 or a.layout == "C") else None


@intrinsic
def _room(_typing: Any, shape: Any) -> Any:
    kind = types.Array(Lanes(types.float64), len(shape), "C")

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lengths = cgutils.unpack_tuple(builder, arguments[0])
        return _empty_nd_impl(context, builder, kind, lengths)._getvalue()

    return kind(shape), emit


@overload(np.array)
@overload(np.asarray)
def _array(values: Any) -> Any:
    def of_sequence(values: Any) -> Any:
        array = _room((len(values),))
        for i, value in enumerate(values):
            array[i] = value
        return array

    floats = Lanes(types.float64)
    if values == floats:
        return lambda values: np.array((values,))
    listed = isinstance(values, types.List | types.UniTuple)
    return of_sequence if listed and values.dtype == floats else None


@overload(np.zeros_like)
@overload(np.empty_like)
def _zeros_like(a: Any) -> Any:
    def zeros(a: Any) -> Any:
        array = _room(a.shape)
        fill(array, 0.0)
        return array

    return zeros if _is_array(a) and a.dtype == Lanes(types.float64) else None
