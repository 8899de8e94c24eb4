"""A diagram made ready to run: its order, its memory layout and its calls."""

import functools
import warnings
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from gridloop import checks
from gridloop.blocks import Block
from gridloop.blocks.declaring.block import declared, is_continuous, is_library
from gridloop.blocks.declaring.declarations import Derivative, Noise, Output
from gridloop.diagrams import WiringError
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.pause import without_collections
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
from gridloop.solver.planning.iterations import INTEGRATOR, Iterations
from gridloop.solver.planning.lateness import late_readings
from gridloop.solver.planning.layout import Layout, preparing
from gridloop.solver.planning.rounding import noise_ceilings
from gridloop.solver.planning.sequence import Sequence
from gridloop.solver.planning.streams import Draws


class Call(NamedTuple):
    row: int  # in the table of operations
    path: str
    phase: str
    kernel: Kernel


class Program:
    """Nothing in it changes during a run, so any number of machines can share one."""

    @without_collections()
    def __init__(self, netlist: Netlist, lanes: Collection[str] = ()) -> None:
        self.iterations = iterations = Iterations(netlist)
        held, self.cautions = held_readings(netlist)
        self.cautions += late_readings(netlist)
        self.netlist = netlist = netlist.extended(iterations.blocks)
        self.order = [*iterations.order, *iterations.blocks]
        self.layout = Layout(netlist, self.order, held, lanes)
        self.ceilings = noise_ceilings(self.layout)
        self.streams = {  # by block, and by place in the block
            (path, index): self.layout.streams[path, noise.name]
            for path in self.order
            for index, noise in enumerate(declared(netlist.nodes[path].block, Noise))
            if (path, noise.name) in self.layout.streams
        }
        self._finite = [
            path
            for path, node in netlist.nodes.items()
            if type(node.block)._check_steps is not Block._check_steps
        ]
        sequence = Sequence(self.layout, iterations, held)
        self.first_update = sequence.first_update
        self.operations = table([(*row.numbers, *[0] * 9)[:9] for row in sequence.operations], 9)
        self.owners = [row.path for row in sequence.operations]
        self._codes: dict[Any, Code] = {}
        self.calls: list[Call] = []
        for row, (path, _, phase, noise) in enumerate(sequence.operations):
            if phase:
                with preparing(path):
                    kernel = self._drawing(path, noise) if noise else self._kernel(path, phase)
                self.calls.append(Call(row, path, phase, kernel))
        self._require_written("output", Output)
        self._require_written("derivative", Derivative)

    @property
    def is_random(self) -> bool:
        """Whether one run can differ from another, as far as the blocks tell."""
        noisy = {path for path, _ in self.streams}
        return any(call.kernel.code.reach.random for call in self.calls) or not all(
            self.netlist.bindings[path].block._is_certain() for path in noisy
        )

    def idle_blocks(self, steps: int) -> list[str]:
        """Warnings of blocks that were meant to act, and never will in so many steps."""
        found = (
            (path, binding.block._idle(-(-steps // self.netlist.nodes[path].every)))
            for path, binding in self.netlist.bindings.items()
        )
        return [f"Block {path!r} {reason}" for path, reason in found if reason]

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

    def _require_written(self, phase: str, kind: type[Output | Derivative]) -> None:
        kernels = {call.path: call.kernel for call in self.calls if call.phase == phase}
        for path, node in self.netlist.nodes.items():
            values = kernels[path].values if path in kernels else {}
            # Code that cannot be followed, such as a property, may write to anything.
            hidden = any(isinstance(value, Unusable) for value in values.values())
            names = [
                d.name for d in declared(node.block, kind) if self.layout.slots[path][d.name].size
            ]
            if (
                names
                and not hidden
                and path not in self.layout.joined
                and values.keys().isdisjoint(names)
            ):
                raise ValueError(
                    f"Block {path!r} never writes its {phase}. Its method `{phase}` must fill it "
                    f"in place, not return it: self.{names[0]}[:] = ..."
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
        if path in self.iterations.inside or is_continuous(block):
            running = self.layout.slots[INTEGRATOR]["clock"]
            step = running.step if path in self.layout.lanes else 1
            for i, name in enumerate(("t", "stage")):
                clock[name] = Slot(
                    running.offset + i * running.step, (), step=step, lane=running.lane or 1
                )
        slots = {n: s for n, s in clock.items() if n not in attributes and not hasattr(owner, n)}
        for name, slot in self.layout.slots[path].items():
            writes = isinstance(
                block._declared[name], Derivative if phase == "derivative" else Output
            )
            writes &= phase != "update"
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

    def _drawing(self, path: str, name: str) -> Kernel:
        out, noise = (
            self.layout.slots[path][name],
            getattr(type(self.netlist.nodes[path].block), name),
        )
        values = {
            "out": out._replace(shape=(out.size,), writable=True),
            "state": self.layout.streams[path, name],
        }
        return Kernel(_fixed_code(Draws, noise.distribution), values, Draws(), {})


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
