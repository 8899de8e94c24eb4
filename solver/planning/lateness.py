"""Readings that are delayed on their way to a filter, which must be told by how much."""

from collections import defaultdict
from typing import NamedTuple, TypeAlias

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Age, Ages, Block, Current, remedies
from gridloop.blocks.declaring.binding import Binding
from gridloop.blocks.declaring.outline import declared, fact
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.declaring.traits import delay_of, remembers
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.ports import Port

# What a block that delays has to do with an element of a signal: it delayed it, the element is the
# age that it gave, or the element was worked out from that age.
LATE, STAMP, INFORMED = range(3)


class _Mark(NamedTuple):
    block: str
    kind: int


_Marks: TypeAlias = dict[_Mark, checks.Array]  # which elements bear each


def late_readings(netlist: Netlist) -> tuple[dict[Port, list[int]], list[str]]:
    """For each input with ages that count other steps, the rate of each element; and warnings."""
    judges = any(
        declared(n.block, kind) for n in netlist.nodes.values() for kind in (Current, Ages)
    )
    if not judges or not any(_is_delay(netlist, path) for path in netlist.nodes):
        return {}, []
    marks = _spread(netlist)
    as_new: dict[tuple[str, str], None] = {}
    rates, cautions = {}, []
    for path, node in netlist.nodes.items():
        inputs = netlist.bindings[path].ports.inputs
        readings = [node.sources[name] for name in inputs if isinstance(inputs[name], Current)]
        ages = [name for name in inputs if isinstance(inputs[name], Ages)]
        for name in ages:
            stamps = _by_element(netlist, marks, age := node.sources[name])
            # An age counts the steps of the block that gave it, and any other number the reader's.
            every = [netlist.nodes[min(_bearing(s, STAMP), default=path)].every for s in stamps]
            if set(every) != {node.every}:
                rates[Port(path, name)] = every
            cautions += _missed(netlist, path, _bearing(set(marks[age]), STAMP))
            for late in (_by_element(netlist, marks, source) for source in readings[:1]):
                cautions += _misdated(netlist, path, late, stamps, _constants(netlist, age))
        for found in (marks[source] for source in readings if not ages):
            for (delay, kind), where in found.items():
                if kind == LATE and (where > found.get(_Mark(delay, INFORMED), False)).any():
                    as_new[path, delay] = None
    return rates, cautions + _taken_as_new(list(as_new))


def _taken_as_new(pairs: list[tuple[str, str]]) -> list[str]:
    """One warning, since a network may have hundreds of links."""
    if not pairs:
        return []
    (path, delay), others = pairs[0], sorted({path for path, _ in pairs} - {pairs[0][0]})
    listed = ", ".join(map(repr, others[:3])) + f" and {len(others) - 3} more" * (len(others) > 3)
    return [
        f"Block {path!r} takes what {delay!r} delays for new readings, so it is wrong unless its "
        f"model holds that delay.{f' The same goes for {listed}.' * bool(others)} "
        + remedies.LATE_READINGS
    ]


def _missed(netlist: Netlist, path: str, links: set[str]) -> list[str]:
    own = netlist.nodes[path].every
    return [
        f"Block {link!r} delivers between the steps of {path!r}, which misses those readings. "
        f"Add {link!r} with period={own * netlist.dt:g}."
        for link in sorted(links)
        if netlist.nodes[link].every % own
        and np.round(_fixed_delay(netlist, {link}) / netlist.dt) % own != 0
    ]


def _misdated(
    netlist: Netlist,
    path: str,
    readings: list[set[_Mark]],
    stamps: list[set[_Mark]],
    constants: checks.Array,
) -> list[str]:
    for i, reading in enumerate(readings):
        stamp, constant = stamps[at := min(i, len(stamps) - 1)], constants[at]
        late, told = _bearing(reading, LATE), _bearing(stamp, STAMP)
        origin = f"comes from {_listed(told)}"
        if told:
            delay = _fixed_delay(netlist, late)
            fits = checks.same_time(delay, _fixed_delay(netlist, told))
            fits |= late == {name for name in told if _delay(netlist, name)[1]}
        elif not np.isnan(constant):
            seconds, delay = (
                constant * netlist.nodes[path].every * netlist.dt,
                _fixed_delay(netlist, late),
            )
            fits = not late or checks.same_time(seconds, delay)
            origin += f" and is always {constant:g}"
        else:  # worked out by the user, which takes some word from each link that jitters
            fits = not np.isnan(_fixed_delay(netlist, late - {mark.block for mark in stamp}))
        if not fits:
            return [
                f"Element {i} of the readings of {path!r} is delayed by {_listed(late)}, but its "
                f"age {origin}, so it is used at the wrong step. {remedies.WRONG_AGE}"
            ]
    return []


def _constants(netlist: Netlist, port: Port) -> checks.Array:
    """Each element's value if it comes from a constant through routing blocks. Else NaN."""
    unknown = np.full(_size(netlist, port), np.nan)
    if not port.block:
        return unknown
    binding, sources = netlist.bindings[port.block], netlist.nodes[port.block].sources.values()
    if (routes := fact(binding.block, "routes")) is None:
        return (
            unknown
            if (value := fact(binding.block, "constant")) is None
            else np.resize(value, len(unknown))
        )
    values = np.concatenate([_constants(netlist, source) for source in sources])[routes]
    names = list(binding.ports.outputs)
    first = sum(_size(netlist, Port(port.block, name)) for name in names[: names.index(port.name)])
    return np.asarray(values[first : first + len(unknown)])


