"""Delay."""

from functools import partial
from typing import Annotated, Any

from gridloop import checks
from gridloop.blocks.declaring import Block, Facts, Input, Output, State
from gridloop.blocks.declaring.feed import conform
from gridloop.blocks.declaring.icons import Icon, number
from gridloop.blocks.declaring.parameters import PER_ELEMENT, Index
from gridloop.blocks.declaring.signals import Signal
from gridloop.blocks.kernels.linalg import copy


class Delay(Block):
    """y(k) = u(k - steps), and `initial` before that. It carries any type of signal.

    A delayed packet may start as lost, with `initial=np.nan`.

    >>> respond(b.Delay(2, initial=-1), u=[1, 2, 3, 4])["y"].ravel()
    array([-1., -1.,  1.,  2.])
    """

    steps: Index = 1
    initial: Annotated[Any, partial(checks.array, ndim=1, nan=True), PER_ELEMENT] = 0

    u = Input(Signal, feedthrough=lambda b: b.steps == 0)
    y = Output(Signal)
    line = State(lambda b: conform("initial", b.initial[None], b.u), lambda b: (b.steps, b.u.size))
    facts = Facts(delay=lambda b: b.steps * b.dt, transparent=lambda b: not b.steps)

    def output(self) -> None:
        if self.steps:
            copy(self.y, self.line[self.step % self.steps])
        else:
            copy(self.y, self.u)

    def update(self) -> None:
        if self.steps:
            copy(self.line[self.step % self.steps], self.u)

    def icon(self) -> Icon:
        return Icon("z", power=number(-self.steps))
