"""The extended Kalman filter."""

from gridloop.blocks.estimators.core import predict
from gridloop.blocks.estimators.single.jacobian import Differences, slopes
from gridloop.blocks.kernels.linalg import copy


class ExtendedKalmanFilter(Differences):
    """The Kalman filter, linearised at each estimate. It updates with whichever values arrived.

    Its ports and timing are those of `KalmanFilter`. H is the Jacobian of h at x-, and A that of
    one step at x. Both come from central differences, whose step widens for each entry until
    rounding no longer matters or the function bends. A `LinearModel`'s own matrices are used.

        K = P- H' (H P- H' + R)^-1
        x = x- + K (y - h(x-))         P = (I - K H) P- (I - K H)' + K R K'
        x-(k+1) = f(x, u)              P-(k+1) = A P A' + Q

    >>> model = models.NonlinearModel(np.square, 1)
    >>> out = respond(b.ExtendedKalmanFilter(model, R=1), y=[4, np.nan])
    >>> out["x"].ravel().round(6), out["P"].ravel().round(6)
    (array([2., 4.]), array([0.5, 8. ]))
    """

    def fit_measurement(self) -> None:
        self.spread(self.prior_x, self.prior_P)
        turn, more = 0, True
        while more:
            for point in range(len(self.X)):
                if self.wanted(point, turn):
                    self.measure(point)
            more = self.refine(self.H, self.hX, self.prior_P, self.V, turn)
            turn += 1
        copy(self.d, self.hX[0])

    def predict(self) -> None:
        copy(self.prior_x, self.fX[0])
        slopes(self.jacobian, self.X, self.fX)
        predict(self.prior_P, self.jacobian.T, self.P, self.Q, self.MP)

    def propagate(self) -> None:
        X, fX = self.X, self.fX
        turn, more = 0, True
        while more:
            for point in range(len(X)):
                if self.wanted(point, turn):
                    self.advance(fX[point], X[point], self.u)
            more = self.refine(self.jacobian, fX, self.P, self.Q, turn)
            turn += 1
        # Checkpoints hold the Jacobian as pairs of points: here, each column over a width of 1.
        for j in range(len(self.jacobian)):
            X[2 * j + 1, j], X[2 * j + 2, j] = 1.0, 0.0
            for i in range(len(self.jacobian)):
                fX[2 * j + 1, i], fX[2 * j + 2, i] = self.jacobian[i, j], 0.0

    def check(self) -> None:
        super().check()
        self._warn_of_rounding(1.0)
