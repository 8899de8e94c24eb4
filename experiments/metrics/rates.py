"""Metrics of a link."""

from typing import Any, ClassVar

import numpy as np

from gridloop.blocks import Bits, Signal
from gridloop.experiments.metrics.metric import Address, Metric, Range, watching


def _same_bits(block: Any, given: Signal) -> None:
    if not isinstance(given, Bits):
        raise ValueError("Errors are counted between two Bits ports.")
    if given.size != block.x.size:
        raise ValueError(f"What was sent is {block.x}. Name two ports that carry the same bits.")


class _BitErrors(Metric):
    sent: Address
    received: Address

    _range: ClassVar[Range] = "rate"
    x = watching(_same_bits)
    z = watching(_same_bits)

    def errors(self) -> int:
        wrong = 0
        for i in range(len(self.x)):
            wrong += self.x[i] != self.z[i]
        return wrong

    def _addresses(self) -> dict[str, str]:
        return {"x": self.sent, "z": self.received}


class BitErrorRate(_BitErrors):
    """The share of bits that differ between two ports."""

    def observe(self) -> None:
        self.total[0] += self.errors() / len(self.x)


class FrameErrorRate(_BitErrors):
    """The share of steps in which any bit differs between two ports."""

    def observe(self) -> None:
        self.total[0] += self.errors() > 0


class DeliveryRate(Metric):
    """The share of a port's values that were not lost."""

    port: Address

    _range: ClassVar[Range] = "rate"
    z = watching()

    def observe(self) -> None:
        arrived = 0.0
        for i in range(self.z.size):
            arrived += not np.isnan(self.z.flat[i])
        self.total[0] += arrived / self.z.size

    def _addresses(self) -> dict[str, str]:
        return {"z": self.port}
