"""From each level of a diagram to boxes and nets."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

from gridloop.blocks import Block
from gridloop.blocks.declaring.icons import Icon
from gridloop.blocks.declaring.outline import outline
from gridloop.blocks.declaring.signals import (
    BitPacket,
    Frame,
    Packet,
    Real,
    Signal,
    describe,
    kind_of,
)
from gridloop.blocks.declaring.traits import caption_of, role_of
from gridloop.diagrams import timing
from gridloop.diagrams.drawing.folding import bundle, fold, stem
from gridloop.diagrams.drawing.graphs import graph_of
from gridloop.diagrams.drawing.placing.wires import arrange
from gridloop.diagrams.drawing.scene import Box, Net, Scene, Wire
from gridloop.diagrams.drawing.sizes import fit
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.ports import Port
from gridloop.diagrams.structure import Element, Structure
from gridloop.formats.subscripts import subscripted

_PAGE = 800  # beyond this height, like subsystems are closed but for one, and then all are


class Options(NamedTuple):
    collapse: bool | Collection[str]
    highlight: Collection[str]
    width: float
    fold: bool
    types: bool
    plain: bool


class Sketch:
    def __init__(self, root: Structure, options: Options) -> None:
        self.root, self.options, self.netlist = root, options, Netlist(root)
        collapse = options.collapse
        self.collapsed = root.paths(() if isinstance(collapse, bool) else collapse)
        self.highlighted = root.paths(options.highlight)
        self.moving = timing.moving(self.netlist)
        self.messages = list(dict.fromkeys(problem.message for problem in self.netlist.problems))
        self.faults: dict[str, set[str]] = {}
        for (path, port), _ in self.netlist.problems:
            self.faults.setdefault(path, set()).add(port)
        if loop := timing.unsolved_loop(self.netlist):
            self.messages.append(timing.loop_message(loop))
            for before, path in zip([loop[-1], *loop], loop, strict=False):
                sources = self.netlist.nodes[path].sources.items()
                self.faults.setdefault(path, set()).update(
                    p for p, s in sources if s.block == before
                )
        self._holds_highlight, self._holds_fault = _around(self.highlighted), _around(self.faults)
        self._most_open = math.inf  # of each kind of subsystem
        self._opened: dict[str, list[str]] = {}

    def whole(self) -> Scene:
        width, scenes = self.options.width, []
        whole = self.options.fold and not self.faults
        if graph := whole and graph_of(self.root, "", self.highlighted, width):
            scene = Scene([Box(self.root.name, "", "subsystem", graph=graph)], [])
            fit(scene.boxes[0], [], False)
            arrange(scene, self.options.width, False)
            return scene
        several = sum(isinstance(part, Structure) for part, _ in self.root.elements.values()) > 1
        for most in (math.inf, 1, 0) if self.options.fold and several else [math.inf]:
            self._most_open, self._opened = most, {}
            scenes.append(scene := self._scene(self.root, "", {}, self.root.outputs, width))
            if scene.bottom - scene.top <= _PAGE and scene.width <= 1.31 * width:
                return scene
        return min(scenes, key=lambda scene: scene.bottom - scene.top)

    def _scene(
        self,
        level: Structure,
        prefix: str,
        entries: Mapping[str, str],
        exits: Mapping[str, Port],
        width: float,
    ) -> Scene:
        """`entries` gives the inputs that are drawn as one. `exits` are what the outside reads."""
        boxes = {name: self._box(prefix, name, e) for name, e in level.elements.items()}
        names = dict.fromkeys(entries.get(name, name) for name in level.inputs)
        inlets = {name: Box(name, prefix + name, "inlet", outputs={"": 0}) for name in names}
        outlets = {name: Box(name, prefix + name, "outlet", inputs={"": 0}) for name in exits}
        ends = [(source, boxes[to.block], to.name) for to, source in level.wires.items()]
        ends += [(source, outlets[name], "") for name, source in exits.items()]
        nets: dict[tuple[Box, str], Net] = {}
        taps: dict[Box, dict[str, Port]] = {}  # ports within a subsystem, drawn like its outputs

        def net_of(source: Port) -> Net:
            name, slash, rest = source.block.partition("/")
            box = boxes[name] if name else inlets[entries.get(source.name, source.name)]
            port = f"{rest}.{source.name}" if slash else source.name if name else ""
            if slash:
                box.outputs[port], taps.setdefault(box, {})[port] = 0, Port(rest, source.name)
            if (box, port) not in nets:
                nets[box, port] = Net(box, port, *self._signal(level, prefix, source))
            return nets[box, port]

        for source, target, port in ends:
            net = net_of(source)
            net.wires.append(Wire(net, target, port))
        read = {box for box, _ in nets}
        for source in level.labels:
            net_of(source)
        for name, box in boxes.items():  # an arrow to nowhere shows that this is a result
            if box.outputs and box not in read:
                net_of(Port(name, next(iter(box.outputs))))
        scene = Scene([*inlets.values(), *boxes.values(), *outlets.values()], list(nets.values()))
        merged = bundle(scene, fold(scene)) if self.options.fold else {}
        own: dict[Box, list[Net]] = {box: [] for box in scene.boxes}
        for net in scene.nets:
            own[net.source].append(net)
        for box, leaving in own.items():
            if box.family == "subsystem":
                inner = level.elements[box.path.removeprefix(prefix)].content
                assert isinstance(inner, Structure)
                ports = inner.outputs | taps.get(box, {})
                used = {net.port: ports.get(net.port) for net in leaving}
                self._open(box, inner, merged.get(box, {}), used, width)
            fit(box, leaving, bool(prefix))
        arrange(scene, width, bool(prefix))
        return scene

    def _open(
        self,
        box: Box,
        level: Structure,
        entries: Mapping[str, str],
        exits: Mapping[str, Port | None],
        width: float,
    ) -> None:
        """Fill a subsystem's box with its graph or its blocks, unless it stays closed."""
        prefix, opened = f"{box.path}/", self._opened.setdefault(box.kind, [])
        wanted = self.options.collapse is not True and box.path not in self.collapsed
        if wanted and self.options.fold and box.path not in self._holds_fault:
            box.graph = graph_of(level, prefix, self.highlighted, width)
        ports = {name: port for name, port in exits.items() if port}
        room = len(opened) < self._most_open or (box.marked and self._most_open)
        if wanted and room and not box.graph and len(ports) == len(exits):
            box.inner = self._scene(level, prefix, entries, ports, max(width - 90, 300))
            opened.append(box.name)
        elif not box.graph:
            count = len(level.elements)
            like = f", wired as {opened[0]}" if opened else ""
            box.lines = [f"subsystem{like}", f"{count} block{'s' * (count != 1)}", *box.lines]
            box.highlighted |= box.path in self._holds_highlight
            box.faults |= {""} if box.path in self._holds_fault else set()

    def _signal(self, level: Structure, prefix: str, source: Port) -> tuple[str, str, str]:
        """Its name, its type and its style of line."""
        origin = self.netlist.origin(Port(prefix + source.block, source.name), via_input=True)
        declared = Signal if source.block else level.inputs[source.name]
        signal = self.netlist.types.get(origin, declared) if origin else declared
        # Without a frame's code, which the encoder shows.
        type = Signal.__str__(signal) if isinstance(signal, Signal) else describe(signal)
        plain = signal is Signal or type == "Real(1)" or not self.options.types
        kind, style = kind_of(signal), "sampled"
        if issubclass(kind, Frame):
            style = "coded, lossy" if kind is BitPacket else "coded"
        elif issubclass(kind, Packet) and not issubclass(kind, Real):
            style = "lossy"
        elif origin and origin.block in self.moving:
            style = "continuous"
        name, _, subscripts = level.labels.get(source, ("", "", False))
        name = subscripted(name) if subscripts else name
        return name, "" if plain or (prefix and not source.block) else type, style

    def _box(self, prefix: str, name: str, element: Element) -> Box:
        content, path = element.content, prefix + name
        box = Box(name, path, "subsystem", highlighted=path in self.highlighted)
        box.inputs, box.outputs = (
            dict.fromkeys(element.inputs, 0),
            dict.fromkeys(element.outputs, 0),
        )
        box.faults = set(self.faults.get(path, ()))
        if isinstance(content, Block):
            box.family, box.kind, box.icon = (
                role_of(content),
                type(content).__name__,
                _icon(content),
            )
            if box.icon:
                box.marks = dict(zip(box.inputs, box.icon.marks, strict=False))
                box.lines = caption_of(content) if box.icon.curve else []
                box.lines = [box.icon.note] if box.icon.note else box.lines
            else:
                box.lines = [box.kind, *caption_of(content)]
            binding = self.netlist.bindings.get(path)
            carries = box.family in ("link", "estimator", "controller")
            lags = binding and box.inputs and not binding.feeds_through(next(iter(box.inputs)))
            box.process = bool(lags and not carries and "delay" not in outline(content).facts)
        else:
            kinds = (type(part).__name__ + stem(n) for n, (part, _) in content.elements.items())
            box.kind, box.process = " ".join(kinds), bool(box.inputs and box.outputs)
            box.marked = path in self._holds_highlight or path in self._holds_fault
        box.lines += [f"period = {element.period:g} s"] if element.period else []
        return box


def _around(paths: Collection[str]) -> set[str]:
    """The subsystems that hold any of these."""
    return {path[:i] for path in paths for i, c in enumerate(path) if c == "/"}


def _icon(block: Block) -> Icon | None:
    """A block may have a parameter, a port or an unrelated method of that name."""
    method = getattr(type(block), "icon", None)
    takes_nothing = getattr(getattr(method, "__code__", None), "co_argcount", 0) == 1
    icon = (
        method(block)
        if method and takes_nothing and "icon" not in outline(block).parameters
        else None
    )
    return icon if isinstance(icon, Icon) else None
