"""The diagram that users build."""

import itertools
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from gridloop import checks
from gridloop.blocks import Block
from gridloop.blocks.declaring import remedies
from gridloop.blocks.declaring.binding import Binding
from gridloop.blocks.declaring.signals import Frame, PortType, Signal, mismatch, port_type
from gridloop.checks.loading import loaded
from gridloop.diagrams import edits
from gridloop.diagrams.inference import Judge, TypeFlow
from gridloop.diagrams.netlist import Netlist, steps_in
from gridloop.diagrams.pause import without_collections
from gridloop.diagrams.ports import Handle, Port, WiringError, check_name
from gridloop.diagrams.structure import Element, Label, Structure
from gridloop.formats.atomic import FilePath, write_text

if TYPE_CHECKING:
    import graphviz

Address: TypeAlias = str | Port | Handle

MAX_DEPTH = 100


class Diagram:
    """Named blocks and the wires between them, stepped every `dt` seconds.

    Without a `dt`, a subsystem runs at its parent's rate and a whole diagram at 1 s.
    """

    def __init__(self, dt: float | None = None, name: str = "diagram") -> None:
        dt = None if dt is None else checks.positive("dt", dt)
        self._structure = Structure(dt, checks.text("name", name))
        self._flow: TypeFlow | None = None

    @property
    def dt(self) -> float:
        return self._structure.dt or 1.0

    @property
    def name(self) -> str:
        return self._structure.name

    def add(self, name: str, block: "Block | Diagram", period: float | None = None) -> Handle:
        """Add a block, or a copy of a diagram as a subsystem, to run every `period` seconds."""
        self._require_unused(name)
        element = self._element(name, block, period)
        self._structure.elements[name] = element
        self._structure.depth = max(self._structure.depth, _depth(element))
        if self._flow is not None:
            self._flow.add(name, _judge(element, self._structure.dt))
            self._flow.spread([name])
        return Handle(name, element.inputs + element.outputs)

    def connect(self, source: Address, *targets: Address) -> None:
        """Wire one output to one or more inputs. A refused call changes nothing."""
        if not targets:
            raise WiringError(f"Name at least one input to connect {source} to.")
        self._wire([(source, target) for target in targets])

    def chain(self, *blocks: Address) -> None:
        """Wire each block's first output to the next one's first input."""
        self._wire(list(itertools.pairwise(blocks)))

    def input(self, name: str, type: PortType) -> Port:
        """Give the diagram an input. Connect from the returned port, or from its name."""
        self._require_unused(name)
        self._structure.inputs[name] = port_type("type", type)
        if self._flow is not None:
            self._flow.types[Port("", name)] = _promised(type)
        return Port("", name)

    def output(self, name: str, port: Address) -> None:
        """Give the diagram an output that shows `port`."""
        if check_name(name) in self._structure.outputs:
            raise WiringError(f"The diagram already has an output {name!r}. Choose another name.")
        self._structure.outputs[name] = self._structure.source(port, f"output {name!r}")

    def label(self, port: Address, name: str, unit: str = "", *, subscripts: bool = False) -> None:
        """Name the signal at an output, for drawings, plots and tables. It is an address too.

        With `subscripts`, "P_tie" and "P_{tie, 1}" are shown with one. That holds for the name,
        the unit and the names of the signal's elements.
        """
        source = self._structure.source(port, f"the label {name!r}")
        name, unit = checks.text("name", name), checks.text("unit", unit) if unit else ""
        label = Label(name, unit, checks.flag("subscripts", subscripts))
        others = {known.name for at, known in self._structure.labels.items() if at != source}
        if name in others or self._structure.outputs.get(name, source) != source:
            raise WiringError(f"Another signal is called {name!r}. Choose another name.")
        self._structure.labels[source] = label

    def replace(self, name: str, block: "Block | Diagram") -> "Diagram":
        """A copy with another block or subsystem in this place, at the same period.

        Wires follow port names. A first port with no namesake goes to the new first port. So does
        an input for packets whose namesake takes none, as when a filter replaces a hold.
        """
        element = self._element(name, block, self._structure.find(str(name)).period)
        changed = edits.replace(self._structure, str(name), element)
        changed.depth = max(changed.depth, str(name).count("/") + _depth(element))
        return _wrap(changed)

    def without(self, *names: str) -> "Diagram":
        """A copy without these blocks, each one's first input joined to its first output."""
        return _wrap(edits.without(self._structure, [str(name) for name in names]))

    def insert(
        self,
        name: str,
        block: "Block | Diagram",
        *,
        after: Address | None = None,
        before: Address | None = None,
    ) -> "Diagram":
        """A copy with a block on all the wires from an output, or on the one wire to an input.

        Its first input and first output are wired. It joins the subsystem that the port is in.
        """
        if (after is None) == (before is None):
            raise ValueError("Give either after='block.output' or before='block.input'.")
        element, address = self._element(name, block, None), str(after or before)
        changed = edits.insert(self._structure, name, element, address, after is not None)
        changed.depth = max(changed.depth, address.count("/") + _depth(element))
        return _wrap(changed)

    def with_params(self, params: Mapping[str, Any]) -> "Diagram":
        """A copy with new parameters, such as {"channel.ebn0_db": 2, "plant.model.Q": 0}.

        In a block's path, * stands for any text: "estimator/link*.delivery". An address may end in
        an index, as "rotor.denominator[0]" does.
        """
        if not isinstance(params, Mapping):
            raise ValueError("params must be a dict such as {'channel.ebn0_db': 2}")
        return _wrap(edits.with_params(self._structure, params))

    def to_svg(
        self,
        path: FilePath | None = None,
        *,
        collapse: bool | Collection[str] = False,
        highlight: Collection[str] = (),
        width: float = 900,
        fold: bool = True,
        types: bool = True,
        plain: bool = False,
    ) -> str:
        """Draw the diagram, return the SVG, and write it to `path` if one is given.

        Args:
            collapse: True to draw every subsystem as one block, or the paths of those to collapse.
            highlight: Paths of blocks to emphasise.
            width: Pixels after which a row of blocks wraps.
            fold: False to show every block, also of a network and of repeated chains.
            types: False to leave the port types off the wires.
            plain: True for black and white.
        """
        from gridloop.diagrams.drawing import Options, draw

        if str(path).lower().endswith((".png", ".pdf", ".jpg", ".jpeg", ".eps")):
            raise ValueError(f"{path} would hold SVG. Name it .svg, or use draw for PDF and PNG.")
        flags = map(checks.flag, ("fold", "types", "plain"), (fold, types, plain))
        options = Options(collapse, highlight, checks.positive("width", width), *flags)
        svg = draw(self._structure, options)
        if path is not None:
            write_text(path, svg)
        return svg

    def to_dot(
        self,
        *,
        collapse: bool | Collection[str] = False,
        highlight: Collection[str] = (),
        types: bool = True,
    ) -> "graphviz.Digraph":
        """Every block with its ports, the wires with their types, and subsystems as clusters.

        The options are those of `to_svg`.
        """
        from gridloop.diagrams.graphs.dot import digraph

        return digraph(self._structure, collapse, highlight, checks.flag("types", types))

    def draw(self, path: FilePath, **options: Any) -> None:
        """Write SVG, PDF, PNG or the source of `to_dot`, by the suffix, with `to_svg`'s options."""
        suffix = Path(path).suffix.lower()
        if suffix == ".svg":
            self.to_svg(path, **options)
        elif suffix in (".pdf", ".png"):
            from gridloop.diagrams.drawing.figure import write_figure

            write_figure(self.to_svg(**options), path, suffix[1:])
        elif suffix == ".dot":  # it is never folded, wrapped or coloured
            kept = {k: v for k, v in options.items() if k not in ("fold", "width", "plain")}
            write_text(path, self.to_dot(**kept).source)
        else:
            raise ValueError(
                f"Cannot tell the format of {path}. End it in .svg, .pdf or .png, or in .dot for "
                "Graphviz."
            )

    def __getitem__(self, path: str) -> Any:
        """The block or a copy of the subsystem at a path, as in `d["controller"].F`."""
        content = self._structure.find(path).content
        return content if isinstance(content, Block) else _wrap(content)

    def __iter__(self) -> Iterator[str]:
        return iter(self._structure.elements)

    def __repr__(self) -> str:
        return f"<Diagram {self.name!r}: {len(self._structure.elements)} blocks, dt={self.dt:g}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _wrap, (self._structure,)

    def _repr_svg_(self) -> str:
        return self.to_svg()

    def _require_unused(self, name: str) -> None:
        if check_name(name) in self._structure.elements or name in self._structure.inputs:
            raise WiringError(f"The name {name!r} is taken. Choose another, or use replace.")

    def _element(self, name: str, block: object, period: float | None) -> Element:
        if period is not None:
            period = checks.positive("period", period)
            steps_in(period, self._structure.dt or period, name)
        if isinstance(block, Diagram):
            if block._structure.depth >= MAX_DEPTH:
                raise WiringError(f"Subsystems nest at most {MAX_DEPTH} deep. Flatten {name!r}.")
            return Element(block._structure.copy(), period)
        if isinstance(block, Block):
            return Element(block, period)
        hint = f" Call it: {block.__name__}(...)." if isinstance(block, type) else ""
        raise ValueError(f"{name!r} must be a block or a Diagram, not {block!r}.{hint}")

    @without_collections()
    def _wire(self, pairs: list[tuple[Address, Address]]) -> None:
        structure = self._structure
        wires: dict[Port, Port] = {}
        for start, end in pairs:
            source = structure.source(start, end)
            target = structure.target(end, source)
            if taken := structure.wires.get(target) or wires.get(target):
                raise WiringError(
                    f"Cannot wire {source} to {target}, which already reads {taken}. "
                    + remedies.TWO_SOURCES
                )
            wires[target] = source
        wired = {target.block for target in wires}
        flow, self._flow = self._flow, None  # dropped if a wire is refused
        if flow is None and structure.wires:  # so that earlier faults do not count as new
            flow = _flow_of(structure)
        names = [] if flow else list(structure.elements)
        flow = flow or _unjudged(structure)
        names += [_enter(flow, structure, source, target) for target, source in wires.items()]
        if problems := [p for p in flow.spread(names) if p.where.name or p.where.block in wired]:
            raise WiringError(problems[0].message)
        structure.wires.update(wires)
        self._flow = flow


