"""Links that lose packets."""

import numpy as np

from gridloop.blocks.block import Block
from gridloop.blocks.declarations import Input, Noise, Output
from gridloop.blocks.parameters import Probability
from gridloop.blocks.signals import Packet


class LossyLink(Block):
    """Delivers each step's packet whole with probability `delivery`, and else loses it.

    >>> y = respond(b.LossyLink(delivery=0.8), u=np.ones(10_000))["y"]
    >>> float(np.isnan(y).mean().round(1))
    0.2
    """

    delivery: Probability

    u = Input(Packet)
    y = Output(Packet)
    draw = Noise(1, distribution="uniform")

    def output(self) -> None:
        for i in range(len(self.u)):
            self.y[i] = self.u[i] if self.draw[0] < self.delivery else np.nan
