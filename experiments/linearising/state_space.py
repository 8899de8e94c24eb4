"""The linear part of a diagram, as one state-space model."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from gridloop.checks import Array
from gridloop.diagrams import Diagram
from gridloop.diagrams.diagram import Address, flatten
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.ports import Port
from gridloop.experiments.linearising.forms import FORMS, Form
from gridloop.solver.planning.schedule import schedule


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
    """
    netlist = flatten(d)
    own = [port for port in netlist.outputs() if not port.block]
    read = [netlist.find(port) for port in (own if outputs is None else _listed(outputs))]
    if not read:
        raise ValueError("Name the ports to read, such as outputs=['plant.x'].")
    driven = [_cut(netlist, port) for port in _listed(netlist.inputs if inputs is None else inputs)]
    forms = {path: _form(netlist, path) for path in _upstream(netlist, read)}
    rates = {netlist.nodes[path].every for path, form in forms.items() if form}
    if len(rates) > 1:
        raise ValueError("The blocks run at different rates, so they form no single model.")

    # Each signal and each next state is a matrix that acts on [states; inputs].
    ends = np.cumsum([0, *(len(form[0]) if form else 0 for form in forms.values())])
    n, sizes = ends[-1], [_size(netlist, port) for port in driven]
    basis = np.eye(n + sum(sizes))
    states = dict(zip(forms, np.split(basis[:n], ends[1:-1]), strict=False))
    signals = dict(zip(driven, np.split(basis[n:], np.cumsum(sizes)[:-1]), strict=False))

    def value(port: Port) -> Array:
        return signals.get(port, np.zeros((_size(netlist, port), len(basis))))

    def given(path: str) -> Array:
        return np.vstack([basis[:0], *map(value, netlist.nodes[path].sources.values())])

    for path, (_, _, C, D) in ((path, form) for path, form in forms.items() if form):
        rows = C @ states[path] + D @ given(path)
        for port in (Port(path, name) for name in netlist.bindings[path].ports.outputs):
            if len(rows):
                signals[port], rows = np.split(rows, [_size(netlist, port)])
    following = [f[0] @ states[path] + f[1] @ given(path) for path, f in forms.items() if f]
    top, bottom = np.vstack([basis[:0], *following]), np.vstack(list(map(value, read)))
    dt = netlist.dt * max(rates, default=1)
    return System(top[:, :n], top[:, n:], bottom[:, :n], bottom[:, n:], dt)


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
        if path and name in ("P", "rejected", "alarm") and type(netlist.nodes[path].block) in FORMS:
            raise ValueError(f"{port} is not a linear signal.")
        if path and path not in found:
            found.add(path)
            ports += netlist.nodes[path].sources.values()
    return [path for path in schedule(netlist) if path in found]


def _form(netlist: Netlist, path: str) -> Form | None:
    """None for a source."""
    binding = netlist.bindings[path]
    kind = type(binding.block)
    try:
        if kind in FORMS:
            return FORMS[kind](binding.block)
        if binding.ports.inputs:
            raise ValueError(f"it is a {kind.__name__}")
    except ValueError as error:
        raise ValueError(
            f"Block {path!r} is not known to be linear: {error}. Take it out with "
            f"d.without({path!r}), replace it, or name its output in inputs=[...]."
        ) from None
    return None
