"""DeadZone."""

from gridloop.blocks.declaring import Block, Input, Output
from gridloop.blocks.declaring.icons import Icon
from gridloop.blocks.declaring.parameters import PerElement
from gridloop.blocks.declaring.signals import Packet, Signal
from gridloop.blocks.kernels.lanes import clip, where


class DeadZone(Block):
    """y = 0 where |u| <= threshold, and u - threshold sign(u) elsewhere. A lost value stays lost.

    >>> respond(b.DeadZone(1), u=[-3, -0.5, 1, 1.5])["y"].ravel()
    array([-2. ,  0. ,  0. ,  0.5])
    """

    threshold: PerElement

    u = Input(Packet)
    y = Output(Signal)

    def output(self) -> None:
        for i in range(len(self.u)):
            u, edge = self.u[i], self.threshold[i]
            self.y[i] = where(abs(u) <= edge, 0.0, u - clip(u, -edge, edge))

    def check(self) -> None:
        if (self.threshold < 0).any():
            raise ValueError(f"threshold must not be negative, but holds {self.threshold.min():g}")

    def icon(self) -> Icon:
        return Icon(curve=[(-1, -0.9), (-0.4, 0), (0.4, 0), (1, 0.9)])
