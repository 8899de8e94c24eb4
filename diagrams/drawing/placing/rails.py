"""Rails, which are the rigid level parts of a drawing, and their stacking in a given order."""

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field

from gridloop.diagrams.drawing.placing.tracks import Run
from gridloop.diagrams.drawing.scene import BELOW, GRID, Box


@dataclass(eq=False)
class Rail:
    """A line with the wires at its ends, or one wire. All heights in it count from its own `y`."""

    key: Hashable
    boxes: list[Box] = field(default_factory=list)
    runs: list[Run] = field(default_factory=list)
    outline: dict[Hashable, tuple[float, float]] = field(default_factory=dict)  # by column
    parent: "Rail | None" = None
    side: int = BELOW  # of its parent, by custom
    custom: float = 0.1  # the crossings that the other side must save
    rank: float = 0  # the lowest hangs nearest
    ties: list[tuple["Rail", float]] = field(default_factory=list)  # where a wire would be straight
    y: float = 0

    def cover(self, column: Hashable, top: float, bottom: float) -> None:
        was = self.outline.get(column, (top, bottom))
        self.outline[column] = min(was[0], top), max(was[1], bottom)


def customary(rails: list[Rail]) -> list[Rail]:
    """From top to bottom, with each rail on its side of its parent, and the shorter ones inside."""
    children = defaultdict(list)
    for rail in sorted(rails, key=lambda rail: (rail.rank, len(rail.outline))):
        children[rail.parent].append(rail)
    order, pending = [], [(root, False) for root in reversed(rails) if not root.parent]
    while pending:
        rail, opened = pending.pop()
        if opened:
            order.append(rail)
        else:
            pending += [(c, False) for c in reversed(children[rail]) if c.side == BELOW]
            pending += [(rail, True), *((c, False) for c in children[rail] if c.side != BELOW)]
    return order


def stack(order: list[Rail], main: Rail) -> None:
    """Pack the rails outwards from the main one, and then let each move towards its ties."""
    near: dict[int, dict[Rail, dict[Rail, float]]] = {way: defaultdict(dict) for way in (-1, 1)}
    lowest: dict[Hashable, Rail] = {}
    for rail in order:
        for column, (top, _) in rail.outline.items():
            if upper := lowest.get(column):
                apart: float = GRID * math.ceil((upper.outline[column][1] - top) / GRID)
                apart = max(apart, near[-1][rail].get(upper, apart))
                near[-1][rail][upper] = near[1][upper][rail] = apart
            lowest[column] = rail
    middle, placed = order.index(main), {main}
    outwards = [(1, rail) for rail in order[middle + 1 :]]
    outwards += [(-1, rail) for rail in reversed(order[:middle])]
    for way, rail in outwards:
        bounds = [way * o.y + apart for o, apart in near[-way][rail].items() if o in placed]
        wishes = [way * (o.y + offset) for o, offset in rail.ties[:1] if o in placed]
        rail.y = way * max(bounds + wishes, default=0)
        placed.add(rail)
    for _, rail in [*reversed(outwards), *outwards] * 2:
        top = max((o.y + apart for o, apart in near[-1][rail].items()), default=-math.inf)
        bottom = min((o.y - apart for o, apart in near[1][rail].items()), default=math.inf)
        wishes = [other.y + offset for other, offset in rail.ties] or [0]
        rail.y = min(max(next((y for y in wishes if top <= y <= bottom), wishes[0]), top), bottom)
