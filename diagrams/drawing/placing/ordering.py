"""The order of the rails from top to bottom that lets few wires cross.

Each rail in turn is tried in every place, and moves to the best. This is known as sifting.
Rails are numbers here, and costs are in crossings.
"""

import bisect
import itertools
from collections import defaultdict
from collections.abc import Iterable

_ROUND = 1.5  # the cost of a wire that goes round a circle
_CROWDED = 60  # a gap with more wires is left as it is, which bounds the time
LEFT, RIGHT = 0, 1

Pins = tuple[list[int], list[int]]  # the rails that meet an upright wire, by side


class Ordering:
    def __init__(self, count: int) -> None:
        rails = range(count)
        # For each rail: others that an upright joins it to, with the rails that may cross that;
        self._joins: list[list[tuple[list[int], list[int]]]] = [[] for _ in rails]
        # those that it should not lie between, and the cost;
        self._cuts: list[list[tuple[list[int], float]]] = [[] for _ in rails]
        # one that it should be above, or with a negative cost below;
        self._wishes: list[list[tuple[int, float]]] = [[] for _ in rails]
        # the other end of its upright, both ends of a like one, and whether these are U-turns;
        self._pairs: list[list[tuple[int, int, int, bool]]] = [[] for _ in rails]
        # one that it should be opposite to, and the rail between them.
        self._opposites: list[list[tuple[int, int]]] = [[] for _ in rails]

    def prefer(self, upper: int, lower: int, cost: float) -> None:
        self._wishes[upper].append((lower, cost))
        self._wishes[lower].append((upper, -cost))

    def separate(self, one: int, other: int, middle: int) -> None:
        """Two wires into a circle must come from opposite sides, or one has to go round."""
        if len({one, other, middle}) == 3:
            self._cuts[middle].append(([one, other], -_ROUND))
            self._opposites[one].append((other, middle))
            self._opposites[other].append((one, middle))

    def upright(self, joined: Iterable[int], passing: list[int]) -> None:
        """A wire joins some rails, and crosses those of `passing` that lie between them."""
        ends = list(dict.fromkeys(joined))
        if 1 < len(ends) <= _CROWDED and len(passing) <= _CROWDED:
            passing = [rail for rail in passing if rail not in ends]
            for rail in ends if passing else ():
                self._joins[rail].append(([end for end in ends if end != rail], passing))
            for rail in passing:
                self._cuts[rail].append((ends, 1))

    def gap(self, runs: list[Pins]) -> None:
        """The wires between two columns. U-turns take the tracks on their own side."""
        if len(runs) > _CROWDED:
            return
        through = [rail for left, right in runs for rail in left if rail in right]
        turning = [
            ([r for r in left if r not in right], [r for r in right if r not in left], left + right)
            for left, right in runs
        ]
        turning = sorted((t for t in turning if t[0] or t[1]), key=lambda t: _kind(t[0], t[1]))
        passing = [list(through) for _ in turning]
        for (i, one), (j, other) in itertools.combinations(enumerate(turning), 2):
            kind = _kind(one[0], one[1])
            if kind == _kind(other[0], other[1]) and len(one[2]) == len(other[2]) == 2:
                for ours, its in (one[2], other[2]), (other[2], one[2]):
                    for end in 0, 1:
                        pair = ours[1 - end], its[end], its[1 - end], kind != 0
                        self._pairs[ours[end]].append(pair)
            else:
                passing[i] += other[LEFT]
                passing[j] += one[RIGHT]
        for (_, _, joined), rails in zip(turning, passing, strict=True):
            self.upright(joined, rails)

    def sift(self, order: list[int], passes: int) -> list[int]:
        place = [0.0] * len(order)
        for _ in range(passes):
            for i, rail in enumerate(order):
                place[rail] = i
            moved = [self._move(rail, place) for rail in reversed(range(len(order)))]
            order = sorted(order, key=place.__getitem__)
            if not any(moved):
                break
        return order

    def _move(self, rail: int, place: list[float]) -> bool:
        """To the cheapest place, and of those the nearest."""
        steps, now = self._steps(rail, place), place[rail]
        steps.pop(now, 0)
        marks = sorted(steps)
        costs = [0, *itertools.accumulate(map(steps.__getitem__, marks))]
        here, least = bisect.bisect(marks, now), min(costs) + 1e-6
        if costs[here] <= least:
            return False
        best = min((i for i, c in enumerate(costs) if c <= least), key=lambda i: abs(i - here))
        edges = [marks[0] - 1, *marks, marks[-1] + 1]
        share = (0.01 if best > here else 0.99) + rail * 1e-8  # no two rails have one place
        place[rail] = edges[best] + share * (edges[best + 1] - edges[best])
        return True

    def _steps(self, rail: int, place: list[float]) -> dict[float, float]:
        """How the cost changes as a rail moves down past each place."""
        steps, place_of = defaultdict[float, float](float), place.__getitem__
        for others, passing in self._joins[rail]:
            ends = sorted(map(place_of, others))
            top, bottom = ends[0], ends[-1]
            for at in map(place_of, passing):
                if not top < at < bottom:
                    steps[at] += 1 if at > top else -1
        for others, cost in self._cuts[rail]:
            ends = sorted(map(place_of, others))
            steps[ends[0]] += cost
            steps[ends[-1]] -= cost
        for other, cost in self._wishes[rail]:
            steps[place[other]] += cost
        for other, middle in self._opposites[rail]:
            steps[place[middle]] += _ROUND if place[other] > place[middle] else -_ROUND
        for end, beside, far, turns in self._pairs[rail]:
            if turns:  # two U-turns cross unless they nest
                top, bottom = sorted((place[beside], place[far]))
                step = -1 if top < place[end] < bottom else 1
                steps[top] += step
                steps[bottom] -= step
            else:  # two steps cross if they change their order
                steps[place[beside]] += 1 if place[end] < place[far] else -1
        return steps


def _kind(left: list[int], right: list[int]) -> int:
    """-1 for a U-turn on the left, 1 for one on the right, and 0 for a step."""
    return bool(right) - bool(left)
