"""Blocks that turn a packet into real values, by standing in for what was lost."""

import math

from gridloop.blocks.declaring import Block, Input, Output, State
from gridloop.blocks.declaring.parameters import PerElement
from gridloop.blocks.declaring.signals import Packet, Real
from gridloop.blocks.kernels.lanes import where
from gridloop.blocks.kernels.linalg import copy


class HoldLast(Block):
    """y = u where it arrived, else that element's last value to arrive, or `initial` if none has.

    >>> respond(b.HoldLast(initial=9), u=[np.nan, 1, np.nan, 3])["y"].ravel()
    array([9., 1., 1., 3.])
    """

    initial: PerElement = 0

    u = Input(Packet)
    y = Output(Real)
    last = State(lambda b: b.initial)

    def output(self) -> None:
        for i in range(len(self.y)):
            self.y[i] = where(math.isnan(self.u[i]), self.last[i], self.u[i])

    def update(self) -> None:
        copy(self.last, self.y)


class ZeroFill(Block):
    """y = u where it arrived, and 0 where it was lost.

    >>> respond(b.ZeroFill(), u=[1, np.nan, 3])["y"].ravel()
    array([1., 0., 3.])
    """

    u = Input(Packet)
    y = Output(Real)

    def output(self) -> None:
        for i in range(len(self.y)):
            self.y[i] = where(math.isnan(self.u[i]), 0.0, self.u[i])
