"""The height of every box and of every level stretch of wire.

Each line, with the wires at its ends, is a rigid rail. A rail hangs on an earlier one, on its side,
as near as their outlines allow.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, field

from gridloop.diagrams.drawing.lines import Lines
from gridloop.diagrams.drawing.scene import ABOVE, BELOW, GRID, STUB, Box, Net, Scene, Wire
from gridloop.diagrams.drawing.tracks import Run

_CLEAR = 6  # around a box or a wire


@dataclass(eq=False)
class Rail:
    """All heights in it count from its own `y`."""

    boxes: list[Box] = field(default_factory=list)
    runs: list[Run] = field(default_factory=list)
    outline: dict[int, tuple[float, float]] = field(default_factory=dict)  # by column
    parent: "Rail | None" = None
    side: int = BELOW
    rank: tuple[float, float] = (0, 0)  # the lowest hangs nearest
    y: float = 0

    def cover(self, column: int, top: float, bottom: float) -> None:
        was = self.outline.get(column, (top, bottom))
        self.outline[column] = min(was[0], top), max(was[1], bottom)


class Heights:
    """`last` has each wire's run in the gap before its target."""

    def __init__(self, scene: Scene, lines: Lines) -> None:
        self.rails: list[Rail] = []
        self.rail_of: dict[Box, Rail] = {}
        self.index: dict[Rail, int] = {}
        self.last: dict[Wire, Run] = {}
        self.reach: dict[Net, dict[int, Run]] = {}
        self.first = {net: Run(net, gap_after(net.source)) for net in scene.nets}
        self.from_side: dict[Wire, int] = {}
        self.feeds = lines.feeds
        self.main: dict[Box, float] = {}  # the height of the input by which a box's line comes in
        ends = self._make_rails(lines)
        loose = [wire for net in scene.nets for wire in net.wires if wire not in ends]
        loose.sort(key=lambda wire: abs(wire.source.column - wire.target.column))
        for wire in loose:
            self.from_side[wire] = self._side_of(wire)
        for box in scene.boxes:
            self._choose_sides(box, ends)
        for box, rail in self.rail_of.items():
            turns = [side * (STUB + 2) for side in box.sides.values()]
            top, bottom = min([box.top - box.over, *turns]), max([box.bottom + box.under, *turns])
            rail.cover(box.column, box.y + top - _CLEAR, box.y + bottom + _CLEAR)
        for wire, (rail, y) in ends.items():
            if not self._lay(wire, rail, y):
                loose.append(wire)
        for wire in loose:
            self._lay_alone(wire)
        self._stack(scene)

    def _make_rails(self, lines: Lines) -> dict[Wire, tuple[Rail, float]]:
        """One for each line's part in each row. Gives the wires that run along them."""
        pieces = []
        for line in lines.all:
            feeds = dict(zip(line.boxes, [line.entry, *line.wires], strict=True))
            for _, group in itertools.groupby(line.boxes, lambda box: box.row):
                boxes = list(group)
                exit = line.exit if boxes[-1] is line.boxes[-1] else None
                pieces.append((boxes, [feeds[box] for box in boxes], exit, line.peer))
        along: dict[Wire, tuple[Rail, float]] = {}
        root = None
        for boxes, (entry, *wires), exit, peer in sorted(pieces, key=lambda piece: piece[0][0].row):
            rail, row = self._new(Rail(boxes)), boxes[0].row
            for wire in filter(None, wires):
                wire.target.y = _start(wire) - wire.target.inputs[wire.port]
                along[wire] = rail, _start(wire)
                self.main[wire.target] = wire.target.inputs[wire.port]
            ties = [(w, w.target, _start(w)) for w in [exit] if w]
            ties += [(w, w.source, _end(w)) for w in [entry] if w]
            ties = [
                t for t in ties if t[1] in self.rail_of and t[1].row == row and t[0] not in along
            ]
            self.rail_of |= dict.fromkeys(boxes, rail)
            along |= {wire: (rail, y) for wire, _, y in reversed(ties)}
            if root is None or root.boxes[0].row != row:
                root = rail
            elif ties:
                self._hang(rail, *max(ties, key=lambda t: self.index[self.rail_of[t[1]]]), peer)
                self.from_side |= {w: rail.side for w, other, _ in ties if other is w.target}
            else:
                rail.parent, rail.rank = root, (3, 0)
        return along

    def _new(self, rail: Rail) -> Rail:
        self.index[rail] = len(self.rails)
        self.rails.append(rail)
        return rail

    def _hang(self, rail: Rail, wire: Wire, other: Box, y: float, peer: bool) -> None:
        rail.parent, feeds = self.rail_of[other], other is wire.target
        port = other.inputs[wire.port] if feeds else other.outputs[wire.net.port]
        rail.y, rail.rank = other.y + port - y, (0, abs(port))
        if rail.boxes[0].flipped and not other.flipped:
            rail.y, rail.rank = rail.y + 4 * GRID, (1, 0)
        elif peer and any(box.process for box in rail.boxes):
            rail.rank = (2, 0)
        elif feeds and other.shape == "circle":
            # A disturbance comes from above, and a parallel branch from below.
            side = BELOW if rail.boxes[0].inputs and not self.rail_of[other].parent else ABOVE
            taken = [self.from_side.get(w) for w in self.feeds[other]]
            rail.side = -side if side in taken else side
            rail.rank = (0, not rail.boxes[0].inputs)
        elif feeds and port < self.main.get(other, -math.inf):
            rail.side = ABOVE

    def _side_of(self, wire: Wire) -> int:
        """From which side a wire that is on no line comes to its target."""
        source, target = self.rail_of[wire.source], self.rail_of[wire.target]
        if wire.source.row != wire.target.row:
            return ABOVE if wire.source.row < wire.target.row else BELOW
        if source is not target:
            ours, its = _descent(source), _descent(target)
            for a, b in itertools.zip_longest(ours, its):  # where their ways from the root part
                if a is not b:
                    inner = a and b and a.side == b.side and self._order(a) < self._order(b)
                    return -b.side if inner or not a else a.side
        onward = (wire.source.column < wire.target.column) != wire.target.flipped
        low = wire.target.inputs[wire.port] > self.main.get(wire.target, 0)
        return ABOVE if onward and wire.source is not wire.target and not low else BELOW

    def _order(self, rail: Rail) -> tuple[tuple[float, float], int]:
        return rail.rank, self.index[rail]

    def _choose_sides(self, box: Box, along: dict[Wire, tuple[Rail, float]]) -> None:
        """A circle has an input at its back, one above and one below. The nearest chooses first."""
        if box.shape != "circle":
            return
        free, feeds = [0, BELOW, ABOVE], self.feeds[box]
        wishes = {w: self.from_side.get(w, 0) for w in feeds}
        wishes |= {w: 0 for w in feeds if w in along and along[w][0] is self.rail_of[box]}

        def distance(wire: Wire) -> tuple[bool, int, int]:
            rail = along[wire][0] if wire in along else None
            start = rail.boxes[0] if rail else wire.source
            start = self.feeds[start][0].source if rail and self.feeds[start] else start
            return (
                bool(wishes[wire]),
                abs(start.column - box.column),
                self.index[rail] if rail else 0,
            )

        near = sorted(feeds, key=distance)
        wanted = {wire.port: wishes[wire] for wire in near}
        for port in (*wanted, *(port for port in box.inputs if port not in wanted)):
            box.sides[port] = wanted[port] if wanted.get(port) in free else free[0]
            free.remove(box.sides[port])
        for wire in (wire for wire in feeds if not wire.source.inputs and box.sides[wire.port]):
            if (rail := self.rail_of[wire.source]).parent is self.rail_of[box]:
                rail.side = box.sides[wire.port]  # a source moves to the side that it was left

    def _lay(self, wire: Wire, rail: Rail, y: float) -> bool:
        """Take the net on from the nearest gap that it reaches. False if the rail is in the way."""
        net, target = wire.net, wire.target
        first = self.first[net]
        reach = self.reach.setdefault(net, {first.gap: first})
        gap = gap_before(target)
        if target.sides.get(wire.port):  # from either side
            gap = target.column + (first.gap > target.column)
        # A few loops of one signal branch at its source, as on paper.
        fresh = len(net.wires) <= 4 and (target.flipped or gap < first.gap)
        start = (
            first.gap if fresh else gap if gap in reach else min(reach, key=lambda g: abs(g - gap))
        )
        columns = range(min(start, gap), max(start, gap))
        own = {box.column for box in rail.boxes} if columns else set()
        if not own.isdisjoint(columns) or any(run.gap in columns[1:] for run in rail.runs):
            return False
        run, way = first if fresh else reach[start], 1 if gap > start else -1
        for g in range(start + way, gap + way, way):
            run = Run(net, g, run, y)
            rail.runs.append(run)
            reach.setdefault(g, run)
        beneath = [target.column] * bool(target.sides.get(wire.port) and target not in rail.boxes)
        for column in (*columns, *beneath):
            rail.cover(column, y - _CLEAR, y + _CLEAR)
        self.last[wire] = run
        return True

    def _lay_alone(self, wire: Wire) -> None:
        source, target = self.rail_of[wire.source], self.rail_of[wire.target]
        rail, side = Rail(), self.from_side.get(wire, BELOW)
        self._lay(wire, rail, 0)
        if not rail.runs:
            return
        backward = rail.runs[-1].gap < self.first[wire.net].gap and not wire.source.flipped
        self._new(rail).rank = (
            1 if backward else 0,
            math.inf * (source is not target and backward),
        )
        if wire.source.row != wire.target.row:  # next to the row that it comes to, or leaves
            rail.parent = target if side == ABOVE else source
            rail.y, rail.side, rail.rank = 0, side, (4, 0)
            while rail.parent.parent:
                rail.parent = rail.parent.parent
        elif self.index[source] > self.index[target]:
            rail.parent, rail.side, rail.y, rail.rank = source, -side, _start(wire), (-1, 0)
        else:
            rail.parent, rail.side, rail.y = target, side, _end(wire)
            rail.rank = (1 if backward and source is target else 0, 0)
            rail.y += side * STUB * bool(wire.target.sides.get(wire.port))

    def _stack(self, scene: Scene) -> None:
        children = defaultdict(list)
        for rail in self.rails:
            children[rail.parent].append(rail)
        for rail in reversed(self.rails):
            for child in sorted(children[rail], key=lambda c: (c.rank, len(c.outline))):
                shared = [
                    (rail.outline[c], child.outline[c]) for c in child.outline if c in rail.outline
                ]
                if child.side == BELOW:
                    least = max((ours[1] - its[0] for ours, its in shared), default=-math.inf)
                else:
                    least = max((its[1] - ours[0] for ours, its in shared), default=-math.inf)
                if least > child.side * child.y:
                    child.y = child.side * _up(least)
                for column, (top, bottom) in child.outline.items():
                    rail.cover(column, top + child.y, bottom + child.y)
        for i, root in enumerate(children[None]):
            tops, bottoms = zip(*root.outline.values(), strict=True)
            root.y = _up(scene.bottom - min(tops)) if i else 0
            scene.top, scene.bottom = scene.top if i else min(tops), root.y + max(bottoms)
        for rail in self.rails:
            rail.y += rail.parent.y if rail.parent else 0
            for box in rail.boxes:
                box.y += rail.y
            for run in rail.runs:
                run.y += rail.y
        for net, run in self.first.items():
            run.y = net.source.y + net.source.outputs[net.port]


def _descent(rail: Rail) -> list[Rail]:
    rails = [rail]
    while rails[-1].parent:
        rails.append(rails[-1].parent)
    return rails[::-1]


def gap_before(box: Box) -> int:
    return box.column + box.flipped


def gap_after(box: Box) -> int:
    return box.column + (not box.flipped)


def _start(wire: Wire) -> float:
    return wire.source.y + wire.source.outputs[wire.net.port]


def _end(wire: Wire) -> float:
    return wire.target.y + wire.target.inputs[wire.port]


def _up(height: float) -> int:
    return GRID * math.ceil(height / GRID)
