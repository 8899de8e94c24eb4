"""The linear part of a diagram, as one state-space model."""

from collections.abc import Iterable
from typing import NamedTuple

from gridloop.checks import Array
from gridloop.diagrams import Diagram
from gridloop.diagrams.diagram import Address, flatten
from gridloop.diagrams.netlist import Netlist
from gridloop.experiments.linearising.assembly import Local, assemble, ends, upstream
from gridloop.experiments.linearising.forms import FORMS, obstacle, rule_for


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
    others must be linear. `linearise` takes the rest.

    If all of them act continuously, so does the result, and its dt is 0. Any other loop with
    continuous blocks is sampled exactly, with its inputs held over each step.
    """
    netlist = flatten(d)
    driven, read = (list(ports.values()) for ports in ends(netlist, inputs, outputs))
    if not read:
        raise ValueError("Name the ports to read, such as outputs=['plant.x'].")
    paths = upstream(netlist, read)
    for port in read + [port for path in paths for port in netlist.nodes[path].sources.values()]:
        counts = port.block and port.name in ("P", "rejected", "alarm")
        if counts and rule_for(netlist.nodes[port.block].block, FORMS):
            raise ValueError(f"{port} is not a linear signal.")
    blocks = {path: local for path in paths if (local := _local(netlist, path))}
    system = assemble(netlist, blocks, driven, read)
    return System(system.A, system.B, system.C, system.D, system.dt)


def _local(netlist: Netlist, path: str) -> Local | None:
    """None for a source."""
    binding = netlist.bindings[path]
    rule = rule_for(binding.block, FORMS)
    if not (rule or binding.ports.inputs):
        return None
    try:
        if reason := obstacle(binding.block):
            raise ValueError(reason)
        return Local.of(binding.block, rule(binding.block))
    except ValueError as error:
        raise ValueError(
            f"Block {path!r} is not known to be linear: {error}. Use linearise, which takes each "
            "block's slope at an operating point, or name the block's output in inputs=[...]."
        ) from None
