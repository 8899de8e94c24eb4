"""Tests on the values of compiled code, written as formulas: `abs(a * b) >= 2.0**63`."""

from typing import Any

from llvmlite import ir

from gridloop.solver.compiling.kernel import WIDTH
from gridloop.solver.compiling.lanes import llvm_call, spread


def _instruction(name: str, *fixed: str) -> Any:
    def emit(self: "Number", other: Any) -> "Number":
        return Number(self.builder, getattr(self.builder, name)(*fixed, *self.beside(other)))

    return emit


class Number:
    """A float or a truth value, for one run or in lanes. Its operators emit instructions."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    __add__, __sub__, __mul__ = map(_instruction, ("fadd", "fsub", "fmul"))
    __and__, __or__ = map(_instruction, ("and_", "or_"))
    __lt__, __le__, __gt__, __ge__, equals = (
        _instruction("fcmp_ordered", sign) for sign in ("<", "<=", ">", ">=", "==")
    )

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
