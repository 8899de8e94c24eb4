"""From one level of a diagram to boxes and nets, sized for their text."""

import math
from collections.abc import Collection

from gridloop.blocks import Block
from gridloop.blocks.signals import Signal, describe
from gridloop.diagrams.drawing.scene import (
    DETAIL_SIZE,
    HEADER,
    LABEL_SIZE,
    LINE,
    NAME_SIZE,
    Box,
    Net,
    Scene,
    text_width,
)
from gridloop.diagrams.drawing.wires import arrange
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.ports import Port
from gridloop.diagrams.structure import Element, Structure

_PITCH = 18  # between ports


class Sketch:
    def __init__(
        self, root: Structure, collapse: bool | Collection[str], highlight: Collection[str]
    ) -> None:
        self.netlist = Netlist(root)
        self.collapse_all = collapse is True
        self.collapsed = _paths(root, () if isinstance(collapse, bool) else collapse)
        self.highlighted = _paths(root, highlight)
        self.faults: dict[str, set[str]] = {}
        for (path, port), _ in self.netlist.problems:
            self.faults.setdefault(path, set()).add(port)

    def scene(self, level: Structure, prefix: str, taps: dict[str, Port], width: float) -> Scene:
        """`taps` are ports in here that a level above reads, drawn like declared outputs."""
        exits = level.outputs | taps
        tapped: dict[str, dict[str, Port]] = {}
        for source in (*level.wires.values(), *exits.values()):
            name, slash, rest = source.block.partition("/")
            if slash:
                inside = Port(rest, source.name)
                tapped.setdefault(name, {})[str(inside)] = inside
        boxes = {
            name: self._box(prefix, name, element, tapped.get(name, {}), width)
            for name, element in level.elements.items()
        }
        inlets = {name: _terminal(name, "inlet", prefix) for name in level.inputs}
        outlets = {name: _terminal(name, "outlet", prefix) for name in exits}
        ends = [(source, boxes[to.block], to.name) for to, source in level.wires.items()]
        ends += [(source, outlets[name], "") for name, source in exits.items()]
        nets: dict[Port, Net] = {}
        for source, target, port in ends:
            name, slash, rest = source.block.partition("/")
            box = boxes[name] if name else inlets[source.name]
            pin = f"{rest}.{source.name}" if slash else source.name if name else ""
            if source not in nets:
                nets[source] = Net(box, pin, source, self._label(level, prefix, source))
            nets[source].targets.append((target, port))
        scene = Scene([*inlets.values(), *boxes.values(), *outlets.values()], list(nets.values()))
        arrange(scene, width)
        return scene

    def _label(self, level: Structure, prefix: str, source: Port) -> str:
        origin = self.netlist.origin(Port(prefix + source.block, source.name), via_input=True)
        declared = Signal if source.block else level.inputs[source.name]
        signal = self.netlist.types.get(origin, declared) if origin else declared
        if isinstance(signal, Signal):
            return Signal.__str__(signal)  # without a frame's code, which the encoder shows
        return "" if signal is Signal else describe(signal)

    def _box(
        self, prefix: str, name: str, element: Element, taps: dict[str, Port], width: float
    ) -> Box:
        content, path = element.content, prefix + name
        box = Box(name, "subsystem", highlighted=path in self.highlighted)
        box.faults = set(self.faults.get(path, ()))
        rate = [f"period = {element.period:g} s"] if element.period else []
        if isinstance(content, Block):
            box.family = _family(content)
            box.lines = [type(content).__name__, *content._caption(), *rate]
        elif self.collapse_all or path in self.collapsed:
            count = len(content.elements)
            box.lines = ["subsystem", f"{count} block{'s' * (count != 1)}", *rate]
            box.highlighted |= any(p.startswith(f"{path}/") for p in self.highlighted)
            box.faults |= {"" for p in self.faults if p.startswith(f"{path}/")}
        else:
            box.lines = rate
            _fit_round(box, self.scene(content, f"{path}/", taps, max(width - 90, 300)))
            return box
        _fit_text(box, element.inputs, element.outputs + list(taps))
        return box


def _paths(root: Structure, paths: Collection[str]) -> set[str]:
    found = {paths} if isinstance(paths, str) else set(map(str, paths))
    for path in found:
        root.find(path)
    return found


def _family(block: Block) -> str:
    """The library subfolder that the block's class lives in."""
    parts = type(block).__module__.split(".")
    return parts[2] if parts[:2] == ["gridloop", "blocks"] else "own"


def _terminal(name: str, family: str, prefix: str) -> Box:
    """A diagram's own port: a tag at the top level, and a point on a subsystem's border."""
    box = Box(name, family, 0 if prefix else math.ceil(text_width(name, NAME_SIZE)) + 22, 22)
    (box.outputs if family == "inlet" else box.inputs)[""] = 11
    return box


def _fit_text(box: Box, inputs: list[str], outputs: list[str]) -> None:
    margins = sum(
        max((text_width(p, LABEL_SIZE) for p in side), default=0) for side in (inputs, outputs)
    )
    widths = [text_width(line, DETAIL_SIZE) for line in box.lines]
    box.width = math.ceil(max(1.08 * text_width(box.name, NAME_SIZE), *widths, 36) + margins + 22)
    box.height = max(LINE * len(box.lines) + 28, _PITCH * max(len(inputs), len(outputs)) + 10)
    for ports, depths in ((inputs, box.inputs), (outputs, box.outputs)):
        top = (box.height - _PITCH * (len(ports) - 1)) / 2
        depths.update({port: top + _PITCH * i for i, port in enumerate(ports)})


def _fit_round(box: Box, inner: Scene) -> None:
    title = 1.08 * text_width("   ".join([box.name, *box.lines]), NAME_SIZE) + 20
    box.inner = inner
    box.width, box.height = math.ceil(max(inner.width, title)), inner.height + HEADER + 10
    for net in inner.nets:  # wires run on to the border
        for (target, _), path in zip(net.targets, net.paths, strict=True):
            if net.source.family == "inlet":
                path[0] = 0, path[0][1]
            if target.family == "outlet":
                path[-1] = box.width, path[-1][1]
    for terminal in inner.boxes:
        if terminal.family in ("inlet", "outlet"):
            depths = box.inputs if terminal.family == "inlet" else box.outputs
            depths[terminal.name] = HEADER + terminal.y + terminal.height / 2
