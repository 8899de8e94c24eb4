"""Diagrams as pictures, with no placing by hand.

`sketch` turns each level into boxes and nets, which `folding` thins out and `sizes` measures.
`lines` finds the forward path and the branches by their `roles`, and `columns` places them.
`heights` makes `rails` of them, in an `ordering` with few crossings, and `wires` and `tracks`
route. `choices` repeats these stages to try what they leave free.
`graphs` lays out networks. `svg` writes it all, and `figure` converts that.
"""

from gridloop.diagrams.drawing.sketch import Options, Sketch
from gridloop.diagrams.drawing.svg import render
from gridloop.diagrams.structure import Structure

__all__ = ["Options", "draw"]


def draw(root: Structure, options: Options) -> str:
    sketch = Sketch(root, options)
    return render(sketch.whole(), root.name, sketch.messages, options.plain)
