"""Places for a graph's vertices, as complex numbers in pixels, with y downwards.

Graphviz's engines run in this process. They see only numbers, so no user's text can upset them.
Their removal of overlaps is not in the wheels, so `_apart` does that.
"""

import contextlib
import functools
import math
import os
import threading
from collections.abc import Iterable, Iterator, Sequence

import networkx as nx
import numpy as np
import pygraphviz
from scipy.spatial import KDTree

from gridloop.checks import Array
from gridloop.diagrams.graphs.shapes import regular

_PAGE = 720, 520
_MOST_COMPARED = 320, 1500  # vertices and edges. Beyond, only sfdp is quick enough.
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_CLEAR = 4  # between two vertices' rims
_EVEN = "repulsiveforce=1.8"  # sfdp then spreads the vertices evenly
_PATH = np.array([(0, 1), (1, 2)])
_ONE_THREAD = threading.Lock()  # Graphviz keeps its state in globals


def place(
    radii: Sequence[float], pairs: Iterable[tuple[int, int]], length: float, width: float = math.inf
) -> Array:
    """With few crossings, and most edges at least `length` long. No vertices overlap.

    A chain folds at `width`, and the parts of a graph go on further rows.
    """
    edges = sorted({(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]})
    return _placed(tuple(radii), tuple(edges), length, width).copy()


def keep(radii: Sequence[float], positions: Sequence[tuple[float, float]], length: float) -> Array:
    """Positions with y upwards, scaled alike along both axes.

    The scale puts `length` between the nearest two, if the picture then has a reasonable size.
    Otherwise it has that size, and vertices that would overlap move aside.
    """
    at = np.array(positions) @ [1, -1j]
    at -= at[0]
    if extent := max(np.ptp(at.real), np.ptp(at.imag)):
        largest = max(_PAGE[0], 4.5 * (2 * float(np.median(radii)) + _CLEAR) * len(at) ** 0.5)
        at /= extent
        at *= length / max(_nearest(at).min(), length / largest)
    return _apart(at, np.array(radii))


def enlarged(at: Array) -> Array:
    """To fill a page, if it is smaller."""
    share = max(np.ptp(at.real) / _PAGE[0], np.ptp(at.imag) / _PAGE[1])
    return at / share if 0 < share < 1 else at


def narrowed(at: Array, radii: Sequence[float], width: float, gap: float) -> Array:
    """Towards `width`, as far as leaves `gap` between every two rims."""
    if np.ptp(at.real) <= max(width, 0):
        return at
    tightest = ((2 * np.array(radii) + gap) / _nearest(at)).max()
    return at * float(min(max(width / np.ptp(at.real), tightest), 1))


@functools.lru_cache(8)  # an experiment draws one network for each of its variants
def _placed(
    radii: tuple[float, ...], edges: tuple[tuple[int, int], ...], length: float, width: float
) -> Array:
    graph, sizes = nx.empty_graph(len(radii)), np.array(radii)
    graph.add_edges_from(edges)
    parts = sorted(map(sorted, nx.connected_components(graph)), key=len, reverse=True)
    shapes = []
    for part in parts:
        index = {vertex: i for i, vertex in enumerate(part)}
        own = [(index[i], index[j]) for i, j in graph.edges(part)]
        shape = regular(sizes[part] + _CLEAR / 2, own, length, width)
        shapes.append(_connected(sizes[part], np.array(own), length) if shape is None else shape)
    at = np.empty(len(radii), complex)
    gap = 2 * sizes.max() + (max(length / 3, _CLEAR) if edges else 10)
    at[np.concatenate(parts)] = np.concatenate(list(_in_rows(shapes, gap, width)))
    return at


