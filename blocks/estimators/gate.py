"""The chi-square gate on a filter's innovations: a step before its correction, or after it."""

from typing import Annotated, Any, TypeAlias

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Derived, Part, Scratch, State
from gridloop.blocks.declaring.declarations import Option
from gridloop.blocks.estimators.core import find_spread
from gridloop.blocks.estimators.factors import whiten
from gridloop.blocks.kernels.lanes import look_up, where
from gridloop.blocks.kernels.linalg import SUBTRACT, copy, product
from gridloop.checks import Array


def _quantile(name: str, value: Any) -> float:
    if not 0 < checks.real(name, value) < 1:
        raise ValueError(
            f"{name} must be the share of honest packets to accept, such as 0.999, not {value}"
        )
    return float(value)


Quantile: TypeAlias = Annotated[float, _quantile]


class Gate(Part):
    """It fills its holder's outputs `rejected`, `alarm`, `innovation` and `score`, if it has them.

    `sensors` are the sizes of the devices that are judged apart. With none, whole packets are.
    Readings that are `spared` pass in any case.
    """

    readings: int
    quantile: float | None
    alarm_after: int
    sensors: tuple[int, ...]
    residuals: bool

    screens = Option(lambda g: g.sensors or g.residuals)
    by_packet = Option(lambda g: g.quantile is not None and not g.sensors)
    edges = Derived(lambda g: np.cumsum([0, *g.sensors]))
    streak = State(0, lambda g: max(len(g.sensors), 1))
    S = Scratch(lambda g: (g.readings if g.residuals else max(g.sensors, default=0),) * 2)
    d = Scratch(lambda g: g.readings)

    @Derived
    def thresholds(self: Any) -> Array:
        """By the number of independent readings that arrived."""
        if self.quantile is None:
            return np.zeros(0)
        from scipy.special import chdtri

        return np.array([np.inf, *chdtri(np.arange(self.readings) + 1, 1 - self.quantile)])

    def screen(self, kalman: Any, y: Array, C: Array, x: Array, R: Array, spared: Any) -> None:
        """Before: score all readings against the prior x, and then lose each bad sensor's."""
        if not self.screens:
            return
        for i in range(-len(kalman.score), len(self.edges) - 1):
            a, b = (0, len(y)) if i < 0 else (self.edges[i], self.edges[i + 1])
            d, S = self.d[a:b], self.S[: b - a, : b - a]
            copy(d, y[a:b])
            product(d, SUBTRACT, C[a:b], x)
            find_spread(kalman.CP[a:b], S, kalman.prior_P, C[a:b], 0, R[a:b, a:b], d)
            if i < 0:
                copy(kalman.innovation, d)
                kalman.score[0] = whiten(S, d)
                continue
            rejected = self.judge(kalman, i, whiten(S, d), where(spared, 0.0, _freedom(S)))
            for j in range(a, b):
                y[j] = where(rejected, np.nan, y[j])

    def rejects_packet(self, kalman: Any, spared: Any) -> Any:
        """After: d' S^-1 d is the sum of that of each group, from what the correction has left."""
        score = freedom = 0.0
        for group in kalman.groups:
            a, b = group[0], group[1]
            S = kalman.S[a:b, : b - a]
            score, freedom = score + whiten(S, kalman.d[a:b]), freedom + _freedom(S)
        return self.judge(kalman, 0, score, where(spared, 0.0, freedom))

    def judge(self, kalman: Any, sensor: int, score: Any, freedom: Any) -> Any:
        """A packet that is lost leaves the alarm as it is."""
        rejected = (freedom > 0) & (not score <= look_up(self.thresholds, freedom))
        streak = where(rejected, self.streak[sensor] + 1, 0.0)
        self.streak[sensor] = where(freedom > 0, streak, self.streak[sensor])
        kalman.rejected[sensor] = rejected
        kalman.alarm[sensor] = self.streak[sensor] >= self.alarm_after
        return rejected


def _freedom(S: Array) -> Any:
    """The number of independent readings in a factored S."""
    count = 0.0
    for i in range(len(S)):
        count += S[i, i] != 0
    return count
