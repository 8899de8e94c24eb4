"""The Kalman filter."""

from typing import Any

from gridloop.blocks.declarations import Derived, Input, Output, Scratch
from gridloop.blocks.estimators.core import KalmanCore
from gridloop.blocks.linalg import copy
from gridloop.blocks.parameters import Covariance, Vector
from gridloop.blocks.plants.plant import state_type
from gridloop.blocks.signals import Matrix, Packet, Real
from gridloop.models import LinearModel, checks
from gridloop.models.checks import Array

_SETTLED = 2e-15  # a relative change in P- this small is rounding


def _pages(block: Any) -> int:
    """How many steps of the covariance recursion are remembered, within about a megabyte."""
    n, m = len(block.model.A), len(block.model.C)
    return max(1, min(256, 2**17 // (3 * n * n + m * n)))


class KalmanFilter(KalmanCore):
    """The time-varying Kalman filter. It updates with whichever values of y arrived.

    `x0` and `P0` are the prior of step 0, and the outputs are posteriors:

        K = P- C' (C P- C' + R)^-1
        x = x- + K (y - C x-)          P = (I - K C) P- (I - K C)' + K R K'
        x-(k+1) = A x + B u            P-(k+1) = A P A' + Q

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

    y = Input(Packet, lambda b: len(b.model.C))
    u = Input(Real, lambda b: b.model.B.shape[1], feedthrough=False)
    x = Output(Real, lambda b: state_type(b.model))
    P = Output(Matrix, lambda b: len(b.model.A))
    C = Derived(lambda b: b.model.C)
    V = Derived(lambda b: checks.square("R", b.R, len(b.model.C)))

    # When every reading arrives, K, P and the next P- depend on P- alone. They are remembered for
    # the early steps, which each run repeats, and for the latest, which repeats once P- settles.
    known = Scratch(_pages, dtype=int)
    known_P = Scratch(lambda b: (_pages(b), 3, *b.model.A.shape))  # P-, P and the next P-
    known_Kt = Scratch(lambda b: (_pages(b), *b.model.C.shape))

    def output(self) -> None:
        complete = self.innovate(self.y, self.C) == len(self.y)
        page = min(self.step, len(self.known) - 1)
        before, after, following = (
            self.known_P[page, 0],
            self.known_P[page, 1],
            self.known_P[page, 2],
        )
        if complete and self.known[page] and _equal(before, self.prior_P):
            self.correct_state(self.x, self.known_Kt[page])
            copy(self.P, after)
            copy(self.prior_P, following)
            return
        if complete:
            copy(before, self.prior_P)
        self.correct_covariance(self.P, self.C, self.V)
        self.correct_state(self.x, self.Kt)
        self.predict_covariance(self.P)
        if complete:
            if _settled(before, self.prior_P):  # or the last bits might cycle for ever
                copy(self.prior_P, before)
            copy(self.known_Kt[page], self.Kt)
            copy(after, self.P)
            copy(following, self.prior_P)
            self.known[page] = 1

    def update(self) -> None:
        self.predict_state(self.x, self.u)

    def check(self) -> None:
        checks.square("R", self.R, len(self.model.C))
        checks.vector("x0", self.x0, len(self.model.A))
        checks.square("P0", self.P0, len(self.model.A))


def _equal(A: Array, B: Array) -> bool:
    a, b = A.flat, B.flat
    differs = False
    for i in range(A.size):
        differs |= a[i] != b[i]
    return not differs


def _settled(A: Array, B: Array) -> bool:
    for i in range(len(A)):
        for j in range(i + 1):
            if not abs(A[i, j] - B[i, j]) <= _SETTLED * (A[i, i] ** 0.5 * A[j, j] ** 0.5):
                return False
    return True