def _connected(radii: Array, edges: Array, length: float) -> Array:
    """No engine is best for every graph, so the clearest of several layouts is taken."""
    count = len(radii)

    def layout(engine: str, settings: str, crowded: float = 0.3) -> Array:
        """At the scale that leaves only this share of vertices and of edges short of room."""
        at = _level(_graphviz(count, edges, engine, settings))
        spans = abs(at[edges[:, 0]] - at[edges[:, 1]])
        near = np.quantile(_nearest(at), crowded)
        room = 2 * np.median(radii) + _CLEAR
        scale = length / np.quantile(spans, crowded)
        return _apart(at * max(scale, room / near if near else 0), radii)

    if count > _MOST_COMPARED[0] or len(edges) > _MOST_COMPARED[1]:
        spread = layout("sfdp", _EVEN, 0.6)
        if len(edges) >= count:
            return spread
        radial = layout("twopi", "", 0.1)  # a deep, uneven tree leaves its circles nearly empty
        fits = np.ptp(radial.real) <= 4 * np.ptp(spread.real)
        return radial if fits and _crossings(radial, edges) <= _crossings(spread, edges) else spread
    trials = [("neato", "")]
    trials += [("twopi", "")] * (len(edges) < count) + [("circo", "")] * (count <= 16)
    for seed in (1, 2, 3):
        trials += [("neato", f"mode=sgd start={seed}"), ("sfdp", f"{_EVEN} start={seed}")]
    found = []
    for trial in trials:
        at = layout(*trial)
        found.append((_clutter(at, radii, edges), at))
        if not found[-1][0]:
            break
    # A layout that needs far more paper than the others is no clearer in print.
    usual = np.median([np.ptp(at.real) for _, at in found])
    fitting = [pair for pair in found if np.ptp(pair[1].real) <= max(1.5 * usual, _PAGE[0])]
    least, at = min(fitting, key=lambda pair: pair[0])
    best = at
    for _ in range(12 if least else 0):
        at = _apart(_off_edges(at, radii, edges), radii)
        if (clutter := _clutter(at, radii, edges)) < least:
            least, best = clutter, at
    return best


def _graphviz(count: int, edges: Array, engine: str, settings: str) -> Array:
    with _ONE_THREAD:
        _silence_sfdp()
        # sfdp draws random numbers before it seeds them. A small run leaves them in a known state.
        _run(3, _PATH, "sfdp", settings)
        return _run(count, edges, engine, settings)


def _run(count: int, edges: Array, engine: str, settings: str) -> Array:
    vertices = " ".join(map(str, range(count)))
    lines = " ".join(f"{i}--{j}" for i, j in edges.tolist())
    # A point has no label, so Graphviz looks for no fonts.
    head = f'overlap=true splines=none {settings} node [shape=point label=""]'
    graph = pygraphviz.AGraph(string=f"graph {{ {head} {vertices} {lines} }}")
    try:
        graph.layout(engine)
        points = [graph.get_node(i).attr["pos"].split(",") for i in range(count)]
    finally:
        graph.close()
    return np.asarray(np.array(points, float) @ [1, 1j])


@functools.cache
def _silence_sfdp() -> None:
    """Its first run in a process prints that it cannot remove overlaps, even if not asked to.

    pygraphviz has no switch for Graphviz's messages, so that run is made here, unheard.
    """
    with open(os.devnull, "wb") as nowhere, contextlib.ExitStack() as restore:
        with contextlib.suppress(OSError):  # a process may have no standard error
            restore.callback(os.close, saved := os.dup(2))
            restore.callback(os.dup2, saved, 2)
            os.dup2(nowhere.fileno(), 2)
        _run(3, _PATH, "sfdp", "")


def _level(at: Array) -> Array:
    """Turned to be as low as it can, with the first vertex towards the upper left."""
    at = at - at.mean()
    turned = np.exp(1j * np.radians(np.arange(0, 180, 0.5)))[:, None] * at
    at = turned[np.ptp(turned.imag, axis=1).round(2).argmin()]
    across, down = (part * (-1 if part[0] > 0 else 1) for part in (at.real, at.imag))
    return np.asarray(across + 1j * down)


