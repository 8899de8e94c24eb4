"""Two ways round a Kalman filter's covariance step, which does not depend on the readings' values.

While all readings arrive, runs in vector lanes that have the same P- do the step only once, and
keep it for later runs. And once P- comes back bit for bit, K and P stay as they are. Neither
changes any bit of a result.
"""

from typing import Any

from gridloop.blocks.declaring import Holds, Part, Scratch
from gridloop.blocks.estimators.single.replay import Replay
from gridloop.blocks.kernels.lanes import (
    alike,
    anywhere,
    everywhere,
    gather,
    lane_count,
    narrow,
    scatter,
)
from gridloop.checks import Array

_NONE, _ONCE, _RESTING = 0.0, 1.0, 2.0


class Shortcuts(Part):
    """`correct` and `predict` each return whether they have done that half of the step."""

    states: int
    readings: int
    valid: bool
    needs_prior: bool

    replay = Holds(Replay, lambda s: (s.states, s.readings, s.valid and not s.needs_prior))
    way = Scratch(1)
    prior = Scratch(lambda s: (s.states, s.states))
    posterior = Scratch(lambda s: (s.states, s.states))
    arrived = Scratch(lambda s: s.readings)  # zeros, which stand for a whole packet

    def allow(self, usual: Any, step: int) -> None:
        """`usual` says that all readings are there, with their usual noise and no imposed start."""
        if not (self.valid and everywhere(usual)):
            self.way[0] = _NONE
        elif step == 0 or not self.rests():
            self.way[0] = _ONCE

    def rests(self) -> bool:
        return anywhere(self.way[0] == _RESTING)

    def correct(self, kalman: Any, P: Array) -> bool:
        if lane_count(self.way[0]) == 1:
            return self.rests()
        if self.replay.recall(kalman, P, anywhere(self.way[0] == _ONCE)):
            return True
        if anywhere(self.way[0] == _ONCE):
            if not alike(kalman.prior_P):
                self.way[0] = _NONE
                return False
            plain, prior = narrow(kalman), gather(self.prior, kalman.prior_P)
            plain.correct_covariance(narrow(P), prior, narrow(self.arrived), kalman.R_matrix)
            plain.imposed.replace(plain, narrow(P), prior, narrow(self.arrived), kalman.R_matrix)
            scatter(P)
            scatter(kalman.Kt)
            if len(kalman.rejected):
                scatter(kalman.S)
        return anywhere(self.way[0] != _NONE)

    def predict(self, kalman: Any, P: Array) -> bool:
        if lane_count(self.way[0]) > 1 and self.replay.recalled():
            return True
        if anywhere(self.way[0] == _ONCE):
            plain, before, same = narrow(kalman), gather(self.prior, kalman.prior_P), True
            plain.predict_covariance(gather(self.posterior, P))
            for i in range(len(P)):
                for j in range(i + 1):
                    same &= plain.prior_P[i, j] == before[i, j]
            scatter(kalman.prior_P)
            self.way[0] = _RESTING if same else _ONCE
            if lane_count(self.way[0]) > 1 and not same:
                self.replay.record(kalman, P)
        return anywhere(self.way[0] != _NONE)
