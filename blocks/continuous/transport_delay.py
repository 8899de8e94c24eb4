"""TransportDelay."""

import math
from copy import copy as copy_of
from typing import Annotated, Any

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Block, Facts, Input, Output
from gridloop.blocks.declaring.declarations import History, Path
from gridloop.blocks.declaring.icons import Icon, number
from gridloop.blocks.declaring.parameters import PerElement
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.kernels.cubics import NODES, cubic
from gridloop.blocks.kernels.linalg import copy
from gridloop.checks import Array
from gridloop.checks.memory import require_room

_BUDGET = 2.0  # times a substep's allowed error, for all the merges that made a piece
START, END, SPENT = range(3)


def _pieces(block: Any) -> int:
    """It grows in few stages, so that delays of about one length share a diagram's plan."""
    count = 8192 + 2 ** np.ceil(np.log2(max(32 * block.seconds / block.dt, 4096)))
    remedy = "Use a shorter delay, or a longer dt."
    require_room(
        f"The history for seconds={block.seconds:g}", 16 * count * (3 + 4 * block.u.size), remedy
    )
    return math.ceil(count) if block.seconds else 1


def _first_span(block: Any) -> Array:
    spans = np.zeros((_pieces(block), 3))
    spans[0, START] = -block.seconds - block.dt
    return spans


def _keep_last_substep(block: Any, state: dict[str, Any], t: float) -> None:
    """Version 0.2 held the samples of a step's last substep, to make their piece in the next."""
    if "samples" in state and t:
        state["corner"] = np.array([block.seconds or np.inf])
        arrays = copy_of(block)
        path = np.vstack([state["samples"][[0, 2, 3, 6]], 1e-7 * state["peak"] + 1e-300]).T
        vars(arrays).update(state, t=t, path=path)
        arrays.follow()
    for name in "samples", "substep", "peak":
        state.pop(name, None)


def _lengthen(block: Any, state: dict[str, Any]) -> None:
    """Version 0.2 had a shorter ring."""
    if 1 < (count := len(state.get("spans", ()))) < _pieces(block):
        first, last = state["ring"]
        for name in "spans", "values":
            pieces = np.roll(state[name], -first, axis=0)
            state[name] = np.concatenate([pieces, pieces[-1:].repeat(_pieces(block) - count, 0)])
        state["ring"] = np.array([0, (last - first) % count])


def _upgrade(block: Any, state: dict[str, Any], t: float) -> None:
    _lengthen(block, state)
    _keep_last_substep(block, state, t)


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
    spans = History(_first_span)
    values = History(lambda b: b.initial, lambda b: (_pieces(b), 4, b.u.size))
    ring = History(0, 2, dtype=int)
    corner = History(lambda b: b.seconds or np.inf, 1)  # when y reaches the end of its piece
    path = Path(u, lambda b: b.u.size * bool(b.seconds), corner)
    facts = Facts(
        delay=lambda b: b.seconds,
        transparent=lambda b: not b.seconds,
        lanes=False,
        upgrade=_upgrade,
    )

    def output(self) -> None:
        for i in range(len(self.y)):
            late = self.t - self.seconds
            self.y[i] = self.past(self.ring[0], i, late) if self.seconds else self.u[i]

    def follow(self) -> None:
        """Keep the input's latest piece, and move on to the piece that the output has reached."""
        spans, ring, soon = self.spans, self.ring, self.t + 1e-9 * self.dt + 1e-13 * self.t
        if self.seconds and self.t > spans[ring[1], END]:
            self.keep()
            while ring[0] != ring[1] and spans[ring[0], END] + self.seconds <= soon:
                ring[0] = (ring[0] + 1) % len(spans)
            self.corner[0] = max(spans[ring[0], END] + self.seconds, soon)

    def keep(self) -> None:
        spans, old = self.spans, self.ring[1]
        new = (old + 1) % len(spans)
        if (new + 1) % len(spans) == self.ring[0]:
            raise ValueError("its input changes too often for its history. Use a smaller dt.")
        spans[new, START], spans[new, END], spans[new, SPENT] = spans[old, END], self.t, 0.0
        for i in range(len(self.path)):
            for node in range(4):
                self.values[new, node, i] = self.path[i, node]
        if not self.merge(old, new, (new + 1) % len(spans)):
            self.ring[1] = new

    def merge(self, old: int, new: int, both: int) -> bool:
        """Let one cubic stand for two, if it fits. So the history grows only with what happens."""
        spans, error = self.spans, 0.0
        start, joint, end = spans[old, START], spans[old, END], spans[new, END]
        spans[both, START], spans[both, END] = start, end
        for i in range(len(self.path)):
            for node in range(4):
                t = start + NODES[node] * (end - start)
                self.values[both, node, i] = self.past(old if t < joint else new, i, t)
            for piece in (old, new):
                for share in (0.0, 0.15, 0.55, 1.0):
                    t = spans[piece, START] + share * (spans[piece, END] - spans[piece, START])
                    gap = abs(self.past(both, i, t) - self.past(piece, i, t))
                    error = max(error, gap / self.path[i, 4])
        if not spans[old, SPENT] + error <= _BUDGET:
            return False
        spans[old, END], spans[old, SPENT] = end, spans[old, SPENT] + error
        copy(self.values[old], self.values[both])
        return True

    def past(self, piece: int, i: int, t: float) -> float:
        start, length = self.spans[piece, START], self.spans[piece, END] - self.spans[piece, START]
        share = min(max((t - start) / length, 0.0), 1.0) if length > 0 else 1.0
        v = self.values[piece]
        return cubic(v[0, i], v[1, i], v[2, i], v[3, i], share)

    def check(self) -> None:
        if self.seconds < 0:
            raise ValueError(
                f"seconds must be 0 or more, not {self.seconds:g}: the future is not known. "
                "Delay the other paths instead."
            )

    def icon(self) -> Icon:
        return Icon("e", power=f"{number(-self.seconds)}s")
