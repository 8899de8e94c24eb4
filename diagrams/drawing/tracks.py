"""The vertical tracks that wires take in the gap between two columns."""

import math
from dataclasses import dataclass, field


@dataclass(eq=False)
class Run:
    """One net's business in a gap: the heights of its pins on each side, and its ways out."""

    left: list[float] = field(default_factory=list)
    right: list[float] = field(default_factory=list)
    up: bool = False
    down: bool = False
    track: int = -1  # none, for a wire that runs straight across

    @property
    def span(self) -> tuple[float, float]:
        pins = self.left + self.right
        return -math.inf if self.up else min(pins), math.inf if self.down else max(pins)


_OVERLAP = 1000  # the cost of two wires on one line, against 1 for a crossing


def assign_tracks(runs: list[Run]) -> tuple[int, bool]:
    """Give each bent run a track. Returns how many there are, and whether no wires overlap."""
    order: list[Run] = []
    spans = {run: run.span for run in runs}

    def cost(first: Run, second: Run) -> int:
        (top, bottom), (top2, bottom2) = spans[first], spans[second]
        crossings = sum(top2 <= y <= bottom2 for y in first.right)
        crossings += sum(top <= y <= bottom for y in second.left)
        return crossings + _OVERLAP * any(abs(y - z) < 3 for y in first.right for z in second.left)

    for run in runs:
        if spans[run][0] == spans[run][1]:
            continue
        extra = [0]  # the cost of each place for it, relative to the first
        for other in order:
            extra.append(extra[-1] + cost(other, run) - cost(run, other))
        order.insert(extra.index(min(extra)), run)
    clean = True
    for i, run in enumerate(order):
        top, bottom = spans[run]
        near = [o for o in order[:i] if spans[o][0] < bottom + 8 and top < spans[o][1] + 8]
        run.track = max((other.track + 1 for other in near), default=0)
        clean &= all(cost(other, run) < _OVERLAP for other in near)
    return max((run.track + 1 for run in order), default=0), clean
