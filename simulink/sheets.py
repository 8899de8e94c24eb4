"""A diagram as a plain description, from which it is both built and written as Python."""

from dataclasses import dataclass, field
from typing import NamedTuple

from gridloop.blocks import Block, Real, SolveLoop
from gridloop.diagrams import Diagram
from gridloop.diagrams.diagram import flatten
from gridloop.diagrams.timing import unsolved_loop
from gridloop.simulink.matlab.values import Value

_LONGEST_NAME = 60


class Call(NamedTuple):
    template: str
    values: tuple[Value, ...]
    block: Block


@dataclass(eq=False)
class Sheet:
    title: str
    inputs: dict[str, int] = field(default_factory=dict)  # with their sizes
    elements: dict[str, tuple["Call | Sheet", float | None]] = field(default_factory=dict)
    wires: dict[str, str] = field(default_factory=dict)  # from each input to its source
    outputs: dict[str, str] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    _taken: dict[str, int] = field(default_factory=dict)

    def name(self, wanted: str) -> str:
        """A free name like this. Addresses keep the dot and the slash for themselves."""
        shown = "".join(c if c.isprintable() else " " for c in wanted)
        first = " ".join(shown.replace(".", "_").replace("/", "_").split())[:_LONGEST_NAME].strip()
        name = first = first or "block"
        while name in self._taken:
            self._taken[first] += 1
            name = f"{first} {self._taken[first]}"
        self._taken[name] = 1
        return name

    def fanned(self) -> dict[str, list[str]]:
        """The inputs that each output feeds."""
        found: dict[str, list[str]] = {}
        for target, source in self.wires.items():
            found.setdefault(source, []).append(target)
        return found

    def build(self, d: Diagram) -> Diagram:
        for name, size in self.inputs.items():
            d.input(name, Real(size))
        for name, (content, period) in self.elements.items():
            d.add(
                name,
                content.build(Diagram()) if isinstance(content, Sheet) else content.block,
                period,
            )
        for source, targets in self.fanned().items():
            d.connect(source, *targets)
        for name, source in self.outputs.items():
            d.output(name, source)
        for source, name in self.labels.items():
            d.label(source, name)
        return d


def solved(root: Sheet, dt: float) -> Diagram:
    """The diagram, with a SolveLoop put into the sheets wherever a loop needs one."""
    while True:
        d = root.build(Diagram(dt, root.title))
        netlist = flatten(d)
        if not (loop := unsolved_loop(netlist)):
            return d
        while loop:
            reader = netlist.nodes[path := loop[1 % len(loop)]]
            port = next(
                name
                for name, source in reader.sources.items()
                if source.block == loop[0] and netlist.bindings[path].feeds_through(name)
            )
            _insert_solver(root, path, port, netlist.types[reader.sources.pop(port)].size)
            loop = unsolved_loop(netlist)


def _insert_solver(sheet: Sheet, path: str, port: str, size: int) -> None:
    *outer, reader = path.split("/")
    for name in outer:
        inner = sheet.elements[name][0]
        assert isinstance(inner, Sheet)
        sheet = inner
    name, guess = sheet.name("solve"), [0] * size if size > 1 else 0
    template = f"b.SolveLoop([0] * {size})" if size > 1 else "b.SolveLoop()"
    sheet.elements[name] = Call(template, (), SolveLoop(guess)), None
    sheet.wires[f"{name}.u"] = sheet.wires[f"{reader}.{port}"]
    sheet.wires[f"{reader}.{port}"] = f"{name}.y"
