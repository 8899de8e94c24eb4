"""Solves one stiff substep of one run, by the implicit method Radau IIA of order 5.

E. Hairer and G. Wanner, "Solving Ordinary Differential Equations II", section IV.8. Each turn
takes in the derivatives at the point that it asked for, and asks for the next.
"""

from typing import Any

import numpy as np

from gridloop.blocks.declaring import Block, Facts, Scratch, State
from gridloop.blocks.kernels.cubics import instant
from gridloop.blocks.kernels.linalg import copy
from gridloop.checks import Array
from gridloop.solver.iterating.accuracy import BESIDE
from gridloop.solver.iterating.elimination import factor, is_negative, solve, spectral_radius
from gridloop.solver.iterating.iteration import AGAIN, DONE

MOST_STATES = 500  # since the Jacobian is kept whole
IDLE, SOLVE, AFRESH, CARRY_ON = 0.0, 1.0, 2.0, 3.0  # orders. AFRESH wants a new Jacobian.
VERDICT, UNSOLVED, FASTEST = range(3)  # in `outcome`
COLUMN, STAGE, ITERATION, IS_NEW = range(4)  # in `place`

_NODES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
_POWERS = np.arange(1, 4)
_BASIS = np.linalg.inv(_NODES[:, None] ** _POWERS)


def weights(share: float) -> Array:
    """Of the three stages, in the solution at this share of the substep."""
    return np.eye(3)[2] if share == 1 else np.asarray(share**_POWERS @ _BASIS)


def _slopes(share: float) -> Array:
    return np.asarray(_POWERS * share ** (_POWERS - 1) @ _BASIS)


_SLOPES = np.array([_slopes(node) for node in _NODES])  # the inverse of the method's matrix
_rates, _vectors = np.linalg.eig(_SLOPES)
_pair = np.argsort(_rates.imag)[1:]  # the real eigenvalue, and one of the two complex ones
_REAL, _COMPLEX = float(_rates[_pair[0]].real), complex(_rates[_pair[1]])
_INTO = np.ascontiguousarray(np.linalg.inv(_vectors)[_pair])
_BACK = np.ascontiguousarray(_vectors[:, _pair] * [1, 2])
_REAL_BACK = np.ascontiguousarray((_BACK[:, 0] / _BACK[2, 0]).real)
_PROBE = 0.4  # a share of the substep
_AT_PROBE, _SLOPE_AT_PROBE, _SLOPE_AT_START = weights(_PROBE), _slopes(_PROBE), _slopes(0.0)
# Its estimate of the error is of order 3, and so is far too high, but less so for a stiff mode.
_EXCESS, _STIFF_EXCESS = 3000.0, 60.0


def _size(block: Any) -> int:
    return int(block.size)


