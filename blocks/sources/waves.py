"""Sources that are functions of time. Each parameter is one number, or one per element."""

import math

import numpy as np

from gridloop.blocks.declaring import Block, Derived, Facts, Output
from gridloop.blocks.declaring.declarations import NextCorners
from gridloop.blocks.declaring.icons import Icon, wave
from gridloop.blocks.declaring.outline import same_equations
from gridloop.blocks.declaring.parameters import FiniteLimit, PerElement, first_step
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.kernels.lanes import larger, where


class Step(Block):
    """y = initial before `start`, and `value` from then on.

    A `start` that is a multiple of the period switches at exactly that step, despite rounding. A
    continuous block feels it at exactly `start`, also between two steps.

    >>> respond(b.Step(start=0.9, value=5), 5, dt=0.3)["y"].ravel()
    array([0., 0., 0., 5., 5.])
    """

    start: PerElement = 0
    value: PerElement = 1
    initial: PerElement = 0

    y = Output(Real)
    first = Derived(lambda b: first_step(b.start, b.dt))
    facts = Facts(corners=lambda b: b.start)

    def output(self) -> None:
        for i in range(len(self.y)):
            self.y[i] = where(
                (self.step >= self.first[i]) | (self.t >= self.start[i]),
                self.value[i],
                self.initial[i],
            )

    def icon(self) -> Icon:
        return Icon(curve=[(-1, -0.8), (-0.2, -0.8), (-0.2, 0.8), (1, 0.8)])


class Ramp(Block):
    """y = initial + slope max(t - start, 0), with `slope` per second.

    >>> respond(b.Ramp(slope=2, start=1), 5, dt=0.5)["y"].ravel()
    array([0., 0., 0., 1., 2.])
    """

    slope: PerElement = 1
    start: PerElement = 0
    initial: PerElement = 0

    y = Output(Real)
    facts = Facts(corners=lambda b: b.start)

    def output(self) -> None:
        for i in range(len(self.y)):
            self.y[i] = self.initial[i] + self.slope[i] * max(self.t - self.start[i], 0.0)

    def icon(self) -> Icon:
        return Icon(curve=[(-1, -0.8), (-0.4, -0.8), (1, 0.9)])


class Sine(Block):
    """y = offset + amplitude sin(2 pi frequency t + phase), in hertz and radians.

    >>> respond(b.Sine(50, amplitude=2), 4, dt=0.005)["y"].ravel().round(9)
    array([ 0.,  2.,  0., -2.])
    """

    frequency: PerElement
    amplitude: PerElement = 1
    phase: PerElement = 0
    offset: PerElement = 0

    y = Output(Real)
    facts = Facts(longest_step=lambda b: 1 / (32 * max(abs(b.frequency).max(), 1e-300)))

    def output(self) -> None:
        for i in range(len(self.y)):
            angle = 2 * math.pi * self.frequency[i] * self.t + self.phase[i]
            self.y[i] = self.offset[i] + self.amplitude[i] * math.sin(angle)

    def icon(self) -> Icon:
        return wave(lambda x: -0.9 * np.sin(np.pi * x))


class Pulse(Block):
    """y = amplitude for the first share `duty` of each `period` from `start` on, and else 0.

    Times are in seconds. A continuous block feels each edge at its instant.

    >>> respond(b.Pulse(0.4, duty=0.25, start=0.1), 7, dt=0.1)["y"].ravel()
    array([0., 1., 0., 0., 0., 1., 0.])
    """

    period: FiniteLimit
    duty: PerElement = 0.5
    amplitude: PerElement = 1
    start: PerElement = 0

    y = Output(Real)
    _next = NextCorners()

    def output(self) -> None:
        for i in range(len(self.y)):
            start, period = self.start[i], self.period[i]
            t = self.t + 1e-15 * (self.t + max(-start, 0.0))  # an edge on a step, despite rounding
            count = np.floor((t - start) / period)
            fall = start + (count + self.duty[i]) * period
            high = (count >= 0) & (self.duty[i] > 0) & ((t < fall) | (self.duty[i] == 1))
            self.y[i] = where(high, self.amplitude[i], 0.0)
            if len(self._next):
                self._next[i] = where(high, fall, start + larger(count + 1, 0.0) * period)

    def check(self) -> None:
        if ((self.duty < 0) | (self.duty > 1)).any():
            raise ValueError(f"duty must be a share from 0 to 1, not {self.duty}")

    def icon(self) -> Icon:
        across = -1, -0.7, -0.7, -0.25, -0.25, 0.25, 0.25, 0.7, 0.7, 1
        return Icon(curve=[(x, 0.8 if i % 4 > 1 else -0.8) for i, x in enumerate(across)])


class Clock(Block):
    """y = t, in seconds.

    >>> respond(b.Clock(), 3, dt=0.5)["y"].ravel()
    array([0. , 0.5, 1. ])
    """

    y = Output(Real(1))
    facts = Facts(longest_step=lambda b: math.inf if same_equations(type(b), Clock) else b.dt / 32)

    def output(self) -> None:
        self.y[0] = self.t

    def icon(self) -> Icon:
        return Icon("t")
