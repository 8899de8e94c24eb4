"""What one level of a diagram consists of, and how to look things up in it."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from gridloop import checks
from gridloop.blocks import Block
from gridloop.blocks.declaring.binding import ports_of
from gridloop.blocks.declaring.signals import Kind, PortType, kind_of
from gridloop.diagrams.ports import Port, UnknownName, WiringError


class Element(NamedTuple):
    """A block or a subsystem, with its period in seconds if it has its own."""

    content: "Block | Structure"
    period: float | None

    @property
    def inputs(self) -> list[str]:
        return list(self.ports("input"))

    @property
    def outputs(self) -> list[str]:
        return list(self.ports("output"))

    def kind(self, port: str) -> Kind:
        """The kind of signal that an input accepts."""
        if isinstance(self.content, Block):
            return ports_of(self.content).inputs[port].kind
        return kind_of(self.content.inputs[port])

    def ports(self, direction: str) -> Collection[str]:
        ports = ports_of(self.content) if isinstance(self.content, Block) else self.content
        return ports.inputs if direction == "input" else ports.outputs


class Label(NamedTuple):
    name: str
    unit: str
    subscripts: bool = False


@dataclass
class Structure:
    """Subsystems in `elements` are snapshots that never change, so copies may share them."""

    dt: float | None
    name: str
    depth: int = 0
    elements: dict[str, Element] = field(default_factory=dict)
    wires: dict[Port, Port] = field(default_factory=dict)  # from each input to its source
    inputs: dict[str, PortType] = field(default_factory=dict)
    outputs: dict[str, Port] = field(default_factory=dict)
    labels: dict[Port, Label] = field(default_factory=dict)
    vertices: tuple[str, ...] = ()  # if it is a network, the blocks that are drawn as its graph
    positions: tuple[tuple[float, float], ...] = ()  # of the vertices, if the user placed them

    def copy(self) -> "Structure":
        tables = "elements", "wires", "inputs", "outputs", "labels"
        return replace(self, **{name: getattr(self, name).copy() for name in tables})

    def find(self, path: str) -> Element:
        """The element at a path such as "link/decoder"."""
        element, walked = Element(self, None), ""
        for name in checks.text("A block's name", path).split("/"):
            if not isinstance(level := element.content, Structure):
                raise UnknownName(f"There is no block {path!r}: {walked[:-1]!r} is no subsystem.")
            if name not in level.elements:
                hint = checks.suggest(walked + name, (walked + known for known in level.elements))
                raise UnknownName(f"There is no block {walked + name!r}. {hint}")
            element, walked = level.elements[name], f"{walked}{name}/"
        return element

    def paths(self, paths: Collection[str]) -> set[str]:
        """One path or several, each of which must exist."""
        found = {paths} if isinstance(paths, str) else set(map(str, paths))
        for path in found:
            self.find(path)
        return found

    def source(self, address: object, reader: object) -> Port:
        """The output that an address names. A block's name alone means its first output."""
        if str(address) in self.inputs:
            return Port("", str(address))
        port, element = self._port(address, "output")
        if port.name not in element.ports("output"):
            raise WiringError(
                f"Cannot wire {port} to {reader}: {port} is an input, and a wire starts at an "
                "output. To feed two inputs alike, connect their source to both."
            )
        return port

    def target(self, address: object, source: Port) -> Port:
        """The input that an address names. A block's name alone means its first input."""
        if str(address) in self.inputs:
            raise WiringError(
                f"Cannot wire {source} to {address}, which is fed from outside the diagram."
            )
        port, element = self._port(address, "input")
        if port.name not in element.ports("input"):
            raise WiringError(
                f"Cannot wire {source} to {port}: {port} is an output, and a wire ends at an input."
            )
        if "/" in port.block:
            raise WiringError(
                f"Cannot wire {source} to {port} inside a subsystem. Give the subsystem an input."
            )
        return port

    def _port(self, address: object, direction: str) -> tuple[Port, Element]:
        path, dot, name = str(address).partition(".")
        element = self.find(path)
        preferred = element.ports(direction)
        if not dot:
            if not preferred:
                raise WiringError(f"Block {path!r} has no {direction}s.")
            name = next(iter(preferred))
        if name not in preferred and name not in element.inputs + element.outputs:
            listed = ", ".join(preferred) or "none"
            raise UnknownName(f"There is no port {path}.{name}. Its {direction}s are: {listed}.")
        return Port(path, name), element
