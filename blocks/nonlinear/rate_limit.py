"""RateLimit."""

from gridloop.blocks.declaring import Block, Facts, Input, Output, State
from gridloop.blocks.declaring.parameters import Limit, PerElement
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.kernels.lanes import clip
from gridloop.blocks.kernels.linalg import copy


class RateLimit(Block):
    """y(k) = u(k), clipped to y(k-1) ± rate dt, from y(-1) = initial. `rate` is per second.

    It samples and holds. Between continuous blocks, use `ContinuousRateLimit`.

    >>> respond(b.RateLimit(2), u=[2.5, 2.5, 2.5, 0], dt=0.5)["y"].ravel()
    array([1. , 2. , 2.5, 1.5])
    """

    rate: Limit
    initial: PerElement = 0

    u = Input(Real)
    y = Output(Real)
    last = State(lambda b: b.initial)
    facts = Facts(transparent=True, counterpart="ContinuousRateLimit")

    def output(self) -> None:
        for i in range(len(self.y)):
            most = self.rate[i] * self.dt
            self.y[i] = clip(self.u[i], self.last[i] - most, self.last[i] + most)

    def update(self) -> None:
        copy(self.last, self.y)
