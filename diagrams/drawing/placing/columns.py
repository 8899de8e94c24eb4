"""Which column each box stands in, and where the columns wrap into rows."""

import itertools
import math
from collections import defaultdict

from gridloop.diagrams.drawing.placing.choices import Choices
from gridloop.diagrams.drawing.placing.lines import Lines
from gridloop.diagrams.drawing.scene import Box, Scene

_GAP = 4  # for the tracks, on average
_TWINS = 20  # that a box is aligned with, which bounds the time


def assign_columns(
    scene: Scene, lines: Lines, width: float, nested: bool, choices: Choices
) -> None:
    """Within a subsystem, the terminals stand at the borders."""
    _layer(lines, choices)
    border = [box for box in scene.boxes if nested and box.terminal]
    boxes = [box for box in scene.boxes if not (nested and box.terminal)]
    used = {old: new for new, old in enumerate(sorted({box.column for box in boxes}))}
    for box in boxes:
        box.column = used[box.column]
    if boxes:  # an open subsystem is better a little too wide than on a row of its own
        _wrap(scene, boxes, width * (1.3 if any(b.inner or b.graph for b in boxes) else 1), choices)
    for box in boxes if nested else ():
        box.column += 1
    last = max((box.column for box in boxes), default=0) + 1
    for box in border:
        near = [w.target for w in lines.readers[box]] + [w.source for w in lines.feeds[box]]
        box.row = min((other.row for other in near), default=0)
        box.column = 0 if box.family == "inlet" else last


def _layer(lines: Lines, choices: Choices) -> None:
    """Each box as far left as its wires allow, and then each branch near what it feeds."""
    place = lines.place
    right: dict[Box, list[tuple[Box, int]]] = defaultdict(list)  # with the least distance
    line_of = {box: line for line in lines.all for box in line.boxes}
    exits = {line.exit for line in lines.all}
    entries = {line.entry for line in lines.all}
    for wire in itertools.chain(*lines.feeds.values()):
        source, target = wire.source, wire.target
        if place[source] < place[target] and not source.flipped:
            distance = int(not target.flipped or target.shape == "circle")
            if len(lines.feeds[target]) == 3 and line_of[source] is line_of[target]:
                feeding = [other.source for other in lines.feeds[target]]  # may need a column
                distance += choices.pick(("room", target), 2, feeding)
            right[source].append((target, distance))
        elif place[source] < place[target] and wire in entries and not target.flipped:
            right[source].append((target, 0))
        elif place[source] > place[target] and source.flipped and (target.flipped or wire in exits):
            right[target].append((source, int(target.flipped or target.shape == "circle")))
        elif place[source] > place[target] and target.flipped and wire in entries:
            right[target].append((source, int(source.shape == "circle")))
    order = sorted(place, key=place.__getitem__)
    for box in order:
        box.column = 0
    for again in (True, True, False) if lines.twins else (False,):
        for box in order:
            if again and box in lines.twins:
                box.column = max(twin.column for twin in lines.twins[box][:_TWINS])
            for other, distance in right[box]:
                other.column = max(other.column, box.column + distance)

    def room(box: Box) -> int:
        limits = (other.column - far for other, far in right[box])
        return min(limits, default=box.column) - box.column

    for box in reversed(order):
        line, slack = line_of[box], room(box)
        if box in lines.twins:
            together = min(twin.column + room(twin) for twin in lines.twins[box][:_TWINS])
            slack = max(min(slack, together - box.column), 0)
        shifts = [0, slack] if line.entry else [slack]
        if line.entry and line_of[line.entry.source].boxes == [line.entry.source]:
            shifts.reverse()  # a lone box can follow it
        if box.flipped:
            shifts = [(slack + 1) // 2 if box is line.boxes[0] else slack, 0]
        if slack and len(shifts) > 1:
            del shifts[: choices.pick(("shift", line.boxes[-1]), 2, line.boxes)]
        box.column += shifts[0]


def _wrap(scene: Scene, boxes: list[Box], width: float, choices: Choices) -> None:
    """Rows of about equal length within `width`, cut where few wires cross."""
    count = max(box.column for box in boxes) + 1
    widths, changes, inside = [0.0] * count, [0] * (count + 1), set(boxes)
    for box in boxes:
        widths[box.column] = max(widths[box.column], box.before + box.width + box.after + _GAP)
    for net in scene.nets:
        ends = [b.column for b in (net.source, *(w.target for w in net.wires)) if b in inside]
        changes[min(ends, default=0) + 1] += 1
        changes[max(ends, default=0) + 1] -= 1
    crossing = list(itertools.accumulate(changes))
    alone = set(range(count)) - {box.column for box in boxes if not box.terminal}
    rows, limit = [range(count)], width
    for _ in range(8):  # the rows share their columns, which makes them wider than they seem
        stacked = itertools.zip_longest(*(widths[r.start : r.stop] for r in rows), fillvalue=0)
        if sum(map(max, stacked)) <= width:
            break
        if limit == width:  # shorter rows are cut elsewhere
            limit *= 1 - 0.12 * choices.pick(("rows", None), 4, boxes)
        rows, limit = _rows(widths, crossing, alone, limit), 0.9 * limit
    where = {c: (r, c - row.start) for r, row in enumerate(rows) for c in row}
    for box in boxes:
        box.row, box.column = where[box.column]


def _rows(widths: list[float], crossing: list[int], alone: set[int], width: float) -> list[range]:
    count, ends = len(widths), [0, *itertools.accumulate(widths)]
    best = [(0.0, 0)] + [(math.inf, 0)] * count  # the cost up to each cut, and the cut before it
    for stop in range(1, count + 1):
        for start in range(stop - 1, max(stop - 40, -1), -1):
            fill = (ends[stop] - ends[start]) / width
            cost = 1 + (1 - fill) ** 2 + crossing[start] ** 1.5 / 4 + 50 * max(fill - 1, 0)
            if stop - start == 1 and start in alone:
                cost += 1e6  # terminals stay with their blocks
            best[stop] = min(best[stop], (best[start][0] + cost, start))
    cuts = [count]
    while cuts[-1]:
        cuts.append(best[cuts[-1]][1])
    return [range(start, stop) for start, stop in itertools.pairwise(reversed(cuts))]
