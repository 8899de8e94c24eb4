"""The vertical tracks that wires take in the gap between two columns."""

import heapq
from collections import defaultdict
from dataclasses import dataclass, field

import networkx as nx
import numpy as np

from gridloop.diagrams.drawing.scene import GRID, Net


@dataclass(eq=False)
class Run:
    """A branch of a net in one gap, which it enters at the height `y`."""

    net: Net
    gap: int
    parent: "Run | None" = None
    y: float = 0
    pins: tuple[set[float], set[float]] = field(default_factory=lambda: (set(), set()))  # by side
    tracks: list[int] = field(default_factory=lambda: [0, 0])  # for the pins on each side
    bridge: float = 0  # the height between two tracks, if it needs two


def assign_tracks(runs: list[Run]) -> int:
    """Give each bent run a track, and return how many there are.

    A wire from the left must turn before another goes on to the right at the same height. Where
    such rules form a circle, a run is split in two.
    """
    bent = [run for run in runs if len(run.pins[0] | run.pins[1]) > 1]
    leaving = {y: i for i, run in enumerate(bent) for y in run.pins[1]}
    rules = {(i, leaving[y]) for i, run in enumerate(bent) for y in run.pins[0] if y in leaving}
    rules = {(i, j) for i, j in rules if i != j}
    loops = nx.strongly_connected_components(nx.DiGraph(sorted(rules))) if rules else ()
    split = {i for loop in loops for i in sorted(loop)[1:]}
    parts: dict[tuple[int, int], list[float]] = {}  # by run and side: the heights that it joins
    bridges: set[float] = set()
    for i, run in enumerate(bent):
        if i in split:
            run.bridge = min(run.pins[0] | run.pins[1]) + GRID / 2
            while run.bridge in bridges:
                run.bridge += GRID
            bridges.add(run.bridge)
            parts |= {(i, side): [*run.pins[side], run.bridge] for side in (0, 1)}
        else:
            parts[i, 0] = [*run.pins[0], *run.pins[1]]
    after, waits = defaultdict(list), dict.fromkeys(parts, 0)
    for i, j in [*sorted(rules), *((i, i) for i in sorted(split))]:
        after[i, 0].append((j, int(j in split)))
        waits[j, int(j in split)] += 1
    heights = {y: i for i, y in enumerate(sorted({y for ys in parts.values() for y in ys}))}
    taken = np.zeros(len(heights), int)
    ready = sorted((_turn(bent[part[0]]), part) for part in parts if not waits[part])
    while ready:
        i, side = part = heapq.heappop(ready)[1]
        stretch = taken[heights[min(parts[part])] : heights[max(parts[part])] + 1]
        track = int(stretch.max())
        stretch[:] = track + 1
        bent[i].tracks[side:] = [track] * (2 - side)
        for following in after[part]:
            waits[following] -= 1
            if not waits[following]:
                heapq.heappush(ready, (_turn(bent[following[0]]), following))
    return int(taken.max(initial=0))


def _turn(run: Run) -> tuple[int, float]:
    """The order with few crossings: U-turns nest on their own side, and steps form stairs."""
    left, right = run.pins
    length = max(left | right) - min(left | right)
    if not left or not right:
        return (0, length) if left else (3, -length)
    return (1, -max(left)) if max(right) > max(left) else (2, min(left))
