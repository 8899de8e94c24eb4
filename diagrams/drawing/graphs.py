"""A network drawn as its graph, with each link's delivery on its edge."""

import itertools
import math
import textwrap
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
from gridloop.diagrams.drawing.scene import (
    DETAIL_SIZE,
    KEY,
    SWATCH,
    Edge,
    Graph,
    Point,
    Vertex,
    label_size,
    text_width,
)
from gridloop.diagrams.ports import Port
from gridloop.diagrams.structure import Structure

_MOST_NAMED, _MOST_NUMBERED = 8, 80  # vertices. More are dots.
_HEADS = 20  # the length of a line that has room for two arrows' heads
_FRAME = 50  # the width that a graph's margins and frame take
_MOST_LISTED = 3  # labels that find no room, and go under the title instead

Pair = tuple[int, int]


class Link(NamedTuple):
    text: str
    delivery: float
    others: str  # the part of the text that is no delivery
    highlighted: bool


class Layout(NamedTuple):
    """Points are complex numbers. A label that found no room has None for its spot."""

    at: Array
    paths: dict[Pair, Array]
    spots: dict[Pair, complex | None]


def graph_of(
    level: Structure, prefix: str, highlighted: Collection[str], width: float
) -> Graph | None:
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
    given = dict(zip(level.vertices, level.positions, strict=False))
    positions = [given[name] for name in names if given]
    vertices = [
        Vertex(prefix + name, text, (0, 0), radius, name in marked)
        for name, text, radius in zip(names, texts, radii, strict=True)
    ]
    graph = _graph(vertices, names, links, positions, width - _FRAME)
    return graph._replace(lines=lines + graph.lines)


def _graph(
    vertices: list[Vertex],
    names: list[str],
    links: dict[Pair, Link],
    given: list[Point],
    width: float,
) -> Graph:
    """Deliveries are written on the links if there is room, and are otherwise shades."""
    radii, dots = [vertex.radius for vertex in vertices], len(vertices) > _MOST_NUMBERED
    # Two directions that are alike share a line.
    both = {(i, j) for (i, j), link in links.items() if links.get((j, i)) == link}
    drawn = {(i, j): link for (i, j), link in links.items() if i < j or (i, j) not in both}
    usual = _usual([link.text for link in links.values()], dots)
    labels = {pair: link.text for pair, link in drawn.items() if link.text != usual}
    low, *_, high = sorted([link.delivery for link in links.values()] * 2) or [1, 1]
    spare = (0 if dots else _MOST_LISTED) if low < high else len(labels)
    key: list[str] = []
    layout = _layout(radii, list(drawn), labels, given, width, spare)
    if [*layout.spots.values()].count(None) > spare:
        key = [_percent(share) for share in np.linspace(low, high, 3)]
        named = {link.others for link in links.values()}
        usual = _usual([link.others for link in links.values()], dots) if all(named) else ""
        labels = {pair: link.others for pair, link in drawn.items() if link.others != usual}
        layout = _layout(radii, list(drawn), labels, given, width, len(labels))
    heading = ", ".join(["shaded by delivery"] * bool(key) + [usual] * bool(usual))
    lines = [f"links: {heading}" + ", unless marked" * bool(usual and labels)] * bool(heading)
    listed: dict[str, list[str]] = {}
    for i, j in (pair for pair in labels if layout.spots[pair] is None):
        joint = "and" if (i, j) in both else "to"
        listed.setdefault(labels[i, j], []).append(f"{names[i]} {joint} {names[j]}")
    for text, ends in listed.items():
        more = [f"and {len(ends) - 8} more"] * (len(ends) > 8)
        lines += textwrap.wrap(f"{text}: {', '.join(ends[:8] + more)}", 60)

    spots = {pair: spot for pair, spot in layout.spots.items() if spot is not None}
    reach = [(layout.at, np.multiply(radii, 1 + 1j)), *((p, 0j) for p in layout.paths.values())]
    reach += [(np.array([z]), complex(*label_size(labels[p])) / 2) for p, z in spots.items()]
    corners = np.concatenate([z + way * half for z, half in reach for way in (1, -1)])
    across = max(np.ptp(corners.real) + 16, SWATCH * len(key))
    down = np.ptp(corners.imag) + 16 + KEY * bool(key)
    origin = complex((corners.real.min() + corners.real.max() - across) / 2, corners.imag.min() - 8)

    def point(z: complex) -> Point:
        return round(float((z - origin).real), 1), round(float((z - origin).imag), 1)

    # Among many links that all run both ways, arrows would tell nothing.
    arrows = len(vertices) <= (_MOST_NAMED if len(both) == len(links) else _MOST_NUMBERED)
    edges = []
    for pair, link in drawn.items():
        (i, j), path = pair, layout.paths[pair]
        edge = Edge(
            title=f"{vertices[i].path} {'<' * (pair in both)}-> {vertices[j].path}",
            path=[point(z) for z in path],
            heads=arrows * (2 * int(abs(path[-1] - path[0]) > _HEADS) if pair in both else 1),
            lossy=link.delivery < 1,
            highlighted=link.highlighted,
            text=labels[pair] if pair in spots else "",
            text_at=point(spots.get(pair, origin)),
            shade=(link.delivery - low) / (high - low) if key else None,
        )
        edges.append(edge)
    vertices = [v._replace(at=point(z)) for v, z in zip(vertices, layout.at, strict=True)]
    return Graph(vertices, edges, float(across), float(down), lines, key)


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
    share, named = float(delivery[0]), ", ".join(others[:1] + ["…"] * (len(others) > 1))
    text = ", ".join([_percent(share)] * (share < 1 or not named) + [named] * bool(named))
    return Link(text, float(f"{share:.4g}"), named, highlighted)


