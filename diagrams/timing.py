"""When each block is evaluated: in what order, in which loops, and whether also between steps."""

from collections.abc import Callable, Iterable
from typing import Any

from gridloop.blocks.declaring import Block, Noise, Readings, Scratch, State, remedies
from gridloop.blocks.declaring.declarations import History, Unknown
from gridloop.blocks.declaring.outline import declared, outline
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.declaring.traits import follows, is_continuous, reads_time
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.ports import Port, WiringError


def solves(block: Block) -> bool:
    return bool(declared(block, Unknown))


def schedule(netlist: Netlist) -> list[list[str]]:
    """Groups in topological order of direct feedthrough: single blocks, and loops to be solved."""
    import networkx as nx

    whole, cut = _feedthrough(netlist)
    try:
        order = list(nx.topological_sort(cut))
    except nx.NetworkXUnfeasible:
        raise WiringError(loop_message(unsolved_loop(netlist))) from None
    if cut is whole:
        return [[path] for path in order]
    rank, joined = {path: i for i, path in enumerate(order)}, nx.condensation(whole)
    return [
        sorted(joined.nodes[i]["members"], key=rank.__getitem__)
        for i in nx.topological_sort(joined)
    ]


def unsolved_loop(netlist: Netlist) -> list[str]:
    """A loop of direct feedthrough that nothing solves, from the block that was added first."""
    import networkx as nx

    cut = _feedthrough(netlist)[1]
    if nx.is_directed_acyclic_graph(cut):
        return []
    cycle = [source for source, _ in nx.find_cycle(cut)]
    start = cycle.index(min(cycle, key=list(netlist.nodes).index))
    return cycle[start:] + cycle[:start]


def loop_message(cycle: list[str]) -> str:
    return (
        f"Algebraic loop: {' -> '.join([*cycle, cycle[0]])}. Each of these blocks needs the last "
        f"one's output in the same step. {remedies.ALGEBRAIC_LOOP}"
    )


def _feedthrough(netlist: Netlist) -> tuple[Any, Any]:
    """The graph, and the same without the wires into the blocks that solve loops."""
    import networkx as nx

    whole = nx.DiGraph()
    whole.add_nodes_from(sorted(netlist.nodes))
    whole.add_edges_from(
        (source.block, path)
        for path in sorted(netlist.bindings)
        for port, source in netlist.nodes[path].sources.items()
        if source.block and netlist.bindings[path].feeds_through(port)
    )
    solvers = [path for path, node in netlist.nodes.items() if solves(node.block)]
    cut = whole.copy() if solvers else whole
    cut.remove_edges_from(list(whole.in_edges(solvers)))
    return whole, cut


def needed_at_once(netlist: Netlist, port: Port) -> set[str]:
    """The blocks that an output needs in the same step. "" stands for the diagram's inputs."""
    found, pending = {port.block}, [port.block]
    while pending:
        path = pending.pop()
        for name, source in netlist.nodes[path].sources.items() if path else ():
            if source.block not in found and netlist.bindings[path].feeds_through(name):
                found.add(source.block)
                pending.append(source.block)
    return found


def acts_continuously(netlist: Netlist, path: str) -> bool:
    """Whether a block's output follows its inputs between steps, where that makes a difference."""
    node, binding = netlist.nodes[path], netlist.bindings.get(path)
    if node.sampled or binding is None or is_continuous(node.block):
        return not node.sampled and binding is not None
    ports = [*node.sources.values(), *(Port(path, name) for name in binding.ports.outputs)]
    if declared(node.block, Readings) or any(type(netlist.types.get(p)) is not Real for p in ports):
        return False
    states = [
        s for s in declared(node.block, State) if not isinstance(s, Scratch | Unknown | History)
    ]
    noises = declared(node.block, Noise)
    return not any(binding.initial(s).size for s in states) and all(
        0 in binding.shape(n) for n in noises
    )


def inside_steps(netlist: Netlist, groups: list[list[str]]) -> list[str]:
    """The blocks evaluated inside a step, in order: the continuous, and what feeds them."""
    found = _feeding(netlist)
    return [path for group in groups for path in group if path in found]


def moving(netlist: Netlist) -> set[str]:
    """The blocks whose outputs change between steps: those inside, and those that follow them."""
    return _downstream(netlist, _feeding(netlist))


def _downstream(netlist: Netlist, starts: Iterable[str]) -> set[str]:
    readers: dict[str, list[str]] = {}
    for path, node in netlist.nodes.items():
        for source in node.sources.values():
            readers.setdefault(source.block, []).append(path)
    return _reached(netlist, starts, lambda path: readers.get(path, ()))


def continuous_blocks(netlist: Netlist) -> set[str]:
    """Those whose memory moves between the steps. That of a relay does if its input may."""
    blocks = {path: node.block for path, node in netlist.nodes.items()}
    found = {path for path, block in blocks.items() if is_continuous(block)}
    if followers := {path for path, block in blocks.items() if follows(block)} - found:
        timed = [path for path, block in blocks.items() if path in found or _moves_alone(block)]
        found |= followers & _downstream(netlist, timed)
    return found


def _moves_alone(block: Block) -> bool:
    corners = outline(block).facts.get("corners")
    return reads_time(block) and not (isinstance(corners, tuple) and not corners)


def _feeding(netlist: Netlist) -> set[str]:
    starts = continuous_blocks(netlist)
    return _reached(netlist, starts, lambda p: (s.block for s in netlist.nodes[p].sources.values()))


def _reached(
    netlist: Netlist, starts: Iterable[str], neighbours: Callable[[str], Iterable[str]]
) -> set[str]:
    pending = list(starts)
    found = {path for path in pending if acts_continuously(netlist, path)}
    while pending:
        for path in neighbours(pending.pop()):
            if path and path not in found and acts_continuously(netlist, path):
                found.add(path)
                pending.append(path)
    return found