@without_collections()
def flatten(diagram: Diagram) -> Netlist:
    """The diagram's netlist, refused if anything in it cannot run."""
    if not isinstance(diagram, Diagram):
        raise ValueError(f"Expected a Diagram, not a {type(diagram).__name__}.")
    loaded("networkx")
    netlist = Netlist(diagram._structure)
    netlist.require_sound()
    return netlist


def _wrap(structure: Structure) -> Diagram:
    diagram = Diagram()
    diagram._structure = structure.copy()
    return diagram


def _depth(element: Element) -> int:
    return element.content.depth + 1 if isinstance(element.content, Structure) else 0


def _promised(declared: PortType) -> PortType:
    """What is certain about an input before it is fed. A frame's code comes with the frame."""
    return type(declared) if isinstance(declared, Frame) else declared


def _unjudged(level: Structure) -> TypeFlow:
    flow = TypeFlow()
    flow.types.update({Port("", name): _promised(kind) for name, kind in level.inputs.items()})
    for name, element in level.elements.items():
        flow.add(name, _judge(element, level.dt))
    return flow


def _flow_of(level: Structure) -> TypeFlow:
    flow = _unjudged(level)
    readers = [_enter(flow, level, source, target) for target, source in level.wires.items()]
    flow.spread([*level.elements, *readers])
    return flow


