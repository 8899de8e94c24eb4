"""Moves all continuous states from one step to the next, in substeps of its own choosing.

J. R. Dormand and P. J. Prince, "A Family of Embedded Runge-Kutta Formulae". Each run has its own
substeps, so that it does not depend on the others in its vector.
"""

from typing import Any

import numpy as np

from gridloop.blocks.declaring import Facts, Scratch, State
from gridloop.blocks.kernels.cubics import cubic
from gridloop.blocks.kernels.lanes import clip, where
from gridloop.blocks.kernels.linalg import copy
from gridloop.solver.iterating.iteration import AGAIN, DONE, FAILED, Iteration

MOST_SUBSTEPS = 2_000_000
_TOLERANCE = 1e-10  # of a state's peak, for each substep
_PATH_TOLERANCE = 1e-7
_FLOOR = 1e-6  # of the largest peak: with the tolerance, its rounding
_BRIEF = 5e-5  # of dt
_TIMES = np.array([1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_WEIGHTS = np.array([
    [1 / 5, 0, 0, 0, 0, 0],
    [3 / 40, 9 / 40, 0, 0, 0, 0],
    [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
    [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
    [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
    [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
])  # fmt: skip
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


def _widen_peaks(block: Any, state: dict[str, Any], _t: float) -> None:
    """Version 0.2 had one peak for each block with a path, where now each element has one."""
    if len(peak := state["peak"]) != block.size + block.followed:
        state["peak"] = np.pad(peak[: block.size], (0, block.followed))


class RungeKutta(Iteration):
    """`found` holds the derivatives, and `signal` the elements whose `Path` a block follows.

    Within a substep it repeats while `staging` says so.
    """

    followed: int
    followers: int
    corners: np.ndarray  # times at which a substep must end, in order, and then infinity
    longest: float

    h = State(lambda b: 1e-6 * b.dt, 1)
    peak = State(0, lambda b: b.size + b.followed)
    signal = Scratch(lambda b: b.followed)
    samples = Scratch(lambda b: (7, b.followed))  # at each stage
    path = Scratch(lambda b: (b.followed, 4))
    scale = Scratch(lambda b: b.followed)
    corner = Scratch(lambda b: b.followers)
    staging = Scratch(1)
    clock = Scratch(1)  # the time, as the blocks see it
    span = Scratch(2)  # of this substep
    start = Scratch(lambda b: b.size)
    k = Scratch(lambda b: (7, b.size))
    culprit = Scratch(1)  # the state with the largest error, or after the states, the path
    facts = Facts(upgrade=_widen_peaks)

    def output(self) -> None:
        self.clock[0] = self.t

    def begin(self) -> None:
        copy(self.start, self.x)
        self.span[0], self.turn[0], self.verdict[0] = self.t, 0.0, AGAIN
        self.clock[0] = self.t + self.instant()

    def advance(self) -> None:
        stage, substeps = self.next_turn(7)
        copy(self.k[stage], self.found)
        copy(self.samples[stage], self.signal)
        self.staging[0] = AGAIN if stage < 6 else DONE
        if stage == 0:
            self.choose_end()
        now, h = self.span[0], self.span[1] - self.span[0]
        if stage == 6:
            self.judge(h, substeps)
            return
        for i in range(self.size):
            slope = 0.0
            for j in range(stage + 1):
                slope += _WEIGHTS[stage, j] * self.k[j, i]
            self.x[i] = where(self.verdict[0] == AGAIN, self.start[i] + h * slope, self.start[i])
        self.clock[0] = self.span[1] - self.instant() if stage > 3 else now + _TIMES[stage] * h

    def instant(self) -> float:
        """A substep is sampled this far inside its ends, so that a jump there falls outside it."""
        return 2e-15 * (self.t + self.dt)

    def shortest(self) -> float:
        return 1e-12 * self.dt + 16 * self.instant()

    def choose_end(self) -> None:
        now, end, least = self.span[0], (self.step + 1) * self.dt, self.shortest()
        limit = end
        for i in range(len(self.corners)):
            if self.t < self.corners[i] < end:
                ahead = (self.corners[i] > now + least) & (self.corners[i] < limit)
                limit = where(ahead, self.corners[i], limit)
        for i in range(self.followers):
            limit = where(self.corner[i] < limit, self.corner[i], limit)
        h = clip(self.h[0], least, max(self.longest, least))
        limit = where(now + 1.01 * h < limit, now + h, limit)
        self.span[1] = where(limit + least > end, end, limit)

    def judge(self, h: Any, substeps: int) -> None:
        error, active = self.error(h), self.verdict[0] == AGAIN
        accepted = active & ((error <= 1) | (self.h[0] <= self.shortest()))
        root = np.sqrt(np.sqrt(np.sqrt(np.sqrt(error))))
        factor = clip(0.9 / (root * root * root), 0.2, 5.0)
        # A substep that was cut short says nothing against the longer one.
        kept = accepted & (factor >= 1) & (h * factor < self.h[0])
        self.h[0] = where(active & (not kept), h * factor, self.h[0])
        finite = True
        for i in range(self.size):
            self.x[i] = self.start[i] = where(accepted, self.x[i], self.start[i])
            self.peak[i] = _larger(self.peak[i], abs(self.x[i]))
            finite = finite & (abs(self.x[i]) < np.inf)
        self.span[0] = where(accepted, self.span[1], self.span[0])
        going = active & finite & (self.span[0] < (self.step + 1) * self.dt)
        self.verdict[0] = where(going, AGAIN if substeps < MOST_SUBSTEPS else FAILED, DONE)
        self.clock[0] = self.span[0] + self.instant()

    def trace(self, i: int) -> tuple[Any, Any]:
        """Fill a path from the stages at its nodes. Returns the size that it needs, and has."""
        v, path = self.samples, self.path[i]
        path[0], path[1], path[2], path[3] = v[0, i], v[2, i], v[3, i], v[6, i]
        error = 3 * abs(cubic(path[0], path[1], path[2], path[3], _TIMES[3]) - v[4, i])
        size = _larger(_larger(self.scale[i], abs(path[0])), _larger(abs(path[2]), abs(path[3])))
        return error / _PATH_TOLERANCE, size

    def error(self, h: Any) -> Any:
        """In units of the tolerance. A NaN counts as infinite.

        Each state is judged by its own peak, whatever its unit. One that fails even in a brief
        substep may hold nothing but the rounding of a larger one, and is allowed that much.
        """
        floor, worst = 0.0, 0.0
        brief = (h < _BRIEF * self.dt) & (self.verdict[0] == AGAIN)
        for i in range(self.size):
            reach = abs(self.start[i]) + abs(self.dt * self.k[0, i])
            floor = _larger(floor, _FLOOR * _larger(self.peak[i], reach))
        for i in range(self.size + self.followed):
            if i < self.size:
                slope = 0.0
                for j in range(7):
                    slope += _ERROR[j] * self.k[j, i]
                needed, size = abs(h * slope) / _TOLERANCE, abs(self.x[i])
                noise = abs(self.dt * slope) / _TOLERANCE
            else:
                needed, size = self.trace(i - self.size)
                noise = needed
            size = _larger(_larger(self.peak[i], size), 1e-290)
            allowed = where(brief & (needed > size), clip(10 * noise, 0.0, floor), 0.0)
            self.peak[i] = _larger(self.peak[i], allowed)
            error = needed / _larger(size, allowed)
            error = where(error == error, error, np.inf)
            self.culprit[0] = where(error >= worst, i, self.culprit[0])
            worst = _larger(worst, error)
        return worst


def _larger(a: Any, b: Any) -> Any:
    return where(b > a, b, a)
