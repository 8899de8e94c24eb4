"""ContinuousPID."""

from typing import Any

import numpy as np

from gridloop.blocks.declaring import Derivative, Derived, State
from gridloop.blocks.declaring.declarations import Edges
from gridloop.blocks.declaring.icons import MINUS, Icon, number
from gridloop.blocks.dynamics.pid import Gains
from gridloop.blocks.kernels.lanes import anywhere, clip, where

_FADE = 2e-5  # the share of the limit over which I comes to rest. A sharp stop would chatter.


class ContinuousPID(Gains):
    """y = (kp + ki / s + kd s / (filter_time s + 1)) u, clipped to [-limit, limit], from rest.

    A `kd` needs a `filter_time`. Against windup, the integral stands still while it would push a
    clipped output further out.

    >>> respond(b.ContinuousPID(kp=1, ki=1, limit=2.5), u=[1, 1, 1, -1])["y"].ravel().round(3)
    array([1. , 2. , 2.5, 0.5])
    """

    integral = State()
    smoothed = State()
    d_integral = Derivative(integral)
    d_smoothed = Derivative(smoothed)
    corner = Derived(lambda b: (b.kd != 0) / np.where(b.kd != 0, b.filter_time, 1))
    _edges = Edges(lambda b: 2 * b.u.size * bool(np.isfinite(b.limit).any()))

    def output(self) -> None:
        for i in range(len(self.y)):
            self.y[i] = clip(self._demand(i), -self.limit[i], self.limit[i])
        for i in range(len(self._edges) // 2):
            demand, limit = self._demand(i), self.limit[i]
            self._edges[2 * i], self._edges[2 * i + 1] = demand - limit, -demand - limit

    def derivative(self) -> None:
        for i in range(len(self.u)):
            demand, change = self._demand(i), self.ki[i] * self.u[i]
            if anywhere(abs(demand) > self.limit[i]):
                free = clip(1 - (abs(demand) / self.limit[i] - 1) / _FADE, 0.0, 1.0)
                change = where(change * demand > 0, free * change, change)
            self.d_integral[i] = change
            self.d_smoothed[i] = self.corner[i] * (self.u[i] - self.smoothed[i])

    def check(self) -> None:
        super().check()
        if ((self.kd != 0) & (self.filter_time == 0)).any():
            raise ValueError(
                "kd needs a filter_time above 0, since a pure derivative is improper. "
                "A tenth of kd / kp is usual."
            )

    def _demand(self, i: int) -> Any:
        slope = self.corner[i] * (self.u[i] - self.smoothed[i])
        return self.kp[i] * self.u[i] + self.integral[i] + self.kd[i] * slope

    def icon(self) -> Icon:
        terms = (self.kp, "kp", ""), (self.ki, "ki", "/s"), (self.kd, "kd", "s")
        text = " + ".join(number(k, name) + power for k, name, power in terms if k.any())
        limit = f"limit = {number(self.limit, '…')}" * bool(np.isfinite(self.limit).any())
        return Icon(text.replace(f"+ {MINUS}", f"{MINUS} ") or "0", note=limit)