def _spread(netlist: Netlist) -> dict[Port, _Marks]:
    marks: dict[Port, _Marks] = defaultdict(dict)
    carriers = _carriers(netlist)
    for path in netlist.upstream_first(carriers.__contains__):
        outputs = netlist.bindings[path].ports.outputs
        values = [Port(path, name) for name in outputs if not isinstance(outputs[name], Age)]
        sizes = [_size(netlist, port) for port in values]
        found = _carried(netlist, path, marks, sizes)
        if _delay(netlist, path)[1]:
            found[_Mark(path, LATE)] = np.ones(sum(sizes), bool)
        for mark, where in found.items():
            for port, part in zip(values, np.split(where, np.cumsum(sizes))[:-1], strict=True):
                if part.any():
                    marks[port][mark] = part
        for port in {Port(path, name) for name in outputs} - set(values):
            marks[port][_Mark(path, STAMP)] = np.ones(_size(netlist, port), bool)
    return marks


def _carried(netlist: Netlist, path: str, marks: dict[Port, _Marks], sizes: list[int]) -> _Marks:
    """The marks of a block's inputs, on its outputs laid end to end."""
    binding, sources = netlist.bindings[path], netlist.nodes[path].sources.values()
    widths = [_size(netlist, source) for source in sources]
    given: _Marks = defaultdict(lambda: np.zeros(sum(widths), bool))
    for source, end in zip(sources, np.cumsum(widths), strict=True):
        for mark, where in marks[source].items():
            given[mark][end - len(where) : end] = where
    routes = fact(binding.block, "routes")
    if routes is None and widths == sizes and not _computes(binding):
        routes = slice(None)  # a link, which keeps each value in its place
    if routes is not None:
        return {mark: where[routes] for mark, where in given.items()}
    found: _Marks = {}
    if fact(binding.block, "spreads"):
        copies = np.repeat([sizes[0] if width == 1 else 1 for width in widths], widths)
        given = {mark: where.repeat(copies) for mark, where in given.items()}
        widths = [sizes[0] if width == 1 else width for width in widths]
    for (block, kind), where in given.items():
        mark = _Mark(block, INFORMED if kind == STAMP else kind)
        aligned = len(sizes) == 1 and set(widths) == set(sizes)  # as in a sum
        reached = where.reshape(len(widths), -1).any(0) if aligned else np.ones(sum(sizes), bool)
        found[mark] = np.asarray(reached | found.get(mark, False))
    return found


def _carriers(netlist: Netlist) -> set[str]:
    """The blocks that pass readings on. Plants and filters make new values instead."""
    import networkx as nx

    graph = nx.DiGraph()
    for path, binding in netlist.bindings.items():
        inputs = binding.ports.inputs
        if _is_delay(netlist, path) or (
            inputs
            and all(binding.feeds_through(n) and not isinstance(inputs[n], Current) for n in inputs)
            and not (_computes(binding) and remembers(binding.block))
        ):
            graph.add_node(path)
    graph.add_edges_from(
        [(s.block, p) for p in graph for s in netlist.nodes[p].sources.values() if s.block in graph]
    )
    # A bare delay in a loop of them is the memory of a plant that is built from parts.
    loops = (group for group in nx.strongly_connected_components(graph) if len(group) > 1)
    return set(graph) - {
        path
        for loop in loops
        for path in loop
        if _delay(netlist, path)[1] and not _gives_age(netlist.nodes[path].block)
    }


def _computes(binding: Binding) -> bool:
    """Whether it needs values that are never lost, as a link does not."""
    return any(port.kind is Real for port in binding.ports.inputs.values())


def _gives_age(block: Block) -> bool:
    return bool(declared(block, Age))


def _is_delay(netlist: Netlist, path: str) -> bool:
    return bool(_delay(netlist, path)[1]) or _gives_age(netlist.nodes[path].block)


def _delay(netlist: Netlist, path: str) -> tuple[float, float]:
    return delay_of(netlist.bindings[path].block)


def _fixed_delay(netlist: Netlist, paths: set[str]) -> float:
    """Of these blocks in a row, in seconds. It is NaN if it varies."""
    ranges = (_delay(netlist, path) for path in paths)
    return sum(least if least == most else np.nan for least, most in ranges)


def _size(netlist: Netlist, port: Port) -> int:
    return getattr(netlist.types[port], "size", 0)


def _by_element(netlist: Netlist, marks: dict[Port, _Marks], port: Port) -> list[set[_Mark]]:
    found = marks[port]
    return [{mark for mark in found if found[mark][i]} for i in range(_size(netlist, port))]


def _bearing(marks: set[_Mark], kind: int) -> set[str]:
    return {mark.block for mark in marks if mark.kind == kind}


def _listed(paths: set[str]) -> str:
    return " and ".join(map(repr, sorted(paths))) or "no link"