def _apart(at: Array, radii: Array) -> Array:
    """Vertices that overlap push each other away. Enlarging the whole removes what is left."""
    at, reach = at.copy(), 2 * radii.max() + _CLEAR
    crowded = np.flatnonzero(_nearest(at) < 0.01) if len(at) > 1 else np.zeros(0, int)
    turns = np.arange(len(crowded))  # those at one place start from a spiral round it
    at[crowded] += np.sqrt(turns + 1) * np.exp(1j * _GOLDEN_ANGLE * turns) / 4
    for rounds_left in range(200, -1, -1):
        i, j = KDTree(np.c_[at.real, at.imag]).query_pairs(reach, output_type="ndarray").T
        between, wanted = at[j] - at[i], radii[i] + radii[j] + _CLEAR
        shortfall = np.maximum(wanted - abs(between), 0)
        if not rounds_left or shortfall.max(initial=0) < 0.5:
            break
        push = 0.6 * shortfall * np.exp(1j * np.angle(between))
        step = np.zeros_like(at)
        np.add.at(step, np.r_[j, i], np.r_[push, -push])
        at += step / np.maximum(abs(step) / radii, 1)  # or a crowd would fling its members away
    return np.asarray(at * ((wanted - 0.5) / abs(between)).max(initial=1))


def _nearest(at: Array) -> Array:
    """Each vertex's distance from the next."""
    points = np.c_[at.real, at.imag]
    return np.asarray(KDTree(points).query(points, 2)[0][:, 1])


def _seen_from(at: Array, edges: Array) -> tuple[Array, Array, Array]:
    """Each edge's direction, each vertex's signed distance from it, and whether it is alongside."""
    span = np.diff(at[edges])
    way = span / abs(span)
    seen = (at - at[edges[:, :1]]) * way.conj()
    return way, seen.imag.round(6), (seen.real > 1) & (seen.real < abs(span) - 1)


def _clutter(at: Array, radii: Array, edges: Array) -> int:
    """The crossings, and twice the edges that pass under a vertex and so seem to end there."""
    _, aside, alongside = _seen_from(at, edges)
    side = np.sign(aside).astype(np.int8)
    parted = side[:, edges[:, 0]] * side[:, edges[:, 1]] < 0
    return int((parted & parted.T).sum() // 2 + 2 * (alongside & (abs(aside) < radii)).sum())


def _crossings(at: Array, edges: Array) -> int:
    """Two edges can cross only if their middles are within the longer one's length."""
    start, end = at[edges.T]
    span, middle = end - start, (start + end) / 2
    points, count = np.c_[middle.real, middle.imag], 0
    tree, rank = KDTree(points), abs(span).argsort().argsort()
    for i, point in enumerate(points):
        j = np.array(tree.query_ball_point(point, abs(span[i])))
        j = j[rank[j] < rank[i]]
        sides = [
            ((start[p] - start[q]) / span[q]).imag * ((end[p] - start[q]) / span[q]).imag < -1e-9
            for p, q in ((i, j), (j, i))
        ]
        count += int((sides[0] & sides[1]).sum())
    return count


def _off_edges(at: Array, radii: Array, edges: Array) -> Array:
    """A vertex and an edge that passes under it move a step apart."""
    way, aside, alongside = _seen_from(at, edges)
    push = 0.3j * way * alongside * np.copysign(np.maximum(radii + 3 - abs(aside), 0), aside)
    moved = at + push.sum(axis=0)
    np.add.at(moved, edges, -push.sum(axis=1, keepdims=True).repeat(2, axis=1) / 2)
    return np.asarray(moved)


def _in_rows(shapes: list[Array], gap: float, page: float) -> Iterator[Array]:
    """The parts of a graph side by side, in rows that make it wider than high."""
    sizes = [(np.ptp(at.real) + gap, np.ptp(at.imag) + gap) for at in shapes]
    widest = max(math.sqrt(2 * sum(w * h for w, h in sizes)), *(w for w, _ in sizes))
    x = y = bottom = 0.0
    for at, (width, height) in zip(shapes, sizes, strict=True):
        if x + width / 2 > widest or (x and x + width - gap > page):
            x, y = 0, bottom
        yield at + complex(x - at.real.min(), y - at.imag.min())
        x, bottom = x + width, max(bottom, y + height)
