"""The height of every box and of every level stretch of wire.

Each line, with the wires at its ends, is a rigid rail, and so is each other wire. A rail hangs on
an earlier one, on the customary side, unless another order of the rails saves crossings.
"""

import itertools
import math
from collections import defaultdict

from gridloop.blocks.declaring.icons import MINUS
from gridloop.diagrams.drawing.placing.choices import Choices
from gridloop.diagrams.drawing.placing.lines import Lines
from gridloop.diagrams.drawing.placing.ordering import Ordering, Pins
from gridloop.diagrams.drawing.placing.rails import Rail, customary, stack
from gridloop.diagrams.drawing.placing.tracks import Run
from gridloop.diagrams.drawing.scene import ABOVE, BELOW, STUB, Box, Net, Scene, Wire

_CLEAR = 6  # around a box or a wire
_MOST_INPUTS = 8  # of a sum whose orders are tried


class Heights:
    """`last` has each wire's run in the gap before its target."""

    def __init__(self, scene: Scene, lines: Lines, choices: Choices) -> None:
        self.choices, self.feeds = choices, lines.feeds
        self.roles = lines.roles
        self.rails: list[Rail] = []
        self.rail_of: dict[Box | Run, Rail] = {}
        self.index: dict[Rail, int] = {}
        self.chains: list[int] = []  # the like ones, which keep their order
        self.last: dict[Wire, Run] = {}
        self.reach: dict[Net, dict[int, Run]] = {}
        self.first = {net: Run(net, gap_after(net.source)) for net in scene.nets}
        self.main: dict[Box, float] = {}  # the height of the input by which a box's line comes in
        for box in scene.boxes:
            box.y, box.sides = 0, {}
            self._order_inputs(box)
        ends = self._make_rails(lines)
        boxes = [box for rail in self.rails for box in rail.boxes]
        for net, run in self.first.items():
            self.rail_of[run] = self.rail_of[net.source]
            run.y = net.source.y + net.source.outputs[net.port]
        self.sideways = {box: self._sideways(box, ends) for box in boxes if box.shape == "circle"}
        for box in boxes:
            self._cover(box)
        loose = [wire for box in boxes for wire in self.feeds[box] if wire not in ends]
        loose.sort(key=lambda wire: abs(wire.source.column - wire.target.column))
        loose += [wire for wire, (rail, y) in ends.items() if not self._lay(wire, rail, y)]
        for wire in loose:
            self._lay_alone(wire)
        order = self._order()
        choices.order = {rail.key: i for i, rail in enumerate(order)}
        for rail in order:
            if rail.parent:
                away = choices.order[rail.key] - choices.order[rail.parent.key]
                choices.cost += rail.custom * (away * rail.side < 0)
        for box in self.sideways:
            self._choose_sides(box)
        stack(order, self.rails[0])
        self._settle(scene)

    def _order_inputs(self, box: Box) -> None:
        """Those of a sum that is too large for a circle may change places."""
        signs = all(box.marks.get(port) in ("+", MINUS) for port in box.inputs)
        if box.shape == "box" and signs and 1 < len(box.inputs) <= _MOST_INPUTS:
            ports = list(box.inputs)
            for i, port in enumerate(box.inputs):
                j = i + self.choices.pick(("port", (box, port)), len(ports) - i, [box], 0.02)
                ports.insert(i, ports.pop(j))
            box.inputs.update(zip(ports, sorted(box.inputs.values()), strict=True))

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
        roots: list[Rail] = []
        above: Rail | None = None  # the last line in this row that hangs on no other
        for boxes, (entry, *wires), exit, peer in sorted(pieces, key=lambda piece: piece[0][0].row):
            rail, row = self._new(Rail(boxes[-1], boxes)), boxes[0].row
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
            if twin := boxes[0] in lines.twins:
                self.chains.append(self.index[rail])
            along |= {wire: (rail, y) for wire, _, y in reversed(ties)}
            if not roots or roots[-1].boxes[0].row != row:
                roots.append(rail)
                above = None
            elif ties:
                self._hang(rail, *max(ties, key=lambda t: self.index[self.rail_of[t[1]]]), peer)
            else:
                rail.parent, rail.rank, rail.custom = above or roots[-1], 3, 1000 if twin else 4
                above = rail
        return along

    def _new(self, rail: Rail) -> Rail:
        self.index[rail] = len(self.rails)
        self.rails.append(rail)
        return rail

    def _hang(self, rail: Rail, wire: Wire, other: Box, y: float, peer: bool) -> None:
        rail.parent, feeds = self.rail_of[other], other is wire.target
        port = other.inputs[wire.port] if feeds else other.outputs[wire.net.port]
        rail.ties = [(rail.parent, other.y + port - y)]
        if rail.boxes[0].flipped and not other.flipped:
            rail.rank, rail.custom = 1, 0.7
        elif peer and any(box.process for box in rail.boxes):
            rail.rank, rail.custom = 2, 2.5
        elif feeds and other.shape == "circle":
            # A disturbance or feedforward comes from above, and a parallel branch from below.
            if not rail.boxes[0].inputs:
                rail.side, rail.rank, rail.custom = ABOVE, 0.5, 0.4
            elif not self.roles.in_loop(wire) and other in self.roles.loop:
                rail.side, rail.rank = ABOVE, 0.7
        elif feeds and port < self.main.get(other, -math.inf):
            rail.side = ABOVE

    def _sideways(self, box: Box, along: dict[Wire, tuple[Rail, float]]) -> list[Wire]:
        """A circle has an input at its back, one above and one below. Gives the last two."""
        feeds = self.feeds[box]

        def claim(wire: Wire) -> tuple[bool, bool, int, int]:
            """To the back: its own line's wire, one from behind, or else the outer loop."""
            rail = along[wire][0] if wire in along else None
            start = rail.boxes[0] if rail else wire.source
            start = self.feeds[start][0].source if rail and self.feeds[start] else start
            behind = (wire.source.column < box.column) != box.flipped
            blocks = len(rail.boxes) if rail else 0
            return rail is self.rail_of[box], behind, abs(start.column - box.column), blocks

        ranked = sorted(feeds, key=claim, reverse=True)
        if len(feeds) > 1 and not claim(ranked[0])[0]:
            del ranked[self.choices.pick(("back", box), len(feeds), [box])]
            return ranked
        return ranked[1:]

    def _cover(self, box: Box) -> None:
        turns = [side * (STUB + 2) for side in box.sides.values()]
        top, bottom = min([box.top - box.over, *turns]), max([box.bottom + box.under, *turns])
        self.rail_of[box].cover(box.column, box.y + top - _CLEAR, box.y + bottom + _CLEAR)

    def _lay(self, wire: Wire, rail: Rail, y: float) -> bool:
        """Take the net on from the nearest gap that it reaches. False if the rail is in the way."""
        net, target = wire.net, wire.target
        first = self.first[net]
        reach = self.reach.setdefault(net, {first.gap: first})
        gap = gap_before(target)
        sideways = wire in self.sideways.get(target, ())
        if sideways:  # from either side
            gap = target.column + (first.gap > target.column)
        # A few loops of one signal branch at its source, as on paper.
        fresh = len(net.wires) <= 4 and (target.flipped or gap < first.gap)
        nearest = gap if gap in reach else min(reach, key=lambda g: abs(g - gap))
        if nearest != first.gap:
            fresh ^= bool(self.choices.pick(("branch", wire), 2, [target]))
        start = first.gap if fresh else nearest
        columns = range(min(start, gap), max(start, gap))
        own = {box.column for box in rail.boxes} if columns else set()
        if not own.isdisjoint(columns) or any(run.gap in columns[1:] for run in rail.runs):
            return False
        run, way = first if fresh else reach[start], 1 if gap > start else -1
        for g in range(start + way, gap + way, way):
            run = Run(net, g, run, y)
            rail.runs.append(run)
            reach.setdefault(g, run)
            self.rail_of[run] = rail
        beneath = [target.column] * (sideways and target not in rail.boxes)
        for column in (*columns, *beneath):
            rail.cover(column, y - _CLEAR, y + _CLEAR)
        self.last[wire] = run
        return True

    def _lay_alone(self, wire: Wire) -> None:
        source, target = wire.source, wire.target
        self._lay(wire, rail := Rail(wire), 0)
        if not rail.runs:
            return
        start = rail.runs[0].parent
        assert start is not None
        self._new(rail).ties = [(self.rail_of[target], _end(wire)), (self.rail_of[start], start.y)]
        rail.parent = max(self.rail_of[source], self.rail_of[target], key=self.index.__getitem__)
        if source.row != target.row:  # next to the row that it comes to
            rail.parent, rail.rank, rail.custom = self.rail_of[target], 4, 0
            rail.side = ABOVE if source.row < target.row else BELOW
        elif self.rail_of[source] is not self.rail_of[target]:
            rail.side, rail.rank, rail.custom = -rail.parent.side, -1, 0
        elif (source.column < target.column) == target.flipped or source is target:
            rail.rank, rail.custom = 1, 0.7
        elif target.inputs[wire.port] <= self.main.get(target, 0):
            rail.side = ABOVE

    def _order(self) -> list[Rail]:
        """From top to bottom. A trial goes on from the order of the best so far."""
        order, known = customary(self.rails), self.choices.order
        if known:
            before = itertools.accumulate(order, lambda at, r: known.get(r.key, at), initial=-1.0)
            order.sort(key=dict(zip(order, list(before)[1:], strict=True)).__getitem__)
        every = [box for rail in self.rails for box in rail.boxes]
        if start := self.choices.pick(("order", None), 4, every, 0):
            turned = self.rails[start::3]  # sifting finds another order from another start
            order = [*reversed(turned), *(rail for rail in order if rail not in turned)]
        numbers = self._costs().sift([self.index[rail] for rail in order], 2 if known else 5)
        return [self.rails[i] for i in numbers]

    def _insistence(self, rail: Rail) -> float:
        """Holding a rail on its customary side makes others give way, which sifting cannot."""
        offered = rail.boxes and 0.4 <= rail.custom < 1
        held = offered and self.choices.pick(("held", rail.key), 2, rail.boxes, 0)
        return 10 if held else rail.custom

    def _costs(self) -> Ordering:
        ordering = Ordering(len(self.rails))
        number = {part: self.index[rail] for part, rail in self.rail_of.items()}
        pins: dict[Run, Pins] = defaultdict(lambda: ([], []))
        columns = defaultdict(list)
        for i, rail in enumerate(self.rails):
            if rail.parent:
                ordering.prefer(self.index[rail.parent], i, rail.side * self._insistence(rail))
            if rail.parent and rail.boxes and i not in self.chains:
                # A branch stays beside its own chain, or between the two that it couples.
                sources = (number[wire.source] for wire in self.feeds[rail.boxes[0]][:1])
                for end in {self.index[rail.parent], *sources}:
                    ordering.upright([i, end], self.chains)
            for column in rail.outline:
                columns[column].append(i)
            for run in rail.runs:
                assert run.parent is not None
                pins[run][run.gap < run.parent.gap].append(i)
                pins[run.parent][run.gap > run.parent.gap].append(i)
        for upper, lower in itertools.pairwise(r for r in self.rails if not r.parent):
            ordering.prefer(self.index[upper], self.index[lower], 1000)
        for wire, run in self.last.items():
            target = wire.target
            if run.parent and wire in self.sideways.get(target, ()):
                pins[run][run.gap == target.column].append(number[run])
                ordering.upright([number[run], number[target]], columns[target.column])
            else:
                pins[run][run.gap == target.column].append(number[target])
        for box, wires in self.sideways.items():
            if len(wires) == 2:
                one, other = (number[self.last[wire]] for wire in wires)
                ordering.separate(one, other, number[box])
        gaps = defaultdict(list)
        for run, sides in pins.items():
            if not run.parent:
                sides[run.net.source.flipped].append(number[run])
            gaps[run.gap].append(sides)
        for runs in gaps.values():
            ordering.gap(runs)
        return ordering

    def _choose_sides(self, box: Box) -> None:
        """Each wire comes from the side that its rail is on. The nearest chooses first."""
        order, own = self.choices.order, self.rail_of[box]
        rails = {wire: self.rail_of[self.last[wire]] for wire in self.sideways[box]}
        away = {wire: order[rail.key] - order[own.key] for wire, rail in rails.items()}
        free = [BELOW, ABOVE]
        box.sides = {wire.port: 0 for wire in self.feeds[box]}
        for wire in sorted(rails, key=lambda wire: abs(away[wire]) or math.inf):
            side = ABOVE if away[wire] < 0 else BELOW
            box.sides[wire.port] = side = side if side in free else free[0]
            free.remove(side)
            if away[wire]:  # so that it stays on that side, even with no column in common
                rails[wire].cover(wire, self.last[wire].y, self.last[wire].y)
                own.cover(wire, box.y - STUB, box.y + STUB)
        unwired = (port for port in box.inputs if port not in box.sides)
        box.sides |= dict(zip(unwired, [0] * (not self.feeds[box]) + free, strict=False))
        self._cover(box)

    def _settle(self, scene: Scene) -> None:
        for part, rail in self.rail_of.items():
            part.y += rail.y
        edges = [r.y + y for r in self.rails for span in r.outline.values() for y in span]
        scene.top, scene.bottom = min(edges), max(edges)


def gap_before(box: Box) -> int:
    return box.column + box.flipped


def gap_after(box: Box) -> int:
    return box.column + (not box.flipped)


def _start(wire: Wire) -> float:
    return wire.source.y + wire.source.outputs[wire.net.port]


def _end(wire: Wire) -> float:
    return wire.target.y + wire.target.inputs[wire.port]
