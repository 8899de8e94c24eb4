"""Gathering the estimates of a network's nodes."""

from typing import Any

from gridloop.blocks.declaring import Facts, Input, Output
from gridloop.blocks.declaring.binding import wiring_of
from gridloop.blocks.declaring.signals import Matrix, Real, Signal
from gridloop.blocks.routing import mux


def _gathered(block: Any) -> Signal:
    size, sizes = block.u.size, {u.size for u in wiring_of(block).numbered["u"] if u}
    return Matrix(block.inputs, size // block.inputs) if len(sizes) == 1 else Real(size)


class Stack(mux.Stack):
    """A row for each input if they have one size, and else all of them end to end.

    Stored files know a network's block by this name.
    """

    u = Input(Real, lambda b: None, count=lambda b: b.inputs)
    y = Output(Signal, _gathered)
    facts = Facts(routes=slice(None))
