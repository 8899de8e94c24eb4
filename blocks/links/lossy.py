"""Links that lose packets."""

from dataclasses import KW_ONLY
from typing import Any, Literal

import numpy as np

from gridloop.blocks.declaring import Block, Derived, Facts, Input, Noise, Output, State
from gridloop.blocks.declaring.parameters import Positive, Probability
from gridloop.blocks.declaring.signals import Packet, devices
from gridloop.blocks.kernels.lanes import where
from gridloop.checks import Array


def _is_sure(link: Any) -> bool:
    return link.delivery in (0, 1)


class LossyLink(Block):
    """Delivers each step's packet with probability `delivery`, and else loses it.

    With `per="value"`, each value of the packet has its own chance. With `per="sensor"`, each
    device has: those are the `groups` of a `Sensor`, or the `PMUs`.

    >>> y = respond(b.LossyLink(delivery=0.8), u=np.ones(10_000))["y"]
    >>> float(np.isnan(y).mean().round(1))
    0.2
    """

    delivery: Probability
    _: KW_ONLY
    per: Literal["packet", "value", "sensor"] = "packet"

    u = Input(Packet, check=lambda b, u: b._packets(u))
    y = Output(Packet)
    packet_of = Derived(lambda b: b._packets(b.u))
    draws = Noise(lambda b: b.packet_of.max(initial=0) + 1, distribution="uniform")
    facts = Facts(certain=_is_sure, transparent=_is_sure)

    def output(self) -> None:
        for i in range(len(self.u)):
            self.y[i] = where(self.draws[self.packet_of[i]] < self.delivery, self.u[i], np.nan)

    def _packets(self, u: Packet) -> Array:
        """For each value, the packet that it travels in."""
        if self.per == "sensor":
            return devices(u)
        return np.arange(u.size, dtype=np.uint32) * (self.per == "value")


class BurstyLink(Block):
    """The Gilbert-Elliott link, which moves at random between a good and a bad state.

    It delivers a packet with probability `good` in one state and `bad` in the other. A bad spell
    lasts `burst` steps on average, and `delivery` is the share delivered in the long run.

    >>> y = respond(b.BurstyLink(delivery=0.8, burst=5), u=np.ones(100_000))["y"]
    >>> float(np.isnan(y).mean().round(1))
    0.2
    """

    delivery: Probability
    burst: Positive
    _: KW_ONLY
    good: Probability = 1.0
    bad: Probability = 0.0

    u = Input(Packet)
    y = Output(Packet)
    draws = Noise(2, distribution="uniform")
    risk = State(lambda b: b._share_bad(), 1)  # of the bad state, at this step
    after = Derived(lambda b: b._risks())
    facts = Facts(certain=_is_sure, transparent=_is_sure)

    def output(self) -> None:
        delivery = where(self.draws[0] < self.risk[0], self.bad, self.good)
        for i in range(len(self.u)):
            self.y[i] = where(self.draws[1] < delivery, self.u[i], np.nan)

    def update(self) -> None:
        self.risk[0] = where(self.draws[0] < self.risk[0], self.after[1], self.after[0])

    def check(self) -> None:
        if not self.bad <= self.delivery <= self.good or self.bad == self.good:
            raise ValueError(f"delivery must lie from bad={self.bad:g} up to good={self.good:g}")
        share = self._share_bad()
        if self.burst * (1 + 1e-12) < (least := max(1, share / (1 - share)) if share < 1 else 1):
            raise ValueError(f"burst must be at least {least:.4g} steps, to lose so many packets")

    def _share_bad(self) -> float:
        return (self.good - self.delivery) / (self.good - self.bad)

    def _risks(self) -> tuple[float, float]:
        """The probability of the bad state after a good step, and after a bad one."""
        share = self._share_bad()
        return (1.0, 1.0) if share == 1 else (share / (1 - share) / self.burst, 1 - 1 / self.burst)