class Radau(Block):
    """The first three rows of `solution` are the stages less `start`, and the last is the error."""

    size: int
    tolerance: float
    sampled: bool  # whether the solution must be right within the substep too

    J = State(0, lambda b: b.size**2)
    fastest = State(0, 1)  # its spectral radius
    debt = State(0, 1)  # the evaluations that its age has cost
    past = State(0, lambda b: (3, b.size))  # the last solution, in powers of its share
    past_span = State(0, 2)
    fine = State(0, 1)  # whether it takes fine differences, which fit into a narrow linear zone
    order = Scratch(1)
    span = Scratch(2)
    start = Scratch(_size)
    allowed = Scratch(_size)
    found = Scratch(_size)
    x = Scratch(_size)
    clock = Scratch(1)
    solution = Scratch(lambda b: (4, b.size))
    outcome = Scratch(3)
    place = Scratch(4, dtype=int)
    first = Scratch(_size)  # the derivatives at the start
    F = Scratch(lambda b: (3, b.size))
    norm = Scratch(1)  # of the last correction
    factored = Scratch(1)  # the length for which the next two hold, with the present J
    real_lu = Scratch(lambda b: (1, b.size**2))
    complex_lu = Scratch(lambda b: (2, b.size**2))
    rows = Scratch(lambda b: (2, 3, b.size), dtype=int)
    real = Scratch(lambda b: (1, b.size))
    other = Scratch(lambda b: (2, b.size))
    facts = Facts(lanes=False)

    def advance(self) -> None:
        if self.order[0] != CARRY_ON:
            self.begin()
        elif self.outcome[VERDICT] != AGAIN:
            return
        elif self.place[COLUMN] < self.size:
            self.differentiate()
        elif self.place[STAGE] == 3:
            self.finish(self.found, _SLOPE_AT_PROBE, False)
        else:
            copy(self.F[self.place[STAGE]], self.found)
            self.place[STAGE] = (self.place[STAGE] + 1) % 3
            if self.place[STAGE] == 0:
                self.iterate()
        if self.outcome[VERDICT] == AGAIN:
            self.ask()

    def begin(self) -> None:
        copy(self.first, self.found)
        copy(self.x, self.start)
        self.clock[0] = self.span[0] + instant(self.t, self.dt)
        self.outcome[VERDICT] = DONE if self.order[0] == IDLE else AGAIN
        self.outcome[UNSOLVED] = 0.0
        self.restart(self.order[0] == AFRESH or self.debt[0] > self.size + 6)

    def restart(self, anew: bool) -> None:
        """The first guess continues the last solution."""
        self.place[COLUMN], self.place[IS_NEW] = 0 if anew else self.size, anew
        self.place[STAGE] = self.place[ITERATION] = 0
        since, length = self.past_span[0], self.past_span[1] - self.past_span[0]
        recent = self.span[0] <= self.past_span[1] and self.span[1] - since < 8 * length
        for s in range(3):
            a = (self.span[0] - since) / length if recent else 0.0
            b = a + _NODES[s] * (self.span[1] - self.span[0]) / length if recent else 0.0
            for i in range(self.size):
                bend = self.past[1, i] * (a + b) + self.past[2, i] * (a * a + a * b + b * b)
                self.solution[s, i] = (b - a) * (self.past[0, i] + bend)

    def ask(self) -> None:
        j, stage, Z = self.place[COLUMN], self.place[STAGE], self.solution
        now, h, inset = self.span[0], self.span[1] - self.span[0], instant(self.t, self.dt)
        copy(self.x, self.start)
        if j < self.size:
            swing = self.allowed[j] / self.tolerance
            nudge = max(1e-8 * abs(self.x[j]), 1e-5 * swing) * (1e-4 if self.fine[0] else 1.0)
            self.x[j] += nudge if nudge > 1e-280 else 1e-8
            self.clock[0] = now + inset
            return
        for i in range(self.size):
            self.x[i] += Z[stage, i] if stage < 3 else self.combined(_AT_PROBE, i)
        inside = now + h * (_NODES[stage] if stage < 3 else _PROBE)
        self.clock[0] = self.span[1] - inset if stage == 2 else inside

    def combined(self, weights: Array, i: int) -> Any:
        Z = self.solution
        return weights[0] * Z[0, i] + weights[1] * Z[1, i] + weights[2] * Z[2, i]

    def differentiate(self) -> None:
        n, j = self.size, self.place[COLUMN]
        for i in range(n):
            slope = (self.found[i] - self.first[i]) / (self.x[j] - self.start[j])
            self.J[i * n + j] = slope if abs(slope) < np.inf else 0.0
        self.place[COLUMN] = j + 1
        if j + 1 == n:
            self.fastest[0] = spectral_radius(self.J, self.real[0], self.other[0])
            self.factored[0] = self.debt[0] = 0.0
            if self.fastest[0] * (self.span[1] - self.span[0]) < 0.1:  # yet the run seemed stiff
                self.fine[0] = 1 - self.fine[0]

    def iterate(self) -> None:
        """A step of Newton's method, which falls into a real and a complex system."""
        n, h, Z = self.size, self.span[1] - self.span[0], self.solution
        lu, other = self.complex_lu, self.other
        rounded = float(np.float32(h / self.dt)) * self.dt
        if rounded != self.factored[0]:
            factor(self.real_lu, self.rows[0], self.J, _REAL / rounded + 0j)
            factor(lu, self.rows[1], self.J, _COMPLEX / rounded)
            self.factored[0] = rounded
        for i in range(n):
            real, pair = 0.0, 0j
            for s in range(3):
                residual = self.F[s, i] - self.combined(_SLOPES[s], i) / h
                real += (_INTO[0, s] * _BACK[2, 0]).real * residual
                pair += _INTO[1, s] * residual
            self.real[0, i], other[0, i], other[1, i] = real, pair.real, pair.imag
        solve(self.real_lu, self.rows[0], self.real)
        solve(lu, self.rows[1], other)
        norm = largest = 0.0
        for i in range(n):
            Z[3, i] = 0.0
            for s in range(3):
                change = _REAL_BACK[s] * self.real[0, i]
                change += _BACK[s, 1].real * other[0, i] - _BACK[s, 1].imag * other[1, i]
                Z[s, i] += change
                Z[3, i] += abs(change) / 3
            largest = max(largest, abs(Z[2, i]))
        for i in range(n):
            error = Z[3, i] / (self.allowed[i] + self.tolerance * abs(Z[2, i]) + BESIDE * largest)
            norm = max(norm, error) if error == error else np.inf
        # The method would damp a mode that explodes within the substep.
        self.judge(np.inf if is_negative(self.real_lu, self.rows[0]) else norm)

    def judge(self, norm: float) -> None:
        """The first corrections need not shrink. On a corner, as behind a backlash, the Jacobian
        may lack a link, and the states beyond it then catch up one iteration later.
        """
        count = self.place[ITERATION] = self.place[ITERATION] + 1
        rate = norm / self.norm[0] if count > 1 else 0.5
        self.norm[0] = norm
        self.debt[0] += 3 * (count > 2)
        if norm < 0.3 or (rate < 1 and norm * max(rate, 0.01) < 0.3 * (1 - rate)):
            self.finish(self.first, _SLOPE_AT_START, True)
        elif norm < np.inf and (count < 5 or (rate < 1 and norm * rate ** (12 - count) < 1)):
            return
        elif not self.place[IS_NEW]:
            self.restart(True)
        else:
            self.past_span[0] = self.past_span[1] = 0.0
            self.fine[0] = 1 - self.fine[0]
            self.restart(False)
            self.outcome[VERDICT], self.outcome[UNSOLVED] = DONE, 1.0
            self.outcome[FASTEST] = self.fastest[0]

    def finish(self, rates: Array, slopes: Array, first: bool) -> None:
        """The error, from how far the solution's slope is from the derivatives at one point."""
        h, error = self.span[1] - self.span[0], self.solution[3]
        for i in range(self.size):
            self.real[0, i] = rates[i] - self.combined(slopes, i) / h
        solve(self.real_lu, self.rows[0], self.real)
        slow = self.other[:1]
        for i in range(self.size):
            slow[0, i] = self.real[0, i] * _REAL / h if first else 0.0
        solve(self.real_lu, self.rows[0], slow)
        for i in range(self.size):
            found = abs(self.real[0, i] - slow[0, i]) / _STIFF_EXCESS + abs(slow[0, i]) / _EXCESS
            error[i] = max(found, 0.0 if first else error[i])
            for power in range(3):
                self.past[power, i] = self.combined(_BASIS[power], i)
        copy(self.past_span, self.span)
        self.place[STAGE], self.outcome[FASTEST] = 3, self.fastest[0]
        self.outcome[VERDICT] = AGAIN if first and self.sampled else DONE
