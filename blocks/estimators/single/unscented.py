"""The unscented Kalman filter."""

from dataclasses import KW_ONLY
from typing import Annotated, Any

from gridloop import checks
from gridloop.blocks.declaring import Derived, Facts, Scratch, State
from gridloop.blocks.declaring.parameters import Positive
from gridloop.blocks.estimators.core import n_by_n
from gridloop.blocks.estimators.factors import factor
from gridloop.blocks.estimators.single.sampled import ROUNDING, SampledCore, points
from gridloop.blocks.kernels.linalg import copy, multiply, symmetric_sum
from gridloop.blocks.plants.equations import states
from gridloop.checks import Array


def _drop_points(block: Any, state: dict[str, Any], t: float) -> None:
    """Up to version 0.2 the points were saved, and a linear model's x- was the centre's image."""
    if state.pop("X", None) is not None and block.linear and t:
        state["prior_x"] = state["fX"][0]


class UnscentedKalmanFilter(SampledCore):
    """The Kalman filter on the scaled unscented transform. It updates with whatever arrived.

    Its ports and timing are those of `KalmanFilter`. The sigma points are x, and x plus and minus
    c times each column of the Cholesky factor of P, with c^2 = alpha^2 (n + kappa). P may be
    singular. Each outer point has the weight 1 / (2 c^2). The centre has the rest, and in a
    covariance 1 - alpha^2 + beta more. The points are drawn afresh for h, so that they include Q.

        K = Pxy (Pyy + R)^-1
        x = x- + K (y - mean of h)     P = P- - K (Pyy + R) K'
        x-(k+1) = mean of f            P-(k+1) = covariance of f + Q

    With many states or a wide P0, lower `alpha` to keep the points where f and h make sense.
    P stays semidefinite as long as beta + alpha^2 kappa / n is not negative.

    An h that takes u sees that of the same step, so u then has feedthrough. `gate`, `alarm_after`,
    `gate_per` and `residuals` are as in `KalmanFilter`, with d = y - mean of h and S = Pyy + R.

    >>> model = models.NonlinearModel(np.square, 1)
    >>> out = respond(b.UnscentedKalmanFilter(model, R=1), y=[4, np.nan])
    >>> out["x"].ravel().round(6), out["P"].ravel().round(6)
    (array([2. , 4.5]), array([0.5, 8.5]))
    >>> scaled = models.NonlinearModel(np.add, 1, inputs=1, h=np.multiply)  # y = x u
    >>> gated = b.UnscentedKalmanFilter(scaled, R=1, gate=0.999, residuals=True)
    >>> out = respond(gated, y=[5, 1e200], u=[2, 1])
    >>> out["x"].ravel().round(6), out["rejected"].ravel()
    (array([2., 4.]), array([0., 1.]))
    """

    _: KW_ONLY
    alpha: Positive = 1.0
    beta: Annotated[float, checks.number] = 2.0
    kappa: Annotated[float, checks.number] = 0.0

    c = Derived(lambda b: b.alpha * (states(b) + b.kappa) ** 0.5)
    centre = Derived(lambda b: b.beta - b.alpha**2)
    X = Scratch(points)
    fX = State(0, points)
    work = Scratch(n_by_n)
    L = Scratch(n_by_n)  # P = L D L', as `factor` leaves it
    odd_f = Scratch(n_by_n)
    even_f = Scratch(n_by_n)
    odd_h = Scratch(lambda b: b.C.shape)
    even_h = Scratch(lambda b: b.C.shape)
    facts = Facts(upgrade=_drop_points)

    def spread(self, x: Array, P: Array) -> None:
        X, L = self.X, self.L
        copy(L, P)
        factor(L, x)
        copy(X[0], x)
        for j in range(len(x)):
            length = self.c / L[j, j] ** 0.5 if L[j, j] != 0 else 0.0
            for i in range(len(x)):
                offset = length * (L[i, j] if i > j else 1.0 if i == j else 0.0)
                X[2 * j + 1, i], X[2 * j + 2, i] = x[i] + offset, x[i] - offset

    def fit_measurement(self) -> None:
        """H L D^(1/2) = odd. Then P- H' is Pxy, and H P- H' + R_fitted is Pyy + R."""
        H, L = self.H, self.L
        self.spread(self.prior_x, self.prior_P)
        for point in range(len(self.X)):
            self.measure(self.X, point)
        _transform(self.d, self.S, self.odd_h, self.even_h, self.hX, self.c, self.centre)
        symmetric_sum(self.R_fitted, self.R_fitted, self.S)
        multiply(self.S, self.odd_h, self.odd_h.T)
        symmetric_sum(self.S, self.S, self.R_fitted)
        _require_resolved(self.hX[0], self.R_matrix, self.S, self.c)
        for row in range(len(H)):
            for j in range(len(L) - 1, -1, -1):
                slope = self.odd_h[row, j] * L[j, j] ** 0.5
                for i in range(j + 1, len(L)):
                    slope -= H[row, i] * L[i, j]
                H[row, j] = slope

    def propagate(self) -> None:
        for point in range(len(self.X)):
            self.advance(self.fX[point], self.X[point], self.u)

    def predict(self) -> None:
        _transform(self.prior_x, self.work, self.odd_f, self.even_f, self.fX, self.c, self.centre)
        multiply(self.MP, self.odd_f, self.odd_f.T)
        symmetric_sum(self.work, self.work, self.MP)
        symmetric_sum(self.prior_P, self.work, self.Q)
        _require_resolved(self.fX[0], self.Q, self.prior_P, self.c)

    def check(self) -> None:
        if self.alpha > 1e6:
            raise ValueError(f"alpha is usually from 0.001 to 1, and cannot be {self.alpha:g}")
        super().check()
        if states(self) + self.kappa <= 0:
            raise ValueError(
                f"kappa must be above {-states(self)}, which is minus the number of states, "
                f"not {self.kappa:g}"
            )
        self._warn_of_rounding(min(self.c, 1.0), ", or raise alpha" if self.c < 1 else "")


def _require_resolved(values: Array, noise: Array, total: Array, c: float) -> None:
    """Stop if a small alpha hides in rounding a deviation that the numbers could hold."""
    for i in range(len(values)):
        grain = ROUNDING * abs(values[i])
        if noise[i, i] > (10 * grain) ** 2 and c * c * total[i, i] < (3 * grain) ** 2:
            raise ValueError(
                "The sigma points are lost in rounding. Raise alpha, or write the states and "
                "readings as differences from an operating point."
            )


def _transform(
    mean: Array, rest: Array, odd: Array, even: Array, Y: Array, c: float, centre: float
) -> None:
    """The weighted points Y have this mean, and the covariance odd odd' + rest.

    Working on differences from the centre avoids the huge opposite weights of a small alpha.
    """
    m, n = odd.shape
    for i in range(m):
        mean[i], size = 0.0, abs(Y[0, i])
        for j in range(n):
            ahead, behind = Y[2 * j + 1, i] - Y[0, i], Y[2 * j + 2, i] - Y[0, i]
            # A small alpha would magnify a bend that is only rounding into a bias.
            bend = 0.0 if abs(ahead + behind) <= 2 * ROUNDING * size else ahead + behind
            odd[i, j], even[i, j] = (ahead - behind) / (2 * c), bend / (2 * c)
            mean[i] += even[i, j] / c
    multiply(rest, even, even.T)
    for i in range(m):
        for j in range(m):
            rest[i, j] += centre * mean[i] * mean[j]
    for i in range(m):
        mean[i] += Y[0, i]
