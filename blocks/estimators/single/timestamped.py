"""The Kalman filter for readings that arrive late."""

from typing import Any

import numpy as np

from gridloop.blocks.declaring import Ages, Input, Output, Readings, State
from gridloop.blocks.declaring.parameters import Covariance, Index, Vector
from gridloop.blocks.declaring.signals import Matrix, Packet, Real, Signal
from gridloop.blocks.estimators.single.kalman import KalmanStep
from gridloop.blocks.kernels.lanes import any_arrived, anywhere, lane_count, pick, put
from gridloop.blocks.kernels.linalg import copy, fill
from gridloop.blocks.plants.plant import state_type
from gridloop.models import LinearModel


def _check_age(block: Any, given: Signal) -> None:
    if given.size not in (1, m := len(block.model.C)):
        raise ValueError(f"Give age one value, or one for each element of y ({m}).")


class TimestampedFilter(KalmanStep):
    """The Kalman filter on all that has arrived, with each reading at the step when it was taken.

    `age` says how many steps ago that was, for all of y or for each element. Wire a `DelayedLink`'s
    `age` to it. Readings may come in any order, and one that comes twice counts once. The filter
    keeps the last `longest` steps, and does them again from the oldest that has news. So x and P
    are for the present step, and `x0` and `P0` are the prior of step 0, as in a `KalmanFilter`.

    `dropped` is how many values of y arrived at this step and could not be used: they were older
    than `longest` steps or than the run, or their age was lost.

    >>> late = b.TimestampedFilter(models.LinearModel(A=1, Q=1), R=1, longest=1)
    >>> out = respond(late, y=[np.nan, 2, 9], age=[np.nan, 1, 2])
    >>> out["x"].ravel(), out["P"].ravel(), out["dropped"].ravel()
    (array([0., 1., 1.]), array([1. , 1.5, 2.5]), array([0., 0., 1.]))
    """

    model: LinearModel
    R: Covariance
    longest: Index
    x0: Vector = 0
    P0: Covariance = 1

    y = Readings(Packet, lambda b: len(b.model.C))
    age = Ages(Packet, lambda b: None, check=_check_age)
    u = Input(Real, lambda b: b.model.B.shape[1], feedthrough=False)
    x = Output(Real, state_type)
    P = Output(Matrix, lambda b: len(b.model.A))
    dropped = Output(Real, 1)
    # Rings, with a row for each step that is kept.
    past_y = State(np.nan, lambda b: (b.longest + 1, len(b.model.C)))
    past_u = State(0, lambda b: (b.longest + 1, b.model.B.shape[1]))
    past_x = State(0, lambda b: (b.longest + 1, len(b.model.A)))  # priors
    past_P = State(0, lambda b: (b.longest + 1, *b.model.A.shape))

    def output(self) -> None:
        oldest = self.step - self.file_readings()
        if oldest < self.step:
            copy(self.prior_x, self.past_x[self.row(oldest)])
            copy(self.prior_P, self.past_P[self.row(oldest)])
        # A lane that goes back further than it need only repeats its own numbers.
        for step in range(oldest, self.step + 1):
            self.correct(self.row(step))
            if step < self.step:
                self.predict(self.row(step))

    def update(self) -> None:
        copy(self.past_u[self.row(self.step)], self.u)
        self.predict(self.row(self.step))

    def row(self, step: int) -> int:
        return step % (self.longest + 1)

    def file_readings(self) -> int:
        """Put each value of y in the row of its step. Returns the greatest age among them."""
        fill(self.past_y[self.row(self.step)], np.nan)
        self.dropped[0], greatest = 0.0, 0
        for j in range(len(self.y)):
            stamp = min(j, len(self.age) - 1)
            arrived, exact = self.y[j] == self.y[j], self.age[stamp]
            age = np.rint(exact)
            if anywhere(arrived & ((age < 0) | (abs(exact - age) > 1e-6))):
                raise ValueError(
                    "age must be a whole number of the filter's steps, from 0 up. Divide seconds "
                    "by its period, and let no link run faster than the filter."
                )
            usable = arrived & (age <= min(self.longest, self.step))
            self.dropped[0] += arrived & (not usable)
            for lane in range(lane_count(age)):
                if pick(usable, lane):
                    back = int(pick(age, lane))
                    readings = self.past_y[self.row(self.step - back)]
                    readings[j] = put(readings[j], lane, pick(self.y[j], lane))
                    greatest = max(greatest, back)
        return greatest

    def correct(self, row: int) -> None:
        copy(self.past_x[row], self.prior_x)
        copy(self.past_P[row], self.prior_P)
        if anywhere(any_arrived(self.past_y[row])):
            self.correct_covariance(self.P, self.prior_P, self.past_y[row], self.R_matrix)
            self.correct_estimate(self.x, self.past_y[row])
        else:
            copy(self.x, self.prior_x)
            copy(self.P, self.prior_P)

    def predict(self, row: int) -> None:
        self.predict_state(self.x, self.past_u[row])
        self.predict_covariance(self.P)

    def check(self) -> None:
        _ = self.R_matrix
        super().check()
