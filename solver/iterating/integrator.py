"""Moves the continuous states of one connected part from one step to the next, in substeps.

J. R. Dormand and P. J. Prince, "A Family of Embedded Runge-Kutta Formulae". Each run has its own
substeps, so that it does not depend on the others in its vector. While a run is stiff, `Radau`
solves its substeps, and the stages here only sample that solution.
"""

from typing import Any

import numpy as np

from gridloop.blocks.declaring import Holds, Scratch, State
from gridloop.blocks.kernels.cubics import instant, misfit
from gridloop.blocks.kernels.lanes import (
    anywhere,
    clip,
    copy_where,
    everywhere,
    larger,
    largest_finite,
    smaller,
    where,
)
from gridloop.blocks.kernels.linalg import copy, fill
from gridloop.solver.iterating import radau
from gridloop.solver.iterating.accuracy import ROUNDING, Accuracy
from gridloop.solver.iterating.events import Events
from gridloop.solver.iterating.iteration import AGAIN, DONE, FAILED, Iteration
from gridloop.solver.iterating.radau import AFRESH, CARRY_ON, IDLE, SOLVE

MOST_SUBSTEPS = 2_000_000
_MOST_SETBACKS, _LEAST_PROGRESS = 2000, 1e-4  # a share of dt
_BRIEF = 4e-3  # of the usual substep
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
_APART = _WEIGHTS[5] - _WEIGHTS[4]  # the last two stages, which lie at the same time
_ROUGH = _ERROR[1:] @ _WEIGHTS  # the part of the stages that makes the error
_DENSE = np.array([radau.weights(share) for share in _TIMES])


