"""PID."""

import math
from dataclasses import KW_ONLY
from typing import Any

from gridloop.blocks.declaring import Block, Facts, Input, Output, State
from gridloop.blocks.declaring.parameters import Limit, PerElement
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.kernels.lanes import clip, where


class Gains(Block):
    """The three terms of a controller, with a limit."""

    kp: PerElement
    ki: PerElement = 0
    kd: PerElement = 0
    _: KW_ONLY
    filter_time: PerElement = 0
    limit: Limit = math.inf

    u = Input(Real, feedthrough=lambda b: b.kp.any() or b.kd.any())
    y = Output(Real)
    facts = Facts(role="controller", transparent=lambda b: not (b.ki.any() or b.kd.any()))

    def check(self) -> None:
        if (self.filter_time < 0).any():
            raise ValueError(
                f"filter_time must not be negative, but holds {self.filter_time.min():g}"
            )


class PID(Gains):
    """y = kp u + I + D, clipped to [-limit, limit], for each element of the error u. From rest,

        I(k+1) = I(k) + ki dt u(k)
        D(k) = (filter_time D(k-1) + kd (u(k) - u(k-1))) / (filter_time + dt)

    This is kp + ki / s + kd s / (filter_time s + 1), with the integral by forward Euler and the
    derivative by backward Euler, which is stable for any `filter_time` in seconds.

    Against windup, I stands still while it would push a clipped output further out. For a
    controller that does wind up, leave `limit` out and follow it with a `Saturation`.

    >>> respond(b.PID(kp=1, ki=1, limit=2.5), u=[1, 1, 1, 1, -1])["y"].ravel()
    array([1. , 2. , 2.5, 2.5, 1. ])
    """

    integral = State()
    last_derivative = State()
    last_u = State()

    def output(self) -> None:
        for i in range(len(self.y)):
            y, limit = self._demand(i), self.limit[i]
            self.y[i] = clip(y, -limit, limit)

    def update(self) -> None:
        for i in range(len(self.y)):
            demand, change = self._demand(i), self.ki[i] * self.dt * self.u[i]
            free = (abs(demand) <= self.limit[i]) | (change * demand < 0)
            self.integral[i] += where(free, change, 0.0)
            self.last_derivative[i] = self._derivative(i)
            self.last_u[i] = self.u[i]

    def _derivative(self, i: int) -> Any:
        change = self.kd[i] * (self.u[i] - self.last_u[i])
        time = self.filter_time[i]
        return (time * self.last_derivative[i] + change) / (time + self.dt)

    def _demand(self, i: int) -> Any:
        return self.kp[i] * self.u[i] + self.integral[i] + self._derivative(i)
