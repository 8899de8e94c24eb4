"""The Kalman filter, and the correction that it shares with the filters built on it."""

from dataclasses import KW_ONLY
from functools import cached_property
from typing import Any, Literal

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Derived, Facts, Holds, Input, Output, Readings, Scratch
from gridloop.blocks.declaring.declarations import CovarianceOutput, Unread
from gridloop.blocks.declaring.outline import same_equations
from gridloop.blocks.declaring.parameters import Count, Covariance, Vector
from gridloop.blocks.declaring.signals import Matrix, Packet, Real, devices
from gridloop.blocks.estimators.core import (
    KalmanCore,
    complete_joseph,
    correct_state,
    find_gain,
    shrink,
)
from gridloop.blocks.estimators.gate import Gate, Quantile
from gridloop.blocks.estimators.groups import independent_groups
from gridloop.blocks.estimators.single.imposed import ImposedGain
from gridloop.blocks.estimators.single.shortcuts import Shortcuts
from gridloop.blocks.kernels.lanes import all_arrived, anywhere, copy_where
from gridloop.blocks.kernels.linalg import SUBTRACT, copy, product
from gridloop.blocks.plants.plant import state_type
from gridloop.checks import Array
from gridloop.design.estimation.kalman import steady_filter
from gridloop.models import LinearModel


class KalmanStep(KalmanCore):
    """The correction, for one group of readings after another whose noises are independent."""

    C = Derived(lambda b: b.model.C)
    R_matrix = Derived(lambda b: checks.square("R", b.R, len(b.model.C)))
    groups = Derived(lambda b: independent_groups(b.C, b.R_matrix))
    S = Scratch(lambda b: (len(b.C), int(np.diff(b.groups)[:, 0].max())))

    def correct_covariance(self, P: Array, prior: Array, y: Array, R: Array) -> None:
        for group in self.groups:
            a, b, first, end = group[0], group[1], group[2], group[3]
            C, Kt, CP, S = (
                self.C[a:b, first:end],
                self.Kt[a:b],
                self.CP[: b - a],
                self.S[a:b, : b - a],
            )
            inexact = find_gain(Kt, CP, S, prior, C, first, R[a:b, a:b], y[a:b])  # K = P C' S^-1
            inexact = inexact | shrink(P, prior, Kt, CP, self.MP[0])  # P -= K C P
            if anywhere(inexact):
                complete_joseph(P, Kt, CP, C, first, R[a:b, a:b], inexact)
            prior = P

    def correct_estimate(self, x: Array, y: Array) -> None:
        copy(x, self.prior_x)
        copy(self.d, y)
        for group in self.groups:
            a, b, first, end = group[0], group[1], group[2], group[3]
            product(self.d[a:b], SUBTRACT, self.C[a:b, first:end], x[first:end])  # d = y - C x
            self.add_correction(x, a, b)  # x += K d

    def add_correction(self, x: Array, a: int, b: int) -> None:
        correct_state(x, self.Kt[a:b], self.d[a:b])


