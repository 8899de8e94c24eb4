"""The Kalman filter."""

from dataclasses import KW_ONLY
from functools import cached_property
from typing import Literal

import numpy as np

from gridloop import checks
from gridloop.blocks.declarations import Derived, Input, Output, Readings, State
from gridloop.blocks.estimators.gate import GatedCore
from gridloop.blocks.linalg import compact, fill
from gridloop.blocks.parameters import Covariance, Vector
from gridloop.blocks.plants.plant import state_type
from gridloop.blocks.signals import Matrix, Packet, Real
from gridloop.checks import Array
from gridloop.design.estimation.kalman import steady_filter
from gridloop.models import LinearModel


class KalmanFilter(GatedCore):
    """The Kalman filter. It updates with whichever values of y arrived.

    `x0` and `P0` are the prior of step 0, and the outputs are posteriors:

        K = P- C' (C P- C' + R)^-1
        x = x- + K (y - C x-)          P = (I - K C) P- (I - K C)' + K R K'
        x-(k+1) = A x + B u            P-(k+1) = A P A' + Q

    `gain="steady"` uses the limit of K throughout. `start="least-squares"` uses the pseudo-inverse
    of C as K for the first complete packet, so the prior counts only for what C does not see. In
    every form P is the covariance of the error.

    With a `gate` such as 0.999, a packet is dropped if d' S^-1 d, of its innovation d, is beyond
    that quantile of the chi-square law. The filter then has two more outputs: `rejected`, and
    `alarm`, which is 1 once `alarm_after` packets in a row were rejected.

    For an unknown start, keep P0 below about 1e10 R. Beyond that R is lost in rounding, and a step
    may use only the first of several readings of the same quantity.

    >>> out = respond(b.KalmanFilter(models.LinearModel(A=1), R=1), y=[2, np.nan, 4])
    >>> out["x"].ravel(), out["P"].ravel().round(2)
    (array([1., 1., 2.]), array([0.5 , 0.5 , 0.33]))
    """

    model: LinearModel
    R: Covariance
    x0: Vector = 0
    P0: Covariance = 1
    _: KW_ONLY
    gain: Literal["time-varying", "steady"] = "time-varying"
    start: Literal["prior", "least-squares"] = "prior"

    y = Readings(Packet, lambda b: len(b.model.C))
    u = Input(Real, lambda b: b.model.B.shape[1], feedthrough=False)
    x = Output(Real, lambda b: state_type(b.model))
    P = Output(Matrix, lambda b: len(b.model.A))
    rejected = Output(Real, lambda b: int(b.gate is not None))
    alarm = Output(Real, lambda b: int(b.gate is not None))
    C = Derived(lambda b: b.model.C)
    C_map = Derived(lambda b: compact(b.C))
    V = Derived(lambda b: checks.square("R", b.R, len(b.model.C)))
    steady_Kt = Derived(lambda b: b._steady_Kt)
    first_Kt = Derived(
        lambda b: checks.frozen(b.C[:0] if b.start == "prior" else np.linalg.pinv(b.C).T)
    )
    waiting = State(lambda b: b.start != "prior", 1, dtype=int)

    def output(self) -> None:
        self.assimilate(self.y, self.V, True, self.x, self.P)

    def assimilate(self, y: Array, R: Array, usual: bool, x: Array, P: Array) -> None:
        """Correct into x and P, and predict the next P-. `usual` says that R is as ever."""
        complete = self.innovate(y, self.C_map) == len(y) and usual
        self.find_gain(self.C, R)
        if complete and self.waiting[0]:
            self.waiting[0] = 0
            self.impose_gain(self.first_Kt)
        elif len(self.rejected) and self.rejects(self.S):
            fill(self.d, np.nan)
            fill(self.Kt, 0.0)
        elif len(self.steady_Kt):
            self.impose_gain(self.steady_Kt)
        self.correct_state(x, self.Kt)
        self.correct_covariance(P, self.C, R)
        self.predict_covariance(P)

    def update(self) -> None:
        self.predict_state(self.x, self.u)

    def check(self) -> None:
        _ = self.V
        checks.vector("x0", self.x0, len(self.model.A))
        checks.square("P0", self.P0, len(self.model.A))
        _ = self._steady_Kt

    @cached_property
    def _steady_Kt(self) -> Array:
        if self.gain != "steady":
            return checks.frozen(self.C[:0])
        return checks.frozen(steady_filter(self.model.A, self.C, self.model.Q, self.V).K.T)
