"""A scene as straight lines of boxes: the forward path, and then the branches off it.

Each line is found by walking back from its end. One that leads back against the others is flipped.
"""

from collections import deque
from dataclasses import dataclass
from fractions import Fraction

from gridloop.diagrams.drawing.folding import stem
from gridloop.diagrams.drawing.placing.choices import Choices
from gridloop.diagrams.drawing.placing.roles import Roles, are_alike, is_plant, is_sensor, subtracts
from gridloop.diagrams.drawing.scene import Box, Wire

_CANDIDATES = 30  # for the end of a line, which bounds the time


@dataclass(eq=False)
class Line:
    boxes: list[Box]  # in the signal's order
    wires: list[Wire]  # between them
    entry: Wire | None = None
    exit: Wire | None = None
    peer: bool = False  # a forward path of its own, not a branch
    closing: Wire | None = None  # from one of its boxes to its first


class Lines:
    """`place` orders the boxes from left to right. `unrolled`, the main loop is all on one line."""

    def __init__(self, roles: Roles, unrolled: bool, choices: Choices) -> None:
        self.unrolled, self.can_unroll, self.choices = unrolled, False, choices
        self.twins: dict[Box, list[Box]] = {}  # in like chains, which are aligned
        self.boxes, self.all = roles.boxes, list[Line]()
        self.place: dict[Box, Fraction] = {}
        self.roles = roles
        self.feeds, self.readers = roles.feeds, roles.readers
        self._pending: deque[Box] = deque()
        self._forward_paths()
        self._branches()
        sinks = [box for box in self.boxes if not self.readers[box]]
        for box in (*sinks, *self.boxes):
            if box not in self.place:
                self._add(self._walk(box))
                self._branches()

    def against_the_flow(self) -> int:
        """How many boxes face right on their way from the forward path into a feedback path."""
        return sum(
            len(line.boxes)
            for line in self.all
            if line.entry and line.exit and line.exit.target.flipped
            if not (line.entry.source.flipped or line.boxes[0].flipped)
        )

    def _forward_paths(self) -> None:
        """The main one, those like it, and one for each plant, subsystem or loop that is left."""
        outlets = [box for box in self.boxes if box.family == "outlet"]
        sinks = [box for box in self.boxes if not self.readers[box]]
        loops = self.roles.loops(self.boxes)
        main = self._best(outlets[:1] or (loops[0] if loops else sinks or self.boxes))
        self._balance(main)
        self._add(main)
        self._like_chains(main)
        for model in reversed(main.boxes):
            leads = (model in self.roles.loop or model.inner) and (model.process or not model.icon)
            for box in self.boxes if leads else ():
                if box not in self.place and are_alike(box, model) and not self._bridges(box):
                    self._add(self._trimmed(self._walk(box)), beside=self.place[model])
        for box in self.boxes:
            if box not in self.place and (box.inner or is_plant(box)):
                self._add(self._trimmed(self._walk(box)))
        for box in outlets[1:]:
            line = self._walk(box)
            if box not in self.place and any(part.process for part in line.boxes):
                self._add(self._trimmed(line))
        for _ in range(4):
            around = {self.roles.loop.get(box) for box in self.place}
            for loop in self.roles.loops(box for box in self.boxes if box not in self.place):
                left = [box for box in loop if box.process and box not in self.place]
                # A small loop within a larger one is a part of its feedback.
                within = self.roles.loop[loop[0]] in around
                if left and (not within or self.choices.pick(("peer", loop[0]), 2, loop, 0.7)):
                    self._add(self._best(left))

    def _like_chains(self, main: Line) -> None:
        """Those with the same kinds of block as the main line, whatever their names."""
        model = [box for box in main.boxes if not box.terminal]
        if len(model) < 3 or not any(box.process for box in model):
            return
        for end in self.boxes:
            if end in self.place or end.kind != model[-1].kind:
                continue
            line = Line([end], [], peer=True)
            for like in reversed(model[:-1]):
                free = [w for w in self.feeds[line.boxes[0]] if w.source.kind == like.kind]
                free = [
                    w for w in free if w.source not in self.place and not self._bridges(w.source)
                ]
                if not (free := [w for w in free if w.source not in line.boxes]):
                    break
                wire = max(free, key=lambda w: stem(w.source.name) == stem(like.name))
                line.boxes.insert(0, wire.source)
                line.wires.insert(0, wire)
            else:
                self._add(line)
                for box, like in zip(line.boxes, model, strict=True):
                    self.place[box] = self.place[like]
                    self.twins[box] = self.twins.setdefault(like, [like])
                    self.twins[box].append(box)

    def _bridges(self, box: Box) -> bool:
        """Whether a plain block lies between a line and a sum, as a cross-coupling does."""
        feeds, readers = self.feeds[box], self.readers[box]
        plain = len(feeds) == len(readers) == 1 and not box.inner
        return plain and feeds[0].source in self.place and readers[0].target.shape == "circle"

    def _best(self, ends: list[Box]) -> Line:
        """The line to the end that looks most like a plant's output."""

        def merit(end: Box) -> tuple[int, ...]:
            line = lines[end]
            # With no reference, a line through a measured signal has gone too far.
            measured = map(self.roles.is_measured, line.boxes[:-1])
            compared = (
                w.target in self.roles.comparing and not subtracts(w) for w in line.wires[:2]
            )
            referred = not self.feeds[line.boxes[0]] and any(compared)
            beyond = self.roles.has_model(line.boxes) or self.roles.is_auxiliary(line.boxes)
            beyond = beyond or is_sensor(end)
            fits = referred or not any(measured)
            return is_plant(end), end.process, not beyond, fits, len(line.boxes)

        likely = sorted(ends, key=lambda box: (not is_plant(box), not box.process))
        if not any(box.process for box in likely) and likely[0] in self.roles.loop:
            likely = likely[:1]
        lines = {end: self._trimmed(self._walk(self._output(end))) for end in likely[:_CANDIDATES]}
        return lines[max(lines, key=merit)]

    def _output(self, box: Box) -> Box:
        """A plant's output lies after the sum that adds a disturbance or a coupling to it."""
        if box.process and len(self.readers[box]) == 1:
            after = self.readers[box][0].target
            adds = after.shape == "circle" and not any(map(subtracts, self.feeds[after]))
            last = not any(
                w.target.process and not is_sensor(w.target) for w in self.readers[after]
            )
            if adds and last and after not in self.place:
                return after
        return box

    def _walk(self, end: Box, in_loop: bool = False) -> Line:
        """Back along the inputs that matter most, to a source or to a box that has its place."""
        line, seen = Line([end], [], peer=not in_loop), {end}
        settled = False  # once the user's order has chosen the reference, the search may not

        def earlier(wire: Wire) -> bool:
            main = not (in_loop or self.all) and len(options) <= 5 and bool(wire.target.marks)
            return main and self.roles.has_earlier_reference(wire, seen)

        def merit(wire: Wire) -> tuple[bool, ...]:
            # Of two signals that are added, the disturbance has no comparison behind it.
            ahead = not in_loop and len(options) <= 5 and bool(wire.target.marks)
            compared = ahead and self.roles.reference_of(wire.source, seen) is not None
            new, adds = wire.source not in seen, not subtracts(wire)
            if in_loop:
                return new, self.roles.in_loop(wire), adds
            own = not self.roles.is_measured(wire.source)
            direct = ahead and self.roles.leads_back(wire.source, seen)
            reference = ahead and self.roles.is_reference(wire)
            return earlier(wire), adds, reference, compared, own, new, direct

        while options := self.feeds[line.boxes[-1]]:
            wire = options[0]
            if len(options) > 1:
                ranked = sorted(options, key=merit, reverse=True)[:3]
                settled = settled or earlier(ranked[0])
                box, cost = line.boxes[-1], 0.3 if in_loop else 1.5 if self.all else 2.5
                wire = ranked[
                    0 if settled else self.choices.pick(("input", box), len(ranked), [box], cost)
                ]
            if wire.source in seen or wire.source in self.place:
                line.closing, line.entry = (wire, None) if wire.source in seen else (None, wire)
                break
            line.boxes.append(wire.source)
            line.wires.append(wire)
            seen.add(wire.source)
        line.boxes.reverse()
        line.wires.reverse()
        return line

    def _trimmed(self, line: Line) -> Line:
        """A line that bites its tail starts at a sum or a process. What precedes is feedback."""
        if line.closing:
            plants = any(box.family == "plant" for box in line.boxes)
            starts = (
                b in self.roles.comparing
                or (is_plant(b) if plants else b.process or b.shape == "circle")
                for b in line.boxes
            )
            last = line.boxes.index(line.closing.source)
            first = min(next((i for i, start in enumerate(starts) if start), last), last)
            del line.boxes[:first], line.wires[:first]
        return line

    def _balance(self, line: Line) -> None:
        """Of a long way back, the first part goes on the forward line."""
        looping = (
            wire for box in line.boxes[:3] for wire in self.feeds[box] if self.roles.in_loop(wire)
        )
        own = set(line.boxes)
        if closing := next((wire for wire in looping if wire.source not in own), None):
            self.place = dict.fromkeys(own, Fraction(0))
            back = self._walk(closing.source, in_loop=True)
            self.place = {}
            if back.entry and back.entry.source is line.boxes[-1]:
                lead = sum(map(_length, back.boxes))
                lead -= sum(map(_length, line.boxes[line.boxes.index(closing.target) :]))
                for box, wire in zip(back.boxes, [back.entry, *back.wires], strict=True):
                    if (lead <= _length(box) or box is back.boxes[-1]) and not self.unrolled:
                        self.can_unroll = True
                        break
                    lead -= 2 * _length(box)
                    line.boxes.append(box)
                    line.wires.append(wire)

    def _branches(self) -> None:
        while self._pending:
            for wire in self.feeds[self._pending.popleft()]:
                if wire.source not in self.place:
                    line = self._walk(wire.source, in_loop=True)
                    line.exit = wire
                    self._add(line)

    def _add(self, line: Line, beside: Fraction | None = None) -> None:
        count, start = len(line.boxes), self.place[line.entry.source] if line.entry else None
        if line.peer:
            later = [w for w in self.readers[line.boxes[-1]] if w.target in self.place]
            later = [w for w in later if start is None or self.place[w.target] > start]
            line.exit = min(later, key=lambda wire: self.place[wire.target], default=None)
        end = self.place[line.exit.target] if line.exit else None
        if line.entry and start is not None and end is not None and start >= end:
            source = line.entry.source
            if not (self.feeds[source] or source.flipped or self.all[0].boxes[0] is source):
                self.place[source] = start = end - count - 1  # feedforward never faces back
        flipped = False
        if beside is not None and (start is None or start < beside):
            end = beside + (1 if start is None else (beside - start) / count)
        elif line.exit and not line.peer and line.boxes[0].family != "inlet":
            flipped = line.exit.target.flipped if start is None else start >= (end or 0)
        elif line.entry and not line.exit and line.boxes[-1].width:  # not on a subsystem's border
            flipped = line.entry.source.flipped
        way = -1 if flipped else 1
        if end is None:
            end = (Fraction(-1) if start is None else start) + way * (count + 1)
        if start is None or start == end:
            start = end - way * (Fraction(1) if start == end else count + 1)
        for i, box in enumerate(line.boxes, 1):
            box.flipped, self.place[box] = flipped, start + (end - start) * i / (count + 1)
        self.all.append(line)
        self._pending.extend(reversed(line.boxes))


def _length(box: Box) -> float:
    return box.before + box.width + box.after
