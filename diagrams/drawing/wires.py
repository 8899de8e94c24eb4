"""Places the rows, and routes every wire at right angles so that none passes through a box.

A wire that runs forward in its row goes gap by gap. Any other drops to a lane under the row, and
reaches a distant row by the left margin.
"""

import itertools
from collections import defaultdict

from gridloop.diagrams.drawing.columns import columns_of, wrap
from gridloop.diagrams.drawing.rows import Pin, stack
from gridloop.diagrams.drawing.scene import LABEL_SIZE, Box, Net, Point, Scene, text_width
from gridloop.diagrams.drawing.tracks import Run, assign_tracks

_SPACING = 9  # between parallel wires
_CLEAR = 14  # between a wire and a box


def arrange(scene: Scene, width: float) -> None:
    if scene.boxes:
        _Router(scene, width).route()


class _Router:
    """Gap (r, c) lies left of column c in row r. Lane r lies under row r."""

    def __init__(self, scene: Scene, width: float) -> None:
        self.scene = scene
        self.column = columns_of(scene)
        self.rows = wrap(scene, self.column, width)
        self.row_of = {c: r for r, row in enumerate(self.rows) for c in row}
        self.members: dict[int, list[Box]] = defaultdict(list)
        for box, c in self.column.items():
            self.members[c].append(box)
        self.hops: dict[tuple[int, int], list[tuple[Net, Pin, Pin]]] = defaultdict(list)
        self.through: dict[tuple[Net, int], Box] = {}  # keeps a wire's place in a column it skips
        self.drops: dict[tuple[int, int], list[Net]] = defaultdict(list)
        self.rises: dict[tuple[int, int], list[tuple[Net, Pin, int]]] = defaultdict(list)
        self.lanes: dict[int, dict[Net, float]] = defaultdict(dict)
        self.margin: dict[Net, float] = {}
        self.track: dict[tuple[Net, int, int], float] = {}
        self.labels: dict[Box, float] = defaultdict(float)

    def route(self) -> None:
        for net in self.scene.nets:
            self._plan(net)
        for i, net in enumerate(self.margin):
            self.margin[net] = 4 + _SPACING * i
        top = 0.0
        for r in range(len(self.rows)):
            top += self._place(r, top)
            # Short wires take the inner lanes, so that longer ones go round them.
            for net in sorted(self.lanes[r], key=lambda n: (n in self.margin, n.source.x)):
                top += _SPACING
                self.lanes[r][net] = top + _CLEAR - _SPACING
            self.scene.height = top + (_CLEAR if self.lanes[r] else 0)
            top += 2 * _CLEAR
        for net in self.scene.nets:
            net.paths = [_simplified(self._path(net, *target)) for target in net.targets]

    def _where(self, box: Box) -> tuple[int, int]:
        return self.row_of[self.column[box]], self.column[box]

    def _lane(self, row: int, target: Box) -> int | None:
        """The lane from which a wire out of `row` reaches its target; None for the margin."""
        r, c = self._where(target)
        if r in (row, row + 1):
            return row
        return None if c == self.rows[r].start else r - 1 if r > row else r

    def _plan(self, net: Net) -> None:
        row, start = self._where(net.source)
        self.labels[net.source] = max(self.labels[net.source], text_width(net.label, LABEL_SIZE))
        for target, port in net.targets:
            r, c = self._where(target)
            if r == row and c > start:
                pin = net.source, net.port
                for skipped in range(start + 1, c):
                    if (net, skipped) not in self.through:
                        box = Box("", "", 0, 2, inputs={"": 1}, outputs={"": 1})
                        self.through[net, skipped] = box
                        self.members[skipped].append(box)
                        self.hops[r, skipped].append((net, pin, (box, "")))
                    pin = self.through[net, skipped], ""
                self.hops[r, c].append((net, pin, (target, port)))
                continue
            self.drops[row, start + 1].append(net)
            self.lanes[row][net] = 0
            lane = self._lane(row, target)
            if lane != row:
                self.margin[net] = 0
            if lane is not None:
                self.lanes[lane][net] = 0
                self.rises[r, c].append((net, (target, port), lane))

    def _place(self, r: int, top: float) -> float:
        """Position row r below `top`, with its tracks. Returns its height."""
        row = self.rows[r]
        links = [(source, target) for c in row for _, source, target in self.hops[r, c]]
        stack([self.members[c] for c in row], links)
        x = 4.0 + _SPACING * len(self.margin)
        for c in range(row.start, row.stop + 1):
            boxes = self.members[c] if c in row else []
            for _ in range(4):
                runs = self._runs(r, c)
                count, clean = assign_tracks(list(runs.values()))
                if clean:
                    break
                for box in boxes:  # two wires swap heights, so move one end of each
                    box.y += 5
            for net, run in runs.items():
                self.track[net, r, c] = x + _SPACING * max(run.track, 0)
            x += _SPACING * count + (_CLEAR - 4 if boxes else 0)
            self.scene.width = max(self.scene.width, x)
            for box in boxes:
                box.x = x
            x += max((box.width + max(self.labels[box] + 12, _CLEAR) for box in boxes), default=0)
        boxes = [box for c in row for box in self.members[c]]
        height = max(box.y + box.height for box in boxes)
        for box in boxes:
            box.y += top
        return height

    def _runs(self, r: int, c: int) -> dict[Net, Run]:
        runs: dict[Net, Run] = defaultdict(Run)
        for net, (source, output), (target, port) in self.hops[r, c]:
            runs[net].left.append(source.y + source.outputs[output])
            runs[net].right.append(target.y + target.inputs[port])
        for net in self.drops[r, c]:
            runs[net].left.append(net.source.y + net.source.outputs[net.port])
            runs[net].down = True
        for net, (target, port), lane in self.rises[r, c]:
            runs[net].right.append(target.y + target.inputs[port])
            runs[net].up |= lane < r
            runs[net].down |= lane == r
        return runs

    def _path(self, net: Net, target: Box, port: str) -> list[Point]:
        source = net.source
        (row, start), (r, c) = self._where(source), self._where(target)
        end = target.y + target.inputs[port]
        points = [(source.x + source.width, source.y + source.outputs[net.port])]

        def turn(x: float, y: float) -> None:
            points.extend([(x, points[-1][1]), (x, y)])

        if r == row and c > start:
            for skipped in range(start + 1, c):
                turn(self.track[net, r, skipped], self.through[net, skipped].y + 1)
            turn(self.track[net, r, c], end)
        else:
            turn(self.track[net, row, start + 1], self.lanes[row][net])
            lane = self._lane(row, target)
            if lane != row:
                turn(self.margin[net], end if lane is None else self.lanes[lane][net])
            if lane is not None:
                turn(self.track[net, r, c], end)
        return [*points, (target.x, end)]


def _simplified(points: list[Point]) -> list[Point]:
    """Only the ends and the corners."""
    kept = points[:1]
    for point, after in itertools.pairwise(points[1:]):
        if not any(kept[-1][axis] == point[axis] == after[axis] for axis in (0, 1)):
            kept.append(point)
    return [*kept, points[-1]]
