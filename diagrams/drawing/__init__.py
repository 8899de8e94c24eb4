"""Diagrams as pictures, with no placing by hand.

`sketch` turns each level into boxes and nets, which `folding` thins out and `sizes` measures.
`placing` arranges and routes them.
`graphs` lays out networks, with their `links`. `svg` writes it all, and `figure` converts that.
"""

from gridloop.diagrams.drawing.sketch import Options, Sketch
from gridloop.diagrams.drawing.svg import render
from gridloop.diagrams.structure import Structure

__all__ = ["Options", "draw"]


def draw(root: Structure, options: Options) -> str:
    sketch = Sketch(root, options)
    return render(sketch.whole(), root.name, sketch.messages, options.plain)
