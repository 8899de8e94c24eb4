"""The order in which blocks compute their outputs."""

from gridloop.diagrams import WiringError
from gridloop.diagrams.netlist import Netlist


def schedule(netlist: Netlist) -> list[str]:
    """Paths in topological order of direct feedthrough, whatever the order they were added in."""
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_nodes_from(sorted(netlist.nodes))
    graph.add_edges_from(
        (source.block, path)
        for path in sorted(netlist.nodes)
        for port, source in netlist.nodes[path].sources.items()
        if source.block and netlist.bindings[path].feeds_through(port)
    )
    try:
        return list(nx.topological_sort(graph))
    except nx.NetworkXUnfeasible:
        cycle = [source for source, _ in nx.find_cycle(graph)]
    start = cycle.index(min(cycle, key=list(netlist.nodes).index))
    route = " -> ".join(cycle[start:] + cycle[: start + 1])
    raise WiringError(
        f"Algebraic loop: {route}. Each of these blocks needs the last one's output in the same "
        "step. Put a Delay in the loop."
    )
