"""When an attack acts."""

import math
from dataclasses import KW_ONLY

from gridloop.blocks.declaring import Block, Derived, Facts
from gridloop.blocks.declaring.parameters import Unbounded, first_step


class Attack(Block):
    """Acts from time `start` until just before `stop`, in seconds."""

    _: KW_ONLY
    start: Unbounded = 0.0
    stop: Unbounded = math.inf

    first = Derived(lambda b: first_step(b.start, b.dt))
    end = Derived(lambda b: first_step(b.stop, b.dt))
    facts = Facts(
        role="attack", corners=lambda b: (b.start, b.stop), misfit=lambda b, n: b._idle(n)
    )

    def active(self) -> bool:
        begun = self.step >= self.first or self.t >= self.start
        return bool(begun and self.step < self.end and self.t < self.stop)

    def _idle(self, steps: int) -> str:
        if self.start == self.stop:  # the way to switch an attack off
            return ""
        if self.first >= steps:
            return (
                f"starts at {self.start:g} s, after its last step at {(steps - 1) * self.dt:g} s, "
                "so it never acts. Give start in seconds, or run more steps."
            )
        return self._missed_window() if self.first == self.end else ""

    def _missed_window(self) -> str:
        return (
            f"acts from {self.start:g} to {self.stop:g} s, which holds none of its steps of "
            f"{self.dt:g} s, so it never acts. Widen the window, or use a smaller dt."
        )

    def check(self) -> None:
        if not 0 <= self.start <= self.stop:
            raise ValueError(f"start must be from 0 to stop={self.stop:g}, not {self.start:g}")
