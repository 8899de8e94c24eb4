"""Places a scene, and routes every wire at right angles so that none passes through a box."""

import functools
import itertools
import math
from collections import defaultdict

from gridloop.diagrams.drawing.placing.choices import Choices, search
from gridloop.diagrams.drawing.placing.columns import assign_columns
from gridloop.diagrams.drawing.placing.heights import Heights
from gridloop.diagrams.drawing.placing.lines import Lines
from gridloop.diagrams.drawing.placing.roles import Roles
from gridloop.diagrams.drawing.placing.tracks import Run, assign_tracks
from gridloop.diagrams.drawing.scene import RADIUS, STUB, Box, Point, Scene, Wire

_SPACING = 8  # between tracks, and between a track and a column


def arrange(scene: Scene, width: float, nested: bool) -> None:
    roles = Roles(scene)

    def lay_out(width: float, choices: Choices) -> None:
        for unrolled in False, True:  # a way back that had to wrap is better on the way forth
            lines = Lines(roles, unrolled, choices)
            assign_columns(scene, lines, width, nested, choices)
            back = (w for n in scene.nets for w in n.wires if w.source.flipped or w.target.flipped)
            if not lines.can_unroll or all(w.source.row == w.target.row for w in back):
                break
        choices.cost += 0.4 * lines.against_the_flow()
        _Router(scene, Heights(scene, lines, choices))

    if not scene.boxes:
        return
    chosen = search(scene, functools.partial(lay_out, width))
    # Rows share their columns and add tracks, so wrapping may gain nothing.
    columns: dict[tuple[int, int], float] = defaultdict(float)
    for box in scene.boxes:
        place = box.row, box.column
        columns[place] = max(columns[place], box.before + box.width + box.after)
    wrapped = scene.width
    if any(row for row, _ in columns) and sum(columns.values()) < 1.2 * wrapped:
        search(scene, functools.partial(lay_out, math.inf))
        if scene.width > wrapped:
            lay_out(width, chosen)


class _Router:
    def __init__(self, scene: Scene, heights: Heights) -> None:
        self.columns: dict[int, list[Box]] = defaultdict(list)
        for box in scene.boxes:
            self.columns[box.column].append(box)
        self.gaps: dict[int, list[Run]] = defaultdict(list)
        self.crossing: dict[tuple[int, float], Run] = {}  # by column and height
        for run in (run for run in heights.first.values() if run.net.wires):
            self.gaps[run.gap].append(run)
            run.pins[run.net.source.flipped].add(run.y)
        for run in (run for rail in heights.rails for run in rail.runs):
            assert run.parent is not None
            self.gaps[run.gap].append(run)
            self.crossing[min(run.gap, run.parent.gap), run.y] = run
            run.pins[run.gap < run.parent.gap].add(run.y)
            run.parent.pins[run.gap > run.parent.gap].add(run.y)
        self.upright: dict[int, list[tuple[float, float]]] = defaultdict(list)
        exits = {wire: self._exit(wire, run) for wire, run in heights.last.items()}
        for wire, run in heights.last.items():
            run.pins[run.gap == wire.target.column].add(exits[wire])
        self.starts: dict[int, float] = {}  # of each gap's tracks
        scene.width = self._spread()
        for wire, run in heights.last.items():
            wire.path = _simplified(self._path(wire, run, exits[wire]))
        for run in itertools.chain(*self.gaps.values()):
            scene.bottom = max(scene.bottom, run.bridge + 4)

    def _exit(self, wire: Wire, run: Run) -> float:
        """The height at which a wire leaves its last gap. To a circle it may go straight."""
        box, side = wire.target, wire.target.sides.get(wire.port)
        if not side:
            return box.y + box.inputs[wire.port]
        low, high = sorted((box.y + side * STUB, run.y))
        others = (other for other in self.columns[box.column] if other is not box)
        taken = [(b.y + b.top - b.over - 2, b.y + b.bottom + b.under + 2) for b in others]
        taken += [
            (b.y - STUB, b.y + STUB) for b in self.columns[box.column] if b.sides and b is not box
        ]
        clear = all(high < top or bottom < low for top, bottom in taken + self.upright[box.column])
        passing = self.crossing.get((box.column, run.y))
        if side * (run.y - box.y) >= STUB and clear and (not passing or passing.parent is run):
            self.upright[box.column].append((low, high))
            return run.y
        return box.y + side * STUB

    def _spread(self) -> float:
        x, last = 0.0, max(self.columns)
        for c in range(last + 2):
            tracks = assign_tracks(self.gaps[c])
            self.starts[c] = x + _SPACING * (c > 0)
            x += _SPACING * (tracks + (0 < c <= last)) * (tracks > 0) + (c == last + 1)
            width = max((b.before + b.width + b.after for b in self.columns[c]), default=0)
            for box in self.columns[c]:
                spare = width - box.before - box.width - box.after
                box.x = round(x + spare / 2 + (box.after if box.flipped else box.before))
            x = round(x + width)
        return x

    def _path(self, wire: Wire, last: Run, exit: float) -> list[Point]:
        source, target = wire.source, wire.target
        runs, y, side = [], exit, last.gap == target.column  # from the target back
        run: Run | None = last
        while run:
            came = run.gap < run.parent.gap if run.parent else source.flipped
            x_in, x_out = (self.starts[run.gap] + _SPACING * run.tracks[s] for s in (came, side))
            via = [(x_out, run.bridge), (x_in, run.bridge)] if x_in != x_out else []
            runs += [(x_out, y), *via, (x_in, run.y)]
            y, side = run.y, not came
            run = run.parent
        points = [(source.x + source.width * (not source.flipped), y), *reversed(runs)]
        if way := target.sides.get(wire.port):
            return [
                *points,
                (target.x + RADIUS, exit),
                (target.x + RADIUS, target.y + way * RADIUS),
            ]
        return [*points, (target.x + target.width * target.flipped, exit)]


def _simplified(points: list[Point]) -> list[Point]:
    """Only the ends and the corners."""
    kept = points[:1]
    for point, after in itertools.pairwise(points[1:]):
        if not any(kept[-1][axis] == point[axis] == after[axis] for axis in (0, 1)):
            kept.append(point)
    return [*kept, points[-1]]
