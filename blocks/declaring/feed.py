"""A signal read from an array, one row a step."""

from functools import partial
from typing import Annotated, Any, Self

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring.block import Block
from gridloop.blocks.declaring.declarations import Derived, Output
from gridloop.blocks.declaring.facts import Facts
from gridloop.blocks.declaring.signals import (
    LLR,
    BitPacket,
    Kind,
    Matrix,
    Packet,
    PortType,
    Real,
    Signal,
    kind_of,
    port_type,
)
from gridloop.blocks.kernels.linalg import copy


def conform(name: str, values: checks.Array, signal: Signal) -> checks.Array:
    """Rows of values as a signal of this type holds them."""
    if values.ndim < 1 or values[0].size != signal.size:
        raise ValueError(f"{name} must have {signal.size} values a step, to be {signal}")
    if type(signal) not in (Packet, BitPacket) and np.isnan(values).any():
        raise ValueError(f"{name} holds NaN, which only a Packet can carry")
    if not isinstance(signal, LLR) and np.isinf(values).any():
        raise ValueError(f"{name} holds an infinity; give finite numbers")
    if isinstance(signal, BitPacket) and not np.isin(np.nan_to_num(values), (0, 1)).all():
        raise ValueError(f"{name} must hold only 0 and 1, to be Bits")
    return checks.frozen(values.reshape(len(values), -1), signal.dtype)


def _too_short(block: Any, steps: int) -> str:
    return (
        f"values holds {len(block.values)} rows, but the run needs {steps}. "
        "Give it more rows, or run fewer steps."
    ) * (steps > len(block.values))


class Feed(Block):
    """Shared by `Playback` and by the solver, which knows no library block."""

    values: Annotated[Any, partial(checks.array, ndim=3, nan=True, inf=True)]
    type: Annotated[PortType, port_type] | None = None

    y = Output(Signal, lambda b: b._signal())
    rows = Derived(lambda b: conform("values", b.values, b._signal()))
    facts = Facts(length=lambda b: len(b.values), misfit=_too_short)

    def output(self) -> None:
        copy(self.y, self.rows[self.step])

    def check(self) -> None:
        if self.values.ndim == 0:
            raise ValueError("values must have one row a step; for one number use Constant")
        conform("values", self.values, self._signal())

    @classmethod
    def of(cls, given: Any, kind: Kind) -> Self:
        """From rows or a pair (rows, type), for an input of this kind."""
        if isinstance(given, tuple) and given and issubclass(kind_of(given[-1]), Signal):
            return cls(*given)
        return cls(given, None if kind in (Signal, Packet) else kind)

    def _signal(self) -> Signal:
        if isinstance(self.type, Signal):
            return self.type
        shape = self.values.shape[1:] or (1,)
        kind: Any = self.type or (Packet if np.isnan(self.values).any() else Real)
        if len(shape) == 2 and self.type in (None, Matrix):
            return Matrix(*shape)
        if len(shape) == 2 or kind in (Matrix, Signal):
            raise ValueError(f"values of shape {self.values.shape} do not fit type={kind.__name__}")
        return kind(*shape)  # type: ignore[no-any-return]
