"""Communication graphs: who hears whom, and over which link."""

import contextlib
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gridloop import checks

Edge: TypeAlias = tuple[int, int]  # the positions of the sender and of the receiver
Link: TypeAlias = tuple[Edge, ...]  # the edges that one packet serves, and so are lost together


class Graph(NamedTuple):
    labels: list[Any]
    edges: list[Edge]  # sorted, and without loops

    def heard(self) -> list[list[int]]:
        """The senders that each node hears."""
        senders: list[list[int]] = [[] for _ in self.labels]
        for sender, receiver in self.edges:
            senders[receiver].append(sender)
        return senders

    def links(self, duplex: bool) -> list[Link]:
        """One for each edge, or with `duplex` one for both directions between two nodes."""
        both = set(self.edges) if duplex else set()
        return [
            ((i, j), (j, i)) if (j, i) in both else ((i, j),)
            for i, j in self.edges
            if i < j or (j, i) not in both
        ]

    def by_link(self, name: str, value: Any, duplex: bool, default: Any) -> dict[Link, Any]:
        """One value for every link, or a dict by (sender, receiver).

        A key also stands for the opposite direction, unless that has a key of its own.
        """
        links = self.links(duplex)
        if not isinstance(value, Mapping):
            return dict.fromkeys(links, value)
        named = {(i, j): (self.labels[i], self.labels[j]) for i, j in self.edges}
        known = {pair for i, j in named.values() for pair in ((i, j), (j, i))}
        if unknown := [key for key in value if key not in known]:
            raise ValueError(
                f"{name} has the key {unknown[0]!r}, which is no edge of the graph. "
                "Its keys are pairs of the graph's nodes: (sender, receiver)."
            )
        pairs = {link: named[link[0]] for link in links}
        return {k: value.get(pair, value.get(pair[::-1], default)) for k, pair in pairs.items()}


def as_graph(name: str, value: Any, nodes: int | None = None) -> Graph:
    """The check for an argument that takes a networkx graph or an adjacency matrix.

    A graph's nodes count in sorted order, and its edge i -> j lets j hear i. In a matrix, row i
    is not 0 for each node that i hears. Weights and loops are ignored.
    """
    if isinstance(value, Graph):
        graph = value
    elif hasattr(value, "is_directed"):
        labels = list(value)
        with contextlib.suppress(TypeError):  # labels with no order keep the graph's own
            labels = sorted(labels)
        at = {label: i for i, label in enumerate(labels)}
        edges = {(at[i], at[j]) for i in labels for j in value.adj[i] if i != j}
        graph = Graph(labels, sorted(edges))
    else:
        matrix = checks.array(name, value.toarray() if hasattr(value, "toarray") else value)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or (matrix < 0).any():
            raise ValueError(
                f"{name} must be a networkx graph, or a square adjacency matrix with no negative "
                f"entry; this has shape {matrix.shape} and least entry {matrix.min():g}"
            )
        pairs = [(i, j) for i, j in np.argwhere(matrix.T).tolist() if i != j]
        graph = Graph(list(range(len(matrix))), pairs)
    if not graph.labels:
        raise ValueError(f"{name} has no nodes; give it one for each sensor")
    if nodes is not None and nodes != len(graph.labels):
        raise ValueError(
            f"{name} has {len(graph.labels)} nodes, but there are {nodes} sensors. "
            "Give it one node for each, also for those with no links."
        )
    return graph


def positions_of(value: Any, labels: list[Any]) -> list[tuple[float, float]]:
    """The `pos` of these nodes of a networkx graph, or nothing unless each is a point in a plane.

    Only drawings use them, so a bad `pos` is a warning and no error.
    """
    if not hasattr(value, "is_directed"):
        return []
    given = [value.nodes[label].get("pos") for label in labels]
    points = [point for pos in given if (point := _point(pos))]
    if len(points) == len(labels):
        return points
    if points:  # otherwise `pos` means something else here, such as a point in space
        label, pos = next(pair for pair in zip(labels, given, strict=True) if not _point(pair[1]))
        warnings.warn(
            f"The pos of the graph's node {label!r} is {pos!r}, so drawings ignore every node's "
            "pos. Give each node two finite numbers.",
            stacklevel=3,
        )
    return []


def _point(pos: Any) -> tuple[float, float] | None:
    """Graphviz writes one as "x,y!"."""
    try:
        x, y = map(float, pos.rstrip("!").split(",") if isinstance(pos, str) else pos)
    except (TypeError, ValueError):
        return None
    return (x, y) if np.isfinite([x, y]).all() else None
