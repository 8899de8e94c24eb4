"""The pointer work of the compiled engine. No block ever sees it.

In compiled code `self` is the address of a table that holds each array's address and shape, as
`Kernel.table` lays it out. Reading an attribute builds an array view from the table.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, typeof, types
from numba.core import cgutils, errors
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model

from gridloop.solver.compiling.attributes import Fixed, Held, Method, Unusable
from gridloop.solver.compiling.guarded.lanes import Lanes
from gridloop.solver.compiling.kernel import Data, positions

_WORD = ir.IntType(64)


class SelfType(types.Type):
    """`members` maps each attribute to its Data, or to a Method or Fixed of jitted functions.

    A part is the same table, in which `scope` comes before each name.
    """

    def __init__(self, name: str, members: dict[str, Any], scope: str = "") -> None:
        self.members, self.scope = members, scope
        self.positions = positions(members)
        super().__init__(name)

    def narrowed(self) -> "SelfType":
        """The same table, read with plain numbers in place of lanes."""
        plain = {
            name: member._replace(lanes=False) if isinstance(member, Data) else member
            for name, member in self.members.items()
        }
        return self if plain == self.members else SelfType(f"narrow_{self.name}", plain, self.scope)


class _BoundMethod(types.BoundFunction):
    def __init__(self, dispatcher: Any, this: SelfType) -> None:
        self.function, self.this = typeof(dispatcher), this
        self.typing_key = dispatcher
        types.Opaque.__init__(self, f"{this}.{dispatcher.__name__}")

    @property
    def key(self) -> Any:
        return self.function, self.this

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        return self.function.get_call_type(context, (self.this, *arguments), keywords).as_method()

    def get_impl_key(self, signature: Any) -> Any:
        return self.function.dispatcher.get_overload(signature.args)


@register_model(SelfType)
@register_model(_BoundMethod)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):
    key = SelfType

    def generic_resolve(self, this: SelfType, name: str) -> Any:
        member = this.members.get(this.scope + name)
        if isinstance(member, Held):
            return SelfType(f"{this.name}_{name}", this.members, f"{this.scope}{name}.")
        if isinstance(member, Data):
            number = from_dtype(np.dtype(member.dtype))
            number = Lanes(number) if member.lanes else number
            if not member.ndim:
                return number
            return types.Array(number, member.ndim, "C", readonly=not member.writable)
        if isinstance(member, Method):
            return _BoundMethod(member.function, this)
        if isinstance(member, Fixed):
            return self.context.resolve_value_type(member.value)
        if isinstance(member, Unusable):
            raise errors.TypingError(
                f"self.{name} is {member.description}; declare the numbers needed with Derived"
            )
        raise errors.TypingError(f"self.{name} is not declared")


@lower_getattr_generic(SelfType)
def _read(context: Any, builder: Any, this: SelfType, table: Any, name: str) -> Any:
    member = this.members[this.scope + name]
    if isinstance(member, Held):
        return table
    kind = context.typing_context.resolve_getattr(this, name)
    if isinstance(member, Fixed):
        if isinstance(kind, types.Callable):
            return context.get_dummy_value()
        return context.get_constant_generic(builder, kind, member.value)

    def entry(index: int) -> Any:
        word = builder.load(builder.gep(table, [_WORD(this.positions[this.scope + name] + index)]))
        # Tables never change, so the compiler may keep an entry in a register.
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word

    number = kind.dtype if member.ndim else kind
    address = builder.inttoptr(entry(0), context.get_data_type(number).as_pointer())
    if not member.ndim:
        return context.unpack_value(builder, number, address)
    shape = [entry(1 + axis) for axis in range(member.ndim)]
    return array_at(context, builder, kind, address, shape)


def array_at(context: Any, builder: Any, kind: Any, address: Any, shape: list[Any]) -> Any:
    """A contiguous view of memory that something else keeps alive."""
    element = context.get_data_type(kind.dtype)
    strides = [_WORD(context.get_abi_sizeof(element))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array, data = (
        context.make_array(kind)(context, builder),
        builder.bitcast(address, element.as_pointer()),
    )
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


@intrinsic
def call_kernel(_context: Any, entry: Any, table: Any) -> Any:
    """Call a kernel by address in Numba's own convention, so that its exceptions pass through."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention = context.call_conv
        function_type = convention.get_function_type(types.none, (types.int64,))
        function = builder.inttoptr(arguments[0], function_type.as_pointer())
        status, _ = convention.call_function(
            builder, function, types.none, (types.int64,), arguments[1:]
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64), emit
