"""The boxes of the standard diagrams. Each method returns unit i's output, and sets its rates.

A unit whose time constant is 0 has no state, and its box is bypassed.
"""

from typing import Any

import numpy as np

from gridloop.blocks.declaring import Derived, Part, State
from gridloop.blocks.declaring.declarations import Rate
from gridloop.blocks.kernels.lanes import clip, where
from gridloop.blocks.machines.base import RESOLUTION
from gridloop.checks import Array

_CHASE = 1e3  # per second: how fast a state follows a limit that moves


def places(present: Array) -> Array:
    """Each unit's index among those that have a state, or -1."""
    return np.where(present, np.cumsum(present) - 1, -1)


def inverse(T: Array) -> Array:
    return np.asarray((T > 0) / np.where(T > 0, T, 1))


def stopped(x: Any, rate: Any, low: Any, high: Any) -> Any:
    """A limit stops the state while it is pushed outwards, so that it does not wind up."""
    return where(((x >= high) & (rate > 0)) | ((x <= low) & (rate < 0)), 0.0, rate)


class Lag(Part):
    """1 / (1 + sT), and the boxes that share its state."""

    T: Any

    place = Derived(lambda p: places(p.T > 0))
    pace = Derived(lambda p: inverse(p.T))
    x = State(0, lambda p: np.count_nonzero(p.T))
    dx = Rate(x, RESOLUTION)

    def state(self, i: int) -> Any:
        return self.x[self.place[i]] if self.place[i] >= 0 else 0.0

    def lag(self, i: int, u: Any) -> Any:
        k = self.place[i]
        if k < 0:
            return u
        self.dx[k] = self.pace[i] * (u - self.x[k])
        return self.x[k]

    def lead_lag(self, i: int, u: Any, lead: Any) -> Any:
        """(1 + s lead) / (1 + sT)"""
        x = self.lag(i, u)
        return x + lead * self.pace[i] * (u - x)

    def washout(self, i: int, u: Any, gain: Any) -> Any:
        """s gain / (1 + sT)"""
        return gain * self.pace[i] * (u - self.lag(i, u))

    def washout_or_lag(self, i: int, u: Any, gain: Any) -> Any:
        """In a stabiliser, a numerator of 0 stands for 1."""
        x, slope = self.lag(i, u), gain * self.pace[i]
        return where(slope > 0, slope * (u - x), x)

    def limited(self, i: int, u: Any, low: Any, high: Any) -> Any:
        k = self.place[i]
        if k < 0:
            return clip(u, low, high)
        self.dx[k] = stopped(self.x[k], self.pace[i] * (u - self.x[k]), low, high)
        return clip(self.x[k], low, high)

    def between_moving_limits(self, i: int, u: Any, low: Any, high: Any) -> Any:
        """A sharp stop would chatter along a limit that recedes, so the state chases it."""
        k = self.place[i]
        if k < 0:
            return clip(u, low, high)
        x = self.x[k]
        self.dx[k] = clip(self.pace[i] * (u - x), _CHASE * (low - x), _CHASE * (high - x))
        return clip(x, low, high)


class Quadratic(Part):
    """1 / (1 + A1 s + A2 s^2), on a signal with its first two derivatives."""

    A1: Any
    A2: Any

    first = Derived(lambda p: places(p.A1 + p.A2 > 0))
    second = Derived(lambda p: places(p.A2 > 0))
    x = State(0, lambda p: np.count_nonzero(p.A1 + p.A2))
    slope = State(0, lambda p: np.count_nonzero(p.A2))
    dx = Rate(x, RESOLUTION)
    dslope = Rate(slope, RESOLUTION)

    def filter(self, i: int, u: Any, du: Any, ddu: Any) -> tuple[Any, Any, Any]:
        j, k = self.first[i], self.second[i]
        if j < 0:
            return u, du, ddu
        if k < 0:
            self.dx[j] = (u - self.x[j]) / self.A1[i]
            return self.x[j], self.dx[j], (du - self.dx[j]) / self.A1[i]
        self.dx[j] = self.slope[k]
        self.dslope[k] = (u - self.x[j] - self.A1[i] * self.slope[k]) / self.A2[i]
        return self.x[j], self.slope[k], self.dslope[k]
