"""What a checkpoint holds, and how one from an older version is brought up to date."""

from typing import Any

import numpy as np

from gridloop.blocks.declaring import Noise, Scratch, State
from gridloop.blocks.declaring.outline import fact, outline
from gridloop.checks import Array
from gridloop.diagrams.description import Description, changes, describe, same
from gridloop.diagrams.netlist import Netlist
from gridloop.solver.planning.iterations import INTEGRATOR
from gridloop.solver.planning.program import Program


def state_of(program: Program, memory: Array) -> dict[str, Array]:
    """Views of all that the next step depends on, by names that no change of layout moves."""
    layout = program.layout
    slots = {str(port): slot for port, slot in layout.signals.items()}
    for path, node in layout.netlist.nodes.items():
        for name, found in outline(node.block).declarations.items():
            if isinstance(found, State | Noise) and not isinstance(found, Scratch):
                slots[f"{path}.{name}"] = layout.slots[path][name]
    slots |= {f"{path}.stream.{index}": slot for (path, index), slot in program.streams.items()}
    return {name: slot._replace(writable=True).view(memory) for name, slot in slots.items()}


def differences(saved: Description, netlist: Netlist) -> dict[str, str]:
    """A parameter that the file lacks is one that the block has gained, unless it is `newer`.

    Such a parameter is left out of a file at its default, so another value is a difference.
    """
    now = describe(netlist)
    for path in saved.keys() & now.keys():
        known = {*saved[path]["parameters"], *(fact(netlist.nodes[path].block, "newer") or ())}
        gained = outline(netlist.nodes[path].block).parameters.keys() - known
        now[path]["parameters"] = {
            n: v for n, v in now[path]["parameters"].items() if n not in gained
        }
    rewired = {path: "rewired" for path, block in saved.items() if not same(block, now.get(path))}
    return changes(saved, now) or rewired


def upgrade(values: dict[str, Any], netlist: Netlist, t: float) -> None:
    """Let each block change its own arrays. One that has moved into a part is found by its name."""
    values.pop(f"{INTEGRATOR}.peak", None)  # version 0.2 had one integrator for the whole diagram
    if (h := values.pop(f"{INTEGRATOR}.h", None)) is not None:
        values.update({f"{path}.h": h for path in netlist.nodes if path.startswith(INTEGRATOR)})
    by_block: dict[str, dict[str, Any]] = {path: {} for path in netlist.bindings}
    for key in list(values):
        # The solver's own blocks have a dot in their paths.
        for path in key.rpartition(".")[0], key.partition(".")[0]:
            if path in by_block and "." in key and key in values:
                by_block[path][key.removeprefix(f"{path}.")] = np.array(values.pop(key))
    for path, own in by_block.items():
        block = netlist.bindings[path].block
        for change in fact(block, "upgrade") or ():
            try:
                change(block, own, t)
            except Exception as error:
                raise ValueError(
                    f"The upgrade of block {path!r} failed: {error!r}. It runs on every load, so "
                    "it must leave a checkpoint alone that is up to date."
                ) from error
        for name in (names := outline(block).declarations):
            if (old := name.rpartition(".")[2]) not in names and old in own:
                own[name] = own.pop(old)
        values.update({f"{path}.{name}": value for name, value in own.items()})
