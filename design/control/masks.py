"""Which states each input may use."""

from typing import Any

import numpy as np

from gridloop import checks
from gridloop.checks import Array


def as_mask(name: str, value: Any) -> Array:
    """The check for every argument that takes a mask: a matrix of 0 and 1, or a networkx graph."""
    given = _from_graph(name, value) if hasattr(value, "is_directed") else value
    mask = np.atleast_2d(checks.array(name, given))
    if others := sorted(set(mask.flat) - {0, 1}):
        raise ValueError(f"{name} must hold only 0 and 1, not {others[0]:g}; pass {name} != 0")
    return mask


def _from_graph(name: str, graph: Any) -> Array:
    import networkx as nx

    # By number, since a graph's own order is only that in which its edges were listed.
    first = 0 if 0 in graph else 1
    nodes = range(first, first + len(graph))
    if not nodes or set(graph) != set(nodes):
        raise ValueError(
            f"{name} must have one node for each input, numbered from 0 or from 1 without gaps. "
            "Add the nodes that have no edges, or use networkx.relabel_nodes."
        )
    hears = nx.to_numpy_array(graph, nodes, weight=None).T + np.eye(len(nodes))
    listed = [np.ravel(graph.nodes[node].get("states", node - first)) for node in nodes]
    held = [[checks.index(f"A node's state in {name}", i) for i in states] for states in listed]
    holds = np.zeros((len(nodes), 1 + max(max(states, default=0) for states in held)))
    for row, states in zip(holds, held, strict=True):
        row[states] = 1
    mask: Array = hears @ holds > 0
    return mask
