"""Jamming of a packet link."""

import math
from dataclasses import KW_ONLY

import numpy as np

from gridloop import checks
from gridloop.blocks.attacks.window import Attack
from gridloop.blocks.declaring import Input, Output
from gridloop.blocks.declaring.parameters import Unbounded, last_multiple
from gridloop.blocks.declaring.signals import Packet
from gridloop.blocks.kernels.linalg import copy, fill


class DenialOfService(Attack):
    """Loses every packet from time `start` until just before `stop`.

    The window comes again after each `every` seconds.

    >>> respond(b.DenialOfService(start=1, stop=3, every=4), u=[1, 2, 3, 4, 5, 6])["y"].ravel()
    array([ 1., nan, nan,  4.,  5., nan])
    """

    _: KW_ONLY
    every: Unbounded = math.inf

    u = Input(Packet)
    y = Output(Packet)

    def output(self) -> None:
        if self.active() or self.repeating():
            fill(self.y, np.nan)
        else:
            copy(self.y, self.u)

    def repeating(self) -> bool:
        """Whether more windows have opened than closed."""
        if self.every == math.inf or self.step < self.first:
            return False
        opened = last_multiple(self.step, self.every / self.dt, self.start / self.dt)
        return opened > last_multiple(self.step, self.every / self.dt, self.stop / self.dt)

    def _missed_window(self) -> str:
        """A later window may hold a step, unless all lie alike between the steps."""
        alike = self.every == math.inf or checks.is_multiple(self.every, self.dt)
        return super()._missed_window() if alike else ""

    def check(self) -> None:
        super().check()
        if self.every <= 0:
            raise ValueError(f"every must be above 0 seconds, not {self.every:g}")
        end = self.start + self.every
        if self.stop > end and not checks.same_time(self.stop, end):
            raise ValueError(
                f"the window from start={self.start:g} to stop={self.stop:g} is longer than "
                f"every={self.every:g}, so it would never end. Give stop the first window's end."
            )
