"""Writes a scene as SVG. Text goes in only as the content of elements, so it stays text."""

import itertools
import textwrap
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from gridloop.diagrams.drawing.scene import (
    DETAIL_SIZE,
    HEADER,
    LABEL_SIZE,
    LINE,
    NAME_SIZE,
    Box,
    Net,
    Point,
    Scene,
    text_width,
)
from gridloop.formats.text import printable

_COLOURS = {  # fill and outline, by family
    "plants": ("#e6f1e4", "#5b8a55"),
    "coding": ("#e4edf7", "#557ba6"),
    "links": ("#e0f1f1", "#4b8c8c"),
    "estimators": ("#fcf0dc", "#b38338"),
    "controllers": ("#efe7f5", "#8465a3"),
    "sources": ("#f7f5dc", "#948e45"),
    "attacks": ("#f8e7e4", "#a8685e"),
    "own": ("#f9eaf1", "#a56a87"),
    "subsystem": ("#fbfbfc", "#7a818a"),
}
_PLAIN = "#f0f1f3", "#737a83"
_INK, _QUIET, _FAULT, _HIGHLIGHT = "#1f2429", "#565e67", "#c62828", "#e8710a"
_BORDER = 8


def render(scene: Scene, title: str, problems: list[str]) -> str:
    notes = problems[:8] + [f"... and {len(problems) - 8} more."] * (len(problems) > 8)
    per_line = int(max(scene.width, 480) / 5.6)
    lines = [line for note in notes for line in textwrap.wrap(printable(note), per_line)]
    width = max([scene.width, *(text_width(line, DETAIL_SIZE) for line in lines)]) + 2 * _BORDER
    height = scene.height + 2 * _BORDER + (LINE * len(lines) + 10 if lines else 0)
    size = {"width": round(width), "height": round(height)}
    root = _add(None, "svg", xmlns="http://www.w3.org/2000/svg", **size, role="img")
    root.set("viewBox", f"0 0 {size['width']} {size['height']}")
    root.set("font-family", "Helvetica, Arial, 'Liberation Sans', sans-serif")
    root.set("xml:space", "preserve")
    _add(root, "title").text = printable(title)
    _add(root, "rect", **size, fill="white")
    page = _add(root, "g", transform=f"translate({_BORDER} {_BORDER})")
    _scene(page, scene, "")
    for i, line in enumerate(lines):
        _text(page, line, 0, scene.height + 6 + LINE * (i + 1), DETAIL_SIZE, _FAULT)
    indent(root, space="")
    return tostring(root, encoding="unicode") + "\n"


def _add(parent: Element | None, tag: str, **attributes: Any) -> Element:
    named = {
        name.rstrip("_").replace("_", "-"): f"{value:.7g}"
        if isinstance(value, float)
        else str(value)
        for name, value in attributes.items()
    }
    return Element(tag, named) if parent is None else SubElement(parent, tag, named)


def _text(
    parent: Element, text: str, x: float, y: float, size: float, fill: str, **style: str
) -> None:
    element = _add(parent, "text", x=round(x, 1), y=y, font_size=size, fill=fill, **style)
    element.text = printable(text)


def _scene(parent: Element, scene: Scene, prefix: str) -> None:
    for box in scene.boxes:
        if box.width:
            _box(parent, box, prefix)
    for net in scene.nets:
        _net(parent, net, prefix)


