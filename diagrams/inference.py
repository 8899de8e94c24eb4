"""Lets types flow along the wires, and finds the wires that do not fit."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, Protocol, TypeAlias

from gridloop.blocks.declaring.signals import PortType, Real, Signal, describe, kind_of
from gridloop.diagrams.ports import Port

_FEW_WIRES = 16
_MOST_CHANGES = 50  # of one port's type, before its loop is taken never to settle


class Verdict(Protocol):
    """What an element makes of its input types. A `Binding` is one."""

    wanted: dict[str, PortType]
    outputs: dict[str, PortType]
    refusals: dict[str, str]
    undecided: bool  # whether its outputs have one element, unless an unknown input has more

    def admits(self, port: str, signal: PortType) -> bool:
        """Take in a change at one input, if the verdict then stands as it is."""

    def size_for(self, port: str) -> int | None:
        """The size that an input must have, if that is known."""

    def spreads(self, port: str) -> bool:
        """Whether an input may have one element instead."""


Judge: TypeAlias = Callable[[Mapping[str, PortType]], Verdict]


class Problem(NamedTuple):
    """A fault at an input, or in a whole block if the port has no name."""

    where: Port
    message: str


def misfit(source: Port, given: PortType, target: Port, wanted: PortType, remedy: str) -> Problem:
    have, want = describe(given), describe(wanted)
    takes = f", which takes {want}" * (want != have)
    return Problem(target, f"Cannot wire {source}, which is {have}, to {target}{takes}. {remedy}")


class TypeFlow:
    """The types that the wires so far imply. Each change costs only what it affects."""

    def __init__(self) -> None:
        self.types: dict[Port, PortType] = {}
        self.verdicts: dict[str, Verdict] = {}
        self.problems: dict[str, list[Problem]] = {}
        self._judges: dict[str, Judge] = {}
        self._sources: dict[str, dict[str, Port]] = defaultdict(dict)
        self._readers: dict[Port, list[Port]] = defaultdict(list)
        self._news: dict[str, list[str]] = defaultdict(list)  # inputs changed since the verdict
        self._guesses: dict[Port, Signal] = {}

    def add(self, name: str, judge: Judge) -> None:
        self._judges[name] = judge
        self.verdicts.pop(name, None)

    def wire(self, source: Port, target: Port) -> None:
        self._sources[target.block][target.name] = source
        self._readers[source].append(target)
        self._news[target.block].append(target.name)

    def spread(self, names: Iterable[str]) -> list[Problem]:
        """Judge these elements and all that they change. Returns the problems that are new."""
        queue = deque(dict.fromkeys(names))
        queued = set(queue)
        before: dict[str, list[Problem]] = {}
        changes: Counter[Port] = Counter()
        while queue:
            name = queue.popleft()
            queued.remove(name)
            before.setdefault(name, self.problems.get(name, []))
            for port, signal in self._judge(name).items():
                if self.types.get(port) == signal:
                    continue
                changes[port] += 1
                largest = 1 << 40 if changes[port] < 8 else 1 << 20  # before rules allocate it
                if changes[port] > _MOST_CHANGES or _size(signal) > largest:
                    message = f"{port} changes type each time round its loop. Fix its size there."
                    self.problems[name].append(Problem(Port(name, ""), message))
                    continue
                self.types[port] = signal
                waiting = [r for r in self._tell_readers(port) if r not in queued]
                queue.extend(waiting)
                queued.update(waiting)
        return [p for name, old in before.items() for p in self.problems[name] if p not in old]

    def settle(self) -> None:
        """Size the loops that nothing sizes from outside: by what a reader wants, or else as 1."""
        if any(self.problems.values()):
            return
        for ports in self._unknown_loops():
            self._size_loop(ports)
        if any(self.problems.values()):
            return
        for default in (None, Real(1)):
            for name in sorted(self._sources):
                for port, source in self._sources[name].items():
                    if self._known(source):
                        continue
                    size = self.verdicts[name].size_for(port)
                    guess = Real(size) if size else default
                    if guess is not None:
                        self._guesses[source] = guess
                        if self.spread(self._tell_readers(source)):
                            return

    def _unknown_loops(self) -> list[list[Port]]:
        """The outputs of unknown size, loop by loop from upstream, if any element is undecided.

        The order matters, because a size of 1 that went round a loop could not be taken back.
        """
        if not any(verdict.undecided for verdict in self.verdicts.values()):
            return []
        import networkx as nx

        graph = nx.DiGraph()
        for name, verdict in sorted(self.verdicts.items()):
            outputs = [p for n in verdict.outputs if not self._known(p := Port(name, n))]
            sources = [p for p in self._sources[name].values() if not self._known(p)]
            graph.add_nodes_from(outputs)
            graph.add_edges_from((source, output) for source in sources for output in outputs)
        loops = nx.condensation(graph)
        return [sorted(loops.nodes[i]["members"]) for i in nx.topological_sort(loops)]

    def _size_loop(self, ports: list[Port]) -> None:
        """By what a reader needs, else as 1 if that is spread in it, else as a reader prefers."""
        needed, preferred = [], []
        for port in (port for port in ports if not self._known(port)):
            for name, own in self._readers[port]:
                verdict = self.verdicts[name]
                if (size := verdict.size_for(own)) and verdict.spreads(own):
                    preferred.append((port, size))
                elif size and issubclass(Real, kind_of(verdict.wanted[own])):
                    needed.append((port, size))
        single = [(p, 1) for p in ports if p.block and self.verdicts[p.block].undecided]
        for port, size in [*needed, *single, *preferred]:
            if not self._known(port):
                self._guesses[port] = Real(size)
                self.spread(self._tell_readers(port))

    def _tell_readers(self, source: Port) -> list[str]:
        for name, port in self._readers[source]:
            self._news[name].append(port)
        return list(dict.fromkeys(reader.block for reader in self._readers[source]))

    def _known(self, port: Port) -> bool:
        return isinstance(self.types.get(port), Signal) or port in self._guesses

    def _given(self, source: Port) -> PortType:
        known = self.types.get(source, Signal)
        return known if isinstance(known, Signal) else self._guesses.get(source, known)

    def _judge(self, name: str) -> dict[Port, PortType]:
        sources, news = self._sources[name], dict.fromkeys(self._news.pop(name, ()))
        # Judging a block anew for each of its many inputs would take quadratic time.
        standing = name in self.verdicts and not self.problems[name] and len(sources) > _FEW_WIRES
        if standing and all(self.verdicts[name].admits(p, self._given(sources[p])) for p in news):
            return {}
        given = {port: self._given(source) for port, source in sources.items()}
        try:
            verdict = self.verdicts[name] = self._judges[name](given)
        except Exception as error:  # from a block's own rules, which may be a user's
            message = f"Block {name!r} cannot run: {error}"
            self.problems[name] = [Problem(Port(name, ""), message)]
            return {}
        owner = name.partition(".")[0]  # a subsystem's inputs are judged as "subsystem.input"
        self.problems[name] = [
            misfit(sources[port], given[port], Port(owner, port), verdict.wanted[port], remedy)
            for port, remedy in verdict.refusals.items()
        ]
        outputs = {Port(name, port): signal for port, signal in verdict.outputs.items()}
        if verdict.refusals:  # withdrawing a type could hide the fault, if it came round a loop
            return {port: signal for port, signal in outputs.items() if port not in self.types}
        return outputs


def _size(signal: PortType) -> int:
    return signal.size if isinstance(signal, Signal) else 0
