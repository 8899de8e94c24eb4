"""Writes a scene as SVG. Text goes in only as the content of elements, so it stays text."""

import itertools
import textwrap
from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, indent, tostring

import numpy as np

from gridloop.blocks.declaring.icons import TIMES, Icon
from gridloop.diagrams.drawing.elements import add_element, add_text, point_list
from gridloop.diagrams.drawing.scene import (
    DETAIL_SIZE,
    ICON_SIZE,
    KEY,
    LINE,
    NAME_SIZE,
    RADIUS,
    SWATCH,
    Box,
    Graph,
    Net,
    Point,
    Scene,
    label_size,
    text_width,
)
from gridloop.diagrams.drawing.sizes import LOOSE, margins, stacks_labels
from gridloop.formats.subscripts import Subscripted
from gridloop.formats.text import printable

_COLOURS = {  # fill and outline, by family
    "plant": ("#e6f1e4", "#4f7a49"),
    "code": ("#e4edf7", "#4a6d96"),
    "link": ("#e0f1f1", "#417c7c"),
    "estimator": ("#fcf0dc", "#a1742e"),
    "controller": ("#efe7f5", "#765795"),
    "source": ("#f7f5dc", "#837d3a"),
    "attack": ("#f8e7e4", "#9a5b51"),
    "subsystem": ("#fbfbfc", "#7a818a"),
}
_DASHED = {"stroke_dasharray": "5 3"}
_STROKES: dict[str, list[dict[str, Any]]] = {  # a coded signal is a double line
    "continuous": [{"stroke_width": 1.7}],
    "sampled": [{"stroke_width": 1}],
    "lossy": [{"stroke_width": 1.2, **_DASHED}],
    "coded": [{"stroke_width": 3.4}, {"stroke_width": 1.6, "stroke": "white"}],
    "coded, lossy": [{"stroke_width": 3.4, **_DASHED}, {"stroke_width": 1.6, "stroke": "white"}],
}
_OTHER_STROKES: dict[str, list[dict[str, Any]]] = {
    "sampled, marked": [{"stroke_width": 2.6}],
    "lossy, marked": [{"stroke_width": 2.6, **_DASHED}],
    "shaded": [{"stroke_width": 1.8}],
    "curve": [{"stroke_width": 1.3}],
}
_SHADES = [(226, 200, 60), (45, 160, 135), (40, 20, 100)]
_BORDER = 6


def render(scene: Scene, title: str, problems: list[str], plain: bool) -> str:
    root = add_element(None, "svg", xmlns="http://www.w3.org/2000/svg")
    add_element(root, "title").text = printable(title)
    paper, pen = add_element(root, "rect", fill="white"), _Pen(plain)
    page = add_element(root, "g", transform=f"translate({_BORDER} {_BORDER - scene.top:.7g})")
    pen.scene(page, scene)
    width, y = scene.width, scene.bottom
    if len(pen.styles) > 1:
        width, y = max(width, pen.key(page, y + LINE)), y + 18
    notes = problems[:8] + [f"... and {len(problems) - 8} more."] * (len(problems) > 8)
    for note in notes:
        for line in textwrap.wrap(printable(note), int(max(scene.width, 480) / 5.4)):
            width, y = max(width, text_width(line, DETAIL_SIZE)), y + LINE + 2
            add_text(page, line, 0, y, DETAIL_SIZE, pen.fault, "start")
    across, down = round(width + 2 * _BORDER), round(y - scene.top + 2 * _BORDER)
    for element in root, paper:
        element.attrib |= {"width": str(across), "height": str(down)}
    root.attrib |= {"viewBox": f"0 0 {across} {down}", "role": "img", "xml:space": "preserve"}
    root.set("font-family", "Helvetica, Arial, 'Liberation Sans', sans-serif")
    indent(root, space="")
    for text in (text for text in root.iter("text") if len(text)):  # a line break would show
        text.text = None
        for run in text:
            run.tail = None
    return tostring(root, encoding="unicode") + "\n"