def _percent(share: float) -> str:
    return f"{100 * share:.4g}%"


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


def _layout(
    radii: list[float],
    pairs: list[Pair],
    labels: dict[Pair, str],
    given: list[Point],
    width: float,
    spare: int,
) -> Layout:
    """Enlarged within `width` until the labels fit. It gives up once more than `spare` do not."""
    from gridloop.diagrams.drawing import links

    sizes, dots = np.array(radii), len(radii) > _MOST_NUMBERED
    at = _places(radii, pairs, set(labels.values()), given, width - 2 * max(radii))
    most = (width - 2 * max(radii)) / max(np.ptp(at.real), np.ptp(at.imag), 1)
    tried = []
    for scale in dict.fromkeys(max(min(scale, most), 1) for scale in (1, 1.25, 1.6, 2, 2.5)):
        layout = Layout(scale * at, links.courses(scale * at, sizes, pairs), {})
        missing = 0
        for pair, spot in links.labelled(layout.at, sizes, layout.paths, labels, dots):
            layout.spots[pair], missing = spot, missing + (spot is None)
            if missing > spare:
                break
        tried.append((missing, layout))
        if not missing:
            break
    return min(tried, key=lambda trial: trial[0])[1]


def _places(
    radii: list[float], pairs: list[Pair], written: set[str], given: list[Point], width: float
) -> Array:
    """With room on the edges for the texts that are `written` there."""
    from gridloop.diagrams.graphs import placing

    few, dots = len(radii) <= _MOST_NAMED, len(radii) > _MOST_NUMBERED
    longest = max((text_width(text, DETAIL_SIZE) for text in written), default=0)
    length = 10 if dots else 2 * max(radii) + longest + (44 if few else 24)
    if not few:  # the more pairs are linked, the more room they need
        length *= 1 + len(set(map(frozenset, pairs))) / math.comb(len(radii), 2)
    z = placing.keep(radii, given, length) if given else placing.place(radii, pairs, length, width)
    z = placing.enlarged(z) if dots and pairs else z
    z = placing.narrowed(z, radii, width, 4 if dots else _HEADS + 4)
    at = np.c_[z.real, z.imag]
    for values in at.T if few and not given else ():  # what is nearly in line is in line
        for i, j in itertools.pairwise(values.argsort()):
            values[j] = values[i] if values[j] - values[i] < 2 else values[j]
    return np.asarray(at @ [1, 1j])
