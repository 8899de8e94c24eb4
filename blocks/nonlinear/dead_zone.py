"""DeadZone."""

from dataclasses import KW_ONLY

from gridloop import checks
from gridloop.blocks.declaring import Block, Derived, Facts, Input, Output
from gridloop.blocks.declaring.declarations import BEND, Edges
from gridloop.blocks.declaring.icons import Icon
from gridloop.blocks.declaring.parameters import PerElement
from gridloop.blocks.declaring.signals import Packet, Signal
from gridloop.blocks.kernels.lanes import clip
from gridloop.blocks.nonlinear.saturation import mark_limits


class DeadZone(Block):
    """y = 0 from -threshold to threshold, or from `lower` to `upper`, and beyond them the excess.

    A lost value stays lost.

    >>> respond(b.DeadZone(1), u=[-3, -0.5, 1, 1.5])["y"].ravel()
    array([-2. ,  0. ,  0. ,  0.5])
    >>> respond(b.DeadZone(lower=-2, upper=0.5), u=[-3, -0.5, 1])["y"].ravel()
    array([-1. ,  0. ,  0.5])
    """

    threshold: PerElement | None = None
    _: KW_ONLY
    lower: PerElement | None = None
    upper: PerElement | None = None

    u = Input(Packet)
    y = Output(Signal)
    _low = Derived(lambda b: b.lower if b.threshold is None else checks.frozen(-b.threshold))
    _high = Derived(lambda b: b.upper if b.threshold is None else b.threshold)
    _edges = Edges(lambda b: 2 * b.u.size, BEND)
    facts = Facts(newer=["lower", "upper"])

    def output(self) -> None:
        for i in range(len(self.u)):
            self.y[i] = self.u[i] - clip(self.u[i], self._low[i], self._high[i])
        mark_limits(self._edges, self.u, self._low, self._high)

    def check(self) -> None:
        given = [value is not None for value in (self.threshold, self.lower, self.upper)]
        if given not in ([True, False, False], [False, True, True]):
            raise ValueError("give threshold, or both lower and upper")
        if self.threshold is not None and (self.threshold < 0).any():
            raise ValueError(f"threshold must not be negative, but holds {self.threshold.min():g}")
        if (self._low > self._high).any():
            raise ValueError(f"lower ({self.lower}) must not be above upper ({self.upper})")

    def icon(self) -> Icon:
        return Icon(curve=[(-1, -0.9), (-0.4, 0), (0.4, 0), (1, 0.9)])
