"""The chi-square gate on a filter's innovations."""

from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring.declarations import Derived, Scratch, State
from gridloop.blocks.declaring.parameters import Count
from gridloop.blocks.estimators.core import KalmanCore
from gridloop.blocks.estimators.factors import whiten
from gridloop.blocks.kernels.lanes import look_up, where
from gridloop.blocks.kernels.linalg import copy
from gridloop.checks import Array


def _quantile(name: str, value: Any) -> float:
    if not 0 < checks.real(name, value) < 1:
        raise ValueError(
            f"{name} must be the share of honest packets to accept, such as 0.999, not {value}"
        )
    return float(value)


Quantile: TypeAlias = Annotated[float, _quantile]


class GatedCore(KalmanCore):
    """A subclass declares the outputs `rejected` and `alarm`, so that they follow its own."""

    _: KW_ONLY
    gate: Quantile | None = None
    alarm_after: Count = 5

    if TYPE_CHECKING:

        @property
        def rejected(self) -> Any: ...
        @property
        def alarm(self) -> Any: ...

    streak = State(0, 1)
    parts = Scratch(lambda b: len(b.C))

    @Derived
    def thresholds(self: Any) -> Array:
        """By the number of independent readings that arrived."""
        if self.gate is None:
            return np.zeros(0)
        from scipy.special import chdtri

        return np.array([np.inf, *chdtri(np.arange(len(self.C)) + 1, 1 - self.gate)])

    def weigh_up(self, S: Array, d: Array) -> tuple[Any, Any]:
        """d' S^-1 d for a factored S, and the number of independent readings in it."""
        parts, freedom = self.parts[: len(d)], 0.0
        copy(parts, d)
        for i in range(len(S)):
            freedom += S[i, i] != 0
        return whiten(S, parts), freedom

    def rejects(self, score: Any, freedom: Any, sensor: int = 0) -> Any:
        """A packet that is lost leaves the alarm as it is."""
        rejected = (freedom > 0) & (not score <= look_up(self.thresholds, freedom))
        self.streak[sensor] = where(
            freedom > 0, where(rejected, self.streak[sensor] + 1, 0.0), self.streak[sensor]
        )
        self.rejected[sensor] = rejected
        self.alarm[sensor] = self.streak[sensor] >= self.alarm_after
        return rejected
