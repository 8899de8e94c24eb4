"""Subsystems of distributed estimators. All have the same ports, so one can replace another.

The inputs are `y1`, `y2`, ..., one for each node's sensor, and `u` if the model has inputs.
The output `x` is a matrix with a row for each node's estimate, and `x1`, `x2`, ... are its rows.
If the estimates differ in size, `x` has them end to end.
"""

import math
from collections.abc import Sequence
from typing import Any

from gridloop import blocks as b
from gridloop import checks
from gridloop.blocks.declaring.binding import Binding, ports_of
from gridloop.blocks.declaring.outline import outline
from gridloop.blocks.declaring.traits import delivery_of
from gridloop.blocks.estimators.networked.node import Node, Topology
from gridloop.design.estimation.graphs import as_graph, positions_of
from gridloop.diagrams import Diagram
from gridloop.experiments.networks.builder import Builder, needs_real

_IDEAL = b.LossyLink(1)


def network(
    graph: Any, nodes: Sequence[b.Block], *, link: Any = None, duplex: bool = False
) -> Diagram:
    """Blocks "node 1", "node 2", ..., with a block such as "link 1 to 2" on each edge.

    Args:
        graph: A networkx graph, whose nodes count in sorted order and whose edge i -> j lets j hear
            i; or a matrix whose row i is not 0 for each node that i hears. If every node has
            a `pos`, drawings keep it.
        nodes: An estimator for each node. Each is told its neighbours, and gains are designed.
        link: A block or a subsystem for every edge, or a dict of them by (sender, receiver).
            By default a `LossyLink` that loses nothing.
        duplex: Whether one link, "link 1 and 2", carries both directions, which then fail together.
    """
    nodes = _listed(nodes)
    given = graph
    graph, duplex = as_graph("graph", given, len(nodes)), checks.flag("duplex", duplex)
    links = graph.by_link("link", _IDEAL if link is None else link, duplex, _IDEAL)
    kind = type(nodes[0])
    if any(type(node) is not kind for node in nodes):
        raise ValueError("nodes must all be of one class, so that they understand each other.")
    if issubclass(kind, Node):
        _require_equal_states(nodes, graph.edges)
    if "neighbours" in outline(kind).parameters:
        delivery = {
            (graph.labels[i], graph.labels[j]): _delivery(block)
            for ((i, j), *_), block in links.items()
        }
        joining = kind if issubclass(kind, Node) else Node
        nodes = joining._join(nodes, Topology(graph, duplex, delivery))
    elif graph.edges:
        raise ValueError(
            f"A {kind.__name__} has no parameter `neighbours`, so it cannot use links. "
            "Use a node such as StackedFilter, or isolated(nodes)."
        )
    shared = kind._shares if issubclass(kind, Node) else "x"
    net = Builder("network", nodes, shared == "y" and any(map(needs_real, links.values())))
    names = net.add_nodes()
    sent = [f"y{i + 1}" if shared == "y" else f"{name}.x" for i, name in enumerate(names)]
    heard = {
        (sender, receiver): f"{names[receiver]}.heard{port + 1}"
        for receiver, senders in enumerate(graph.heard())
        for port, sender in enumerate(senders)
    }
    for edges, block in links.items():
        i, j = edges[0]
        if len(edges) == 1:
            net.through(sent[i], f"link {i + 1} to {j + 1}", block, heard[i, j])
            continue
        pair = f"{i + 1} and {j + 1}"
        net.d.add(f"join {pair}", b.Mux())
        net.d.add(f"split {pair}", b.Demux([_size(nodes[end], shared) for end in (i, j)]))
        net.through(f"join {pair}", f"link {pair}", block, f"split {pair}")
        net.wires += [(sent[i], f"join {pair}.u1"), (f"split {pair}.y1", heard[i, j])]
        net.wires += [(sent[j], f"join {pair}.u2"), (f"split {pair}.y2", heard[j, i])]
    return net.finish([f"{name}.x" for name in names], names, positions_of(given, graph.labels))


def isolated(nodes: Sequence[b.Block]) -> Diagram:
    """The same nodes with no links."""
    import networkx as nx

    return network(nx.empty_graph(len(_listed(nodes))), nodes)


def centralised(nodes: Sequence[b.Block]) -> Diagram:
    """One block, "centre", that sees every node's sensor. It predicts if the nodes do."""
    nodes = _listed(nodes)
    _require_equal_states(nodes, [(0, j) for j in range(len(nodes))])
    net, kind = Builder("centralised", nodes), type(nodes[0])
    net.d.add("readings", b.Mux(len(nodes)))
    net.wires += [(f"y{i + 1}", f"readings.u{i + 1}") for i in range(len(nodes))]
    net.add("centre", (kind if issubclass(kind, Node) else Node)._centralise(nodes), "readings")
    return net.finish(["centre.x"] * len(nodes))


def fused(nodes: Sequence[b.Block], centre: b.Block, *, link: Any = None) -> Diagram:
    """Nodes that each send x and P over a link to the block "centre", whose estimate all share."""
    nodes = _listed(nodes)
    if getattr(centre, "stations", None) != len(nodes):
        raise ValueError(
            f"centre must be a fusion block with stations={len(nodes)}, not {centre!r}"
        )
    _require_equal_states(nodes, [(0, j) for j in range(len(nodes))])
    net = Builder("fusion", nodes)
    names = net.add_nodes()
    net.d.add("centre", centre)
    for i, name in enumerate(names, 1):
        net.d.add(f"message {i}", b.Mux())
        net.wires += [(f"{name}.x", f"message {i}.u1"), (f"{name}.P", f"message {i}.u2")]
        net.through(f"message {i}", f"link {i}", link or _IDEAL, f"centre.heard{i}")
    return net.finish(["centre.x"] * len(nodes), [*names, "centre"])


def _listed(nodes: Any) -> list[Any]:
    listed = list(nodes) if hasattr(nodes, "__iter__") and not isinstance(nodes, Diagram) else []
    if not listed or not all(isinstance(node, b.Block) for node in listed):
        raise ValueError(
            "nodes must list an estimator block for each sensor, such as "
            "[StackedFilter(model, R) for R in noises]"
        )
    for node in listed:
        if "y" not in ports_of(node).inputs or "x" not in ports_of(node).outputs:
            raise ValueError(f"A node needs an input y and an output x, which {node!r} lacks.")
    return listed


def _require_equal_states(nodes: list[Any], pairs: list[tuple[int, int]]) -> None:
    states = [len(getattr(getattr(node, "model", None), "A", ())) for node in nodes]
    for i, j in pairs:
        if states[i] != states[j]:
            raise ValueError(
                f"Node {i + 1} has {states[i]} states and node {j + 1} has {states[j]}, so their "
                "estimates cannot be fused. Give both the same states, or use isolated(nodes), a "
                "node of your own, or for a grid area_network."
            )


def _size(node: Any, port: str) -> int:
    binding = Binding(node, {}, None)
    return int(getattr((binding.wanted | binding.outputs)[port], "size", 0))


def _delivery(link: Any) -> float:
    """The share of packets that a link, or the links in a subsystem, say that they deliver."""
    if isinstance(link, Diagram):
        return math.prod(_delivery(link[name]) for name in link)
    return 1.0 if not isinstance(link, b.Block) or (share := delivery_of(link)) is None else share
