"""Fusion centres, which combine their stations' estimates with one weight for each."""

from typing import Any

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Block, Derived, Holds, Output, Readings, Scratch, State
from gridloop.blocks.declaring.parameters import Count, Covariance
from gridloop.blocks.declaring.signals import Matrix, Packet, Real
from gridloop.blocks.estimators.factors import factor, solve
from gridloop.blocks.estimators.networked.station_gains import StationGains, senders_of
from gridloop.blocks.kernels.lanes import where
from gridloop.blocks.kernels.linalg import copy, fill, multiply, symmetric_sum
from gridloop.blocks.plants.plant import state_type
from gridloop.checks import Array
from gridloop.models import LinearModel

_TINY = 1e-280
_ROUNDS = 4


class _Fusion(Block):
    model: LinearModel
    stations: Count

    n = Derived(lambda b: len(b.model.A))
    heard = Readings(Packet, lambda b: b.n + b.n * b.n, count=lambda b: b.stations)
    x = Output(Real, state_type)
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

    def combine(self) -> None:
        """Scale the weights to add up to 1. They added up to 1 / variance. With none, x is held."""
        w, total = self.w, 0.0
        for i in range(len(w)):
            total += w[i]
        divisor = where(total > 0, total, 1.0)
        self.variance[0] = where(total > 0, 1 / divisor, np.inf)
        for i in range(len(w)):
            w[i] /= divisor
        for k in range(self.n):
            mean = 0.0
            for i in range(len(w)):
                mean += where(w[i] != 0, w[i] * self.message(i)[k], 0.0)
            self.x[k] = where(total > 0, mean, self.x[k])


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
            self.w[i] = where(np.isnan(self.lost[i]), 0.0, 1 / max(trace, 1e-290))
        self.combine()


def _pairs(block: Any) -> tuple[int, ...]:
    return block.stations, block.stations, block.n, block.n


def _table(block: Any) -> tuple[int, int]:
    return block.stations, block.stations


