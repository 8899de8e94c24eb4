"""The ports and the wiring that every network of estimators has."""

from collections.abc import Iterable
from typing import Any

from gridloop import blocks as b
from gridloop.blocks.declaring.binding import ports_of
from gridloop.blocks.declaring.signals import kind_of
from gridloop.blocks.routing.estimates import Stack
from gridloop.diagrams import Diagram


class Builder:
    """Wires are made together at the end, which checks a block with many inputs only once."""

    def __init__(self, name: str, nodes: list[Any], never_lost: bool = False) -> None:
        self.d, self.nodes = Diagram(name=name), nodes
        self.wires: list[tuple[Any, Any]] = []
        for i, node in enumerate(nodes, 1):
            kind = b.Real if never_lost or needs_real(node, "y") else b.Packet
            self.d.input(f"y{i}", kind)
        if any("u" in ports_of(node).inputs for node in nodes):
            self.d.input("u", b.Real)

    def add(self, name: str, block: b.Block, readings: str) -> None:
        self.d.add(name, block)
        self.wires.append((readings, f"{name}.y"))
        if "u" in ports_of(block).inputs:
            self.wires.append(("u", f"{name}.u"))

    def add_nodes(self) -> list[str]:
        names = [f"node {i + 1}" for i in range(len(self.nodes))]
        for i, (name, node) in enumerate(zip(names, self.nodes, strict=True), 1):
            self.add(name, node, f"y{i}")
        return names

    def through(self, source: str, name: str, link: Any, target: str) -> None:
        self.d.add(name, link)
        self.wires += [(source, name), (name, target)]

    def finish(
        self,
        estimates: list[str],
        vertices: Iterable[str] = (),
        positions: Iterable[tuple[float, float]] = (),
    ) -> Diagram:
        self.d._structure.vertices = tuple(vertices)
        self.d._structure.positions = tuple(positions)
        self.d.add("estimates", Stack(len(estimates)))
        self.d.output("x", "estimates.y")
        for i, port in enumerate(estimates, 1):
            self.wires.append((port, f"estimates.u{i}"))
            self.d.output(f"x{i}", port)
        self.d._wire(self.wires)
        return self.d


def needs_real(element: Any, port: str | None = None) -> bool:
    """Whether an input, by default the first, refuses values that may be lost."""
    if isinstance(element, Diagram):
        kinds = {name: kind_of(kind) for name, kind in element._structure.inputs.items()}
    elif isinstance(element, b.Block):
        kinds = {name: declared.kind for name, declared in ports_of(element).inputs.items()}
    else:
        return False
    return kinds.get(port or next(iter(kinds), "")) is b.Real
