"""A network drawn as its graph, with each link's delivery on its edge."""

import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import networkx as nx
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
_LARGEST = 720, 520  # for dots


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
    usual = ""
    if len(names) > _MOST_NUMBERED and links:
        usual = Counter(link.text for link in links.values()).most_common(1)[0][0]
        lines.append(
            f"links: {usual}" + ", unless marked" * any(k.text != usual for k in links.values())
        )
    longest = max((text_width(link.text, DETAIL_SIZE) for link in links.values()), default=0)
    at = _positions(len(names), list(links), 2 * max(radii), longest + 44)
    for values in at.T if len(names) <= _MOST_NAMED else ():  # what is nearly in line is in line
        for i, j in itertools.pairwise(values.argsort()):
            values[j] = values[i] if values[j] - values[i] < 6 else values[j]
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


def _positions(count: int, pairs: list[tuple[int, int]], size: float, clear: float) -> Array:
    """With `clear` between neighbours, and as far apart as their distance in the graph."""
    graph = nx.empty_graph(count)
    graph.add_edges_from(pairs)
    if not pairs or count < 3:
        across = math.ceil(math.sqrt(2 * count))
        cells = np.array([(i % across, i // across) for i in range(count)], float)
        return np.asarray(cells * (size + (clear if pairs else 10)))
    at = _from_pivots(graph)
    if count > _MOST_NUMBERED:
        return np.asarray(at / (np.ptp(at, axis=0) / _LARGEST).max())
    if graph.number_of_edges() > 2 * count:  # too dense for any vertex to lie inside
        at = np.array(list(nx.circular_layout(graph).values()))
    else:
        hops = {i: dict(row) for i, row in nx.shortest_path_length(graph)}
        far = 1 + max(max(row.values()) for row in hops.values()) / 2
        hops = {i: dict.fromkeys(graph, far) | row for i, row in hops.items()}
        start = at / abs(at).max() + 0.05 * np.random.default_rng(0).normal(size=at.shape)
        at = np.array(list(nx.kamada_kawai_layout(graph, hops, dict(enumerate(start))).values()))
        turns = (
            np.exp(1j * angle) * (at @ [1, 1j]) for angle in np.radians(np.arange(0, 180, 1.0))
        )
        flat = min(turns, key=lambda points: round(np.ptp(points.imag), 3))
        at = np.c_[flat.real, flat.imag]
    at *= np.where(at[0] > 0, -1, 1)  # the first vertex at the upper left
    shortest = min(math.dist(at[i], at[j]) for i, j in graph.edges)
    nearest = min(math.dist(a, b) for a, b in itertools.combinations(at, 2))
    return np.asarray(
        at * max((size + clear) / shortest, min((size + 6) / nearest, 2 * clear / shortest))
    )


def _from_pivots(graph: Any) -> Array:
    """U. Brandes and C. Pich's scaling, which needs the distances from only a few vertices."""
    columns, nearest = [], np.full(len(graph), np.inf)
    for _ in range(min(len(graph), 20)):
        hops = nx.single_source_shortest_path_length(graph, int(nearest.argmax()))
        far = max(hops.values()) + 1
        columns.append(np.array([hops.get(i, far) for i in graph], float))
        nearest = np.minimum(nearest, columns[-1])
    squares = np.array(columns).T ** 2
    squares -= squares.mean(axis=0)
    u, s, _ = np.linalg.svd(squares - squares.mean(axis=1)[:, None], full_matrices=False)
    return np.asarray(u[:, :2] * np.sqrt(s[:2]))


def _edges(
    vertices: list[Vertex], links: dict[tuple[int, int], Link], usual: str
) -> Iterator[Edge]:
    """Two directions that are alike share a line. A text takes the first place that is free."""
    taken = {_cell(vertex.at) for vertex in vertices}
    for (i, j), link in links.items():
        both = links.get((j, i)) == link
        if both and j < i:
            continue
        a, b = (complex(*vertices[k].at) for k in (i, j))
        way = (b - a) / (abs(b - a) or 1)
        aside = 0 if both or (j, i) not in links else 5j * way
        a, b = a + way * vertices[i].radius + aside, b - way * vertices[j].radius + aside
        spots = [_point(a + share * (b - a) + aside) for share in (0.5, 0.3, 0.7, 0.2, 0.8)]
        spot = next((p for p in spots if taken.isdisjoint(_around(p))), spots[0])
        taken.add(_cell(spot))
        title = f"{vertices[i].path} {'<' * both}-> {vertices[j].path}"
        text = "" if link.text == usual else link.text
        yield Edge(title, (_point(a), _point(b)), both, link.lossy, link.highlighted, text, spot)


def _point(z: complex) -> Point:
    return round(z.real, 1), round(z.imag, 1)


def _cell(point: Point) -> tuple[int, int]:
    return round(point[0] / 16), round(point[1] / 7)


def _around(point: Point) -> list[tuple[int, int]]:
    x, y = _cell(point)
    return [(x + i, y + j) for i in (-1, 0, 1) for j in (-1, 0, 1)]
