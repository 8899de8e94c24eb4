"""Integrator."""

import math
from dataclasses import KW_ONLY

from gridloop.blocks.declaring import Block, Input, Output, State
from gridloop.blocks.declaring.icons import Icon, polynomial
from gridloop.blocks.declaring.parameters import Bound, PerElement
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.declaring.traits import key_parameters
from gridloop.blocks.kernels.lanes import clip
from gridloop.blocks.kernels.linalg import copy


class Limited(Block):
    """An integral that is held within limits."""

    initial: PerElement = 0
    _: KW_ONLY
    lower: Bound = -math.inf
    upper: Bound = math.inf

    u = Input(Real, feedthrough=False)
    y = Output(Real)
    x = State(lambda b: b.initial)

    def check(self) -> None:
        if (self.lower > self.upper).any():
            raise ValueError(f"lower ({self.lower}) must not be above upper ({self.upper})")
        if ((self.initial < self.lower) | (self.initial > self.upper)).any():
            raise ValueError(
                f"initial ({self.initial}) must lie from lower ({self.lower}) "
                f"to upper ({self.upper})"
            )


class Integrator(Limited):
    """y(k+1) = y(k) + dt u(k), held within [lower, upper], from y(0) = initial.

    This is forward Euler, so a loop may close through it. It does not wind up at a limit.

    >>> respond(b.Integrator(upper=1), u=[1, 1, 1, -1, -1], dt=0.5)["y"].ravel()
    array([0. , 0.5, 1. , 1. , 0.5])
    """

    def output(self) -> None:
        copy(self.y, self.x)

    def update(self) -> None:
        for i in range(len(self.x)):
            self.x[i] = clip(self.x[i] + self.dt * self.u[i], self.lower[i], self.upper[i])

    def icon(self) -> Icon:
        return Icon("dt", below=polynomial([1, -1], "z"), note=", ".join(key_parameters(self)))
