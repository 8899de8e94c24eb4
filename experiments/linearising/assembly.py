"""From each block's linear form to that of the diagram."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gridloop.blocks.declaring.traits import is_continuous
from gridloop.checks import Array
from gridloop.diagrams.diagram import Address
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.ports import Port
from gridloop.diagrams.timing import acts_continuously, schedule, solves
from gridloop.experiments.linearising.delayed import Delayed
from gridloop.experiments.linearising.forms import Form
from gridloop.experiments.linearising.lifting import lift


class Local(NamedTuple):
    """One block. The rows of [A B] are rates for its first `flowing` states, then next values."""

    form: Form
    states: list[str]
    flowing: int

    @classmethod
    def of(cls, block: Any, form: Form, states: list[str] | None = None) -> "Local":
        size = len(form[0])
        return cls(form, states or numbered("x", size), size * is_continuous(block))


class Wire(NamedTuple):
    """The signal at `port` is that at `source`, so many seconds later."""

    port: Port
    source: Port
    seconds: float


def numbered(name: str, size: int) -> list[str]:
    return [name] if size == 1 else [f"{name}[{i}]" for i in range(size)]


def ends(
    netlist: Netlist, inputs: Iterable[Address] | None, outputs: Iterable[Address] | None
) -> tuple[dict[str, Port], dict[str, Port]]:
    """The ports to drive and to read, by their addresses. It cuts the netlist at the former."""
    own = [port for port in netlist.outputs() if not port.block]
    read = [(port, netlist.find(port)) for port in (own if outputs is None else listed(outputs))]
    driven = [(p, cut(netlist, p)) for p in listed(netlist.inputs if inputs is None else inputs)]
    return _by_address(driven), _by_address(read)


def cut(netlist: Netlist, address: Address) -> Port:
    """Make the readers of a port read a new input instead, and return that."""
    source, new = netlist.find(address), Port("", f".{address}")
    path, _, name = str(address).partition(".")
    one = path in netlist.nodes and name in netlist.nodes[path].sources
    if not one and name and Port(path, name) not in netlist.outputs():
        raise ValueError(f"{address} is an input of a subsystem. Name the input of a block in it.")
    netlist.types[new] = netlist.types[source]
    for reader, node in netlist.nodes.items():
        for port, feed in node.sources.items():
            if (reader, port) == (path, name) if one else feed == source:
                node.sources[port] = new
    return new


def upstream(netlist: Netlist, read: Iterable[Port]) -> list[str]:
    """The blocks that these ports depend on, in the order of their feedthrough."""
    found: set[str] = set()
    ports = list(read)
    while ports:
        if (path := ports.pop().block) and path not in found:
            found.add(path)
            ports += netlist.nodes[path].sources.values()
    return [path for path in itertools.chain(*schedule(netlist)) if path in found]


def pace(netlist: Netlist, paths: Iterable[str]) -> tuple[list[str], int]:
    """The blocks that act between the steps, and the diagram's steps in one of the others'."""
    paths = list(paths)
    moves = any(is_continuous(netlist.nodes[path].block) for path in paths)
    inside = [path for path in paths if moves and acts_continuously(netlist, path)]
    rates = {netlist.nodes[path].every: path for path in paths if path not in inside}
    if len(rates) > 1:
        each = ", ".join(f"{p!r} every {n * netlist.dt:g} s" for n, p in sorted(rates.items()))
        raise ValueError(
            f"The blocks run at different rates, so they form no single model: {each}. "
            "Give them one period."
        )
    return inside, max(rates, default=int(not moves))


def assemble(
    netlist: Netlist,
    blocks: Mapping[str, Local | float],
    driven: Iterable[Port],
    read: Iterable[Port],
    opened: Wire | None = None,
    late: Wire | None = None,
) -> Delayed:
    """A number in `blocks` is a delay, as is a `late` wire.

    An `opened` wire gives the only inputs and outputs. Unlike a driven port it is not held over
    the step, so closing it gives back the diagram.
    """
    inside, every = pace(netlist, blocks)
    linear = {path: local for path, local in blocks.items() if isinstance(local, Local)}
    wires = [wire for wire in (opened, late) if wire]
    wires += [
        Wire(Port(path, "y"), netlist.nodes[path].sources["u"], seconds)
        for path, seconds in blocks.items()
        if not isinstance(seconds, Local)
    ]
    each = [wire for wire in wires for _ in range(size_of(netlist, wire.port))]
    ports, dt = [*driven, *(wire.port for wire in wires)], every * netlist.dt

    # Each signal is a matrix that acts on [states; inputs; wires; states and wires within a step].
    sizes = [len(local.states) for local in linear.values()]
    n, sizes = sum(sizes), sizes + [size_of(netlist, port) for port in ports]
    known, sizes = sum(sizes), sizes + [local.flowing for local in linear.values()]
    sizes += [size_of(netlist, wire.port) for wire in wires]
    basis = np.eye(sum(sizes))
    rows = iter(np.split(basis, np.cumsum(sizes)))
    states, given = {path: next(rows) for path in linear}, {port: next(rows) for port in ports}
    forms = {path: local.form for path, local in linear.items()}
    signals = _Signals(netlist, len(basis), given).evaluate(forms, states)
    following = [signals.change(path, forms[path], states[path]) for path in linear]
    top, bottom = np.vstack([basis[:0], *following])[:, :known], signals.of(read)[:, :known]
    sources = signals.of(wire.source for wire in wires)[:, :known]
    lags, instants = np.array([wire.seconds for wire in each]), np.zeros(len(each))
    if dt and any(is_continuous(netlist.nodes[path].block) for path in blocks):
        later = {
            path: np.vstack([next(rows), after[local.flowing :]])
            for (path, local), after in zip(linear.items(), following, strict=True)
        }
        courses = {wire.port: next(rows) for wire in wires}
        # A delay with a period of its own holds its output.
        courses = {p: v for p, v in courses.items() if not p.block or p.block in inside}
        between = _Signals(netlist, len(basis), signals.values | courses)
        between.evaluate({path: forms[path] for path in inside if path in forms}, later)
        flows = np.array(
            [i < v.flowing for v in linear.values() for i in range(len(v.states))], bool
        )
        rates = np.vstack([basis[:0], *(between.change(p, forms[p], later[p]) for p in linear)])
        within = between.of(wire.source for wire in wires)
        step = lift(rates[flows], within, basis[:n, :known][flows], sources, lags, dt)
        top, bottom = (np.pad(v, [(0, 0), (0, len(step.wires) - len(each))]) for v in (top, bottom))
        top[flows], sources, instants = step.moved, step.sources, step.instants
        lags, each = step.steps * dt, [each[i] for i in step.wires]

    # The opened wire's channels come first, and those that nothing reads are left out.
    first = top.shape[1] - len(each)
    used = np.vstack([top, bottom, sources])[:, first:].any(axis=0)
    own = np.array([wire is opened for wire in each], bool)
    cuts, rest = np.flatnonzero(own & used), np.flatnonzero(~own & used)
    columns = np.concatenate([np.arange(first), first + cuts, first + rest])
    top, bottom = top[:, columns], np.vstack([bottom, sources[cuts], sources[rest]])[:, columns]
    names = [f"{path}.{name}" for path, local in linear.items() for name in local.states]
    owners = [each[i].port.block for i in rest]
    A, B, C, D = top[:, :n], top[:, n:], bottom[:, :n], bottom[:, n:]
    return Delayed(A, B, C, D, dt, names, lags[rest], owners, instants[cuts])


class _Signals:
    """The value at each port, as a matrix of so many columns. An unknown port is 0."""

    def __init__(self, netlist: Netlist, width: int, given: dict[Port, Array]) -> None:
        self.netlist, self.width, self.values = netlist, width, dict(given)

    def of(self, ports: Iterable[Port]) -> Array:
        known = [(self.values.get(port), size_of(self.netlist, port)) for port in ports]
        rows = (np.zeros((size, self.width)) if value is None else value for value, size in known)
        return np.vstack([np.zeros((0, self.width)), *rows])

    def change(self, path: str, form: Form, state: Array) -> Array:
        """A x + B u"""
        return np.asarray(
            form[0] @ state + form[1] @ self.of(self.netlist.nodes[path].sources.values())
        )

    def evaluate(self, forms: dict[str, Form], states: dict[str, Array]) -> "_Signals":
        """A loop's unknowns count as further inputs at first, and are then solved for."""
        nodes, width = self.netlist.nodes, self.width
        loose = [Port(path, "y") for path in forms if solves(nodes[path].block)]
        sizes = [size_of(self.netlist, port) for port in loose]
        self.width, wider = width + sum(sizes), [(0, 0), (0, sum(sizes))]
        self.values = {port: np.pad(value, wider) for port, value in self.values.items()}
        unknowns = np.split(np.eye(sum(sizes), self.width, width), np.cumsum(sizes))
        self.values.update(zip(loose, unknowns, strict=False))
        for path, (_, _, C, D) in forms.items():
            rows = C @ np.pad(states[path], wider) + D @ self.of(nodes[path].sources.values())
            for port in (Port(path, name) for name in self.netlist.bindings[path].ports.outputs):
                if len(rows) and port not in loose:
                    self.values[port], rows = np.split(rows, [size_of(self.netlist, port)])
        loop = self.of(nodes[port.block].sources["u"] for port in loose)
        gap = np.eye(len(loop)) - loop[:, width:]
        if np.linalg.matrix_rank(gap) < len(gap):
            raise ValueError(
                f"The loop of {loose[0].block!r} has a gain of 1, so no single solution."
            )
        solved = np.linalg.solve(gap, loop[:, :width])
        self.values = {p: v[:, :width] + v[:, width:] @ solved for p, v in self.values.items()}
        self.width = width
        return self


def size_of(netlist: Netlist, port: Port) -> int:
    return int(getattr(netlist.types[port], "size", 0))


def listed(ports: Any) -> list[Any]:
    return [ports] if isinstance(ports, str | Port) else list(ports)


def _by_address(pairs: list[tuple[Any, Port]]) -> dict[str, Port]:
    """An address that is named again gets a prime."""
    found: dict[str, Port] = {}
    for address, port in pairs:
        name = str(address)
        while name in found:
            name += "'"
        found[name] = port
    return found
