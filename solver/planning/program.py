"""A diagram made ready to run: its order, its memory layout and its calls."""

import functools
import warnings
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from gridloop import checks
from gridloop.blocks import Block
from gridloop.blocks.block import is_library
from gridloop.blocks.declarations import Noise, Output
from gridloop.diagrams import WiringError
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.pause import without_collections
from gridloop.diagrams.ports import Port
from gridloop.solver.compiling.kernel import (
    Code,
    Kernel,
    Method,
    Slot,
    Unusable,
    code_of,
    constant,
    is_function,
)
from gridloop.solver.planning.freshness import held_readings
from gridloop.solver.planning.layout import Layout, preparing
from gridloop.solver.planning.rounding import noise_ceilings
from gridloop.solver.planning.schedule import schedule
from gridloop.solver.planning.streams import Draws

# In place of a kernel's entry: an operation that moves words, or loses those that are only held.
COPY, EXPIRE = -1, -2
_NEVER_AGAIN = 1 << 62


class Call(NamedTuple):
    row: int  # in the table of operations
    path: str
    phase: str
    kernel: Kernel


class Program:
    """Nothing in it changes during a run, so any number of machines can share one."""

    @without_collections()
    def __init__(self, netlist: Netlist, lanes: Collection[str] = ()) -> None:
        self.netlist = netlist
        self.order = schedule(netlist)
        self.held, self.cautions = held_readings(netlist)
        self.layout = Layout(netlist, self.order, self.held, lanes)
        self.ceilings = noise_ceilings(self.layout)
        self.calls: list[Call] = []
        self._operations: list[tuple[int, ...]] = []
        self.owners: list[str] = []  # the block that each operation serves
        self._codes: dict[Any, Code] = {}
        self._finite = [
            path
            for path, node in netlist.nodes.items()
            if type(node.block)._check_steps is not Block._check_steps
        ]
        self.streams: dict[tuple[str, int], Slot] = {}  # by block, and by place in the block
        self._add_noises()
        self._add_phase("output")
        self._require_outputs_written()
        self.first_update = len(self._operations)
        self._add_phase("update")
        self.operations = table(self._operations, 9)

    def require_closed(self) -> None:
        if self.netlist.inputs:
            raise WiringError(
                f"The diagram's input {next(iter(self.netlist.inputs))!r} is not wired. Add the "
                "diagram to another that drives it, or feed it by hand with a Simulation."
            )

    def require_steps(self, steps: int) -> None:
        for path in self._finite:
            with preparing(path):
                own_steps = -(-steps // self.netlist.nodes[path].every)
                self.netlist.bindings[path].block._check_steps(own_steps)

    def _add(self, path: str, *operation: int) -> None:
        self._operations.append(operation + (0,) * (9 - len(operation)))
        self.owners.append(path)

    def _add_call(self, path: str, phase: str, every: int, kernel: Kernel) -> None:
        self.calls.append(Call(len(self._operations), path, phase, kernel))
        self._add(path, every)

    def _add_phase(self, phase: str) -> None:
        layout = self.layout
        for path in self.order:
            node, binding = self.netlist.nodes[path], self.netlist.bindings[path]
            for port, source in node.sources.items():
                copy = layout.gathers.get(Port(path, port))
                if copy and binding.feeds_through(port) == (phase == "output"):
                    origin = layout.signals[source].place
                    self._add(path, node.every, COPY, copy.size, *copy.place, *origin)
                    for first, size, every in self.held.get(Port(path, port), ()):
                        part = copy._replace(offset=copy.offset + first * copy.step)
                        self._add(path, node.every, EXPIRE, size, *part.place, every)
            if getattr(type(node.block), phase) is not getattr(Block, phase):
                with preparing(path):
                    self._add_call(path, phase, node.every, self._kernel(path, phase))

    def _require_outputs_written(self) -> None:
        kernels = {call.path: call.kernel for call in self.calls if call.phase == "output"}
        for path, binding in self.netlist.bindings.items():
            values = kernels[path].values if path in kernels else {}
            # Code that cannot be followed, such as a property, may write to anything.
            hidden = any(isinstance(value, Unusable) for value in values.values())
            names = [port.name for port in binding.ports.outputs.values()]
            if names and not hidden and values.keys().isdisjoint(names):
                raise ValueError(
                    f"Block {path!r} never writes its output. Its method `output` must fill it in "
                    f"place, not return it: self.{names[0]}[:] = ..."
                )

    def _kernel(self, path: str, phase: str) -> Kernel:
        block = self.netlist.bindings[path].block
        owner: Any = type(block)
        attributes = vars(block)
        functions = {n: attributes[n] for n in block._checks if is_function(attributes[n])}
        key = owner, phase, tuple(functions.items())
        if key not in self._codes:
            plain = is_library(block) and not functions
            self._codes[key] = (
                _fixed_code(owner, phase) if plain else code_of(owner, phase, functions)
            )
            _check_randomness(path, self._codes[key])
        code = self._codes[key]
        offset = self.layout.clocks[self.netlist.nodes[path].every]
        clock = {"step": Slot(offset, (), np.int64), "t": Slot(offset + 1, ())}
        slots = {n: s for n, s in clock.items() if n not in attributes and not hasattr(owner, n)}
        for name, slot in self.layout.slots[path].items():
            writes = phase == "output" and isinstance(block._declared[name], Output)
            slots[name] = slot._replace(writable=True) if writes else slot
        values: dict[str, Any] = {}
        for name in code.names:
            if name in slots:
                values[name] = slots.pop(name)
            elif name in code.inherited:
                values[name] = Method(code.inherited[name])
            elif name in attributes or hasattr(owner, name):
                values[name] = constant(block, name)
        return Kernel(code, values, block, slots)

    def _add_noises(self) -> None:
        for path in self.order:
            node = self.netlist.nodes[path]
            noises = [d for d in node.block._declared.values() if isinstance(d, Noise)]
            for index, noise in enumerate(noises):
                if state := self.layout.streams.get((path, noise.name)):
                    self.streams[path, index] = state
                    out = self.layout.slots[path][noise.name]
                    values = {"out": out._replace(shape=(out.size,), writable=True), "state": state}
                    kernel = Kernel(_fixed_code(Draws, noise.distribution), values, Draws(), {})
                    self._add_call(
                        path, "noise", _NEVER_AGAIN if noise.once else node.every, kernel
                    )


@functools.cache
def _fixed_code(owner: type, method: str) -> Code:
    """Unlike users' code, the library's cannot change from one run to the next."""
    return code_of(owner, method, {})


def _check_randomness(path: str, code: Code) -> None:
    if code.reach.random:
        warnings.warn(
            f"Block {path!r} draws its own random numbers, so the seed does not fix its runs and "
            "variants are not paired. Declare `w = Noise()`, and use self.w.",
            stacklevel=2,
        )


def table(rows: Any, columns: int) -> checks.Array:
    return checks.frozen(np.reshape(np.array(rows, np.int64), (-1, columns)), np.int64)
