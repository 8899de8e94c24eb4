"""The prediction and the correction that every Kalman-type estimator shares."""

from typing import Any

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Block, Derived, Scratch, State
from gridloop.blocks.estimators.factors import factor, solve
from gridloop.blocks.kernels.lanes import where
from gridloop.blocks.kernels.linalg import (
    ADD,
    SET,
    SUBTRACT,
    add_applied,
    apply,
    compact,
    copy,
    product,
    symmetric_product,
)
from gridloop.checks import Array

_SHARP = 1e-3  # a variance that falls below this share of itself loses as many digits


def n_by_n(block: Any) -> tuple[int, int]:
    return (block.C.shape[1],) * 2


def _m_by_n(block: Any) -> tuple[int, int]:
    return block.C.shape  # type: ignore[no-any-return]


class KalmanCore(Block):
    """A subclass has the parameters `model`, `x0` and `P0`, and derives `C` for its readings."""

    prior_x = State(lambda b: checks.vector("x0", b.x0, len(b.model.A)))
    prior_P = State(lambda b: checks.square("P0", b.P0, len(b.model.A)))
    A = Derived(lambda b: b.model.A)
    At = Derived(lambda b: np.ascontiguousarray(b.A.T))
    B = Derived(lambda b: compact(b.model.B))
    Q = Derived(lambda b: b.model.Q)
    d = Scratch(lambda b: len(b.C))  # the innovation; NaN where a reading is lost
    S = Scratch(lambda b: (len(b.C),) * 2)  # its covariance, factored by `factor`
    Kt = Scratch(_m_by_n)  # the gain, transposed
    CP = Scratch(_m_by_n)
    MP = Scratch(n_by_n)

    def predict_state(self, x: Array, u: Array) -> None:
        """x- = A x + B u"""
        product(self.prior_x, SET, self.A, x)
        add_applied(self.prior_x, self.B, u)

    def predict_covariance(self, P: Array) -> None:
        predict(self.prior_P, self.At, P, self.Q, self.MP)

    def innovate(self, y: Array, C: Array) -> Any:
        """d = y - C x-. Returns how many readings arrived."""
        apply(self.d, C, self.prior_x)
        arrived = 0.0
        for j in range(len(y)):
            self.d[j] = y[j] - self.d[j]
            arrived += y[j] == y[j]
        return arrived

    def correct_at_once(self, P: Array, C: Array, R: Array) -> None:
        """K = P- C' S^-1 and P = (I - K C) P- (I - K C)' + K R K', for all the readings in d."""
        find_gain(self.Kt, self.CP, self.S, self.prior_P, C, 0, R, self.d)
        copy(P, self.prior_P)
        product(P, SUBTRACT, self.CP.T, self.Kt)
        complete_joseph(P, self.Kt, self.CP, C, 0, R, True)

    def correct_state(self, x: Array, Kt: Array) -> None:
        copy(x, self.prior_x)
        correct_state(x, Kt, self.d)

    def check(self: Any) -> None:
        checks.vector("x0", self.x0, len(self.model.A))
        checks.square("P0", self.P0, len(self.model.A))


# In these, C may leave out its columns of zeros, and then starts at the column `first`.


def find_gain(
    Kt: Array, CP: Array, S: Array, P: Array, C: Array, first: int, R: Array, d: Array
) -> Any:
    """K = P C' S^-1, for the readings in d. Returns whether K lost digits."""
    weak = find_spread(CP, S, P, C, first, R, d)
    copy(Kt, CP)
    solve(S, Kt)
    return weak


def find_spread(CP: Array, S: Array, P: Array, C: Array, first: int, R: Array, d: Array) -> Any:
    """S = C P C' + R, factored. Returns what `factor` does."""
    end = first + C.shape[1]
    product(CP, SET, C, P[first:end])
    for i in range(len(S)):
        product(S[i, i:], SET, C[i:], CP[i, first:end])
        for j in range(i, len(S)):
            S[i, j] += R[i, j]
    return factor(S, d)


def shrink(P: Array, prior: Array, Kt: Array, CP: Array, before: Array) -> Any:
    """P = P- - K C P-, for the Kalman gain. Returns whether much of a variance cancelled."""
    for i in range(len(P)):
        before[i] = prior[i, i]
    symmetric_product(P, prior, SUBTRACT, CP.T, Kt)
    sharp = False
    for i in range(len(P)):
        sharp = sharp | (P[i, i] < _SHARP * before[i])
    return sharp


def complete_joseph(
    U: Array, Kt: Array, G: Array, C: Array, first: int, R: Array, wanted: Any
) -> None:
    """From U = P (I - K C)' to (I - K C) U + K R K' = U - K G, with G = C U - R K'.

    That holds for any gain. For the Kalman gain G is 0 but for rounding, which this takes out.
    """
    product(G, SET, C, U[first : first + C.shape[1]])
    product(G, SUBTRACT, R, Kt)
    for i in range(G.size):
        G.flat[i] = where(wanted, G.flat[i], 0.0)
    product(U, SUBTRACT, Kt.T, G)
    for i in range(len(U)):  # the mean, unlike either half, is free of the rounding in U
        for j in range(i):
            U[i, j] = U[j, i] = U[i, j] + (U[j, i] - U[i, j]) * 0.5


def correct_state(x: Array, Kt: Array, d: Array) -> None:
    """x += K d. It sets the lost values in d to 0."""
    for j in range(len(d)):
        d[j] = where(np.isnan(d[j]), 0.0, d[j])
    product(x, ADD, d, Kt)


def predict(out: Array, At: Array, P: Array, Q: Array, room: Array) -> None:
    """out = A P A' + Q, exactly symmetric. On an unstable plant any asymmetry would grow."""
    product(room, SET, P, At)
    symmetric_product(out, Q, ADD, room.T, At)
