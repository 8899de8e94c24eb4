"""The linear part of a diagram, as one state-space model."""

import itertools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from gridloop.blocks.declaring.outline import same_equations
from gridloop.blocks.declaring.traits import is_continuous
from gridloop.checks import Array
from gridloop.diagrams import Diagram
from gridloop.diagrams.diagram import Address, flatten
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.ports import Port
from gridloop.diagrams.timing import acts_continuously, inside_steps, schedule, solves
from gridloop.experiments.linearising.forms import FORMS, Form
from gridloop.models import sampling


class System(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array
    dt: float


def to_state_space(
    d: Diagram, inputs: Iterable[Address] | None = None, outputs: Iterable[Address] | None = None
) -> System:
    """(A, B, C, D, dt) from `inputs` to `outputs`, for `control.ss(*to_state_space(d))`.

    Both are by default the diagram's own. Naming a block's input cuts the wire to it, which opens
    a loop; naming an output cuts all the wires from it. Noise and sources count as 0, and a
    `KalmanFilter` has its steady gain. Blocks that no output depends on are left out, and all the
    others must be linear.

    If all of them act continuously, so does the result, and its dt is 0. Any other loop with
    continuous blocks is sampled exactly, with its inputs held over each step.
    """
    netlist = flatten(d)
    own = [port for port in netlist.outputs() if not port.block]
    read = [netlist.find(port) for port in (own if outputs is None else _listed(outputs))]
    if not read:
        raise ValueError("Name the ports to read, such as outputs=['plant.x'].")
    driven = [_cut(netlist, port) for port in _listed(netlist.inputs if inputs is None else inputs)]
    forms = {path: _form(netlist, path) for path in _upstream(netlist, read)}
    linear = {path: form for path, form in forms.items() if form}
    moving = [path for path in linear if is_continuous(netlist.nodes[path].block)]
    sampled = [path for path in linear if not (moving and acts_continuously(netlist, path))]
    rates = {netlist.nodes[path].every for path in sampled}
    if len(rates) > 1:
        raise ValueError("The blocks run at different rates, so they form no single model.")
    dt = 0.0 if moving and not sampled else netlist.dt * max(rates, default=1)

    # Each signal is a matrix that acts on [states; inputs; the continuous states within a step].
    sizes = [len(form[0]) for form in linear.values()], [_size(netlist, port) for port in driven]
    within = [len(linear[path][0]) for path in moving]
    n, known = sum(sizes[0]), sum(map(sum, sizes))
    basis = np.eye(known + sum(within))
    rows = iter(np.split(basis, np.cumsum([*sizes[0], *sizes[1], *within])))
    states, given = {path: next(rows) for path in linear}, {port: next(rows) for port in driven}
    later = {path: next(rows) for path in moving}
    signals = _Signals(netlist, len(basis), given).evaluate(linear, states)
    following = {path: signals.change(path, form, states[path]) for path, form in linear.items()}
    if dt and moving:
        between_steps = inside_steps(netlist, schedule(netlist))
        inside = {p: linear[p] for p in between_steps if p in linear and p not in sampled}
        between = _Signals(netlist, len(basis), signals.values).evaluate(inside, states | later)
        rate = np.vstack([between.change(path, linear[path], later[path]) for path in moving])
        A, B, _ = (
            sampling.RULES["zoh"](rate[:, known:], rate[:, :known], np.zeros((len(rate),) * 2), dt)
            if len(rate)
            else (np.zeros((0, 0)), rate[:, :known], None)
        )
        moved = A @ np.vstack([states[path] for path in moving]) + B @ basis[:known]
        following.update(zip(moving, np.split(moved, np.cumsum(within)), strict=False))
    top, bottom = np.vstack([basis[:0], *following.values()]), signals.of(read)
    return System(top[:, :n], top[:, n:known], bottom[:, :n], bottom[:, n:known], dt)


class _Signals:
    """The value at each port, as a matrix of so many columns. An unknown port is 0."""

    def __init__(self, netlist: Netlist, width: int, given: dict[Port, Array]) -> None:
        self.netlist, self.width, self.values = netlist, width, dict(given)

    def of(self, ports: Iterable[Port]) -> Array:
        known = [(self.values.get(port), _size(self.netlist, port)) for port in ports]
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
        sizes = [_size(self.netlist, port) for port in loose]
        self.width, wider = width + sum(sizes), [(0, 0), (0, sum(sizes))]
        self.values = {port: np.pad(value, wider) for port, value in self.values.items()}
        unknowns = np.split(np.eye(sum(sizes), self.width, width), np.cumsum(sizes))
        self.values.update(zip(loose, unknowns, strict=False))
        for path, (_, _, C, D) in forms.items():
            rows = C @ np.pad(states[path], wider) + D @ self.of(nodes[path].sources.values())
            for port in (Port(path, name) for name in self.netlist.bindings[path].ports.outputs):
                if len(rows) and port not in loose:
                    self.values[port], rows = np.split(rows, [_size(self.netlist, port)])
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


def _listed(ports: Any) -> list[Any]:
    return [ports] if isinstance(ports, str | Port) else list(ports)


def _size(netlist: Netlist, port: Port) -> int:
    return int(getattr(netlist.types[port], "size", 0))


def _cut(netlist: Netlist, address: Address) -> Port:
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


def _upstream(netlist: Netlist, read: list[Port]) -> list[str]:
    """The blocks that these ports depend on, in the order of their feedthrough."""
    found: set[str] = set()
    ports = list(read)
    while ports:
        path, name = port = ports.pop()
        if path and name in ("P", "rejected", "alarm") and _rule(netlist.nodes[path].block):
            raise ValueError(f"{port} is not a linear signal.")
        if path and path not in found:
            found.add(path)
            ports += netlist.nodes[path].sources.values()
    return [path for path in itertools.chain(*schedule(netlist)) if path in found]


def _rule(block: Any) -> Callable[[Any], Form] | None:
    kinds = (kind for kind in type(block).__mro__ if kind in FORMS)
    return next((FORMS[kind] for kind in kinds if same_equations(type(block), kind)), None)


def _form(netlist: Netlist, path: str) -> Form | None:
    """None for a source."""
    binding = netlist.bindings[path]
    kind = type(binding.block)
    try:
        if rule := _rule(binding.block):
            return rule(binding.block)
        if binding.ports.inputs:
            raise ValueError(f"it is a {kind.__name__}")
    except ValueError as error:
        raise ValueError(
            f"Block {path!r} is not known to be linear: {error}. Take it out with "
            f"d.without({path!r}), replace it, or name its output in inputs=[...]."
        ) from None
    return None
