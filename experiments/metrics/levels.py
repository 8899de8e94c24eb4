"""How often a signal is above each of several levels."""

from dataclasses import KW_ONLY
from typing import ClassVar

import numpy as np

from gridloop.blocks import Derived, where
from gridloop.blocks.declaring.parameters import Elements, Vector, chosen
from gridloop.checks import Array
from gridloop.experiments.metrics.metric import Address, Axis, Metric, Range, watching


class ShareAbove(Metric):
    """For each of `levels`, the share of steps in which a port is above it.

    A step counts if any of `elements`, by default all, is above. A lost value is not. On a
    detector's score, the shares under attack against those before it are its detection curve.
    """

    port: Address
    levels: Vector
    _: KW_ONLY
    elements: Elements | None = None

    _range: ClassVar[Range] = "rate"
    z = watching()
    watched = Derived(lambda b: chosen("elements", b.elements, b.z.size))
    bars = Derived(lambda b: np.atleast_1d(b.levels))

    def observe(self) -> None:
        peak = -np.inf
        for i in self.watched:
            peak = where(self.z.flat[i] > peak, self.z.flat[i] + 0.0, peak)
        for i in range(len(self.bars)):
            self.total[i] += peak > self.bars[i]

    def _addresses(self) -> dict[str, str]:
        return {"z": self.port}

    def _cells(self) -> int:
        return int(self.levels.size)

    def _values(self, totals: Array) -> Array:
        shares: Array = totals / (self.end - self.skip)
        return shares if self.levels.ndim else shares[:, 0]

    def _axis(self) -> Axis:
        labels = tuple(f"> {level:g}" for level in self.levels.flat)
        return Axis(self._range, "", labels if self.levels.ndim else ())
