"""The geometry of a drawing, in pixels, with y downwards."""

import unicodedata
from dataclasses import dataclass, field
from typing import TypeAlias

from gridloop.diagrams.ports import Port
from gridloop.formats.text import printable

Point: TypeAlias = tuple[float, float]

NAME_SIZE, DETAIL_SIZE, LABEL_SIZE = 13, 10.5, 10
LINE = 14  # from one line of text to the next
HEADER = 26  # the title strip of an open subsystem


@dataclass(eq=False)
class Box:
    """A block, a subsystem or a terminal. `inputs` and `outputs` give each port's depth."""

    name: str
    family: str
    width: float = 0
    height: float = 0
    lines: list[str] = field(default_factory=list)
    inputs: dict[str, float] = field(default_factory=dict)
    outputs: dict[str, float] = field(default_factory=dict)
    inner: "Scene | None" = None
    highlighted: bool = False
    faults: set[str] = field(default_factory=set)  # inputs at fault; "" for the box itself
    x: float = 0
    y: float = 0


@dataclass(eq=False)
class Net:
    """One output and the inputs that it feeds, with a path to each."""

    source: Box
    port: str
    address: Port
    label: str
    targets: list[tuple[Box, str]] = field(default_factory=list)
    paths: list[list[Point]] = field(default_factory=list)


@dataclass
class Scene:
    boxes: list[Box]
    nets: list[Net]
    width: float = 0
    height: float = 0


def text_width(text: str, size: float) -> float:
    """An estimate for Helvetica and its relatives. The viewer chooses the real font."""

    def ems(c: str) -> float:
        if c in "mwMW@%&" or unicodedata.east_asian_width(c) in "WF":
            return 0.9 if c.isascii() else 1.1
        return 0.31 if c in "iljtfI.,:;|!'()[] /" else 0.7 if c.isupper() else 0.57

    return size * sum(map(ems, printable(text)))
