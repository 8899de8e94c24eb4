"""Blocks whose output depends on the way that their input has come, between the steps too."""

from typing import Any

import numpy as np

from gridloop.blocks.declaring import Block, Derived, Facts, Input, Output, Scratch
from gridloop.blocks.declaring.declarations import TURN, Edges, History
from gridloop.blocks.declaring.icons import Icon
from gridloop.blocks.declaring.parameters import Limit, PerElement
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.kernels.cubics import instant
from gridloop.blocks.kernels.lanes import clip, where


class Follower(Block):
    """`last` is what `memory` gave at the time `since`: the end of the last substep, or a step."""

    u = Input(Real)
    y = Output(Real)
    last = History(lambda b: b.initial)
    since = History(0, 1)
    facts = Facts(transparent=True)

    def update(self) -> None:
        self.keep(True)

    def follow(self) -> None:
        self.keep(self.t > self.since[0])

    def keep(self, moved: Any) -> None:
        for i in range(len(self.last)):
            self.last[i] = where(moved, self.memory(i), self.last[i])
        self.since[0] = self.t

    def memory(self, i: int) -> Any:
        return self.y[i]

    def instant(self) -> Any:
        """A substep's first evaluation lies within this much of its start, and no other does."""
        return 1.25 * instant(self.t, self.dt)


class ContinuousRateLimit(Follower):
    """y follows u exactly while it can, from y(0) = initial, and otherwise moves at its limit.

    Both rates are positive and per second, and `falling` is `rising` by default.

    >>> respond(b.ContinuousRateLimit(2, 4), u=[2.5, 2.5, 2.5, 0, 0], dt=0.5)["y"].ravel().round(9)
    array([0. , 1. , 2. , 2.5, 0.5])
    """

    rising: Limit
    falling: Limit | None = None
    initial: PerElement = 0

    down = Derived(lambda b: b.rising if b.falling is None else b.falling)
    _edges = Edges(lambda b: 2 * b.u.size, TURN)  # where u outruns a limit
    _meets = Edges()  # where y catches up with it
    _side = Scratch()  # of y, on which u lay at the start of this substep

    def output(self) -> None:
        passed = self.t - self.since[0]
        for i in range(len(self.y)):
            up = where(self.rising[i] < np.inf, self.rising[i] * passed, np.inf)
            down = where(self.down[i] < np.inf, self.down[i] * passed, np.inf)
            self.y[i] = clip(self.u[i], self.last[i] - down, self.last[i] + up)
            if len(self._edges):
                self._edges[2 * i] = where(up < np.inf, self.u[i] - up, 0.0)
                self._edges[2 * i + 1] = where(down < np.inf, self.u[i] + down, 0.0)
                gap, blur = self.u[i] - self.last[i], 1e-14 * abs(self.u[i])
                side = where(gap > 4 * self.rising[i] * self.instant() + blur, 1.0, 0.0)
                side = where(-gap > 4 * self.down[i] * self.instant() + blur, -1.0, side)
                self._side[i] = side = where(passed <= self.instant(), side, self._side[i])
                self._meets[i] = where(side > 0, gap - up, where(side < 0, -gap - down, 0.0))


class Backlash(Follower):
    """y stays until u is more than half of `width` away, and is then dragged along.

    >>> respond(b.Backlash(2), u=[0.5, 3, 2, 0])["y"].ravel()
    array([0., 2., 2., 1.])
    """

    width: PerElement
    initial: PerElement = 0

    _edges = Edges(None, TURN)
    _meets = Edges()  # where u comes to the end of the play
    _held = Scratch()  # y at the start of this substep, after any jump of u
    _side = Scratch()  # at which they touched then
    facts = Facts(corners=())  # time alone never moves it

    def output(self) -> None:
        begins = (self.t - self.since[0] <= self.instant()) | (len(self._edges) == 0)
        for i in range(len(self.y)):
            u, half = self.u[i], self.width[i] / 2
            self.y[i] = y = clip(where(begins, self.last[i], self._held[i]), u - half, u + half)
            if len(self._edges):
                self._held[i] = held = where(begins, y, self._held[i])
                touching = abs(u - y) >= half - 1e-9 * half - 1e-14 * abs(u)
                side = where(touching, where(u > y, 1.0, -1.0), 0.0)
                self._side[i] = side = where(begins, side, self._side[i])
                gap = where(side == 0, abs(u - held), side * (held - u))
                self._edges[i], self._meets[i] = u, where(half > 0, half - gap, 0.0)

    def check(self) -> None:
        if (self.width < 0).any():
            raise ValueError(f"width must not be negative, but holds {self.width.min():g}")

    def icon(self) -> Icon:
        return Icon(curve=[(-1, -0.8), (-0.1, -0.8), (1, 0.8), (0.1, 0.8), (-1, -0.8)])


class Relay(Follower):
    """y = `high` once u reaches `on`, and `low` once it falls to `off`. It starts low.

    >>> respond(b.Relay(on=2, off=1), u=[1.5, 2, 1.5, 1, 1.5])["y"].ravel()
    array([0., 1., 1., 0., 0.])
    """

    on: PerElement
    off: PerElement
    high: PerElement = 1
    low: PerElement = 0

    last = History(0)  # 1 while it is on
    _mode = Scratch()  # the same, from the start of this substep. It switches only between two.
    _edges = Edges()
    facts = Facts(corners=())  # time alone never moves it

    def output(self) -> None:
        begins = (self.t - self.since[0] <= self.instant()) | (len(self._edges) == 0)
        for i in range(len(self.y)):
            self._mode[i] = where(begins, self.switched(self.last[i], i), self._mode[i])
            on, u = self._mode[i] == 1, self.u[i]
            self.y[i] = where(on, self.high[i], self.low[i])
            if len(self._edges):
                self._edges[i] = where(on, u - self.off[i], self.on[i] - u)

    def switched(self, mode: Any, i: int) -> Any:
        stays = (mode == 1) & (self.u[i] > self.off[i])
        return where(stays | (self.u[i] >= self.on[i]), 1.0, 0.0)

    def memory(self, i: int) -> Any:
        return self.switched(self._mode[i], i)

    def check(self) -> None:
        if (self.off > self.on).any():
            raise ValueError(f"off ({self.off}) must not be above on ({self.on})")

    def icon(self) -> Icon:
        loop = [(0.4, -0.8), (0.4, 0.8), (1, 0.8), (-0.4, 0.8), (-0.4, -0.8)]
        return Icon(curve=[(-1, -0.8), *loop])
