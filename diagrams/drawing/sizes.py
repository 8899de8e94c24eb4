"""Each box sized for its text, with its ports and the room around it."""

import math
from collections.abc import Iterable
from dataclasses import replace

from gridloop.blocks.declaring.icons import Icon
from gridloop.diagrams.drawing.scene import (
    DETAIL_SIZE,
    GRID,
    HEADER,
    ICON_SIZE,
    LINE,
    NAME_SIZE,
    RADIUS,
    STUB,
    Box,
    Net,
    text_width,
)

_BOLD = 1.08
LOOSE = 26  # the length of an arrow to nowhere


def fit(box: Box, nets: list[Net], nested: bool) -> None:
    """`nets` are those that leave it. An output with none is not drawn."""
    declared, used = list(box.outputs), {net.port for net in nets}
    box.outputs = {port: 0 for port in declared if port in used}
    box.shown |= box.faults | (used if list(box.outputs) != declared[:1] else set())
    box.shown |= set(box.inputs) if len(box.inputs) > 1 else set()
    if box.terminal:
        length = math.ceil(text_width(box.name, NAME_SIZE)) + 8
        box.width, box.top, box.bottom = 0 if nested else length, -8, 8
        box.before, box.over = length * nested * (box.family == "outlet"), 9 * nested
        box.after = length * nested * (box.family == "inlet")
    elif box.inner:
        _fit_round(box)
    else:
        _fit_icon(box, box.icon) if box.icon else _fit_text(box)
        for ports in box.inputs, box.outputs:
            heights = range(-GRID * (len(ports) - 1), GRID * len(ports), 2 * GRID)
            ports.update(zip(ports, heights, strict=False))
        if box.shape == "circle":
            box.inputs = dict.fromkeys(box.inputs, 0)
    box.before, box.over = max(box.before, 8), max(box.over, 14 * (box.count > 1))
    for net in nets:
        width = max(text_width(net.name, NAME_SIZE), text_width(net.type, DETAIL_SIZE))
        if net.name and net.type and not stacks_labels(box):
            width = text_width(net.name, NAME_SIZE) + text_width(net.type, DETAIL_SIZE) + 5
        start = box.after if box.terminal else 0
        box.after = max(box.after, start + width + 2, 0 if net.wires else LOOSE + 8)
        box.over = max(box.over, box.top - box.outputs[net.port] + 16 * bool(width))
    box.after = max(box.after, 16 * bool(box.outputs))


def stacks_labels(box: Box) -> bool:
    """Whether a signal's type goes under its wire if its name is above, or else beside the name."""
    return len(box.outputs) == 1 and box.shape in ("box", "triangle") and not box.terminal


def margins(box: Box) -> tuple[float, float]:
    """The room that the names of the inputs, and of the outputs, take inside the box."""
    names = (
        [box.marks.get(p, p) for p in side if p in box.shown] for side in (box.inputs, box.outputs)
    )
    left, right = (_widest(side, DETAIL_SIZE) for side in names)
    return left and left + 4, right and right + 4


def _widest(texts: Iterable[str], size: float) -> float:
    return max((text_width(text, size) for text in texts), default=0)


def _set(box: Box, width: float, height: float) -> None:
    height = max(height, 2 * GRID * max(len(box.inputs), len(box.outputs)) + 4)
    box.width, box.bottom = 2 * math.ceil(width / 2), math.ceil(height / 2)
    box.top = -box.bottom


def _fit_text(box: Box) -> None:
    width = max(_BOLD * text_width(box.name, NAME_SIZE), _widest(box.lines, DETAIL_SIZE), 30)
    height: float = LINE * len(box.lines) + 24
    if graph := box.graph:
        box.lines = [*graph.lines, *box.lines]
        width = max(width, graph.width, _widest(box.lines, DETAIL_SIZE))
        height += graph.height + LINE * len(graph.lines) + 8
    _set(box, width + sum(margins(box)) + 10, height)


def _fit_icon(box: Box, icon: Icon) -> None:
    inputs, outputs = len(box.inputs), len(box.outputs)
    most = {"circle": 3, "triangle": 1}.get(icon.shape, math.inf)
    if inputs > most or (most < math.inf and (outputs > 1 or icon.below or icon.curve)):
        box.icon = icon = replace(icon, shape="box")
    if icon.shape == "triangle" and not icon.text:  # a matrix goes by its name, if that is a letter
        box.icon = icon = replace(icon, text=box.name if len(box.name) <= 3 else "K")
    text = _widest([icon.text, icon.below], ICON_SIZE) + text_width(icon.power, DETAIL_SIZE)
    under = max(text_width(box.name, DETAIL_SIZE), _widest(box.lines, DETAIL_SIZE))
    box.under = LINE * ((box.name != icon.text) + len(box.lines)) + 2
    if icon.shape == "circle":
        box.width, box.top, box.bottom = 2 * RADIUS, -RADIUS, RADIUS
        box.before, box.after = 15, under - RADIUS + 9  # for a sign, and for its name
        box.under, box.lines = STUB - RADIUS - 4, []
        return
    if icon.shape == "bar":
        _set(box, 6, 24)
    elif icon.shape == "triangle":
        _set(box, max(1.4 * text + 12, 38), 36)
    else:
        width = max(text + 16, 42 if icon.curve else 32) + sum(margins(box))
        _set(box, width, 44 if icon.below else 34)
    box.before = box.after = max(under - box.width, 0) / 2 + 2


def _fit_round(box: Box) -> None:
    """Its wires run on to the border."""
    assert box.inner is not None
    inner, title = box.inner, "   ".join([box.name, *box.lines])
    box.width = math.ceil(max(inner.width, _BOLD * text_width(title, NAME_SIZE) + 20))
    box.top, box.bottom = inner.top - HEADER, inner.bottom + 8
    for wire in (wire for net in inner.nets for wire in net.wires):
        if wire.source.family == "inlet":
            wire.path[0] = 0, wire.path[0][1]
        if wire.target.family == "outlet":
            wire.path[-1] = box.width, wire.path[-1][1]
    for terminal in (part for part in inner.boxes if part.terminal):
        terminal.x = 0 if terminal.family == "inlet" else box.width
        (box.inputs if terminal.family == "inlet" else box.outputs)[terminal.name] = terminal.y