class KalmanFilter(KalmanStep):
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
    gate: Quantile | None = None
    alarm_after: Count = 5
    gate_per: Literal["packet", "sensor"] = "packet"
    residuals: bool = False
    gain: Literal["time-varying", "steady"] = "time-varying"
    start: Literal["prior", "least-squares"] = "prior"

    y = Readings(Packet, lambda b: len(b.model.C), check=lambda b, y: b._by_sensor and devices(y))
    u = Input(Real, lambda b: b.model.B.shape[1], feedthrough=False)
    x = Output(Real, state_type)
    P = CovarianceOutput(Matrix, lambda b: len(b.model.A))
    rejected = Output(Real, lambda b: len(b._sensors()) if b._by_sensor else int(bool(b.gate)))
    alarm = Output(Real, rejected.size)
    innovation = Output(Packet, lambda b: len(b.C) if b.residuals else 0)
    score = Output(Real, lambda b: int(b.residuals), may_be_infinite=True)
    _unread = Unread(P, lambda b: int(same_equations(type(b), KalmanFilter)))
    admitted = Scratch(lambda b: len(b.C))
    correlated = Derived(lambda b: b.R_matrix)  # not 0 wherever R may not be
    groups = Derived(lambda b: independent_groups(b.C, b.correlated, any(map(len, b._gains))))
    chi_square = Holds(Gate, lambda b: (len(b.C), b.gate, b.alarm_after, b._judged(), b.residuals))
    imposed = Holds(ImposedGain, lambda b: b._gains)
    shortcuts = Holds(Shortcuts, lambda b: (*b.C.shape[::-1], b._may_rest(), b._reads_prior()))
    facts = Facts(newer=["gate_per", "residuals"])
    _rests = True  # marks each class whose own equations suit the shortcuts

    def output(self) -> None:
        (x, P), (y, R) = self.posterior(), self.admit()
        if not self.shortcuts.correct(self, P):
            self.correct_covariance(P, self.prior_P, y, R)  # K = P- C' S^-1, P = P- - K C P-
            self.imposed.replace(self, P, self.prior_P, y, R)
        self.correct_estimate(x, y)  # x = x- + K (y - C x-)
        self.review(x, P)

    def update(self) -> None:
        x, P = self.posterior()
        self.predict_state(x, self.u)  # x- = A x + B u
        if not self.shortcuts.predict(self, P):
            self.predict_covariance(P)  # P- = A P A' + Q

    def add_correction(self, x: Array, a: int, b: int) -> None:
        if not self.shortcuts.replay.corrects(self, x, a, b):
            correct_state(x, self.Kt[a:b], self.d[a:b])

    def posterior(self) -> tuple[Array, Array]:
        return self.x, self.P

    def collect(self, y: Array) -> tuple[Array, Any]:
        """Fill y with this step's readings. Returns their R, and whether all have arrived."""
        copy(y, self.y)
        return self.R_matrix, all_arrived(y)

    def admit(self) -> tuple[Array, Array]:
        """Before the correction: the readings, in which those of a rejected sensor are lost."""
        y = self.admitted
        R, whole = self.collect(y)
        starting = self.imposed.starts(whole)
        self.chi_square.screen(self, y, self.C, self.prior_x, R, starting)
        self.shortcuts.allow(whole & all_arrived(y) & (not starting), self.step)
        return y, R

    def review(self, x: Array, P: Array) -> None:
        """After it: a packet that the gate rejects leaves the prior as it was."""
        if self.chi_square.by_packet:
            rejected = self.chi_square.rejects_packet(self, self.imposed.starting[0] == 1)
            if anywhere(rejected):
                copy_where(rejected, x, self.prior_x)
                copy_where(rejected, P, self.prior_P)
                self.shortcuts.allow(False, self.step)

    def check(self) -> None:
        super().check()
        _ = self.R_matrix, self._gains

    @property
    def _by_sensor(self) -> bool:
        return self.gate is not None and self.gate_per == "sensor"

    def _judged(self) -> tuple[int, ...]:
        """The sizes of the parts of y that the gate judges before the correction."""
        return self._sensors() if self._by_sensor else ()

    def _reads_prior(self) -> bool:
        """Whether anything but the covariance step needs P- at each step."""
        return bool(self.gate or self.residuals)

    def _may_rest(self) -> bool:
        """A subclass with other equations may change P behind the back of the shortcuts."""
        owner = next(base for base in type(self).__mro__ if "_rests" in vars(base))
        return same_equations(type(self), owner)

    def _sensors(self) -> tuple[int, ...]:
        """The sizes of the devices behind the rows of C."""
        return self.y.groups  # type: ignore[no-any-return]

    @cached_property
    def _gains(self) -> tuple[Array, Array]:
        """The steady gain and that of a least-squares start, as `ImposedGain` takes them."""
        A, C, Q = self.model.A, self.C, self.model.Q
        steady = steady_filter(A, C, Q, self.R_matrix).K.T if self.gain == "steady" else C[:0]
        first = np.linalg.pinv(C).T if self.start == "least-squares" else C[:0]
        return checks.frozen(steady), checks.frozen(first)
