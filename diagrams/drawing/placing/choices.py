"""The free choices of a layout, and a bounded search for those that leave the fewest crossings."""

import bisect
import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field

from gridloop.diagrams.drawing.scene import Box, Net, Scene

_EFFORT = 2000  # wires laid in all trials together, which bounds the time
_PATIENCE = 20  # trials in a row that may fail
_LENGTH = 1200  # the pixels of wire that are as bad as a crossing

Key = tuple[str, Hashable]


@dataclass
class Choices:
    """Each stage asks `pick`, and gets 0, the custom, unless the search has chosen otherwise."""

    taken: Mapping[Key, int] = field(default_factory=dict)
    order: Mapping[Hashable, float] = field(default_factory=dict)  # of an earlier trial's rails
    offered: dict[Key, tuple[int, list[Box]]] = field(default_factory=dict)
    cost: float = 0  # of leaving the customs, in crossings

    def pick(self, key: Key, count: int, near: list[Box], cost: float = 0.1) -> int:
        """One of `count` options, which bear on the wires of the boxes `near`."""
        picked = self.taken.get(key, 0) % count
        self.cost += cost * (picked > 0 and key not in self.offered)
        self.offered[key] = count, near
        return picked


def search(scene: Scene, lay_out: Callable[[Choices], None]) -> Choices:
    """Change one choice at a time, first those at the most crossings, and keep what helps.

    Gives the choices that repeat the layout.
    """
    lay_out(best := Choices())
    wires = 1 + sum(len(net.wires) for net in scene.nets)
    trials = min(int(_EFFORT / wires / max(wires / 50, 1)), 2 * wires)
    if trials < 2:
        return Choices()
    least, blame = _judge(scene, best)
    start, last, tried = Choices(), best, dict[tuple[Key, int], int]()
    gained = 0
    for trial in range(trials):
        changes = {
            (key, option): sum(blame.get(box, 0) for box in near) / len(near) ** 0.5
            for key, (count, near) in best.offered.items()
            for option in range(count)
            if option != best.taken.get(key, 0) % count
        }
        fresh = [c for c, near in changes.items() if near and tried.get(c, -1) < len(best.taken)]
        if not fresh or trial - gained >= _PATIENCE:
            break
        key, option = change = max(fresh, key=lambda c: (c not in tried, changes[c]))
        tried[change] = len(best.taken)
        taken, order = {**best.taken, key: option}, {} if key[0] == "order" else best.order
        lay_out(last := Choices(taken, order))
        cost, crossed = _judge(scene, last)
        if cost < least:
            gained = trial
            least, blame, best, start = cost, crossed, last, Choices(taken, order)
    if last is not best:
        lay_out(Choices(start.taken, start.order))
    return start


def _judge(scene: Scene, choices: Choices) -> tuple[float, dict[Box, int]]:
    """The cost of a layout, and the crossings on each box's wires."""
    level, upright = [], []
    for net in scene.nets:
        for wire in net.wires:
            for (x, y), (u, v) in itertools.pairwise(wire.path):
                if x == u:
                    upright.append((x, min(y, v), max(y, v), wire))
                else:
                    level.append((y, min(x, u), max(x, u), wire))
    upright.sort(key=lambda stretch: stretch[0])
    places = [stretch[0] for stretch in upright]
    points, blame = set[tuple[float, float]](), defaultdict[Box, int](int)
    for y, left, right, wire in level:
        between = upright[bisect.bisect_right(places, left) : bisect.bisect_left(places, right)]
        for x, top, bottom, other in between:
            if top < y < bottom and wire.net is not other.net:
                points.add((x, y))
                for box in wire.source, wire.target, other.source, other.target:
                    blame[box] += 1
    longest: dict[tuple[Net, bool, float], float] = defaultdict(float)
    for across, stretches in (True, level), (False, upright):
        for at, low, high, wire in stretches:  # a bend counts as a short stretch
            longest[wire.net, across, at] = max(longest[wire.net, across, at], high - low + 40)
    length = sum(longest.values()) + 2 * (scene.width + scene.bottom - scene.top)
    return len(points) + choices.cost + length / _LENGTH, blame
