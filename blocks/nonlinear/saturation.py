"""Saturation."""

from gridloop.blocks.block import Block
from gridloop.blocks.declarations import Input, Output
from gridloop.blocks.parameters import Limit
from gridloop.blocks.signals import Packet, Real, Signal


class Saturation(Block):
    """y = u, clipped to [-limit, limit]. A lost value stays lost.

    `clipped` is 1 for each element that was clipped at this step, so its mean is how often.

    >>> out = respond(b.Saturation(1), u=[0.5, -3, 2, 0])
    >>> out["y"].ravel(), float(out["clipped"].mean())
    (array([ 0.5, -1. ,  1. ,  0. ]), 0.5)
    """

    limit: Limit

    u = Input(Packet)
    y = Output(Signal)
    clipped = Output(Real)

    def output(self) -> None:
        for i in range(len(self.u)):
            u, limit = self.u[i], self.limit[i]
            self.y[i] = limit if u > limit else -limit if u < -limit else u
            self.clipped[i] = abs(u) > limit
