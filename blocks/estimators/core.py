"""The prediction and the correction that every Kalman-type estimator shares."""

from typing import Any

import numpy as np

from gridloop import checks
from gridloop.blocks.block import Block
from gridloop.blocks.declarations import Derived, Scratch, State
from gridloop.blocks.linalg import FEW, add_applied, apply, compact, multiply, symmetric_sum
from gridloop.checks import Array

_NO_NEWS = 1e-14  # a reading whose variance falls below this share is implied by the others
_PANEL = 24  # rows solved by plain loops; BLAS handles what lies between panels
_LEAST_VARIANCE = 1e-290  # without noise P shrinks for ever, and 1 / variance would overflow


def n_by_n(block: Any) -> tuple[int, int]:
    return (block.C.shape[1],) * 2


def _m_by_n(block: Any) -> tuple[int, int]:
    return block.C.shape  # type: ignore[no-any-return]


class KalmanCore(Block):
    """A subclass has the parameters `model`, `x0` and `P0`, and derives `C` for its readings."""

    prior_x = State(lambda b: checks.vector("x0", b.x0, len(b.model.A)))
    prior_P = State(lambda b: checks.square("P0", b.P0, len(b.model.A)))
    A = Derived(lambda b: b.model.A)
    B = Derived(lambda b: compact(b.model.B))
    Q = Derived(lambda b: b.model.Q)
    d = Scratch(lambda b: len(b.C))  # the innovation; NaN where a reading is lost
    S = Scratch(lambda b: (len(b.C),) * 2)  # its covariance, factored by `factor`
    Kt = Scratch(_m_by_n)  # the gain, transposed
    RKt = Scratch(_m_by_n)
    M = Scratch(n_by_n)
    MP = Scratch(n_by_n)
    work = Scratch(n_by_n)

    def predict_state(self, x: Array, u: Array) -> None:
        """x- = A x + B u"""
        apply(self.prior_x, self.A, x)
        add_applied(self.prior_x, self.B, u)

    def predict_covariance(self, P: Array) -> None:
        """P- = A P A' + Q"""
        multiply(self.MP, self.A, P)
        multiply(self.work, self.A, self.MP.T)
        symmetric_sum(self.prior_P, self.work, self.Q)

    def innovate(self, y: Array, C: Array) -> int:
        """d = y - C x-. Returns how many readings arrived."""
        apply(self.d, C, self.prior_x)
        if len(y) <= FEW:
            return _differences(self.d, y, min(len(y), FEW))
        return _differences(self.d, y, len(y))

    def find_gain(self, C: Array, R: Array) -> None:
        """K = P- C' S^-1, with S = C P- C' + R, for the readings in d."""
        Kt, S = self.Kt, self.S
        multiply(Kt, C, self.prior_P)
        multiply(S, Kt, C.T)
        symmetric_sum(S, S, R)
        factor(S, self.d)
        solve(S, Kt)

    def impose_gain(self, Kt: Array) -> None:
        """Take a given gain instead, but for the readings that are lost."""
        for j in range(len(Kt)):
            for i in range(Kt.shape[1]):
                self.Kt[j, i] = 0.0 if np.isnan(self.d[j]) else Kt[j, i]

    def correct_covariance(self, P: Array, C: Array, R: Array) -> None:
        """P = (I - K C) P- (I - K C)' + K R K', which holds for any gain."""
        Kt, M = self.Kt, self.M
        multiply(M, Kt.T, C)
        for i in range(len(M)):
            for j in range(len(M)):
                M[i, j] = (i == j) - M[i, j]
        multiply(self.MP, M, self.prior_P)
        multiply(self.work, self.MP, M.T)
        multiply(self.RKt, R, Kt)
        multiply(self.MP, Kt.T, self.RKt)
        symmetric_sum(P, self.work, self.MP)

    def correct_state(self, x: Array, Kt: Array) -> None:
        """x = x- + K d"""
        m, n = Kt.shape
        if m == FEW and n == FEW:
            _correct(x, self.prior_x, Kt, self.d, FEW, FEW)
        else:
            _correct(x, self.prior_x, Kt, self.d, m, n)


def _differences(d: Array, y: Array, m: int) -> int:
    arrived = 0
    for j in range(m):
        d[j] = y[j] - d[j]
        arrived += not np.isnan(y[j])
    return arrived


def _correct(x: Array, prior: Array, Kt: Array, d: Array, m: int, n: int) -> None:
    for i in range(n):
        total = prior[i]
        for j in range(m):
            total += Kt[j, i] * (0.0 if np.isnan(d[j]) else d[j])
        x[i] = total


def factor(S: Array, d: Array) -> None:
    """S = L D L' in place, from its upper half: L below the diagonal, 1 / D on it, D L' above.

    A reading that is lost, or implied exactly by the others, gets 0 there and so no weight.
    """
    m = len(S)
    for i in range(m):
        row, least = S[i], max(_NO_NEWS * S[i, i], _LEAST_VARIANCE)
        for j in range(i):
            row[j] = S[j, i] * S[j, j]
            _subtract(row[i:], row[j], S[j, i:])
        row[i] = 0.0 if np.isnan(d[i]) or row[i] <= least else 1 / row[i]


def solve(S: Array, X: Array) -> None:
    """X = S^-1 X in place, for an S that `factor` has prepared."""
    m = len(X)
    for first in range(0, m, _PANEL):
        end = min(first + _PANEL, m)
        if first:
            _subtract_product(X[first:end], S[first:end, :first], X[:first])
        for i in range(first, end):
            for j in range(first, i):
                _subtract(X[i], S[i, j], X[j])
    for end in range(m, 0, -_PANEL):
        first = max(end - _PANEL, 0)
        if end < m:
            _subtract_product(X[first:end], S[first:end, end:], X[end:])
        for i in range(end - 1, first - 1, -1):
            for j in range(i + 1, end):
                _subtract(X[i], S[i, j], X[j])
            for k in range(X.shape[1]):
                X[i, k] *= S[i, i]


def _subtract(y: Array, a: float, x: Array) -> None:
    for k in range(len(y)):
        y[k] -= a * x[k]


def _subtract_product(Y: Array, A: Array, X: Array) -> None:
    packed, product = np.empty(A.shape), np.empty(Y.shape)
    for i in range(len(A)):
        for j in range(A.shape[1]):
            packed[i, j] = A[i, j]
    multiply(product, packed, X)
    for i in range(len(Y)):
        _subtract(Y[i], 1.0, product[i])


def whiten(S: Array, e: Array) -> float:
    """Returns e' S^-1 e for a factored S, and leaves in e its independent parts."""
    total = 0.0
    for i in range(len(e)):
        for j in range(i):
            e[i] -= S[i, j] * e[j] if S[j, j] != 0 else 0.0
        total += e[i] * e[i] * S[i, i] if S[i, i] != 0 else 0.0
    return total