class CrossCovarianceFusion(_Fusion):
    """x = sum w_i x_i, with the best scalar weights, which never do worse than the best station.

    From each station's P it finds M_i = I - K_i C, which is P_i (P-_i)^-1 for a Kalman gain. Then

        P_ij = M_i (A P_ij A' + Q) M_j'          D_ij = tr P_ij          w = D^-1 1, scaled to sum 1

    `variance` is w' D w. Inputs are as for `InverseVarianceFusion`. The stations must use only
    their own sensors, and each P must be the covariance of its station's error.

    A station whose message is lost is taken to go on as before, and its next P must confirm that.
    Where a P does not tell the gain, D holds the largest correlation that is possible. `variance`
    is then an upper bound, until the filters have forgotten that step.

    It finds its stations along the wires. One that it cannot find, as behind a recording, is taken
    for a time-varying Kalman filter from this `P0`, until its second reading shows otherwise.

    >>> centre = b.CrossCovarianceFusion(models.LinearModel(A=1), stations=2)
    >>> respond(centre, heard1=[[0, 0.5]], heard2=[[8, 0.5]])["variance"]
    array([[0.375]])
    """

    P0: Covariance = 1

    D = Output(Matrix, lambda b: b.stations)
    gains = Holds(StationGains, lambda b: (b.model, b.P0, senders_of(b)))
    At = Derived(lambda b: checks.frozen(b.model.A.T.copy()))
    Q = Derived(lambda b: b.model.Q)
    left = Scratch(lambda b: (b.n, b.n))
    # For i > j, cross is the part of P_ij that is known. The rest of it joins two older errors:
    # station i's, with the covariance untracked[i, j], and station j's, with untracked[j, i].
    cross = State(lambda b: b._start()[0], _pairs)
    untracked = State(lambda b: b._start()[1], _pairs)
    known = Scratch(_table)  # tr cross
    margin = Scratch(_table)  # the most that the rest can add
    S = Scratch(_table)
    unexplained = Scratch(lambda b: b.stations)

    def output(self) -> None:
        self.listen()
        cross, Mt = self.cross, self.gains.Mt
        for i in range(len(self.w)):
            self.unexplained[i] = self.gains.follow(
                i, self.message(i), self.lost[i] == 0, cross[i, i]
            )
            copy(cross[i, i], self.gains.P[i])
            self.D[i, i] = self.known[i, i] = _trace(self.gains.P[i])
            for j in range(i):
                self.transform(cross[i, j], Mt[i], Mt[j])
                self.transform(self.untracked[i, j], Mt[i], Mt[i])
                self.transform(self.untracked[j, i], Mt[j], Mt[j])
                self.correlate(i, j)
        self.weigh()

    def transform(self, X: Array, Lt: Array, Rt: Array) -> None:
        """X = L X R'"""
        multiply(self.left, Lt.T, X)
        multiply(X, self.left, Rt)

    def correlate(self, i: int, j: int) -> None:
        cross, own, other = self.cross[i, j], self.untracked[i, j], self.untracked[j, i]
        distance, both = 0.0, self.D[i, i] + self.D[j, j]
        for k in range(self.n):
            distance += (self.message(i)[k] - self.message(j)[k]) ** 2
        # Estimates that should have one and the same error cannot differ.
        refuted = (abs(both - 2 * _trace(cross)) < 1e-14 * both) & (distance > 1e-6 * both)
        unknown = (self.unexplained[i] + self.unexplained[j] > 0) | refuted
        for a in range(self.n):
            for c in range(self.n):
                cross[a, c] = where(unknown, 0.0, cross[a, c])
                own[a, c] = where(unknown, self.gains.P[i, a, c], own[a, c])
                other[a, c] = where(unknown, self.gains.P[j, a, c], other[a, c])
        known, margin = _trace(cross), np.sqrt(abs(_trace(own))) * np.sqrt(abs(_trace(other)))
        self.known[i, j] = self.known[j, i] = known
        self.margin[i, j] = self.margin[j, i] = margin
        self.D[i, j] = self.D[j, i] = known + margin

    def weigh(self) -> None:
        """Minimise a bound on the variance, which is the variance itself if there is no margin.

        2 |w_i w_j| <= r w_i^2 + w_j^2 / r for any r, and each round takes r from the last weights.
        """
        S, w, stations = self.S, self.w, len(self.w)
        least, best = np.inf, -1.0
        for i in range(stations):
            better = (self.lost[i] == 0) & (self.D[i, i] < least)
            least, best = where(better, self.D[i, i], least), where(better, float(i), best)
            w[i] = where(self.lost[i] == 0, 1 / max(self.D[i, i], _TINY), 0.0)
        total, floor = 0.0, max(1e-9 / max(least, _TINY), _TINY)
        for _ in range(_ROUNDS):
            copy(S, self.known)
            for i in range(stations):
                for j in range(stations):
                    ratio = (abs(w[j]) + floor) / (abs(w[i]) + floor)
                    counts = (self.lost[j] == 0) & (self.margin[i, j] > 0) & (i != j)
                    S[i, i] += where(counts, self.margin[i, j] * ratio, 0.0)
                S[i, i] = max(S[i, i], _TINY)  # so that a station with no error at all still counts
            factor(S, self.lost)
            fill(w, 1.0)
            solve(S, w.reshape(stations, 1))
        for i in range(stations):
            total += w[i]
        gains = total * max(least, _TINY) >= 1 - 1e-9
        for i in range(stations):
            w[i] = where(gains, w[i], where(best == i, 1 / max(least, _TINY), 0.0))
        self.combine()

    def update(self) -> None:
        for i in range(len(self.w)):
            for j in range(i + 1):
                cross = self.cross[i, j]
                self.transform(cross, self.At, self.At)
                if i == j:
                    symmetric_sum(cross, cross, self.Q)
                else:
                    for a in range(self.n):
                        for c in range(self.n):
                            cross[a, c] += self.Q[a, c]
                    self.transform(self.untracked[i, j], self.At, self.At)
                    self.transform(self.untracked[j, i], self.At, self.At)

    def check(self) -> None:
        checks.square("P0", self.P0, self.n)

    def _start(self) -> tuple[Array, Array]:
        """`cross` and `untracked` before step 0. Nothing is known between unequal priors."""
        priors = self.gains.priors()
        cross, untracked = np.zeros((2, *_pairs(self)))
        for i, (x0, P0) in enumerate(priors):
            for j, (other_x0, other_P0) in enumerate(priors):
                shared = np.array_equal(x0, other_x0) and np.array_equal(P0, other_P0)
                (cross if shared else untracked)[i, j] = P0
        return cross, untracked


def _trace(M: Array) -> float:
    total = 0.0
    for k in range(len(M)):
        total += M[k, k]
    return total
