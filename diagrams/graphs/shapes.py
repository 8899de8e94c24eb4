"""Graphs that have a customary shape: chains, rings, stars, and those with most pairs linked."""

import math

import networkx as nx
import numpy as np

from gridloop.checks import Array

_DENSE = 0.6  # the share of pairs that are linked
_LARGEST = 400  # the radius up to which a circle grows to keep its chords off its vertices


def regular(
    radii: Array, edges: list[tuple[int, int]], length: float, width: float
) -> Array | None:
    """The places of a connected graph's vertices, or None if it has no such shape."""
    count, graph = len(radii), nx.empty_graph(len(radii))
    graph.add_edges_from(sorted(edges))
    degrees = np.array([degree for _, degree in graph.degree])
    at, size = np.zeros(count, complex), 2 * radii.max()
    step, tree = max(length, size), len(edges) < count
    if degrees.max() <= 2:
        order = list(nx.dfs_preorder_nodes(graph, int(degrees.argmin())))
        at[order] = _folded(count, step, width) if tree else _circle(count, step)
    elif tree and degrees.max() == count - 1:
        leaves = degrees == 1
        at[leaves] = _circle(count - 1, 2 * radii[leaves].max() + length / 10, step)
    elif len(edges) >= max(_DENSE * math.comb(count, 2), 3 * count - 5):  # so some must cross
        clear = 0.7 * size / (1 - math.cos(2 * math.pi / count))
        at = _circle(count, step, min(clear, _LARGEST))
    else:
        return None
    return at


def _circle(count: int, step: float, least: float = 0) -> Array:
    """Clockwise from the top, and level at the bottom."""
    radius = max(step / 2 / math.sin(math.pi / count), least)
    turns = (np.arange(count) - (1 - count % 2) / 2) / count
    return np.asarray(-1j * radius * np.exp(2j * np.pi * turns))


def _folded(count: int, step: float, width: float) -> Array:
    """In rows of equal length, which run to the right and to the left in turn."""
    rows = math.ceil(count / max(int(min(width / step, count)) + 1, 2))
    row, column = np.divmod(np.arange(count), across := math.ceil(count / rows))
    return np.asarray(step * np.where(row % 2, across - 1 - column, column) + 1j * step * row)
