"""The extended Kalman filter."""

from gridloop.blocks.declarations import Scratch
from gridloop.blocks.estimators.core import n_by_n
from gridloop.blocks.estimators.single.sampled import SampledCore
from gridloop.blocks.linalg import copy
from gridloop.checks import Array

_BEST = 6e-6  # the cube root of the rounding unit, where rounding and truncation balance
_LEAST = 1.5e-8  # its square root, which still leaves a slope half of its digits


class ExtendedKalmanFilter(SampledCore):
    """The Kalman filter, linearised at each estimate. It updates with whichever values arrived.

    Its ports and timing are those of `KalmanFilter`. H is the Jacobian of h at x-, and A that of
    one step at x. Both come from central differences, scaled to each state and its deviation.

        K = P- H' (H P- H' + R)^-1
        x = x- + K (y - h(x-))         P = (I - K H) P- (I - K H)' + K R K'
        x-(k+1) = f(x, u)              P-(k+1) = A P A' + Q

    >>> model = models.NonlinearModel(np.square, 1)
    >>> out = respond(b.ExtendedKalmanFilter(model, R=1), y=[4, np.nan])
    >>> out["x"].ravel().round(6), out["P"].ravel().round(6)
    (array([2., 4.]), array([0.5, 8. ]))
    """

    A = Scratch(n_by_n)

    def spread(self, x: Array, P: Array) -> None:
        X = self.X
        for point in range(len(X)):
            copy(X[point], x)
        for j in range(len(x)):
            size, deviation = abs(x[j]), abs(P[j, j]) ** 0.5
            step = _BEST * max(size, min(deviation, 1.0))
            # A large state may still bend on a small scale, as an angle does after many turns.
            step = max(min(step, deviation / 100), _LEAST * size)
            X[2 * j + 1, j] += step
            X[2 * j + 2, j] -= step

    def fit_measurement(self) -> None:
        copy(self.d, self.hX[0])
        _slopes(self.H, self.X, self.hX)

    def predict(self) -> None:
        copy(self.prior_x, self.fX[0])
        _slopes(self.A, self.X, self.fX)
        self.predict_covariance(self.P)


def _slopes(J: Array, X: Array, Y: Array) -> None:
    """J = dY/dX. A state with no step has no variance either, so its column does not matter."""
    for j in range(X.shape[1]):
        width = X[2 * j + 1, j] - X[2 * j + 2, j]
        for i in range(len(J)):
            J[i, j] = (Y[2 * j + 1, i] - Y[2 * j + 2, i]) / width if width != 0 else 0.0
