"""The shape of every signal. Rules run on scalars at first, and again whenever an input grows."""

import heapq
from typing import Any

from gridloop.simulink.network import Network, Output
from gridloop.simulink.reading import Node
from gridloop.simulink.rules.context import Part, Signal

_ROUTERS = {"Mux", "BusCreator", "Demux", "BusSelector", "Selector"}
_MOST_TURNS = 50  # of one block


def flow_graph(network: Network) -> Any:
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_nodes_from(network.blocks)
    for node in network.blocks:
        graph.add_edges_from((s[0], node) for s in map(network.source, node.feeds.values()) if s)
    return graph


def element_graph(network: Network, made: dict[Node, list[Signal]]) -> Any:
    """The flow graph past blocks that only join and split, so that elements keep their rates."""
    graph = flow_graph(network)
    origins: dict[Output, list[Node | None]] = {}
    routers = [node for node in graph if node.type in _ROUTERS]

    def read(node: Node, port: int) -> list[Node | None]:
        source = network.source(node.feeds.get(port))
        return (
            origins.get(source) or [source[0]] * made[source[0]][source[1]].size
            if source
            else [None]
        )

    for node in _sources_first(graph.subgraph(routers)):
        for port, y in enumerate(made[node]):
            part = y.origin
            assert isinstance(part, Part)
            if "Mux" in part.template:
                found = [origin for i in range(len(part.inputs)) for origin in read(node, i)]
            elif len(found := read(node, 0)) > 1 and "Demux" in part.template:
                found = found[sum(part.values[0].data[:port]) :][: y.size]
            elif len(found) > 1:
                found = [found[i] for i in part.values[0].data]
            origins[node, port] = found if len(found) == y.size else found * y.size
    graph.remove_edges_from(list(graph.edges))
    for node in set(graph) - set(routers):
        graph.add_edges_from((o, node) for port in node.feeds for o in set(read(node, port)) if o)
    return graph


def _sources_first(graph: Any) -> list[Node]:
    import networkx as nx

    return list(nx.dfs_postorder_nodes(graph.reverse(False)))


def translate(network: Network, graph: Any) -> dict[Node, list[Signal]]:
    """The outputs of each block, as its rule makes them."""
    order = _sources_first(graph)
    rank = {node: i for i, node in enumerate(order)}
    made: dict[Node, list[Signal]] = {}
    errors: dict[Node, str] = {}
    turns, queue, queued = dict.fromkeys(order, 0), [(0, i) for i in range(len(order))], set(order)
    while queue:
        sweep, at = heapq.heappop(queue)
        queued.remove(node := order[at])
        turns[node] += 1
        before = _told(made.get(node, []))
        errors[node] = _run(network, node, made)
        if turns[node] > _MOST_TURNS:
            errors[node] = "The size of its output does not settle. Look for a Mux in a loop."
        elif _told(made.get(node, [])) != before:
            for reader in set(graph.successors(node)) - queued:
                heapq.heappush(queue, (sweep + (rank[reader] <= at), rank[reader]))
                queued.add(reader)
    findings = network.findings
    contexts = {node: network.blocks[node][0] for node in order}
    for node, error in errors.items():
        if error and not contexts[node].lacking:
            findings.refuse(node.path, error)
    if not (findings.problems or findings.missing):  # else the sizes are guesses
        for node, c in contexts.items():
            if c.misfit:
                findings.refuse(node.path, c.misfit)
        for node in network.root.descendants():
            sources = filter(None, map(network.source, node.feeds.values()))
            if any(port >= len(made[source]) for source, port in sources):
                findings.refuse(node.path, "Its line starts at no output. Draw the line again.")
    return made


def _told(outputs: list[Signal]) -> list[Any]:
    return [(y.shape, y.fields) for y in outputs]


def _run(network: Network, node: Node, made: dict[Node, list[Signal]]) -> str:
    """Returns what is wrong, if anything."""
    c, rule = network.blocks[node]
    c.misfit = ""
    for port, feed in node.feeds.items():
        source = network.source(feed)
        known = made.get(source[0], [])[source[1] : source[1] + 1] if source else []
        c.given[port] = (
            Signal(known[0].shape, port, 0, known[0].fields) if known else Signal((1,), port)
        )
        if node.type in ("Mux", "BusCreator") and port not in c.names:
            c.names[port] = network.name_of(feed)
    try:
        outputs = rule.make(c)
    except ValueError as error:
        return str(error) if str(error).endswith(".") else f"{error}. Mend that in Simulink."
    made[node] = outputs if isinstance(outputs, list) else [outputs]
    return ""
