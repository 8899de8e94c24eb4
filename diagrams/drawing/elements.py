"""SVG's elements, with numbers rounded and users' text kept as text."""

from typing import Any
from xml.etree.ElementTree import Element, SubElement

from gridloop.diagrams.drawing.scene import Point
from gridloop.formats.subscripts import SCALE, Subscripted
from gridloop.formats.text import printable


def add_element(parent: Element | None, tag: str, **attributes: Any) -> Element:
    named = {
        name.rstrip("_").replace("_", "-"): value
        if isinstance(value, str)
        else f"{round(value, 1):.7g}"
        for name, value in attributes.items()
    }
    return Element(tag, named) if parent is None else SubElement(parent, tag, named)


def add_text(
    parent: Element,
    text: str,
    x: float,
    y: float,
    size: float,
    fill: str,
    anchor: str = "middle",
    **style: str,
) -> None:
    if text:
        element = add_element(
            parent, "text", x=x, y=y, font_size=size, fill=fill, text_anchor=anchor, **style
        )
        if not isinstance(text, Subscripted):
            element.text = printable(text)
            return
        level = 0.0  # by `dy`, since not every viewer knows `baseline-shift`
        for run, lowered in text.runs:
            drop, small = 0.2 * size * lowered, size * SCALE**lowered
            add_element(element, "tspan", dy=drop - level, font_size=small).text = printable(run)
            level = drop


def point_list(path: list[Point]) -> str:
    return " ".join(f"{round(x, 1):.7g},{round(y, 1):.7g}" for x, y in path)
