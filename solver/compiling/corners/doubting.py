"""Emits tests on the values of compiled code, written as formulas: `abs(a * b) >= 2.0**63`."""

import contextlib
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.core.ir import Assign, Del, SetItem, StaticSetItem
from numba.core.lowering import Lower
from numba.np import arrayobj

from gridloop.solver.compiling.corners import handover
from gridloop.solver.compiling.emitting import llvm_call, spread
from gridloop.solver.compiling.guarded import primitives
from gridloop.solver.compiling.guarded.lanes import Lanes, in_lanes
from gridloop.solver.compiling.kernel import WIDTH

Value = tuple[Any, Any]  # a Numba type and an LLVM value


def _instruction(name: str, *fixed: str) -> Callable[..., "Number"]:
    def emit(self: "Number", other: Any) -> "Number":
        return Number(self.builder, getattr(self.builder, name)(*fixed, *self.beside(other)))

    return emit


class Number:
    """A float or a truth value, for one run or in lanes. Its operators emit instructions."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    __add__, __sub__, __mul__ = map(_instruction, ("fadd", "fsub", "fmul"))
    __and__, __or__ = map(_instruction, ("and_", "or_"))
    __lt__, __le__, __gt__, __ge__ = (
        _instruction("fcmp_ordered", sign) for sign in ("<", "<=", ">", ">=")
    )

    def equals(self, other: Any) -> "Number":
        return _instruction("fcmp_ordered", "==")(self, other)

    def __invert__(self) -> "Number":
        return Number(self.builder, self.builder.not_(self.value))

    def __abs__(self) -> "Number":
        return Number(self.builder, llvm_call(self.builder, "fabs", self.value))

    def __pow__(self, other: Any) -> "Number":
        return Number(self.builder, llvm_call(self.builder, "pow", *self.beside(other)))

    def __rpow__(self, base: float) -> "Number":
        return Number(self.builder, ir.DoubleType()(base)) ** self

    def lost(self) -> "Number":
        return ~self.equals(self)

    def beside(self, other: Any) -> list[Any]:
        """Both values, in lanes if either is."""
        pair = [self.value, other.value if isinstance(other, Number) else ir.DoubleType()(other)]
        wide = [isinstance(value.type, ir.VectorType) for value in pair]
        return [
            spread(self.builder, value) if any(wide) and not own else value
            for value, own in zip(pair, wide, strict=True)
        ]

    def anywhere(self) -> Any:
        if not isinstance(self.value.type, ir.VectorType):
            return self.value
        word = ir.IntType(WIDTH)
        return self.builder.icmp_unsigned("!=", self.builder.bitcast(self.value, word), word(0))


def _index(access: Any) -> Any:
    static = isinstance(access, StaticSetItem) or getattr(access, "op", None) == "static_getitem"
    return access.index_var if static else access.index


def _branches(function: Any, typemap: Any) -> set[str]:
    """The variables that serve only the two branches of `where`, which may discard them."""
    readers: dict[str, list[str | None]] = defaultdict(list)  # None for any other use
    ends = set()
    for statement in (s for block in function.blocks.values() for s in block.body):
        if isinstance(statement, Del):
            continue
        target = statement.target.name if isinstance(statement, Assign) else None
        call: Any = getattr(statement, "value", None)
        chooses = getattr(call, "op", None) == "call" and _is_where(typemap[call.func.name])
        spared = {each.name for each in call.args[1:]} if chooses else set()
        ends |= spared
        for name in {each.name for each in statement.list_vars()} - spared - {target}:
            readers[name].append(None if chooses else target)
    found: set[str] = set()
    while more := {n for n in {*ends, *readers} - found if found.issuperset(readers[n])}:
        found |= more
    return found


def _is_where(kind: Any) -> bool:
    return getattr(kind, "typing_key", None) in (primitives.where, np.where)


class DoubtingLower(Lower):
    """Numba's lowering of a user's function, with the means to test values and to replace them."""

    def pre_lower(self) -> None:
        super().pre_lower()
        self.replaced: dict[str, Any] = {}  # by variable, for the present statement
        self.branches, self.in_branch = _branches(self.func_ir, self.fndesc.typemap), False

    def loadvar(self, name: str) -> Any:
        return self.replaced[name] if name in self.replaced else super().loadvar(name)

    def lower_inst(self, statement: Any) -> Any:
        access: Any = getattr(statement, "value", None)
        self.in_branch = isinstance(statement, Assign) and statement.target.name in self.branches
        if getattr(access, "op", None) in ("getitem", "static_getitem"):
            self.check_flat(access.value, _index(access))
        elif isinstance(statement, SetItem | StaticSetItem):
            self.check_flat(statement.target, _index(statement))
        super().lower_inst(statement)
        self.replaced.clear()

    def check_flat(self, flat: Any, index: Any) -> None:
        """Numba takes an index of `.flat` as it comes, though it be negative or out of range."""
        context, builder, kind = self.context, self.builder, self.typeof(flat.name)
        if not isinstance(kind, types.NumpyFlatType):
            return
        size = context.get_function(len, types.intp(kind))(builder, [self.loadvar(flat.name)])
        own, given = self.read(index)
        at = context.cast(builder, given, own, types.intp)
        if isinstance(own, types.Literal) and own.literal_value < 0:
            raise TypingError("a negative constant is no index of .flat in compiled code")
        at = builder.select(cgutils.is_neg_int(builder, at), builder.add(at, size), at)
        with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", at, size)):
            message = "an index of .flat is out of range"
            context.call_conv.return_user_exc(builder, IndexError, (message,))
        self.replaced[index.name] = context.cast(builder, at, types.intp, types.unliteral(own))

    def doubt(self, test: Callable[..., Number], *values: Value, error: Any = None) -> None:
        """Report where a test holds, for these numbers or for any element of an array among them.

        An `error` is what Python is sure to raise there. In lanes, it is also a doubt, since
        single runs must show which of them fails.
        """
        with contextlib.ExitStack() as loops:
            numbers = [self.as_float(*self.elements(*value, loops)) for value in values]
            with cgutils.if_unlikely(self.builder, test(*numbers).anywhere()):
                if error and self.in_branch:
                    return handover.excuse(self.builder)
                if error is None or any(in_lanes(kind) for kind, _ in values):
                    handover.doubt(self.builder)
                if error:
                    self.context.call_conv.return_user_exc(self.builder, error[0], error[1:])
        return None

    def read(self, variable: Any) -> Value:
        kind = self.typeof(variable.name)
        return kind, self.loadvar(variable.name)

    def elements(self, kind: Any, value: Any, loops: contextlib.ExitStack) -> Value:
        if not isinstance(kind, types.Array):
            return kind, value
        context, builder = self.context, self.builder
        array = context.make_array(kind)(context, builder, value)
        shape = cgutils.unpack_tuple(builder, array.shape)
        indices = loops.enter_context(cgutils.loop_nest(builder, shape, cgutils.intp_t))
        at = cgutils.get_item_pointer(context, builder, kind, array, indices)
        return kind.dtype, arrayobj.load_item(context, builder, kind, at)

    def as_float(self, kind: Any, value: Any) -> Number:
        wanted = Lanes(types.float64) if in_lanes(kind) else types.float64
        return Number(self.builder, self.context.cast(self.builder, value, kind, wanted))
