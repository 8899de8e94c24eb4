"""The parts of a drawing, in pixels, with y downwards.

Boxes stand in columns. Gap c lies left of column c, and wires turn only in the gaps. Every wire
runs at a multiple of GRID, so two either share a height or are clearly apart.
"""

import unicodedata
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from gridloop.blocks.declaring.icons import Icon
from gridloop.formats.subscripts import SCALE, runs
from gridloop.formats.text import printable

Point: TypeAlias = tuple[float, float]

ICON_SIZE, NAME_SIZE, DETAIL_SIZE = 13, 12, 10
LINE = 12  # from one line of text to the next
GRID = 10
SWATCH, KEY = 44, 26  # the width of an entry in a key of shades, and the key's height
HEADER = 24  # the title strip of an open subsystem
RADIUS, STUB = 10, 30  # of a circle, and how far from its centre a wire turns towards it
ABOVE, BELOW = -1, 1


class Vertex(NamedTuple):
    path: str
    text: str
    at: Point
    radius: float
    highlighted: bool


class Edge(NamedTuple):
    title: str
    path: list[Point]
    heads: int  # of arrows: none, at the last end, or at both
    lossy: bool
    highlighted: bool
    text: str
    text_at: Point
    shade: float | None  # from 0 for the least delivery to 1 for the greatest


class Graph(NamedTuple):
    vertices: list[Vertex]
    edges: list[Edge]
    width: float
    height: float
    lines: list[str]
    key: list[str]  # the deliveries at even steps of shade, if links are shaded


@dataclass(eq=False)
class Box:
    """A block, a subsystem or a terminal. Heights count from `y`, the line that it sits on."""

    name: str
    path: str
    family: str
    kind: str = ""  # its class
    icon: Icon | None = None
    lines: list[str] = field(default_factory=list)
    inputs: dict[str, float] = field(default_factory=dict)  # each port's height
    outputs: dict[str, float] = field(default_factory=dict)
    marks: dict[str, str] = field(default_factory=dict)  # such as an input's sign
    shown: set[str] = field(default_factory=set)  # the ports whose names are drawn
    sides: dict[str, int] = field(default_factory=dict)  # a circle's inputs ABOVE and BELOW
    inner: "Scene | None" = None
    graph: Graph | None = None
    count: int = 1  # of the blocks that are folded into it
    process: bool = False  # whether it might be the plant
    highlighted: bool = False
    marked: bool = False  # whether something in a subsystem is highlighted or at fault
    faults: set[str] = field(default_factory=set)  # inputs at fault; "" for the box itself
    width: float = 0
    top: float = 0
    bottom: float = 0
    # The room that its text and its wires' labels take: before, after, over and under it.
    before: float = 0
    after: float = 0
    over: float = 0
    under: float = 0
    flipped: bool = False
    row: int = 0
    column: int = 0
    x: float = 0
    y: float = 0

    @property
    def shape(self) -> str:
        return self.icon.shape if self.icon else "box"

    @property
    def terminal(self) -> bool:
        return self.family in ("inlet", "outlet")


@dataclass(eq=False)
class Net:
    """One output, and its wires."""

    source: Box
    port: str
    name: str = ""
    type: str = ""
    style: str = "sampled"
    wires: list["Wire"] = field(default_factory=list)


@dataclass(eq=False)
class Wire:
    net: Net
    target: Box
    port: str
    path: list[Point] = field(default_factory=list)

    @property
    def source(self) -> Box:
        return self.net.source

    @property
    def title(self) -> str:
        ends = (self.source.path, self.net.port), (self.target.path, self.port)
        joint = {True: "/", False: "."}  # a port with a dot is that of a block within
        return " -> ".join(path + (port and joint["." in port] + port) for path, port in ends)


@dataclass
class Scene:
    boxes: list[Box]
    nets: list[Net]
    width: float = 0
    top: float = 0
    bottom: float = 0


def label_size(text: str) -> Point:
    """Of the paper under a link's label."""
    return text_width(text, DETAIL_SIZE) + 4, 11


def text_width(text: str, size: float) -> float:
    """An estimate for Helvetica and its relatives. The viewer chooses the real font."""

    def ems(c: str) -> float:
        if c in "mwMW@%&…" or unicodedata.east_asian_width(c) in "WF":
            return 0.9 if c.isascii() else 1.05
        return 0.31 if c in "iljtfI.,:;|!'()[] /" else 0.7 if c.isupper() else 0.57

    # A subscript has a little space after it, as in TeX, which keeps it off a sum's sign.
    widths = ((sum(map(ems, printable(run))), lowered) for run, lowered in runs(text))
    return size * sum(SCALE * width + 0.3 if lowered else width for width, lowered in widths)
