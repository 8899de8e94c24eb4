"""Saturation."""

import math
from dataclasses import KW_ONLY

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Block, Derived, Facts, Input, Output
from gridloop.blocks.declaring.declarations import BEND, Edges
from gridloop.blocks.declaring.icons import Icon
from gridloop.blocks.declaring.parameters import Bound, Limit
from gridloop.blocks.declaring.signals import Packet, Real, Signal
from gridloop.blocks.kernels.lanes import clip
from gridloop.checks import Array


def mark_limits(edges: Array, u: Array, lower: Array, upper: Array) -> None:
    for i in range(len(edges) // 2):
        edges[2 * i], edges[2 * i + 1] = u[i] - upper[i], lower[i] - u[i]


class Saturation(Block):
    """y = u, clipped to [-limit, limit], or to [lower, upper]. A lost value stays lost.

    `clipped` is 1 for each element that was clipped at this step, so its mean is how often.

    >>> out = respond(b.Saturation(1), u=[0.5, -3, 2, 0])
    >>> out["y"].ravel(), float(out["clipped"].mean())
    (array([ 0.5, -1. ,  1. ,  0. ]), 0.5)
    """

    limit: Limit = math.inf
    _: KW_ONLY
    lower: Bound = -math.inf
    upper: Bound = math.inf

    u = Input(Packet)
    y = Output(Signal)
    clipped = Output(Real)
    low = Derived(lambda b: checks.frozen(np.maximum(b.lower, -b.limit)))
    high = Derived(lambda b: checks.frozen(np.minimum(b.upper, b.limit)))
    _edges = Edges(lambda b: 2 * b.u.size, BEND)
    facts = Facts(newer=["lower", "upper"])

    def output(self) -> None:
        for i in range(len(self.u)):
            u, low, high = self.u[i], self.low[i], self.high[i]
            self.y[i] = clip(u, low, high)
            self.clipped[i] = (u > high) | (u < low)
        mark_limits(self._edges, self.u, self.low, self.high)

    def check(self) -> None:
        bounded = (self.lower > -math.inf).any() or (self.upper < math.inf).any()
        if bounded and np.isfinite(self.limit).any():
            raise ValueError("give limit, or lower and upper, but not both")
        if (self.lower > self.upper).any() or np.isinf(
            np.maximum(self.lower, np.minimum(self.upper, 0))
        ).any():
            raise ValueError(f"lower ({self.lower}) must be below upper ({self.upper})")

    def icon(self) -> Icon:
        return Icon(curve=[(-1, -0.8), (-0.45, -0.8), (0.45, 0.8), (1, 0.8)])
