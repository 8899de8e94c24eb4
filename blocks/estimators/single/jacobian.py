"""Jacobians by central differences, with a step of its own for each entry.

No one step suits every entry: a speed must move far before a large position shows it, and an angle
bends within a radian however large it is. So each state's step starts narrow and widens in rounds.
An entry takes the wider slope while the two differ by no more than rounding explains.
"""

from typing import Any

from gridloop.blocks.declaring import Part, Scratch
from gridloop.blocks.estimators.single.sampled import ROUNDING
from gridloop.blocks.kernels.linalg import copy
from gridloop.checks import Array

_FIRST = 6e-6  # the cube root of the rounding unit, where rounding and truncation balance
_WIDER = 7.3  # not whole, or two slopes that are rounded to one grid would often agree
_ENOUGH = 1e-8  # an error this small, beside the slope or the result's deviation, is none
_OPEN, _DOUBTED, _BENT = 0, 1, 2


def _entries(block: Any) -> tuple[int, int]:
    return block.results, block.states


class Differences(Part):
    """Call `spread`. Then fill Y for the points of X that are `wanted`, until `refine` is done."""

    states: int
    results: int  # the most that a function gives

    X = Scratch(lambda b: (2 * b.states + 1, b.states))
    steps = Scratch(lambda b: b.states)  # 0 once a column is done
    spreads = Scratch(lambda b: b.results)  # the deviation of each result
    grain = Scratch(_entries)  # the rounding of the result, as each entry meets it
    error = Scratch(_entries)  # what that leaves in the slope
    doubt = Scratch(_entries)
    status = Scratch(_entries, dtype=int)

    def spread(self, x: Array, P: Array) -> None:
        copy(self.X[0], x)
        for j in range(len(x)):
            size, deviation = abs(x[j]), abs(P[j, j]) ** 0.5
            step = min(_FIRST * max(size, min(deviation, 1.0)), deviation / 100)
            self.place(j, max(step, 64 * ROUNDING * size))

    def place(self, j: int, step: float) -> None:
        X = self.X
        self.steps[j] = step
        for k in range(X.shape[1]):
            offset = step if k == j else 0.0
            X[2 * j + 1, k], X[2 * j + 2, k] = X[0, k] + offset, X[0, k] - offset

    def wanted(self, point: int, turn: int) -> bool:
        return turn == 0 or (point > 0 and self.steps[(point - 1) // 2] != 0)

    def refine(self, J: Array, Y: Array, P: Array, noise: Array, turn: int) -> bool:
        """Improve J = dY/dX, and place the next points. Returns whether there are any."""
        if turn == 0:
            self.begin(J, Y, P, noise)
        more = False
        for j in range(len(P)):
            step, size, deviation = self.steps[j], abs(self.X[0, j]), abs(P[j, j]) ** 0.5
            if step == 0:
                continue
            # Every slope is checked once, unless that alone would take the state beyond 0.
            needed = turn == 0 and deviation > 0 and not step < size <= _WIDER**2 * step
            bends = False
            for i in range(len(J) if deviation > 0 else 0):
                bends |= turn > 0 and self.compare(J, Y, i, j, turn)
                error, status = self.error[i, j], self.status[i, j]
                rough = error > _ENOUGH * max(abs(J[i, j]), self.spreads[i] / deviation)
                needed |= status == _DOUBTED or (status == _OPEN and rough)
                if status == _BENT and error > abs(J[i, j]) / 10:
                    _require_resolved(self.grain[i, j], self.spreads[i], noise[i, i])
            # A function that bends may soon be undefined: beyond 0, or where x is not expected.
            wider = _WIDER * step
            leaves = bends and (wider > deviation or step < size <= wider)
            far = wider > max(100 * deviation, _FIRST * size)
            self.place(j, wider if needed and not (leaves or far) else 0.0)
            more |= self.steps[j] != 0
        return more

    def begin(self, J: Array, Y: Array, P: Array, noise: Array) -> None:
        X = self.X
        slopes(J, X, Y)
        for i in range(len(J)):
            size, variance = abs(Y[0, i]), noise[i, i]
            for j in range(len(P)):
                size += abs(J[i, j] * X[0, j])  # large terms round even if they cancel
                variance += J[i, j] ** 2 * abs(P[j, j])
            self.spreads[i] = variance**0.5
            for j in range(len(P)):
                self.status[i, j], self.grain[i, j] = _OPEN, ROUNDING * size
                self.error[i, j] = ROUNDING * size / self.steps[j] if self.steps[j] != 0 else 0.0

    def compare(self, J: Array, Y: Array, i: int, j: int, turn: int) -> bool:
        """Weigh the wider slope against J[i, j]. Returns whether the function clearly bends."""
        step, error, status = self.steps[j], self.error[i, j], self.status[i, j]
        width = self.X[2 * j + 1, j] - self.X[2 * j + 2, j]
        slope = (Y[2 * j + 1, i] - Y[2 * j + 2, i]) / width
        change = abs(slope - J[i, j])
        if status == _DOUBTED:
            # A bend grows with the step. What does not is the rounding of a constant inside.
            if change < 5 * self.doubt[i, j]:
                self.grain[i, j] = 8 * max(change, self.doubt[i, j]) * step / _WIDER**2
                J[i, j], self.error[i, j], self.status[i, j] = slope, self.grain[i, j] / step, _OPEN
                return False
            self.status[i, j] = _BENT
        elif status == _OPEN:
            if change <= 2 * error:
                J[i, j], self.error[i, j] = slope, self.grain[i, j] / step
            elif turn == 1 and change > 10 * _ENOUGH * abs(J[i, j]):
                self.status[i, j], self.doubt[i, j] = _DOUBTED, change
            else:
                self.status[i, j] = _BENT
                if change < 2 * _WIDER**3 * error:  # Richardson: the bend's share of the last slope
                    J[i, j] -= (slope - J[i, j]) / (_WIDER**2 - 1)
        return not change <= 2 * error + 1e-4 * abs(J[i, j])


def slopes(J: Array, X: Array, Y: Array) -> None:
    """J = dY/dX. A state with no step has no variance either, so its column does not matter."""
    for j in range(X.shape[1]):
        width = X[2 * j + 1, j] - X[2 * j + 2, j]
        for i in range(len(J)):
            J[i, j] = (Y[2 * j + 1, i] - Y[2 * j + 2, i]) / width if width != 0 else 0.0


def _require_resolved(grain: float, deviation: float, noise: float) -> None:
    if noise > 0 and deviation < 10 * grain < 1e4 * deviation:
        raise ValueError(
            "A slope of f or h is lost in rounding: the result is too large beside its deviation. "
            "Write the states and readings as differences from an operating point."
        )