def _enter(flow: TypeFlow, level: Structure, source: Port, target: Port) -> str:
    """Tell the flow of a wire, and return the name under which its reader is judged."""
    content = level.elements[target.block].content
    if isinstance(content, Structure):  # each input alone, or a thousand would cost a million
        target = Port(str(target), target.name)
        flow.add(target.block, partial(_Border, content.inputs, {}))
    flow.wire(source, target)
    return target.block


def _judge(element: Element, dt: float | None) -> Judge:
    if isinstance(element.content, Block):
        return partial(Binding, element.content, period=element.period or dt)
    inner = _flow_of(element.content).types
    outputs = {name: inner.get(port, Signal) for name, port in element.content.outputs.items()}
    return partial(_Border, element.content.inputs, outputs)


class _Border:
    """A subsystem, judged by its declared ports. Flattening later checks the inside."""

    undecided = False

    def __init__(
        self,
        wanted: dict[str, PortType],
        outputs: dict[str, PortType],
        given: Mapping[str, PortType],
    ) -> None:
        self.wanted, self.outputs = wanted, outputs
        found = {name: mismatch(signal, wanted[name]) for name, signal in given.items()}
        self.refusals = {name: remedy for name, remedy in found.items() if remedy}

    def admits(self, port: str, signal: PortType) -> bool:
        return False

    def size_for(self, port: str) -> int | None:
        return getattr(self.wanted[port], "size", None)

    def spreads(self, port: str) -> bool:
        return False