class _Pen:
    def __init__(self, plain: bool) -> None:
        self.plain, self.styles = plain, set[str]()
        colours = ("black",) * 4 if plain else ("#1f2429", "#4c535b", "#c62828", "#e8710a")
        self.ink, self.quiet, self.fault, self.highlight = colours

    def scene(self, parent: Element, scene: Scene) -> None:
        for box in scene.boxes:
            self.box(parent, box)
        for net in scene.nets:
            self.net(parent, net)

    def key(self, parent: Element, y: float) -> float:
        x = 8.0
        for style in (style for style in _STROKES if style in self.styles):
            self.stroke(parent, [(x, y), (x + 24, y)], style, self.ink)
            add_text(parent, style, x + 29, y + 3.5, DETAIL_SIZE, self.quiet, "start")
            x += 46 + text_width(style, DETAIL_SIZE)
        return x

    def look(self, family: str, highlighted: bool, faulty: bool = False) -> dict[str, Any]:
        fill, outline = _COLOURS.get(family, ("white", self.ink))
        if self.plain:
            fill, outline = (
                "#dddddd" if highlighted and family != "subsystem" else "white",
                self.ink,
            )
        outline = self.fault if faulty else self.highlight if highlighted else outline
        return {
            "fill": fill,
            "stroke": outline,
            "stroke_width": 2.6 if highlighted or faulty else 1.1,
        }

    def box(self, parent: Element, box: Box) -> None:
        if box.terminal and not box.width:  # on the border of a subsystem
            way = 1 if box.family == "inlet" else -1
            add_text(
                parent,
                box.name,
                box.x + 5 * way,
                box.y - 5,
                NAME_SIZE,
                self.quiet,
                _ANCHORS[way],
                **_ITALIC,
            )
            return
        kind = ("cluster" if box.inner or box.graph else "node") + " highlighted" * box.highlighted
        group = add_element(
            parent, "g", class_=kind, transform=f"translate({box.x:.7g} {box.y + box.top:.7g})"
        )
        add_element(group, "title").text = printable(box.path)
        w, h, axis = box.width, box.bottom - box.top, -box.top
        look = self.look(box.family, box.highlighted, bool(box.faults))
        framed = box.shape in ("box", "bar") and not box.terminal
        if box.shape == "bar":
            look["fill"] = look["stroke"]
        if box.count > 1:
            add_text(
                group,
                f"{TIMES} {box.count}",
                w + 3,
                -6,
                DETAIL_SIZE,
                self.ink,
                "end",
                font_weight="bold",
            )
            if framed:  # a second sheet behind it
                add_element(
                    group,
                    "polygon",
                    points=point_list([(3, -3), (w + 3, -3), (w + 3, h - 3), (3, h - 3)]),
                    **look,
                )
        add_element(group, "rect", width=w, height=h, **look if framed else {"fill": "none"})
        if box.terminal:
            add_text(group, box.name, w / 2, axis + 4, NAME_SIZE, self.ink, **_ITALIC)
        elif box.inner:
            add_text(group, box.name, 8, 16, NAME_SIZE, self.ink, "start", font_weight="bold")
            add_text(group, "   ".join(box.lines), w - 8, 16, DETAIL_SIZE, self.quiet, "end")
            self.scene(add_element(group, "g", transform=f"translate(0 {axis:.7g})"), box.inner)
        else:
            self.face(group, box, look)
        for port in sorted(box.faults.intersection(box.inputs)):
            way = box.sides.get(port, 0)
            x, y = (w / 2, way * RADIUS) if way else (w * box.flipped, box.inputs[port])
            add_element(group, "circle", cx=x, cy=axis + y, r=3, fill=self.fault)

    def face(self, group: Element, box: Box, look: dict[str, Any]) -> None:
        w, h, way = box.width, box.bottom - box.top, -1 if box.flipped else 1
        left, right = margins(box) if box.shape == "box" else (0, 0)
        x = w / 2 + way * (left - right) / 2
        for ports, edge in ((box.inputs, -way), (box.outputs, way)) if box.shape == "box" else ():
            for port in (port for port in ports if port in box.shown):
                left, y = w / 2 + edge * (w / 2 - 4), h / 2 + ports[port] + 3.5
                colour = self.fault if port in box.faults else self.quiet
                text = box.marks.get(port, port)
                add_text(group, text, left, y, DETAIL_SIZE, colour, _ANCHORS[-edge], **_ITALIC)
        if box.icon:
            self.icon(group, box, box.icon, x, look)
            return
        y = 17 if box.graph else (h - LINE * len(box.lines)) / 2 + 4
        add_text(group, box.name, x, y, NAME_SIZE, self.ink, font_weight="bold")
        for line in box.lines:
            add_text(group, line, x, y := y + LINE, DETAIL_SIZE, self.quiet)
        if box.graph:
            corner = (
                f"translate({x - box.graph.width / 2:.7g} {(y + h - box.graph.height) / 2:.7g})"
            )
            self.graph(add_element(group, "g", transform=corner), box.graph)

    def icon(self, group: Element, box: Box, icon: Icon, x: float, look: dict[str, Any]) -> None:
        w, h, way = box.width, box.bottom - box.top, -1 if box.flipped else 1
        y = h / 2
        if icon.shape == "circle":
            add_element(group, "circle", cx=x, cy=y, r=RADIUS, **look)
            for port, side in box.sides.items():
                at = (x - 9 * way, y + 19 * side + 4) if side else (x - 19 * way, y - 5)
                add_text(group, box.marks.get(port, ""), *at, ICON_SIZE, self.ink)
            add_text(group, box.name, x + 6 * way, h + 11, DETAIL_SIZE, self.quiet, _ANCHORS[way])
        else:
            for i, line in enumerate([box.name] * (box.name != icon.text) + box.lines, 1):
                add_text(
                    group, line, w / 2, h + LINE * i, DETAIL_SIZE, self.quiet if i > 1 else self.ink
                )
        if icon.shape == "triangle":
            back = w * box.flipped
            add_element(
                group, "polygon", points=point_list([(back, 0), (w - back, y), (back, h)]), **look
            )
            x = back + way * max(text_width(icon.text, ICON_SIZE) / 2 + 3, w / 3)
        if icon.curve:
            curve = [(x + 15 * across, y - 11 * up) for across, up in icon.curve]
            self.stroke(group, curve, "curve", self.ink)
        if icon.below:
            half = max(text_width(text, ICON_SIZE) for text in (icon.text, icon.below)) / 2 + 2
            self.stroke(group, [(x - half, y), (x + half, y)], "sampled", self.ink)
            add_text(group, icon.below, x, y + 14.5, ICON_SIZE, self.ink)
        y += -5 if icon.below else 6 if icon.power else 4.5
        if icon.power:
            x += (text_width(icon.text, ICON_SIZE) - text_width(icon.power, DETAIL_SIZE)) / 2
            add_text(group, icon.power, x, y - 6, DETAIL_SIZE, self.ink, "start")
        add_text(group, icon.text, x, y, ICON_SIZE, self.ink, "end" if icon.power else "middle")

    def graph(self, parent: Element, graph: Graph) -> None:
        for edge in graph.edges:
            group = add_element(parent, "g", class_="link" + " highlighted" * edge.highlighted)
            add_element(group, "title").text = printable(edge.title)
            colour, style = self.ink, "lossy" if edge.lossy else "sampled"
            if edge.highlighted:
                colour, style = self.highlight, f"{style}, marked"
            elif edge.shade is not None:
                colour, style = self.shade(edge.shade), "shaded"
            self.stroke(group, edge.path, style, colour, edge.heads)
        for i, text in enumerate(graph.key):
            x, y = graph.width / 2 + SWATCH * (i - (len(graph.key) - 1) / 2), graph.height - KEY + 6
            colour = self.shade(i / (len(graph.key) - 1))
            self.stroke(parent, [(x - 16, y), (x + 16, y)], "shaded", colour)
            add_text(parent, text, x, y + 14, DETAIL_SIZE, self.quiet)
        for edge in (edge for edge in graph.edges if edge.text):
            (x, y), (w, h) = edge.text_at, label_size(edge.text)
            paper = self.look("subsystem", False)["fill"]
            add_element(parent, "rect", x=x - w / 2, y=y - h / 2, width=w, height=h, fill=paper)
            add_text(parent, edge.text, x, y + 3.5, DETAIL_SIZE, self.ink)
        for path, text, (x, y), radius, highlighted in graph.vertices:
            group = add_element(parent, "g", class_="vertex" + " highlighted" * highlighted)
            add_element(group, "title").text = printable(path)
            add_element(
                group, "circle", cx=x, cy=y, r=radius, **self.look("estimator", highlighted)
            )
            add_text(group, text, x, y + 3.5, DETAIL_SIZE, self.ink)

    def shade(self, share: float) -> str:
        """Darker for more, so that it also reads in black and white."""
        ramp = [(205,) * 3, (0,) * 3] if self.plain else _SHADES
        levels = (np.interp(share, np.linspace(0, 1, len(ramp)), c) for c in np.transpose(ramp))
        return "#" + "".join(f"{round(level):02x}" for level in levels)

    def net(self, parent: Element, net: Net) -> None:
        box, way = net.source, -1 if net.source.flipped else 1
        x, y = box.x + box.width * (not box.flipped), box.y + box.outputs[net.port]
        self.styles.add(net.style)
        for wire in net.wires:
            colour = self.fault if wire.port in wire.target.faults else self.ink
            group = add_element(parent, "g", class_="edge")
            add_element(group, "title").text = printable(wire.title)
            self.stroke(group, wire.path, net.style, colour, heads=bool(wire.target.width))
        if not net.wires:
            self.stroke(parent, [(x, y), (x + way * LOOSE, y)], net.style, self.ink, heads=1)
        for cx, cy in _junctions([wire.path for wire in net.wires]):
            add_element(parent, "circle", cx=cx, cy=cy, r=2.8, fill=self.ink)
        x += way * (5 if box.width else 10 + text_width(box.name, NAME_SIZE))
        y -= (lift := 2 * isinstance(net.name, Subscripted))  # to keep a subscript off the wire
        add_text(parent, net.name, x, y - 5, NAME_SIZE, self.ink, _ANCHORS[way], **_ITALIC)
        if net.name and stacks_labels(box):
            y += 17.5 + lift
        elif net.name:
            x += way * (text_width(net.name, NAME_SIZE) + 5)
        add_text(parent, net.type, x, y - 5, DETAIL_SIZE, self.quiet, _ANCHORS[way])

    def stroke(
        self, parent: Element, path: list[Point], style: str, colour: str, heads: int = 0
    ) -> None:
        """With an arrow's head at no end, at the last, or at both."""
        path, triangles = list(path), []
        for end, before in [(-1, -2), (0, 1)][:heads]:
            tip, back = complex(*path[end]), complex(*path[before])
            way = (tip - back) / (abs(tip - back) or 1)
            corners = (tip - way * z for z in (0, 8 + 3.4j, 8 - 3.4j, 6))
            *triangle, path[end] = ((z.real, z.imag) for z in corners)
            triangles.append(triangle)
        for layer in _STROKES.get(style) or _OTHER_STROKES[style]:
            look = {"fill": "none", "stroke": colour} | layer
            add_element(parent, "polyline", points=point_list(path), **look)
        for triangle in triangles:
            add_element(parent, "polygon", points=point_list(triangle), fill=colour)


_ANCHORS = {1: "start", -1: "end"}
_ITALIC = {"font_style": "italic"}


def _junctions(paths: list[list[Point]]) -> Iterator[Point]:
    """The corners from which a net's wires lead off in three ways or more."""
    stretches = defaultdict(set)  # by the axis that they run along, and their place on the other
    for a, b in (segment for path in paths for segment in itertools.pairwise(path)):
        axis = int(a[0] == b[0])
        stretches[axis, a[1 - axis]].add((min(a[axis], b[axis]), max(a[axis], b[axis])))
    for key, found in stretches.items():
        joined: list[tuple[float, float]] = []
        for low, high in sorted(found):
            if joined and low <= joined[-1][1]:
                low, high = joined[-1][0], max(high, joined.pop()[1])
            joined.append((low, high))
        stretches[key] = set(joined)
    for corner in sorted({corner for path in paths for corner in path[1:-1]}):
        ways = sum(
            (low < corner[axis] <= high) + (low <= corner[axis] < high)
            for axis in (0, 1)
            for low, high in stretches[axis, corner[1 - axis]]
        )
        if ways > 2:
            yield corner
