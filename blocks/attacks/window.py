"""When an attack acts."""

import math
from dataclasses import KW_ONLY

from gridloop.blocks.block import Block
from gridloop.blocks.declarations import Derived
from gridloop.blocks.parameters import Unbounded, first_step


class Attack(Block):
    """Acts from time `start` until just before `stop`, in seconds."""

    _: KW_ONLY
    start: Unbounded = 0.0
    stop: Unbounded = math.inf

    first = Derived(lambda b: first_step(b.start, b.dt))
    end = Derived(lambda b: first_step(b.stop, b.dt))

    def active(self) -> bool:
        return bool(self.first <= self.step < self.end)

    def check(self) -> None:
        if not 0 <= self.start <= self.stop:
            raise ValueError(f"start must be from 0 to stop={self.stop:g}, not {self.start:g}")
