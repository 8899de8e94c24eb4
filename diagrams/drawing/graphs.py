"""A network drawn as its graph, with each link's delivery on its edge."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from gridloop.blocks import Block
from gridloop.blocks.declaring.icons import TIMES
from gridloop.blocks.declaring.outline import outline
from gridloop.blocks.declaring.traits import delivery_of
from gridloop.checks import Array
from gridloop.diagrams.drawing.folding import stem
from gridloop.diagrams.drawing.scene import DETAIL_SIZE, Edge, Graph, Point, Vertex, text_width
from gridloop.diagrams.ports import Port
from gridloop.diagrams.structure import Structure

_MOST_NAMED, _MOST_NUMBERED = 8, 80  # vertices. More are dots.
_HEADS = 20  # the length of a line that has room for two arrows' heads


class Link(NamedTuple):
    text: str
    lossy: bool
    highlighted: bool


def graph_of(level: Structure, prefix: str, highlighted: Collection[str]) -> Graph | None:
    """None if it is no network, or has blocks that the graph would hide."""
    names = [name for name in level.vertices if name in level.elements]
    routes = dict(_routes(level, names))
    hidden = set(level.elements).difference(names, *routes.values())
    if not names or not all(_only_routes(level.elements[name].content) for name in hidden):
        return None
    marked = {
        path.removeprefix(prefix).partition("/")[0]
        for path in highlighted
        if path.startswith(prefix)
    }
    links = {
        pair: _link([level.elements[name].content for name in route], not marked.isdisjoint(route))
        for pair, route in routes.items()
    }
    kinds = Counter(type(level.elements[name].content).__name__ for name in names)
    lines = [f"{count} {TIMES} " * (count > 1) + kind for kind, count in kinds.items()]
    texts = _texts(names)
    radii = [max(text_width(text, DETAIL_SIZE) / 2 + 4, 10) if text else 2.5 for text in texts]
    usual = _usual([link.text for link in links.values()], len(names) > _MOST_NUMBERED)
    written = {link.text for link in links.values()} - {usual}
    lines += [f"links: {usual}" + ", unless marked" * bool(written)] * bool(usual)
    given = dict(zip(level.vertices, level.positions, strict=False))
    at = _places(radii, list(links), written, [given[name] for name in names if given])
    at += max(radii) + 8 - at.min(axis=0)
    vertices = [
        Vertex(prefix + name, text, (x, y), radius, name in marked)
        for name, text, (x, y), radius in zip(
            names, texts, at.round(1).tolist(), radii, strict=True
        )
    ]
    width, height = at.max(axis=0) + max(radii) + 8
    return Graph(vertices, list(_edges(vertices, links, usual)), float(width), float(height), lines)


def _routes(level: Structure, names: list[str]) -> Iterator[tuple[tuple[int, int], list[str]]]:
    """For each sender and receiver, the blocks between them."""

    def sources(name: str) -> list[Port]:
        ports = (Port(name, port) for port in level.elements[name].ports("input"))
        return [level.wires[port] for port in ports if port in level.wires]

    index = {name: i for i, name in enumerate(names)}
    sensors = {
        own[0]: i for i, name in enumerate(names) if (own := sources(name)) and not own[0].block
    }
    for receiver, name in enumerate(names):
        for first in sources(name):
            pending, route, senders = [first], list[str](), set()
            while pending:
                source = pending.pop()
                block = source.block.partition("/")[0]
                if block in index or source in sensors:
                    senders.add(index[block] if block else sensors[source])
                elif block and block not in route:
                    route.append(block)
                    pending += sources(block)
            yield from (((sender, receiver), route) for sender in sorted(senders - {receiver}))


def _only_routes(content: Any) -> bool:
    return isinstance(content, Block) and "routes" in outline(content).facts


def _link(route: list[Any], highlighted: bool) -> Link:
    """Its share of packets delivered. A block that tells none is named."""
    delivery, others = np.ones(1), []
    while route:
        if isinstance(block := route.pop(), Structure):
            route += [content for content, _ in block.elements.values()]
        elif (share := delivery_of(block)) is not None:
            delivery = delivery * share
        elif not _only_routes(block):
            others.append(type(block).__name__)
    percent = f"{100 * delivery[0]:.4g}%"
    text = ", ".join(
        [percent] * bool(delivery[0] < 1 or not others)
        + others[:1]
        + ["…"][: len(others) - 1 if others else 0]
    )
    return Link(text, bool(delivery[0] < 1), highlighted)


def _texts(names: list[str]) -> list[str]:
    if len(names) <= _MOST_NAMED:
        return names
    numbered = Counter(map(stem, names)).most_common(1)[0][0]
    few = len(names) <= _MOST_NUMBERED
    return [name.split()[-1] * few if stem(name) == numbered else name for name in names]


def _usual(texts: list[str], crowded: bool) -> str:
    """The text that most links share, if any. Where there is no room, the commonest will do."""
    for text, count in Counter(texts).most_common(1):
        if count > 1 and (crowded or 2 * count > len(texts)):
            return text
    return ""


def _places(
    radii: list[float], pairs: list[tuple[int, int]], written: set[str], given: list[Point]
) -> Array:
    """With room on the edges for the texts that are `written` there."""
    from gridloop.diagrams.graphs import placing

    few, dots = len(radii) <= _MOST_NAMED, len(radii) > _MOST_NUMBERED
    longest = max((text_width(text, DETAIL_SIZE) for text in written), default=0)
    length = 10 if dots else 2 * max(radii) + longest + (44 if few else 24)
    z = placing.keep(radii, given, length) if given else placing.place(radii, pairs, length)
    z = placing.enlarged(z) if dots and pairs else z
    at = np.c_[z.real, z.imag]
    for values in at.T if few and not given else ():  # what is nearly in line is in line
        for i, j in itertools.pairwise(values.argsort()):
            values[j] = values[i] if values[j] - values[i] < 2 else values[j]
    return np.asarray(at)


def _edges(
    vertices: list[Vertex], links: dict[tuple[int, int], Link], usual: str
) -> Iterator[Edge]:
    """Two directions that are alike share a line. A text takes the first place that is free."""
    taken = {_cell(vertex.at) for vertex in vertices}
    # Among many links that all run both ways, arrows would tell nothing.
    mutual = all(links.get((j, i)) == link for (i, j), link in links.items())
    arrows = len(vertices) <= (_MOST_NAMED if mutual else _MOST_NUMBERED)
    for (i, j), link in links.items():
        both = links.get((j, i)) == link
        if both and j < i:
            continue
        a, b = (complex(*vertices[k].at) for k in (i, j))
        way = (b - a) / (abs(b - a) or 1)
        aside = 0 if both or (j, i) not in links else 5j * way
        a, b = a + way * vertices[i].radius + aside, b - way * vertices[j].radius + aside
        text, spot = "" if link.text == usual else link.text, _point((a + b) / 2)
        if text:
            spots = [a + share * (b - a) + aside for share in (0.5, 0.3, 0.7, 0.2, 0.8)]
            spots += [(a + b) / 2 + step * 1j * way for step in (14, -14, 26, -26)]
            spot = next((p for p in map(_point, spots) if taken.isdisjoint(_around(p))), spot)
            taken.add(_cell(spot))
        title = f"{vertices[i].path} {'<' * both}-> {vertices[j].path}"
        heads = arrows * (2 * (abs(b - a) > _HEADS) if both else 1)
        yield Edge(title, (_point(a), _point(b)), heads, link.lossy, link.highlighted, text, spot)


def _point(z: complex) -> Point:
    return round(z.real, 1), round(z.imag, 1)


def _cell(point: Point) -> tuple[int, int]:
    return round(point[0] / 16), round(point[1] / 7)


def _around(point: Point) -> list[tuple[int, int]]:
    x, y = _cell(point)
    return [(x + i, y + j) for i in (-1, 0, 1) for j in (-1, 0, 1)]
