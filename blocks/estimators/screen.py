"""A linear filter's innovations, judged against its prior before it corrects."""

from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from gridloop.blocks.declaring.declarations import Derived, Scratch, State
from gridloop.blocks.declaring.signals import Packet, devices
from gridloop.blocks.estimators.core import find_spread
from gridloop.blocks.estimators.gate import GatedCore
from gridloop.blocks.kernels.lanes import where
from gridloop.blocks.kernels.linalg import SUBTRACT, copy, product
from gridloop.checks import Array


def check_sensors(block: Any, given: Packet) -> None:
    if block._screens():
        devices(given)


class ScreenedCore(GatedCore):
    """A subclass also declares the outputs `innovation` and `score`, and derives `C`."""

    _: KW_ONLY
    gate_per: Literal["packet", "sensor"] = "packet"
    residuals: bool = False

    if TYPE_CHECKING:

        @property
        def C(self) -> Any: ...
        @property
        def innovation(self) -> Any: ...
        @property
        def score(self) -> Any: ...

    streak = State(0, lambda b: max(b._verdicts(), 1))
    sensors = Derived(lambda b: np.cumsum([0, *b._sensors()] if b._screens() else [0]))
    veto = Scratch(lambda b: len(b.C) * b._screens())  # NaN for a rejected reading, and else 0
    spread = Scratch(
        lambda b: (len(b.C) if b.residuals else int(np.diff(b.sensors).max(initial=0)),) * 2
    )

    def screen(self, y: Array, R: Array, spared: Any) -> Any:
        """Gate each sensor, and then score all readings, as far as asked. Says if all are kept."""
        sensors, kept = len(self.sensors) - 1, True
        for i in range(sensors + len(self.score)):
            a, b = (self.sensors[i], self.sensors[i + 1]) if i < sensors else (0, len(y))
            d, S = self.d[a:b], self.spread[: b - a, : b - a]
            copy(d, y[a:b])
            product(d, SUBTRACT, self.C[a:b], self.prior_x)
            find_spread(self.CP[a:b], S, self.prior_P, self.C[a:b], 0, R[a:b, a:b], d)
            score, freedom = self.weigh_up(S, d)
            if i < sensors:
                rejected = self.rejects(score, where(spared, 0.0, freedom), i)
                kept = kept & (not rejected)
                for j in range(a, b):
                    self.veto[j] = where(rejected, np.nan, 0.0)
            else:
                copy(self.innovation, d)
                self.score[0] = score
        return kept

    def _screens(self) -> bool:
        return self.gate is not None and self.gate_per == "sensor"

    def _sensors(self) -> tuple[int, ...]:
        """The sizes of the devices behind the rows of C."""
        return self.y.groups  # type: ignore[attr-defined, no-any-return]

    def _verdicts(self) -> int:
        return len(self._sensors()) if self._screens() else int(self.gate is not None)
