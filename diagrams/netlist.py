"""A diagram flattened: every block under its full path, with its sources, rate and types."""

import copy
import itertools
import string
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

from gridloop import checks
from gridloop.blocks import Block
from gridloop.blocks.declaring.binding import Binding, ports_of
from gridloop.blocks.declaring.signals import Frame, Packet, PortType, Signal, mismatch
from gridloop.diagrams.inference import Problem, TypeFlow, misfit
from gridloop.diagrams.ports import Port, UnknownName, WiringError
from gridloop.diagrams.structure import Label, Structure

_MOST_NAMED = 1_000_000  # elements. A faulty loop that joins signals makes sizes without bound.


@dataclass
class Node:
    block: Block
    every: int  # steps of the diagram in one step of the block
    sources: dict[str, Port] = field(default_factory=dict)
    sampled: bool = False  # whether it, or a subsystem around it, was given a period


def steps_in(period: float, dt: float, name: str) -> int:
    every = round(period / dt)
    if every < 1 or not checks.same_time(every * dt, period):
        raise WiringError(
            f"The period of {name!r}, {period:g} s, is not a whole multiple of dt={dt:g}. "
            f"The nearest is {max(every, 1) * dt:g} s."
        )
    return every


class Netlist:
    """Building one never fails, so that a faulty diagram can be drawn. See `require_sound`."""

    def __init__(self, root: Structure) -> None:
        self.dt = root.dt or 1.0
        self.inputs = root.inputs
        self.nodes: dict[str, Node] = {}
        self.problems: list[Problem] = []
        self._feeds: dict[Port, Port] = {}  # from each input of any element to what it reads
        self._exits: dict[Port, Port] = {}  # likewise, from each output of a subsystem
        self._borders: dict[Port, PortType] = {}  # the declared inputs of subsystems
        self._named: list[tuple[str, Port, Label]] = []  # with the prefix of its subsystem
        self._by_label: dict[str, Port] = {}
        self._collect(root, "", self.dt, False)

        flow = TypeFlow()
        flow.types.update({Port("", name): signal for name, signal in root.inputs.items()})
        for path, node in self.nodes.items():
            flow.add(path, partial(Binding, node.block, period=node.every * self.dt))
            for name in ports_of(node.block).inputs:
                if source := self._feed(Port(path, name)):
                    node.sources[name] = source
                    flow.wire(source, Port(path, name))
        feeds = {border: self._feed(border) for border in self._borders}
        flow.spread(self.nodes)
        if not self.problems:
            flow.settle()
        self.types = flow.types
        self.bindings = {p: v for p, v in flow.verdicts.items() if isinstance(v, Binding)}
        for path, binding in self.bindings.items():
            binding.wiring.upstream = partial(_behind, self.nodes, path)
        for border, source in feeds.items():
            given = self.types.get(source, Signal) if source else Signal
            if source and (remedy := mismatch(given, self._borders[border])):
                self.problems.append(misfit(source, given, border, self._borders[border], remedy))
        self.problems += [problem for found in flow.problems.values() for problem in found]
        self._check_periods()
        self.labels: dict[Port, str] = {}
        self.subscripted: dict[Port, str] = {}  # the labels with that option, without their paths
        self._name_signals()

    def require_sound(self) -> None:
        messages = list(dict.fromkeys(problem.message for problem in self.problems))
        if not messages:
            messages = [
                f"The size of {port} cannot be worked out. Give the port a type with a size."
                for port, signal in self.types.items()
                if not isinstance(signal, Signal)
            ]
        if messages:
            more = [f"... and {len(messages) - 5} more."] if len(messages) > 5 else []
            raise WiringError("\n".join(messages[:5] + more))

    def attach(self, path: str, block: Block, addresses: Mapping[str, object]) -> None:
        """Add a block that only watches, with each of its inputs reading the port named."""
        sources = {name: self.find(address) for name, address in addresses.items()}
        binding = Binding(block, {name: self.types[s] for name, s in sources.items()}, self.dt)
        for name, remedy in binding.refusals.items():
            raise WiringError(f"{addresses[name]} is {self.types[sources[name]]}. {remedy}")
        self.nodes[path], self.bindings[path] = Node(block, 1, sources), binding

    def copy(self) -> "Netlist":
        twin = copy.copy(self)
        twin.nodes, twin.bindings = dict(self.nodes), dict(self.bindings)
        return twin

    def rebound(self, blocks: Mapping[str, Block]) -> "Netlist | None":
        """A copy with these blocks in the place of their like, if no signal changes its size.

        A frame may carry other numbers, such as a channel's noise. Its readers are then bound anew.
        """
        behind = [path for path, binding in self.bindings.items() if binding.wiring.looks_behind]
        twin, pending = self.copy(), deque(dict.fromkeys([*blocks, *behind]))
        for turn in itertools.count():
            if not pending:
                break
            node, old = self.nodes[path := pending.popleft()], twin.bindings[path]
            block = blocks.get(path, node.block)
            given = {name: twin.types[source] for name, source in node.sources.items()}
            try:
                new = old.anew(block, {n: t for n, t in given.items() if isinstance(t, Frame)})
                new.check_period(node.every * self.dt)
            except Exception:  # a netlist of its own will report it
                return None
            if new.refusals or not new.has_ports_of(old) or turn > 4 * len(self.nodes):
                return None
            for name, signal in new.outputs.items():
                if vars(signal) != vars(old.outputs[name]):
                    if not isinstance(signal, Frame) or self._has_framed_border():
                        return None
                    twin.types = twin.types | {(port := Port(path, name)): signal}
                    readers = (p for p, n in self.nodes.items() if port in n.sources.values())
                    pending.extend([reader for reader in readers if reader not in pending])
            new.wiring.upstream = partial(_behind, twin.nodes, path)
            twin.nodes[path] = Node(block, node.every, node.sources, node.sampled)
            twin.bindings[path] = new
        return twin

    def _has_framed_border(self) -> bool:
        return any(isinstance(kind, Frame) for kind in self._borders.values())

    def is_wired_like(self, other: "Netlist") -> bool:
        ours, theirs = ((n.dt, [*n.nodes], [*n.inputs.items()]) for n in (self, other))
        return ours == theirs and all(
            a is b or (a.every, a.sampled, a.sources) == (b.every, b.sampled, b.sources)
            for a, b in zip(self.nodes.values(), other.nodes.values(), strict=True)
        )

    def extended(self, blocks: Mapping[str, Block], like: "Netlist | None" = None) -> "Netlist":
        """A copy with more blocks, which have no ports. `like` may have bound some of them."""
        wider = self.copy()
        for path, block in blocks.items():
            known = like if like and like.nodes[path].block is block else None
            wider.nodes[path] = Node(block, 1)
            wider.bindings[path] = known.bindings[path] if known else Binding(block, {}, self.dt)
        return wider

    def outputs(self) -> list[Port]:
        """Every output of a block, a subsystem or the diagram."""
        ports = {path: ports_of(node.block).outputs for path, node in self.nodes.items()}
        return [Port(path, name) for path in ports for name in ports[path]] + list(self._exits)

    def upstream_first(self, wanted: Callable[[str], bool]) -> list[str]:
        """The wanted blocks, each after those of them that it reads, as far as loops allow."""
        import networkx as nx

        graph = nx.DiGraph()
        graph.add_nodes_from(filter(wanted, self.nodes))
        for path in list(graph):
            sources = (source.block for source in self.nodes[path].sources.values())
            graph.add_edges_from((path, source) for source in sources if source in graph)
        return list(nx.dfs_postorder_nodes(graph))

    def find(self, address: object) -> Port:
        """The block output that carries the signal at any port, or at a diagram's own output."""
        path, dot, name = str(address).partition(".")
        port = Port(path, name) if dot else Port("", path)
        if source := self.origin(port) or self.origin(self._feeds.get(port), via_input=True):
            return source
        if str(address) in self._by_label:
            return self._by_label[str(address)]
        known = [*map(str, self.outputs()), *self._by_label]
        raise UnknownName(f"There is no port {str(address)!r}. {checks.suggest(address, known)}")

    def origin(self, port: Port | None, via_input: bool = False) -> Port | None:
        """Follow an output back through subsystem borders, to a block or the diagram's input."""
        seen: set[Port] = set()
        while port is not None and port not in seen:
            seen.add(port)
            if port.block.endswith("/"):  # a subsystem's input, seen from inside
                port = self._feeds.get(Port(port.block[:-1], port.name))
            elif port in self._exits and (port.block or not via_input):
                port, via_input = self._exits[port], True
            elif port.block in self.nodes:
                return port if port.name in ports_of(self.nodes[port.block].block).outputs else None
            else:
                return port if not port.block and port.name in self.inputs else None
        return None

    def _feed(self, target: Port) -> Port | None:
        wired = self._feeds.get(target)
        source = self.origin(wired, via_input=True)
        if wired is None:
            self._report(target, f"Input {target} is not wired. Connect an output to it.")
        elif source is None and not wired.block.endswith("/"):
            self._report(target, f"Input {target} reads {wired}, which no block drives.")
        return source

    def _collect(self, level: Structure, prefix: str, period: float, sampled: bool) -> None:
        for name, (content, own) in level.elements.items():
            path = prefix + name
            inner = own or (content.dt if isinstance(content, Structure) else None) or period
            try:
                every = steps_in(inner, self.dt, path)
            except WiringError as error:
                self._report(Port(path, ""), str(error))
                every = 1
            if isinstance(content, Structure):
                self._borders.update({Port(path, n): kind for n, kind in content.inputs.items()})
                self._collect(content, f"{path}/", inner, sampled or own is not None)
            else:
                self.nodes[path] = Node(
                    content, every, sampled=sampled or own is not None or every > 1
                )
        self._named += [(prefix, _within(prefix, p), label) for p, label in level.labels.items()]
        for target, source in level.wires.items():
            self._feeds[Port(prefix + target.block, target.name)] = _within(prefix, source)
        for name, source in level.outputs.items():
            self._exits[Port(prefix[:-1], name)] = _within(prefix, source)

    def _name_signals(self) -> None:
        """A name in a subsystem has its path before it. An outer name wins."""
        for prefix, port, (name, unit, subscripts) in self._named:
            if (source := self.origin(port, via_input=True)) is None:
                continue
            self.labels[source], self._by_label[prefix + name] = prefix + name, source
            self.subscripted.pop(source, None)
            if subscripts:
                self.subscripted[source] = name
            if isinstance(signal := self.types.get(source), Packet) and signal.size <= _MOST_NAMED:
                own = [f"{name}[{i}]" for i in range(signal.size)] if signal.size > 1 else [name]
                names = tuple(signal.names if signal.size > 1 and signal.names else own)
                units = (unit,) * signal.size if unit else signal.units
                self.types[source] = replace(signal, names=names, units=units)

    def _check_periods(self) -> None:
        for path, binding in self.bindings.items():
            try:
                binding.check_period(self.nodes[path].every * self.dt)
            except ValueError as error:
                self._report(Port(path, ""), f"Block {path!r} cannot run: {error}")

    def _report(self, where: Port, message: str) -> None:
        self.problems.append(Problem(where, message))


def _within(prefix: str, port: Port) -> Port:
    return Port(prefix + port.block, port.name)


def _behind(nodes: dict[str, Node], path: str, port: str) -> Iterator[Block]:
    """The block that feeds an input, then the one at that block's first input, and so on.

    From a numbered output, the way leads on to the input of that number if there is one.
    """
    source, seen = nodes[path].sources.get(port), set()
    while source and source.block and source not in seen:
        seen.add(source)
        yield nodes[source.block].block
        sources, number = nodes[source.block].sources, source.name.lstrip(string.ascii_letters)
        twins = [
            s for n, s in sources.items() if number and n.lstrip(string.ascii_letters) == number
        ]
        source = next(iter([*twins, *sources.values()]), None)
