"""Numba's versions of `blocks/kernels/lanes.py`, and of `copy`, `fill` and `product`."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gridloop.solver.compiling import products
from gridloop.solver.compiling.emitting import (
    WORD,
    choose,
    copy_words,
    counter,
    counting,
    lane_by_lane,
    with_lane,
)
from gridloop.solver.compiling.guarded.lanes import (
    Lanes,
    in_lanes,
    is_value,
    number_of,
)
from gridloop.solver.compiling.guarded.native import SelfType, array_at
from gridloop.solver.compiling.kernel import WIDTH

_WORDS = types.float64, types.int64


def _contiguous(*kinds: Any) -> bool:
    return all(isinstance(kind, types.Array) and kind.layout == "C" for kind in kinds)


@intrinsic
def copy(typing: Any, target: Any, source: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        to, of = (
            context.make_array(k)(context, builder, a)
            for k, a in zip(signature.args, arguments, strict=True)
        )
        alike = target.dtype == source.dtype and number_of(source.dtype) in _WORDS
        if alike and _contiguous(source):
            width, steps = (WIDTH, (WIDTH,)) if in_lanes(source) else (1, (4, 1))
            copy_words(builder, to.data, of.data, builder.mul(to.nitems, WORD(width)), steps)
            return context.get_dummy_value()
        with counting(builder, counter(builder), to.nitems) as i:
            at = (
                builder.gep(of.data, [i])
                if _contiguous(source)
                else cgutils.get_item_pointer(context, builder, source, of, [i])
            )
            value = context.unpack_value(builder, source.dtype, at)
            value = context.cast(builder, value, source.dtype, target.dtype)
            context.pack_value(builder, target.dtype, value, builder.gep(to.data, [i]))
        return context.get_dummy_value()

    readable = _contiguous(source) or (isinstance(source, types.Array) and source.ndim == 1)
    fits = _contiguous(target) and target.mutable and readable
    return (
        (types.none(target, source), emit)
        if fits and typing.can_convert(source.dtype, target.dtype)
        else None
    )


@intrinsic
def fill(typing: Any, target: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(target)(context, builder, arguments[0])
        with cgutils.for_range(builder, array.nitems) as loop:
            context.pack_value(
                builder, target.dtype, arguments[1], builder.gep(array.data, [loop.index])
            )
        return context.get_dummy_value()

    fits = _contiguous(target) and target.mutable and typing.can_convert(value, target.dtype)
    return (types.none(target, target.dtype), emit) if fits else None


@intrinsic
def product(_typing: Any, out: Any, how: Any, A: Any, B: Any) -> Any:
    kinds = out, A, B
    if not all(isinstance(k, types.Array) and number_of(k.dtype) == types.float64 for k in kinds):
        return None
    if not out.mutable or out.layout == "F" or (not in_lanes(out) and any(map(in_lanes, kinds))):
        return None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = zip(kinds, (arguments[0], *arguments[2:]), strict=True)
        products.emit(builder, arguments[1], [factor(context, builder, *each) for each in given])
        return context.get_dummy_value()

    return types.none(out, types.int64, A, B), emit


def factor(context: Any, builder: Any, kind: Any, value: Any) -> products.Factor:
    array, unit = context.make_array(kind)(context, builder, value), WIDTH if in_lanes(kind) else 1
    strides = [builder.ashr(s, WORD(3)) for s in cgutils.unpack_tuple(builder, array.strides)]
    if kind.layout == "A":
        with cgutils.if_unlikely(builder, builder.icmp_signed("!=", strides[-1], WORD(unit))):
            context.call_conv.return_user_exc(builder, AssertionError)
    if kind.layout != "F" or kind.ndim == 1:
        strides[-1] = WORD(unit)
    shape = cgutils.unpack_tuple(builder, array.shape)
    return products.Factor(array.data, shape, strides, in_lanes(kind))


def _like(model: Any, number: Any) -> Any:
    return Lanes(number) if in_lanes(model) else number


@intrinsic
def where(typing: Any, condition: Any, a: Any, b: Any) -> Any:
    if not all(map(is_value, (condition, a, b))):
        return None
    kind = typing.unify_pairs(number_of(a), number_of(b))
    kind = Lanes(kind) if any(map(in_lanes, (condition, a, b))) else kind
    signature = kind(_like(condition, types.boolean), kind, kind)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return choose(builder, *values)

    return signature, emit


def _vote(comparison: str, bits: int) -> Any:
    def typed(_typing: Any, condition: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            if not in_lanes(condition):
                return values[0]
            word = ir.IntType(WIDTH)
            return builder.icmp_unsigned(comparison, builder.bitcast(values[0], word), word(bits))

        return types.boolean(_like(condition, types.boolean)), emit

    return intrinsic(typed)


anywhere, everywhere = _vote("!=", 0), _vote("==", -1)


@intrinsic
def look_up(_typing: Any, table: Any, index: Any) -> Any:
    result = _like(index, table.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(table)(context, builder, values[0]).data

        def entry(indices: Any) -> Any:
            return builder.load(builder.gep(data, indices))

        if not in_lanes(index):
            return entry(values[1:])
        return lane_by_lane(builder, context.get_value_type(result), values[1:], entry)

    return (result(table, _like(index, types.int64)), emit) if not in_lanes(table) else None


@intrinsic
def lane_count(_typing: Any, value: Any) -> Any:
    return types.int64(value), lambda *_: WORD(WIDTH if in_lanes(value) else 1)


@intrinsic
def lanes_where(_typing: Any, condition: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = ir.IntType(WIDTH if in_lanes(condition) else 1)
        return builder.zext(builder.bitcast(values[0], bits), WORD)

    return types.int64(_like(condition, types.boolean)), emit


@intrinsic
def first_lane(_typing: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.true_bit)

    return types.int64(types.int64), emit


@intrinsic
def lane_of(_typing: Any, vector: Any, lane: Any) -> Any:
    kind = vector.copy(dtype=number_of(vector.dtype), layout="A")

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = context.make_array(vector)(context, builder, values[0])
        view = context.make_array(kind)(context, builder)
        data = builder.gep(builder.bitcast(given.data, view.data.type), values[1:])
        context.populate_array(
            view,
            data=data,
            shape=given.shape,
            strides=given.strides,
            itemsize=WORD(8),
            meminfo=None,
        )
        return view._getvalue()

    return kind(vector, types.int64), emit


@intrinsic
def pick(_typing: Any, value: Any, lane: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values) if in_lanes(value) else values[0]

    return number_of(value)(value, types.int64), emit


@intrinsic
def put(_typing: Any, value: Any, lane: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, at, new = values
        if not in_lanes(value):
            return new
        return with_lane(builder, vector, at, new)

    return value(value, types.int64, number_of(value)), emit


@intrinsic
def narrow(_typing: Any, thing: Any) -> Any:
    if isinstance(thing, SelfType):
        return thing.narrowed()(thing), lambda context, builder, _, values: values[0]
    kind = thing.copy(dtype=number_of(thing.dtype))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = context.make_array(thing)(context, builder, values[0])
        shape = cgutils.unpack_tuple(builder, given.shape)
        return array_at(context, builder, kind, given.data, shape)

    return (kind(thing), emit) if _contiguous(thing) else None


def _reinterpreting(number: Any) -> Any:
    def typed(_typing: Any, value: Any) -> Any:
        result = _like(value, number)
        return result(value), lambda context, builder, _, values: builder.bitcast(
            *values, context.get_value_type(result)
        )

    return intrinsic(typed)


as_float, as_bits = _reinterpreting(types.float64), _reinterpreting(types.int64)
