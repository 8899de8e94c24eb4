"""Fusion centres, which combine their stations' estimates with one weight for each."""

from typing import Any

import numpy as np

from gridloop import checks
from gridloop.blocks.block import Block
from gridloop.blocks.declarations import Derived, Input, Output, Scratch, State
from gridloop.blocks.estimators.core import factor, solve
from gridloop.blocks.linalg import copy, fill, multiply, symmetric_sum
from gridloop.blocks.parameters import Count, Covariance
from gridloop.blocks.plants.plant import state_type
from gridloop.blocks.signals import Matrix, Packet, Real
from gridloop.checks import Array
from gridloop.models import LinearModel


class _Fusion(Block):
    model: LinearModel
    stations: Count

    n = Derived(lambda b: len(b.model.A))
    heard = Input(Packet, lambda b: b.n + b.n * b.n, count=lambda b: b.stations)
    x = Output(Real, lambda b: state_type(b.model))
    w = Output(Real, lambda b: b.stations)
    variance = Output(Real, 1, may_be_infinite=True)
    lost = Scratch(lambda b: b.stations)  # NaN for a message that is not whole, else 0

    def message(self, station: int) -> Array:
        size = len(self.heard) // len(self.w)
        message: Array = self.heard[station * size : (station + 1) * size]
        return message

    def listen(self) -> None:
        for i in range(len(self.w)):
            self.lost[i] = 0.0
            for value in self.message(i):
                self.lost[i] += 0.0 * value

    def combine(self) -> float:
        """Scale the weights to add up to 1, and return what they added up to."""
        total = 0.0
        for w in self.w:
            total += w
        if total > 0:
            fill(self.x, 0.0)
        for i in range(len(self.w)):
            if total > 0 and self.w[i] != 0:
                self.w[i] /= total
                for k in range(self.n):
                    self.x[k] += self.w[i] * self.message(i)[k]
        return total


class InverseVarianceFusion(_Fusion):
    """x = sum w_i x_i, with w_i in proportion to 1 / tr P_i, which solves the published SDP.

    Input `heard1` is station 1's x and then its P, as a `Mux` joins them. Lost messages get no
    weight, and if all are lost x is held. `variance` is the published claim, 1 / sum(1 / tr P_i).
    It is too small, since the stations' errors share the process noise. From M. M. Rana, "Smart
    Grid State Estimation and Its Applications to Grid Stabilization".

    >>> centre = b.InverseVarianceFusion(models.LinearModel(A=1), stations=2)
    >>> respond(centre, heard1=[[0, 1]], heard2=[[8, 3]])
    {'x': array([[2.]]), 'w': array([[0.75, 0.25]]), 'variance': array([[0.75]])}
    """

    def output(self) -> None:
        self.listen()
        for i in range(len(self.w)):
            trace = 0.0
            for k in range(self.n):
                trace += self.message(i)[self.n + k * (self.n + 1)]
            self.w[i] = 0.0 if np.isnan(self.lost[i]) else 1 / max(trace, 1e-290)
        total = self.combine()
        self.variance[0] = 1 / total if total else np.inf


def _pairs(block: Any) -> tuple[int, ...]:
    return block.stations, block.stations, block.n, block.n


def _one(block: Any) -> tuple[int, ...]:
    return block.n, block.n


class CrossCovarianceFusion(_Fusion):
    """x = sum w_i x_i, with the best scalar weights, which never do worse than the best station.

    From each station's P it recovers M_i = I - K_i C = P_i (P-_i)^-1, and tracks

        P_ij = M_i (A P_ij A' + Q) M_j'          D_ij = tr P_ij          w = D^-1 1, scaled to sum 1

    `variance` is w' D w. The stations must all start from one x0 and this `P0`, and use only their
    own sensors. Inputs are as for `InverseVarianceFusion`. A lost message is taken to repeat the
    last P, so D is then approximate.

    >>> centre = b.CrossCovarianceFusion(models.LinearModel(A=1), stations=2)
    >>> respond(centre, heard1=[[0, 0.5]], heard2=[[8, 0.5]])["variance"]
    array([[0.375]])
    """

    P0: Covariance = 1

    D = Output(Matrix, lambda b: b.stations)
    A = Derived(lambda b: b.model.A)
    Q = Derived(lambda b: b.model.Q)
    cross = State(lambda b: checks.square("P0", b.P0, b.n), _pairs)  # P_ij for i >= j
    P = State(lambda b: checks.square("P0", b.P0, b.n), lambda b: _pairs(b)[1:])
    Mt = Scratch(lambda b: _pairs(b)[1:])
    left = Scratch(_one)
    right = Scratch(_one)
    S = Scratch(lambda b: (b.stations, b.stations))

    def output(self) -> None:
        self.listen()
        cross, Mt, stations = self.cross, self.Mt, len(self.w)
        for i in range(stations):
            if not np.isnan(self.lost[i]):
                copy(self.P[i], self.message(i)[self.n :])
            copy(self.left, cross[i, i])
            factor(self.left, self.x)
            copy(Mt[i], self.P[i])
            solve(self.left, Mt[i])
            copy(cross[i, i], self.P[i])
            for j in range(i + 1):
                if j < i:
                    multiply(self.left, Mt[i].T, cross[i, j])
                    multiply(cross[i, j], self.left, Mt[j])
                trace = 0.0
                for k in range(self.n):
                    trace += cross[i, j, k, k]
                self.D[i, j] = self.D[j, i] = trace
        copy(self.S, self.D)
        for i in range(stations):  # so that a station with no error at all still counts
            self.S[i, i] = max(self.S[i, i], 1e-280)
        factor(self.S, self.lost)
        fill(self.w, 1.0)
        solve(self.S, self.w.reshape(stations, 1))
        total = self.combine()
        self.variance[0] = 1 / total if total else np.inf

    def update(self) -> None:
        for i in range(len(self.w)):
            for j in range(i + 1):
                multiply(self.left, self.A, self.cross[i, j])
                multiply(self.right, self.left, self.A.T)
                if i == j:
                    symmetric_sum(self.cross[i, i], self.right, self.Q)
                else:
                    for k in range(self.Q.size):
                        self.cross[i, j].flat[k] = self.right.flat[k] + self.Q.flat[k]

    def check(self) -> None:
        checks.square("P0", self.P0, self.n)
