"""Diagrams as SVG: `boxes` sizes the blocks, `columns` and `rows` place them, `wires` routes."""

from collections.abc import Collection

from gridloop.diagrams.drawing.boxes import Sketch
from gridloop.diagrams.drawing.svg import render
from gridloop.diagrams.structure import Structure


def draw(
    root: Structure, collapse: bool | Collection[str], highlight: Collection[str], width: float
) -> str:
    sketch = Sketch(root, collapse, highlight)
    messages = list(dict.fromkeys(problem.message for problem in sketch.netlist.problems))
    return render(sketch.scene(root, "", {}, width), root.name, messages)
