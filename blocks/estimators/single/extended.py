"""The extended Kalman filter."""

from typing import Any

from gridloop.blocks.declaring import Facts, Holds, Scratch, State
from gridloop.blocks.estimators.core import n_by_n, predict
from gridloop.blocks.estimators.single.jacobian import Differences, slopes
from gridloop.blocks.estimators.single.sampled import SampledCore, points
from gridloop.blocks.kernels.linalg import copy
from gridloop.checks import Array


def _from_points(_block: Any, state: dict[str, Any], t: float) -> None:
    """Up to version 0.2 a checkpoint held points and their images, in place of x- and A."""
    if "X" in state:
        X, fX = state.pop("X"), state.pop("fX")
        state["prior_x"], state["jacobian"] = fX[0] if t else state["prior_x"], 0 * state["prior_P"]
        slopes(state["jacobian"], X, fX)


class ExtendedKalmanFilter(SampledCore):
    """The Kalman filter, linearised at each estimate. It updates with whichever values arrived.

    Its ports and timing are those of `KalmanFilter`. H is the Jacobian of h at x-, and A that of
    one step at x. Both come from central differences, whose step widens for each entry until
    rounding no longer matters or the function bends. A `LinearModel`'s own matrices are used.

        K = P- H' (H P- H' + R)^-1
        x = x- + K (y - h(x-))         P = (I - K H) P- (I - K H)' + K R K'
        x-(k+1) = f(x, u)              P-(k+1) = A P A' + Q

    An h that takes u sees that of the same step, so u then has feedthrough. `gate`, `alarm_after`,
    `gate_per` and `residuals` are as in `KalmanFilter`, with d = y - h(x-) and S = H P- H' + R.

    >>> model = models.NonlinearModel(np.square, 1)
    >>> out = respond(b.ExtendedKalmanFilter(model, R=1), y=[4, np.nan])
    >>> out["x"].ravel().round(6), out["P"].ravel().round(6)
    (array([2., 4.]), array([0.5, 8. ]))
    """

    jacobian = State(0, n_by_n)  # of the last step
    fX = Scratch(points)
    differences = Holds(Differences, lambda b: (b.C.shape[1], max(b.C.shape)))
    facts = Facts(upgrade=_from_points)

    def spread(self, x: Array, P: Array) -> None:
        self.differences.spread(x, P)

    def fit_measurement(self) -> None:
        differences, turn, more = self.differences, 0, True
        self.spread(self.prior_x, self.prior_P)
        while more:
            for point in range(len(self.hX)):
                if differences.wanted(point, turn):
                    self.measure(differences.X, point)
            more = differences.refine(self.H, self.hX, self.prior_P, self.R_matrix, turn)
            turn += 1
        copy(self.d, self.hX[0])

    def propagate(self) -> None:
        differences, turn, more = self.differences, 0, True
        while more:
            for point in range(len(self.fX)):
                if differences.wanted(point, turn):
                    self.advance(self.fX[point], differences.X[point], self.u)
            more = differences.refine(self.jacobian, self.fX, self.P, self.Q, turn)
            turn += 1
        copy(self.prior_x, self.fX[0])

    def predict(self) -> None:
        predict(self.prior_P, self.jacobian.T, self.P, self.Q, self.MP)

    def check(self) -> None:
        super().check()
        self._warn_of_rounding(1.0)
