"""Filters that also use their neighbours' readings."""

from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Derived, Input, Readings, Scratch
from gridloop.blocks.declaring.signals import Packet
from gridloop.blocks.estimators.networked.node import Listener, Sensors, stacked
from gridloop.blocks.estimators.single.kalman import KalmanFilter
from gridloop.blocks.kernels.lanes import all_arrived, where
from gridloop.blocks.kernels.linalg import copy
from gridloop.checks import Array


def heard_readings() -> Input:
    return Readings(Packet, lambda b: [len(C) for C, _ in b.neighbours], count=_count)


def noises(block: Any) -> Array:
    """R of the node's own sensor, and then of each neighbour's, which must be of the same kind."""
    own = block.model.C
    if any(C.shape != own.shape or (own != C).any() for C, _ in block.neighbours):
        raise ValueError(
            "it adds up its neighbours' readings, so their C must equal its own. "
            "For sensors that differ, use StackedFilter."
        )
    return checks.frozen([checks.square("R", block.R, len(own)), *(R for _, R in block.neighbours)])


def _count(block: Any) -> int:
    return len(block.neighbours)


def _own_and_heard(block: Any) -> tuple[Array, Array]:
    if any(C.shape[1] != len(block.model.A) for C, _ in block.neighbours):
        raise ValueError(f"each C in neighbours must have {len(block.model.A)} columns")
    return stacked([(block.model.C, block.R), *block.neighbours])


class StackedFilter(KalmanFilter, Listener):
    """A `KalmanFilter` on whatever arrived from its own sensor and its neighbours'.

    No filter that exchanges only readings does better. `neighbours` has their (C, R).

    >>> node = b.StackedFilter(models.LinearModel(A=1), R=1, neighbours=[(1, 1)])
    >>> respond(node, y=[3], heard1=[6])["x"]
    array([[3.]])
    """

    _: KW_ONLY
    neighbours: Sensors = ()

    heard = heard_readings()
    C = Derived(lambda b: _own_and_heard(b)[0])
    R_matrix = Derived(lambda b: _own_and_heard(b)[1])
    _rests = True

    def collect(self, y: Array) -> tuple[Array, Any]:
        copy(y[: len(self.y)], self.y)
        copy(y[len(self.y) :], self.heard)
        return self.R_matrix, all_arrived(y)

    def _sensors(self) -> tuple[int, ...]:
        """A neighbour whose readings have no groups is one sensor."""
        heard = self.heard.groups or [len(C) for C, _ in self.neighbours]
        return (*self.y.groups, *heard)

    def check(self) -> None:
        _own_and_heard(self)
        super().check()


class NeighbourSumFilter(KalmanFilter, Listener):
    """Corrects with the sum of the n innovations of its neighbourhood, whose R add up to Rs:

        K = n P- C' (n^2 C P- C' + Rs)^-1          x = x- + K sum (y_l - C x-)

    That is a `KalmanFilter` on the mean of the readings that arrived, which is best only if their
    R are equal. From M. M. Rana, "Smart Grid State Estimation and Its Applications to Grid
    Stabilization".

    >>> node = b.NeighbourSumFilter(models.LinearModel(A=1), R=1, neighbours=[(1, 3)])
    >>> respond(node, y=[3], heard1=[5])["x"]
    array([[2.]])
    """

    _: KW_ONLY
    neighbours: Sensors = ()

    heard = heard_readings()
    noises = Derived(noises)
    R_matrix = Derived(lambda b: checks.frozen(b.noises.sum(axis=0) / len(b.noises) ** 2))
    correlated = Derived(lambda b: abs(b.noises).sum(axis=0))  # their correlations may cancel in R
    shares = Scratch(lambda b: b.noises.shape[:2])  # of each reading in its channel's mean
    R_now = Scratch(lambda b: b.R_matrix.shape)
    _rests = True

    def collect(self, y: Array) -> tuple[Array, Any]:
        shares, R = self.shares, self.R_now
        sensors, m = shares.shape
        complete = True
        for j in range(m):
            total = arrived = 0.0
            for s in range(sensors):
                reading = self.heard[(s - 1) * m + j] if s else self.y[j]
                shares[s, j] = reading == reading
                total += where(np.isnan(reading), 0.0, reading)
                arrived += shares[s, j]
            each = 1 / where(arrived > 0, arrived, 1.0)
            y[j] = where(arrived > 0, total * each, np.nan)
            complete = complete & (arrived == sensors)
            for s in range(sensors):
                shares[s, j] *= each
        for g in range(len(self.groups)):
            for i in range(self.groups[g, 0], self.groups[g, 1]):
                for j in range(self.groups[g, 0], self.groups[g, 1]):
                    total = 0.0
                    for s in range(sensors):
                        total += shares[s, i] * self.noises[s, i, j] * shares[s, j]
                    R[i, j] = where(complete, self.R_matrix[i, j], total)
        return R, complete
