"""TransportDelay."""

import math
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring.block import Block
from gridloop.blocks.declaring.declarations import Input, Output, State, StepControl
from gridloop.blocks.declaring.icons import Icon, number
from gridloop.blocks.declaring.parameters import PerElement
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.kernels.linalg import copy
from gridloop.checks import Array
from gridloop.checks.memory import require_room

_NODES = 0.0, 0.3, 0.8, 1.0  # where in a piece its cubic is held
_BUDGET = 1e-6  # of the input's peak, for the errors of all the merges that made a piece
START, END, SPENT = range(3)


def _pieces(block: Any) -> int:
    count = 8192 + 32 * block.seconds / block.dt
    remedy = "Use a shorter delay, or a longer dt."
    require_room(
        f"The history for seconds={block.seconds:g}", 16 * count * (3 + 4 * block.u.size), remedy
    )
    return math.ceil(count) if block.seconds else 1


def _first_span(block: Any) -> Array:
    spans = np.zeros((_pieces(block), 3))
    spans[0, START] = -block.seconds - block.dt
    return spans


class TransportDelay(Block):
    """y(t) = u(t - seconds), and `initial` before that. It need not be a multiple of `dt`.

    The input is kept between the steps too, in cubic pieces that follow its jumps and corners.

    >>> respond(b.TransportDelay(1.5, initial=-1), u=[1, 2, 3, 4])["y"].ravel()
    array([-1., -1.,  1.,  2.])
    """

    seconds: Annotated[float, checks.number]
    initial: PerElement = 0

    u = Input(Real, feedthrough=lambda b: b.seconds == 0)
    y = Output(Real)
    # The pieces lie in a ring, from the one that is being read to the newest.
    spans = State(_first_span)
    values = State(lambda b: b.initial, lambda b: (_pieces(b), 4, b.u.size))
    ring = State(0, 2, dtype=int)
    peak = State(0)
    samples = State(0, lambda b: (7, b.u.size))  # at each stage of the substep
    substep = State(0, 2)  # when it began, and 1 once it has all its samples
    control = StepControl()

    if TYPE_CHECKING:

        @property
        def stage(self) -> float: ...

    def output(self) -> None:
        if self.seconds == 0:
            copy(self.y, self.u)
        elif self.stage >= 0:
            self.catch_up()
            for i in range(len(self.y)):
                self.y[i] = self.past(self.ring[0], i, self.t - self.seconds)

    def derivative(self) -> None:
        control, stage, v = self.control, int(self.stage), self.samples
        control[0], control[1], control[2] = np.inf, 0.0, 0.0
        if self.seconds == 0 or stage < 0:
            return
        self.catch_up()
        copy(v[stage], self.u)
        if stage == 0:
            self.substep[0] = self.t
            control[0] = max(self.spans[self.ring[0], END] + self.seconds - self.t, self.instant())
        self.substep[1] = stage == 6
        for i in range(len(self.u) if stage == 6 else 0):
            error = 3 * abs(_cubic(v[0, i], v[2, i], v[3, i], v[6, i], 8 / 9) - v[4, i])
            size = max(self.peak[i], abs(v[0, i]), abs(v[3, i]), abs(v[6, i]), 1e-6 * control[2])
            if error * control[2] >= control[1] * size and error > 0:
                control[1], control[2] = error, size

    def instant(self) -> float:
        return 1e-9 * self.dt + 1e-13 * self.t

    def catch_up(self) -> None:
        """At the start of a substep: keep the last one if it was accepted, and find the piece."""
        if self.stage == 0:
            ring = self.ring
            if self.substep[1] and self.t > self.substep[0]:
                self.keep()
            self.substep[1] = 0
            while (
                ring[0] != ring[1]
                and self.spans[ring[0], END] + self.seconds <= self.t + self.instant()
            ):
                ring[0] = (ring[0] + 1) % len(self.spans)

    def keep(self) -> None:
        spans, v, old = self.spans, self.samples, self.ring[1]
        new = (old + 1) % len(spans)
        if (new + 1) % len(spans) == self.ring[0]:
            raise ValueError("its input changes too often for its history. Use a smaller dt.")
        spans[new, START], spans[new, END], spans[new, SPENT] = spans[old, END], self.t, 0.0
        for i in range(len(self.peak)):
            for node, stage in enumerate((0, 2, 3, 6)):
                self.values[new, node, i] = v[stage, i]
                self.peak[i] = max(self.peak[i], abs(v[stage, i]))
        if not self.merge(old, new, (new + 1) % len(spans)):
            self.ring[1] = new

    def merge(self, old: int, new: int, both: int) -> bool:
        """Let one cubic stand for two, if it fits. So the history grows only with what happens."""
        spans, error = self.spans, 0.0
        start, joint, end = spans[old, START], spans[old, END], spans[new, END]
        spans[both, START], spans[both, END] = start, end
        for i in range(len(self.peak)):
            for node in range(4):
                t = start + _NODES[node] * (end - start)
                self.values[both, node, i] = self.past(old if t < joint else new, i, t)
            for piece in (old, new):
                for share in (0.0, 0.15, 0.55, 1.0):
                    t = spans[piece, START] + share * (spans[piece, END] - spans[piece, START])
                    gap = abs(self.past(both, i, t) - self.past(piece, i, t))
                    error = max(error, gap / max(self.peak[i], 1e-300))
        if not spans[old, SPENT] + error <= _BUDGET:
            return False
        spans[old, END], spans[old, SPENT] = end, spans[old, SPENT] + error
        copy(self.values[old], self.values[both])
        return True

    def past(self, piece: int, i: int, t: float) -> float:
        start, length = self.spans[piece, START], self.spans[piece, END] - self.spans[piece, START]
        share = min(max((t - start) / length, 0.0), 1.0) if length > 0 else 1.0
        v = self.values[piece]
        return _cubic(v[0, i], v[1, i], v[2, i], v[3, i], share)

    def _keeps_timing(self) -> bool:
        return not self.seconds

    def _delay(self) -> tuple[float, float]:
        return self.seconds, self.seconds

    def check(self) -> None:
        if self.seconds < 0:
            raise ValueError(
                f"seconds must be 0 or more, not {self.seconds:g}: the future is not known. "
                "Delay the other paths instead."
            )

    def icon(self) -> Icon:
        return Icon("e", power=f"{number(-self.seconds)}s")


def _cubic(a: float, b: float, c: float, d: float, s: float) -> float:
    """Through these values at the nodes, in Newton's form, which keeps a constant exact."""
    ab, bc, cd = (b - a) / 0.3, (c - b) / 0.5, (d - c) / 0.2
    abc, bcd = (bc - ab) / 0.8, (cd - bc) / 0.7
    return a + s * (ab + (s - 0.3) * (abc + (s - 0.8) * (bcd - abc)))
