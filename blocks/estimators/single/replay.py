"""While nothing is lost, all runs have the same K and P at each step. Later runs look them up."""

from typing import Any

from gridloop.blocks.declaring import Part
from gridloop.blocks.declaring.declarations import Option, Shared
from gridloop.blocks.estimators.core import correct_state
from gridloop.blocks.kernels.lanes import alike, lane_count, pick
from gridloop.blocks.kernels.linalg import copy
from gridloop.checks import Array

_MOST_STEPS, _MOST_WORDS = 1024, 1 << 20
KNOWN, FOLLOWS, RECALLED = range(3)  # the steps on record, and two flags about the present runs


def _steps(part: Any) -> int:
    words = part.states * (2 * part.states + part.readings)
    return min(_MOST_STEPS, _MOST_WORDS // words) if part.valid else 0


class Replay(Part):
    """For runs in vector lanes. The filter's K and P- are out of date while a step is recalled."""

    states: int
    readings: int
    valid: bool

    used = Option(lambda r: r.valid)
    priors = Shared(lambda r: (_steps(r) + 1, r.states**2))
    posteriors = Shared(lambda r: (_steps(r), r.states**2))
    gains = Shared(lambda r: (_steps(r), r.readings, r.states))
    place = Shared(3, dtype=int)

    def recall(self, kalman: Any, P: Array, usual: bool) -> bool:
        """Whether K and P were on record. If not, P- is brought up to date."""
        if not self.used:
            return False
        k, place = kalman.step, self.place
        if k == 0:
            place[FOLLOWS], place[RECALLED] = alike(kalman.prior_P), False
            if not _keep(self.priors[0], kalman.prior_P):
                place[KNOWN] = 0
        place[FOLLOWS] &= usual
        if place[FOLLOWS] and k < place[KNOWN]:
            if len(kalman._unread) == 0 or kalman._unread[0] == 0:
                copy(P, self.posteriors[k])
            place[RECALLED] = True
            return True
        if place[RECALLED]:
            copy(kalman.prior_P, self.priors[k])
            place[RECALLED] = False
        return False

    def recalled(self) -> bool:
        return bool(self.used and self.place[RECALLED])

    def corrects(self, kalman: Any, x: Array, a: int, b: int) -> bool:
        """x += K d for the readings from a to b, if K is on record."""
        if lane_count(x[0]) == 1 or not self.used:
            return False
        if self.place[RECALLED]:
            correct_state(x, self.gains[kalman.step][a:b], kalman.d[a:b])
        return bool(self.place[RECALLED])

    def record(self, kalman: Any, P: Array) -> None:
        """At the end of a step."""
        k, place = kalman.step, self.place
        if self.used and place[FOLLOWS] and k == place[KNOWN] and k < len(self.gains):
            _keep(self.posteriors[k], P)
            _keep(self.gains[k], kalman.Kt)
            _keep(self.priors[k + 1], kalman.prior_P)
            place[KNOWN] = k + 1


def _keep(room: Array, matrix: Array) -> bool:
    """Copy the first run's numbers. Returns whether they were there already."""
    same = True
    for i in range(room.size):
        value = pick(matrix.flat[i], 0)
        same, room.flat[i] = same and room.flat[i] == value, value
    return same
