"""What the wiring tells of each box's part in a control loop: plant, comparison or reference."""

from collections.abc import Iterable

import networkx as nx

from gridloop.blocks.declaring.icons import MINUS
from gridloop.diagrams.drawing.folding import stem
from gridloop.diagrams.drawing.scene import Box, Scene, Wire

_FARTHEST = 30  # boxes of a chain that are followed, which bounds the time


class Roles:
    """`loop` numbers the boxes' loops, and `comparing` has the sums that subtract feedback."""

    def __init__(self, scene: Scene) -> None:
        self.boxes = scene.boxes
        self.order = {box: i for i, box in enumerate(self.boxes)}
        self.feeds: dict[Box, list[Wire]] = {box: [] for box in self.boxes}
        self.readers: dict[Box, list[Wire]] = {box: [] for box in self.boxes}
        every = [wire for net in scene.nets for wire in net.wires]
        for wire in every:
            self.feeds[wire.target].append(wire)
            self.readers[wire.source].append(wire)
        for box, wires in self.feeds.items():
            order = {port: i for i, port in enumerate(box.inputs)}
            wires.sort(key=lambda wire: order[wire.port])
        self.loop = {box: i for i, loop in enumerate(self.loops(self.boxes)) for box in loop}
        self.comparing = {wire.target for wire in every if subtracts(wire) and self.in_loop(wire)}

    def loops(self, boxes: Iterable[Box]) -> list[list[Box]]:
        """The largest first."""
        index = {box: i for i, box in enumerate(boxes)}
        graph = nx.DiGraph()
        graph.add_edges_from(
            (index[w.source], i)
            for b, i in index.items()
            for w in self.feeds[b]
            if w.source in index
        )
        loops = [sorted(loop) for loop in nx.strongly_connected_components(graph) if len(loop) > 1]
        listed = list(index)
        return [[listed[i] for i in loop] for loop in sorted(loops, key=lambda s: (-len(s), s))]

    def in_loop(self, wire: Wire) -> bool:
        return self.loop.get(wire.source, -1) == self.loop.get(wire.target)

    def is_measured(self, box: Box) -> bool:
        """A process with several readers, or a sum of such that has several too."""
        parts = [wire.source for wire in self.feeds[box]] if box.shape == "circle" else [box]
        return (
            all(p.process and len(self.readers[p]) > 1 for p in parts)
            and len(self.readers[box]) > 1
        )

    def is_reference(self, wire: Wire) -> bool:
        """Whether it brings a source to a comparison whose other inputs are all fed back."""

        def fed_back(box: Box) -> bool:
            for _ in range(_FARTHEST):
                if self.is_measured(box) or len(self.feeds[box]) != 1:
                    break
                box = self.feeds[box][0].source
            return self.is_measured(box)

        others = (w for w in self.feeds[wire.target] if w is not wire and not subtracts(w))
        compared = not self.feeds[wire.source] and wire.target in self.comparing
        return compared and all(self.in_loop(w) and fed_back(w.source) for w in others)

    def reference_of(self, box: Box, seen: set[Box]) -> Box | None:
        """What is compared at the start of a plain chain that leads here, if there is such."""
        for _ in range(_FARTHEST):
            feeds = [wire for wire in self.feeds[box] if not subtracts(wire)]
            if box in seen or not feeds:
                break
            if box in self.comparing:
                for wire in feeds:
                    if self.is_reference(wire) or (wire is feeds[0] and not self.in_loop(wire)):
                        return wire.source
            box = feeds[0].source
        return None

    def has_earlier_reference(self, wire: Wire, seen: set[Box]) -> bool:
        """Whether it comes from a reference that was added before its own sum's sources."""
        rivals = [w.source for w in self.feeds[wire.target] if not self.feeds[w.source]]
        reference = self.reference_of(wire.source, seen) if self.in_loop(wire) else None
        if not rivals or reference is None or self.feeds[reference]:
            return False
        return all(self.order[reference] < self.order[rival] for rival in rivals)

    def leads_back(self, box: Box, seen: set[Box]) -> bool:
        """Whether it follows from a comparison with one of `seen`, and so is no cross-coupling."""
        for _ in range(_FARTHEST):
            feeds = self.feeds[box]
            if box in seen or not feeds:
                break
            if box in self.comparing:
                return any(wire.source in seen and subtracts(wire) for wire in feeds)
            box = max(feeds, key=lambda wire: len(self.readers[wire.source])).source
        return False

    def is_auxiliary(self, line: list[Box]) -> bool:
        """Whether it passes a measured signal and adds to a comparison, as a stabiliser does."""
        box = line[-1]
        for _ in range(_FARTHEST):
            if len(self.readers[box]) != 1:
                break
            wire = self.readers[box][0]
            if (box := wire.target) in line:
                adds = box in self.comparing and not subtracts(wire)
                return adds and any(map(self.is_measured, line))
        return False

    def has_model(self, line: list[Box]) -> bool:
        """Whether a sum compares the line with a model that runs beside it."""
        place = {box: i for i, box in enumerate(line)}
        sums = (box for box in line if box in self.comparing)
        return any(
            place.get(feed.source, len(line)) < place[box]
            for box in sums
            for wire in self.feeds[box]
            if wire.source.process and wire.source not in place
            for feed in self.feeds[wire.source]
        )


def is_plant(box: Box) -> bool:
    return box.process and (box.family == "plant" or "plant" in box.name.lower())


def is_sensor(box: Box) -> bool:
    return any(word in box.name.lower() for word in ("sensor", "transducer", "meas"))


def subtracts(wire: Wire) -> bool:
    return wire.target.marks.get(wire.port) == MINUS


def are_alike(box: Box, other: Box) -> bool:
    return box.kind == other.kind and (
        box.family == "subsystem" or stem(box.name) == stem(other.name)
    )
