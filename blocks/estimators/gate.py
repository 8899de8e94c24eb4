"""The chi-square gate on a filter's innovations."""

from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from gridloop import checks
from gridloop.blocks.declarations import Derived, Scratch, State
from gridloop.blocks.estimators.core import KalmanCore, whiten
from gridloop.blocks.linalg import copy
from gridloop.blocks.parameters import Count
from gridloop.checks import Array


def _quantile(name: str, value: Any) -> float:
    if not 0 < checks.real(name, value) < 1:
        raise ValueError(
            f"{name} must be the share of honest packets to accept, such as 0.999, not {value}"
        )
    return float(value)


class GatedCore(KalmanCore):
    """A subclass declares the outputs `rejected` and `alarm`, so that they follow its own."""

    _: KW_ONLY
    gate: Annotated[float, _quantile] | None = None
    alarm_after: Count = 5

    if TYPE_CHECKING:

        @property
        def rejected(self) -> Any: ...
        @property
        def alarm(self) -> Any: ...

    streak = State(0, 1, dtype=int)
    parts = Scratch(lambda b: len(b.C))

    @Derived
    def thresholds(self: Any) -> Array:
        """By the number of independent readings that arrived."""
        if self.gate is None:
            return np.zeros(0)
        from scipy.special import chdtri

        return np.array([np.inf, *chdtri(np.arange(len(self.C)) + 1, 1 - self.gate)])

    def rejects(self, S: Array) -> bool:
        """Judge the innovation by its factored covariance. A lost packet leaves the alarm as is."""
        freedom = 0
        for i in range(len(S)):
            freedom += S[i, i] != 0
        copy(self.parts, self.d)
        rejected = not whiten(S, self.parts) <= self.thresholds[freedom]
        if freedom:
            self.streak[0] = self.streak[0] + 1 if rejected else 0
        self.rejected[0] = rejected
        self.alarm[0] = self.streak[0] >= self.alarm_after
        return rejected