def _box(parent: Element, box: Box, prefix: str) -> None:
    fill, outline = _COLOURS.get(box.family, _PLAIN)
    kind = ("cluster" if box.inner else "node") + " highlighted" * box.highlighted
    group = _add(parent, "g", class_=kind, transform=f"translate({box.x:.7g} {box.y:.7g})")
    _add(group, "title").text = printable(prefix + box.name)
    outline = _FAULT if box.faults else _HIGHLIGHT if box.highlighted else outline
    weight = 2.6 if box.highlighted or box.faults else 1
    terminal = box.family in ("inlet", "outlet")
    shape = {"width": box.width, "height": box.height, "rx": 11 if terminal else 4}
    _add(group, "rect", **shape, fill=fill, stroke=outline, stroke_width=weight)
    if terminal:
        _text(group, box.name, box.width / 2, 15, NAME_SIZE, _INK, text_anchor="middle")
        return
    if box.inner:
        _text(group, box.name, 9, 17, NAME_SIZE, _INK, font_weight="bold")
        for line in box.lines:
            _text(group, line, box.width - 9, 17, DETAIL_SIZE, _QUIET, text_anchor="end")
        inside = _add(group, "g", transform=f"translate(0 {HEADER})")
        _scene(inside, box.inner, f"{prefix}{box.name}/")
    else:
        _caption(group, box)
    drop = 12 if box.inner else 3.5  # in an open subsystem, a port's name goes under its wire
    for port, y in box.inputs.items():
        faulty = port in box.faults
        _text(
            group, port, 4, y + drop, LABEL_SIZE, _FAULT if faulty else _QUIET, font_style="italic"
        )
        if faulty:
            _add(group, "circle", cx=0, cy=y, r=3, fill=_FAULT)
    for port, y in box.outputs.items():
        style = {"font_style": "italic", "text_anchor": "end"}
        _text(group, port, box.width - 5, y + drop, LABEL_SIZE, _QUIET, **style)
        _add(group, "circle", cx=box.width, cy=y, r=1.8, fill=outline)


def _caption(group: Element, box: Box) -> None:
    left, right = (
        max((text_width(port, LABEL_SIZE) for port in side), default=0)
        for side in (box.inputs, box.outputs)
    )
    x, y = (box.width + left - right) / 2, (box.height - LINE * len(box.lines)) / 2 + 4
    _text(group, box.name, x, y, NAME_SIZE, _INK, font_weight="bold", text_anchor="middle")
    for i, line in enumerate(box.lines, 1):
        colour = _INK if i == 1 else _QUIET
        _text(group, line, x, y + LINE * i, DETAIL_SIZE, colour, text_anchor="middle")


def _net(parent: Element, net: Net, prefix: str) -> None:
    for (target, port), path in zip(net.targets, net.paths, strict=True):
        colour = _FAULT if port in target.faults else _INK
        group = _add(parent, "g", class_="edge")
        end = f"{target.name}.{port}" if port else target.name
        _add(group, "title").text = printable(f"{prefix}{net.address} -> {prefix}{end}")
        x, y = path[-1]
        if target.width:
            _add(
                group,
                "polygon",
                points=_points([(x, y), (x - 7, y - 3), (x - 7, y + 3)]),
                fill=colour,
            )
            path = [*path[:-1], (x - 5, y)]
        _add(group, "polyline", points=_points(path), fill="none", stroke=colour, stroke_width=1.1)
    for x, y in _junctions(net.paths):
        _add(parent, "circle", cx=x, cy=y, r=2.4, fill=_INK)
    if net.label:
        y = net.paths[0][0][1]
        _text(parent, net.label, net.source.x + net.source.width + 5, y - 4, LABEL_SIZE, _QUIET)


def _points(path: list[Point]) -> str:
    return " ".join(f"{round(x, 1):.7g},{y:.7g}" for x, y in path)


def _junctions(paths: list[list[Point]]) -> list[Point]:
    """The corners from which a net's wires lead off in three ways or more."""
    segments = {segment for path in paths for segment in itertools.pairwise(path)}
    found = []
    for x, y in sorted({corner for path in paths for corner in path[1:-1]}):
        ways = {
            ((end[0] > x) - (end[0] < x), (end[1] > y) - (end[1] < y))
            for a, b in segments
            if min(a[0], b[0]) <= x <= max(a[0], b[0]) and min(a[1], b[1]) <= y <= max(a[1], b[1])
            for end in (a, b)
        }
        if len(ways - {(0, 0)}) > 2:
            found.append((x, y))
    return found
