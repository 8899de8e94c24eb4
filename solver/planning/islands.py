"""The parts of a diagram that no moving signal joins. Each has an integrator of its own.

So a state's substeps owe nothing to states that it has nothing to do with.
"""

from collections.abc import Collection
from typing import NamedTuple

from gridloop.blocks.declaring.traits import remembers
from gridloop.diagrams.netlist import Netlist

_WIDEST_SHARED = 8  # values of a block that several islands each evaluate for themselves


class Island(NamedTuple):
    """Both hold paths, in the order of evaluation."""

    continuous: list[str]
    inside: list[str]


def islands(netlist: Netlist, continuous: list[str], inside: Collection[str]) -> list[Island]:
    """A small function of time alone, such as a `Step`, joins nothing."""
    import networkx as nx

    wires, moving = nx.DiGraph(), set(continuous)
    wires.add_nodes_from([*inside, *continuous])
    for path in list(wires):
        sources = (source.block for source in netlist.nodes[path].sources.values())
        wires.add_edges_from((source, path) for source in sources if source in inside)
    seeds = [path for path in wires if path in moving or _joins(netlist, path)]
    joining = {path for layer in nx.bfs_layers(wires, seeds) for path in layer}
    ranks = [{path: i for i, path in enumerate(paths)} for paths in (continuous, inside)]
    found, against = [], wires.reverse(copy=False)
    for part in nx.weakly_connected_components(wires.subgraph(joining)):
        paths = {path for layer in nx.bfs_layers(against, list(part)) for path in layer}
        found.append(Island(*(sorted(paths & r.keys(), key=r.__getitem__) for r in ranks)))
    return sorted(found, key=lambda island: ranks[0][island.continuous[0]])


def _joins(netlist: Netlist, path: str) -> bool:
    binding = netlist.bindings[path]
    width = sum(getattr(signal, "size", 0) for signal in binding.outputs.values())
    return remembers(binding.block) or width > _WIDEST_SHARED