class Integrator(Iteration):
    """`found` holds the derivatives, and `signal` the elements of each `Path` and `Crossings`.

    Within a substep it repeats while `staging` says so, and waits for `Radau` while not `ready`.
    """

    tolerance: float
    followed: int
    kinds: Any  # of the crossings
    announced: int  # the corners that blocks give as they run
    corners: np.ndarray  # times at which a substep must end, in order, and then infinity
    longest: float
    outputs: int  # the values of the part's blocks
    may_be_implicit: bool
    sampled: bool  # whether anything but the derivatives depends on the stages
    resolution: Any  # the error that each state and path may always have

    h = State(lambda b: 1e-6 * b.dt, 1)
    method = State(IDLE, 1)  # or what `Radau` is to do, or IDLE - 1 just after it has failed
    votes = State(0, 1)  # for the implicit method
    accuracy = Holds(Accuracy, lambda b: (b.size, b.followed, b.tolerance, b.resolution))
    events = Holds(Events, lambda b: (b.kinds,))
    signal = Scratch(lambda b: b.followed + len(b.kinds))
    samples = Scratch(lambda b: (7, b.followed))  # at each stage
    crossings = Scratch(lambda b: (7, len(b.kinds)))
    path = Scratch(lambda b: (b.followed, 5))
    corner = Scratch(lambda b: b.announced)
    levels = Scratch(lambda b: b.outputs)
    height = Scratch(2)  # the largest level, and whether they are those of a substep that stood
    staging = Scratch(1)
    ready = Scratch(1)
    clock = Scratch(1)  # the time, as the blocks see it
    span = Scratch(2)  # of this substep
    start = Scratch(lambda b: b.size)
    move = Scratch(lambda b: b.size)
    carry = Scratch(lambda b: b.size)  # what rounding has kept out of `start`
    k = Scratch(lambda b: (7, b.size))
    joined = Scratch(1)  # whether the derivatives at the end hold for the next start too
    setbacks = Scratch(2)  # how many, and since when
    order = Scratch(1)  # this and the next three are exchanged with `Radau`
    allowed = Scratch(lambda b: b.size)
    solution = Scratch(lambda b: (4, b.size))
    outcome = Scratch(3)

    def output(self) -> None:
        self.clock[0] = self.t

    def begin(self) -> None:
        copy(self.start, self.x)
        fill(self.carry, 0.0)
        self.span[0], self.turn[0], self.verdict[0], self.ready[0] = self.t, 0.0, AGAIN, AGAIN
        self.setbacks[0], self.setbacks[1], self.joined[0] = 0.0, self.t, 0.0
        self.clock[0] = self.t + self.instant()
        self.height[1] = 1.0
        self.accuracy.stress[0] *= 0.75
        self.events.begin()

    def advance(self) -> None:
        if anywhere(self.ready[0] != AGAIN):
            return
        stage, substeps = self.next_turn(7)
        if stage == 0 and anywhere(self.joined[0] == 1):
            copy_where(self.joined[0] == 1, self.found, self.k[6])
        copy(self.k[stage], self.found)
        for i in range(self.followed):
            self.samples[stage, i] = self.signal[i]
        for j in range(len(self.kinds)):
            self.crossings[stage, j] = self.signal[self.followed + j]
        self.staging[0] = AGAIN if stage < 6 else DONE
        if stage == 6:
            self.judge(substeps)
            active = self.verdict[0] == AGAIN
            if not anywhere(active) or anywhere(active & (self.joined[0] == 0)):
                return
            stage, _ = self.next_turn(7)
            copy(self.k[0], self.found)
        if stage == 0:
            self.choose_end()
        if stage == 0 and anywhere(self.implicit()):
            self.ask()
        else:
            self.prepare(stage)

    def implicit(self) -> Any:
        return (self.method[0] > IDLE) & (self.verdict[0] == AGAIN)

    def prepare(self, stage: int) -> None:
        """The states and the time of the next stage."""
        now, h, Z = self.span[0], self.span[1] - self.span[0], self.solution
        active, implicit = self.verdict[0] == AGAIN, self.implicit()
        mixed = anywhere(implicit)
        for i in range(self.size):
            slope = 0.0
            for j in range(stage + 1):
                slope += _WEIGHTS[stage, j] * self.k[j, i]
            move = h * slope
            if mixed:
                dense = _DENSE[stage, 0] * Z[0, i] + _DENSE[stage, 1] * Z[1, i]
                move = where(implicit, dense + _DENSE[stage, 2] * Z[2, i], move)
            self.move[i] = move = move + self.carry[i]
            self.x[i] = where(active, self.start[i] + move, self.start[i])
        self.clock[0] = self.span[1] - self.instant() if stage > 3 else now + _TIMES[stage] * h

    def ask(self) -> None:
        self.order[0] = where(self.implicit(), self.method[0], IDLE)
        self.staging[0] = self.ready[0] = DONE
        fill(self.accuracy.change, 0.0)
        largest = self.accuracy.largest(self.k[0], self.dt)
        for i in range(self.size):
            self.allowed[i] = self.accuracy.allowed(i, 0.0, abs(self.start[i]), largest)

    def resume(self) -> None:
        """After each turn of `Radau`."""
        self.order[0] = CARRY_ON
        if anywhere(self.outcome[radau.VERDICT] == AGAIN):
            return
        self.ready[0] = AGAIN
        if not self.sampled and everywhere(self.implicit() | (self.verdict[0] != AGAIN)):
            self.turn[0] += 5  # straight to the last stage
            self.prepare(5)
        else:
            self.prepare(0)

    def instant(self) -> float:
        return instant(self.t, self.dt)

    def shortest(self) -> Any:
        """It grows where the run sticks, to step over a switch that rounding has blurred."""
        stuck = (self.setbacks[0] / 100) * (self.setbacks[0] / 100)
        return 16 * self.instant() + smaller(16 * self.instant() * stuck * stuck, 1e-10 * self.dt)

    def choose_end(self) -> None:
        now, end, least = self.span[0], (self.step + 1) * self.dt, self.shortest()
        limit = self.next_corner(end)
        for i in range(self.announced):
            limit = smaller(limit, self.corner[i])
        limit = larger(smaller(limit, self.events.until[0]), now + least)
        h = clip(self.h[0], least, larger(least, self.longest))
        pieces = np.ceil((limit - now) / h - 0.01)  # of one length, which `Radau` factors once
        limit = where(pieces > 1, now + (limit - now) / larger(pieces, 1.0), limit)
        self.span[1] = where(limit + least > end, end, limit)
        self.joined[0] = where((pieces > 1) & (h > 4 * least) & (not self.sampled), 1.0, 0.0)

    def next_corner(self, end: float) -> Any:
        i, after, limit = 0, len(self.corners) - 1, end
        now = self.span[0] + self.shortest()
        while i < after:
            middle = (i + after) // 2
            if everywhere(self.corners[middle] <= now):
                i = middle + 1
            else:
                after = middle
        while anywhere(self.corners[i] < limit):
            limit = where(self.corners[i] > now, smaller(limit, self.corners[i]), limit)
            i += 1
        return limit

    def judge(self, substeps: int) -> None:
        h, least = self.span[1] - self.span[0], self.shortest()
        active, implicit, accuracy = self.verdict[0] == AGAIN, self.implicit(), self.accuracy
        self.measure(h, implicit)
        signal = where(self.height[1] == 1, largest_finite(self.levels), self.height[0])
        largest = accuracy.largest(self.k[0], self.dt)
        unsolved = implicit & (self.outcome[radau.UNSOLVED] == 1)
        error, last = where(unsolved, 400.0, accuracy.worst(largest)), h <= 2.1 * least
        cut, per_step = active & False, self.dt / larger(h, least)
        if len(self.kinds):
            brief = where(
                implicit, 0.0, _BRIEF * smaller(self.h[0], self.longest) / larger(h, least)
            )
            cut = active & self.events.review(self.crossings, self.span[0], per_step, signal, brief)
            cut = cut & (not (last | unsolved))
            doubted = cut & (self.events.doubted[0] == 1)  # so the next ones grow only by degrees
            self.h[0] = where(doubted, smaller(self.h[0], larger(h / 2, least)), self.h[0])
        failed = active & (error > 1) & (not cut)
        retry = self.choose_method(substeps, h, largest, failed & last, unsolved)
        accepted = active & (not (cut | retry)) & (last | (error <= 1))
        if anywhere(failed):
            accuracy.foresee(failed & (not implicit), h, self.move, self.k)
        accuracy.stress[0] += failed
        if anywhere(failed & (accuracy.stress[0] > 8)):
            accuracy.excuse(failed, per_step, signal, largest)
        for i in range(self.followed):
            j = self.size + i
            self.path[i, 4] = accuracy.allowed(j, accuracy.change[j], accuracy.level[j], largest)
        accuracy.remember(accepted, 1 - 0.2 * smaller(2 * h / self.h[0], 1.0))
        if len(self.kinds):
            self.events.plan(self.crossings, self.span, cut, accepted, least)
        self.height[0], self.height[1] = signal, accepted
        self.adapt(h, error, failed | accepted, last)
        # A Jacobian is taken by differences, and so needs the derivatives at the very start.
        self.joined[0] = where(accepted & (self.method[0] <= IDLE), self.joined[0], 0.0)
        self.commit(accepted, failed | cut | (active & last), substeps)

    def measure(self, h: Any, implicit: Any) -> None:
        accuracy, v, blur = self.accuracy, self.samples, self.instant()
        share = blur / larger(h, 16 * blur)
        for i in range(self.size):
            slope = 0.0
            for j in range(7):
                slope += _ERROR[j] * self.k[j, i]
            # What the rounding of the time makes of a rate is no error.
            error = abs(h * slope) - 0.1 * blur * smaller(abs(self.k[0, i]), abs(self.k[6, i]))
            stiff = self.solution[3, i] - 0.3 * share * abs(self.move[i])
            accuracy.error[i] = where(implicit, stiff, error)
            accuracy.change[i], accuracy.level[i] = abs(self.move[i]), abs(self.start[i])
        for i in range(self.followed):
            a, b, c, d, j = v[0, i], v[2, i], v[3, i], v[6, i], self.size + i
            self.path[i, 0], self.path[i, 1], self.path[i, 2], self.path[i, 3] = a, b, c, d
            accuracy.error[j] = 3 * abs(misfit(a, b, c, d, v[4, i]))
            accuracy.change[j], accuracy.shift[i] = abs(b - a) + abs(d - b), d - a
            accuracy.level[j] = 8 * abs(a) + share * accuracy.change[j] / ROUNDING

    def choose_method(self, substeps: int, h: Any, largest: Any, stuck: Any, unsolved: Any) -> Any:
        """Returns whether the shortest substep has failed, and the other method is to try it.

        The implicit method takes over once many substeps are near the fastest time constant.
        """
        implicit, explicit = self.implicit(), (self.method[0] <= IDLE) & (self.verdict[0] == AGAIN)
        short = (substeps % 4 == 3) & (self.h[0] * (6 + self.size / 10) < self.dt)
        asked = explicit & (short | stuck) & self.may_be_implicit
        self.method[0] = where(implicit, SOLVE, self.method[0])
        over = asked & False
        if anywhere(asked):
            stiffness = self.stiffness(largest)
            worth = (stiffness > 0.2) & (stiffness * self.dt > 20 * h)
            votes = where(worth, self.votes[0] + 1, larger(self.votes[0] - 1, 0.0))
            over = asked & where(stuck, stiffness > 3, votes >= 4 + self.size / 10)
            over = over & (self.method[0] == IDLE)
            self.votes[0] = where(asked, where(over, 0.0, votes), self.votes[0])
        # A substep that `Radau` could not solve is not handed to it again.
        self.method[0] = where(over, AFRESH, where(explicit, IDLE, self.method[0]))
        self.method[0] = where(unsolved & stuck, IDLE - 1, self.method[0])
        return stuck & (over | unsolved)

    def stiffness(self, largest: Any) -> Any:
        """The substep's length times the fastest rate, from two stages at the same time.

        Slow motion may drown that. At the limit of stability, the error's own rate shows it.
        """
        rates = errors = 0.0
        states = roughness = 1e-300
        for i in range(self.size):
            apart, rough, error = 0.0, 0.0, _ERROR[6] * self.k[6, i]
            for j in range(6):
                apart += _APART[j] * self.k[j, i]
                rough += _ROUGH[j] * self.k[j, i]
                error += _ERROR[j] * self.k[j, i]
            unit = self.accuracy.allowed(i, 0.0, abs(self.start[i]), largest)
            rates += abs(self.k[6, i] - self.k[5, i]) / unit
            states += abs(apart) / unit
            errors += where(rough < 0, error, -error) / unit  # a decay opposes its cause
            roughness += abs(rough) / unit
        limit = (errors > 2.5 * roughness) & (errors < 4.5 * roughness)
        return larger(rates / states, where(limit, 3.0, 0.0))

    def adapt(self, h: Any, error: Any, judged: Any, last: Any) -> None:
        root, implicit = np.sqrt(np.sqrt(np.sqrt(np.sqrt(error)))), self.method[0] == SOLVE
        factor = clip(0.9 / (root * root * root * where(implicit, root, 1.0)), 0.2, 5.0)
        steady = (error <= 1) & (factor < 1.3 + self.size / 200)  # a new length needs new factors
        factor = where(implicit & steady, 1.0, factor)
        # A substep that was cut short says nothing against the longer one.
        kept = ((factor >= 1) & (h * factor < self.h[0])) | (last & (self.h[0] > 2 * h))
        self.h[0] = where(judged & (not kept), larger(h * factor, self.shortest()), self.h[0])
        mild = smaller(self.h[0], self.longest) * self.outcome[radau.FASTEST] < 1.5
        switched = where(last & (self.events.crossed[0] == 1), AFRESH, SOLVE)
        ran = implicit & (self.verdict[0] == AGAIN)
        self.method[0] = where(ran, where(mild, IDLE, switched), self.method[0])

    def commit(self, accepted: Any, setback: Any, substeps: int) -> None:
        finite = True
        for i in range(self.size):
            lost = self.move[i] - (self.x[i] - self.start[i])
            self.carry[i] = where(accepted, lost, self.carry[i])
            self.x[i] = self.start[i] = where(accepted, self.x[i], self.start[i])
            finite = finite & (abs(self.x[i]) < np.inf)
        self.span[0] = now = where(accepted, self.span[1], self.span[0])
        count = self.setbacks[0] + setback
        moved = now > self.setbacks[1] + _LEAST_PROGRESS * self.dt
        self.setbacks[0] = where(moved, 0.0, count)
        self.setbacks[1] = where(moved, now, self.setbacks[1])
        stalled = (self.setbacks[0] > _MOST_SETBACKS) | (substeps >= MOST_SUBSTEPS)
        going = (self.verdict[0] == AGAIN) & finite & (now < (self.step + 1) * self.dt)
        self.verdict[0] = where(going, where(stalled, FAILED, AGAIN), DONE)
        self.clock[0] = now + self.instant()
