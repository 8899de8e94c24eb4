"""A filter whose gain allows for the rate of arrivals, not for the arrivals themselves."""

from dataclasses import KW_ONLY

import numpy as np

from gridloop.blocks.declaring import Derived, Input, Output, Readings
from gridloop.blocks.declaring.parameters import Covariance, Probability, Vector
from gridloop.blocks.declaring.signals import Matrix, Packet, Real
from gridloop.blocks.estimators.core import KalmanCore
from gridloop.blocks.estimators.networked.neighbours import heard_readings, noises
from gridloop.blocks.estimators.networked.node import Listener, Sensors, stacked
from gridloop.blocks.kernels.lanes import where
from gridloop.blocks.kernels.linalg import apply, fill
from gridloop.blocks.plants.plant import state_type
from gridloop.checks import Array
from gridloop.models import LinearModel


class ArrivalRateFilter(KalmanCore, Listener):
    """The published filter for lossy links, alone or aided by n neighbours whose R add up to Sn.

    With a = 1 for a packet that arrived, and the K and L that are best if all of them do:

        x = x- + K a (y - C x-) + L sum_j a_j (y_j - C x-)          M = I - K C - n L C
        P = delivery (M P- M' + K R K' + L Sn L') + (1 - delivery) P-

    P is the mean over the arrivals, not the covariance of one run. It is exact for a node alone,
    or if its packets are all lost together. If they are lost one by one, P can be several times
    the real error, so measure that instead.
    `KalmanFilter` and `StackedFilter` use the actual arrivals, and do better. From M. M. Rana,
    "Smart Grid State Estimation and Its Applications to Grid Stabilization".

    >>> node = b.ArrivalRateFilter(models.LinearModel(A=1), R=1, delivery=0.5)
    >>> respond(node, y=[2])
    {'x': array([[1.]]), 'P': array([[[0.75]]])}
    """

    model: LinearModel
    R: Covariance
    x0: Vector = 0
    P0: Covariance = 1
    _: KW_ONLY
    delivery: Probability
    neighbours: Sensors = ()

    y = Readings(Packet, lambda b: len(b.model.C))
    u = Input(Real, lambda b: b.model.B.shape[1], feedthrough=False)
    heard = heard_readings()
    x = Output(Real, state_type)
    P = Output(Matrix, lambda b: len(b.model.A))
    # [K, n L] is the Kalman gain for the node's own reading and the mean of its neighbours'.
    C = Derived(lambda b: b._two_sensors()[0])
    R_matrix = Derived(lambda b: b._two_sensors()[1])

    def output(self) -> None:
        d, P, m = self.d, self.P, len(self.y)
        fill(d, 0.0)
        self.correct_at_once(P, self.C, self.R_matrix)
        for i in range(len(P)):
            for j in range(len(P)):
                P[i, j] = self.delivery * P[i, j] + (1 - self.delivery) * self.prior_P[i, j]
        apply(d, self.C, self.prior_x)
        n = len(self.heard) // m
        for j in range(m):
            predicted, total = d[j], 0.0
            d[j] = self.y[j] - predicted
            for neighbour in range(n):
                reading = self.heard[neighbour * m + j]
                total += where(np.isnan(reading), 0.0, reading - predicted)
            if n:
                d[m + j] = total / n
        self.correct_state(self.x, self.Kt)

    def update(self) -> None:
        self.predict_state(self.x, self.u)
        self.predict_covariance(self.P)

    def check(self) -> None:
        noises(self)
        super().check()

    def _two_sensors(self) -> tuple[Array, Array]:
        own, *others = noises(self)
        mean = [(self.model.C, sum(others) / len(others) ** 2)] if others else []
        return stacked([(self.model.C, own), *mean])
