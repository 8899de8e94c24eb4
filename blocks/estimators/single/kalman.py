"""The Kalman filter."""

from dataclasses import KW_ONLY
from functools import cached_property
from typing import Any, Literal

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring.declarations import (
    Common,
    CovarianceOutput,
    Derived,
    Input,
    Output,
    Readings,
    Scratch,
    State,
)
from gridloop.blocks.declaring.parameters import Covariance, Vector
from gridloop.blocks.declaring.signals import Matrix, Packet, Real
from gridloop.blocks.estimators.core import (
    complete_joseph,
    correct_state,
    find_gain,
    n_by_n,
    shrink,
)
from gridloop.blocks.estimators.groups import independent_groups
from gridloop.blocks.estimators.screen import ScreenedCore, check_sensors
from gridloop.blocks.kernels.lanes import (
    alike,
    anywhere,
    copy_where,
    everywhere,
    gather,
    lane_count,
    narrow,
    scatter,
    where,
)
from gridloop.blocks.kernels.linalg import SUBTRACT, copy, product
from gridloop.blocks.plants.plant import state_type
from gridloop.checks import Array
from gridloop.design.estimation.kalman import steady_filter
from gridloop.models import LinearModel


class KalmanFilter(ScreenedCore):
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
    `alarm`, which is 1 once `alarm_after` packets in a row were rejected. With
    `gate_per="sensor"`, each of the `groups` of y is judged alone against the prior, and only the
    bad ones are dropped. Both outputs then have a value for each.

    `residuals=True` adds the outputs `innovation`, d = y - C x-, and `score`, d' S^-1 d. Both are
    of all readings that arrived, before any gate.

    Independent readings are taken a few at a time. Each few use P -= K C P, and the rest of the
    formula above wherever that would lose three digits.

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

    y = Readings(Packet, lambda b: len(b.model.C), check=check_sensors)
    u = Input(Real, lambda b: b.model.B.shape[1], feedthrough=False)
    x = Output(Real, state_type)
    P = CovarianceOutput(Matrix, lambda b: len(b.model.A))
    rejected = Output(Real, lambda b: b._verdicts())
    alarm = Output(Real, lambda b: b._verdicts())
    innovation = Output(Packet, lambda b: len(b.C) if b.residuals else 0)
    score = Output(Real, lambda b: int(b.residuals))
    C = Derived(lambda b: b.model.C)
    V = Derived(lambda b: checks.square("R", b.R, len(b.model.C)))
    steady_Kt = Derived(lambda b: b._steady_Kt)
    first_Kt = Derived(
        lambda b: checks.frozen(b.C[:0] if b.start == "prior" else np.linalg.pinv(b.C).T)
    )
    waiting = State(lambda b: b.start != "prior", 1)
    imposes = Derived(lambda b: b.gain == "steady" or b.start != "prior")
    gated = Derived(lambda b: b.gate is not None and not b._screens())  # by whole packets
    shows_posterior = Derived(lambda b: True)
    pattern = Derived(lambda b: b.V)  # not 0 wherever R may not be
    groups = Derived(lambda b: independent_groups(b.C, b.pattern, b.imposes))
    S = Scratch(lambda b: (len(b.C), int(np.diff(b.groups)[:, 0].max())))
    last_P = Scratch(n_by_n)  # the P- that gave the present K
    resting = Scratch(1)  # the step whose P- is that one again, bit for bit
    common_Kt = Common(lambda b: b.C.shape)
    shared = Scratch(1)  # whether that is the gain of every run

    def output(self) -> None:
        self.assimilate(self.y, self.V, True, self.x, self.P)

    def assimilate(self, y: Array, R: Array, usual: Any, x: Array, P: Array) -> None:
        """Correct into x and P, and predict the next P-. `usual` says that R is V."""
        for j in range(len(y)):
            usual = usual & (y[j] == y[j])
        starting = usual & (self.waiting[0] == 1)
        self.waiting[0] = where(starting, 0.0, self.waiting[0])
        usual = usual & self.screen(y, R, starting) & (not starting)
        copy(self.d, y)
        for j in range(len(self.veto)):
            self.d[j] += self.veto[j]
        if not self.rests(usual):
            once = everywhere(usual) and alike(self.prior_P)
            self.shared[0] = once
            usual = (
                self.recurse_once(P, usual, starting)
                if once
                else self.recurse(P, R, usual, starting)
            )
        score, freedom = self.correct(x)
        if self.gated:
            rejected = self.rejects(score, where(starting, 0.0, freedom))
            if anywhere(rejected):
                copy_where(rejected, x, self.prior_x)
                copy_where(rejected, P, self.last_P)
                self.predict_covariance(P)
                usual = usual & (not rejected)
        self.resting[0] = where(usual, self.step + 1, 0)

    def correct(self, x: Array) -> tuple[Any, Any]:
        """x = x- + K (d - C x-). For a gate, returns the score and its degrees of freedom."""
        copy(x, self.prior_x)
        score = freedom = 0.0
        for g in range(len(self.groups)):
            a, b, first, end = self.group(g)
            d = self.d[a:b]
            product(d, SUBTRACT, self.C[a:b, first:end], x[first:end])
            if self.gated:
                part, count = self.weigh_up(self.S[a:b, : b - a], d)
                score, freedom = score + part, freedom + count
            if self.shares_gain():
                correct_state(x, narrow(self.common_Kt)[a:b], d)
            else:
                correct_state(x, self.Kt[a:b], d)
        return score, freedom

    def recurse(self, P: Array, R: Array, usual: Any, starting: Any) -> Any:
        """K, P and the next P-, for the readings in d. Says in which usual runs P- comes back."""
        watched = everywhere(usual)
        if watched or self.gated:
            copy(self.last_P, self.prior_P)
        copy(P, self.prior_P)
        for g in range(len(self.groups)):
            a, b, first, end = self.group(g)
            C, V, Kt, CP = self.C[a:b, first:end], R[a:b, a:b], self.Kt[a:b], self.CP[: b - a]
            inexact = find_gain(Kt, CP, self.S[a:b, : b - a], P, C, first, V, self.d[a:b])
            if self.imposes:
                self.impose_gain(starting)
                product(P, SUBTRACT, CP.T, Kt)
            else:
                inexact = inexact | shrink(P, Kt, CP, self.MP[0])
            if anywhere(inexact | self.imposes):
                complete_joseph(P, Kt, CP, C, first, V, inexact | self.imposes)
        self.predict_covariance(P)
        same = usual & watched
        for i in range(len(P) if watched else 0):
            for j in range(i + 1):
                same = same & (self.prior_P[i, j] == self.last_P[i, j])
        return same

    def recurse_once(self, P: Array, usual: Any, starting: Any) -> Any:
        """The same for runs that have one P-, and no NaN anywhere in d."""
        gather(self.prior_P)
        same = narrow(self).recurse(narrow(P), self.V, everywhere(usual), anywhere(starting))
        copy(narrow(self.common_Kt), narrow(self.Kt))
        scatter(self.prior_P)
        if self.shows_posterior or self.gated:
            scatter(P)
        if self.gated:
            scatter(self.last_P)
            scatter(self.S)
        return same

    def shares_gain(self) -> bool:
        return lane_count(self.shared[0]) > 1 and anywhere(self.shared[0] == 1)

    def rests(self, usual: Any) -> bool:
        """While all readings arrive and P- comes back, so do K and P."""
        return self.step > 0 and everywhere(usual & (self.resting[0] == self.step))

    def group(self, g: int) -> tuple[int, int, int, int]:
        return self.groups[g, 0], self.groups[g, 1], self.groups[g, 2], self.groups[g, 3]

    def impose_gain(self, starting: Any) -> None:
        """Take a given gain instead, but for the readings that are lost."""
        Kt = self.Kt
        for j in range(len(self.steady_Kt)):
            for i in range(Kt.shape[1]):
                Kt[j, i] = where(np.isnan(self.d[j]), 0.0, self.steady_Kt[j, i])
        if anywhere(starting):
            copy_where(starting, Kt, self.first_Kt)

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
