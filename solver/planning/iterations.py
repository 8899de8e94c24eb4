"""The blocks that the solver adds to a diagram with continuous states or loops to solve."""

import math
from typing import NamedTuple

import numpy as np

from gridloop.blocks.declaring.block import Block
from gridloop.blocks.declaring.declarations import (
    Declaration,
    Derivative,
    Output,
    Scratch,
    State,
    StepControl,
    Unknown,
)
from gridloop.blocks.declaring.outline import declared, outline
from gridloop.blocks.declaring.traits import (
    is_continuous,
)
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.ports import Port
from gridloop.diagrams.timing import inside_steps, schedule, solves
from gridloop.solver.iterating.keeper import Keeper
from gridloop.solver.iterating.newton import Newton
from gridloop.solver.iterating.runge_kutta import RungeKutta
from gridloop.solver.planning.layout import preparing

# No block of a diagram has a dot in its name.
INTEGRATOR, BEFORE, AFTER = "solver.integrator", "solver.before", "solver.after"


class Named(NamedTuple):
    """A block's array, by its declared name."""

    path: str
    name: str


class Iterations:
    """The plan for a netlist.

    Attributes:
        groups: The order of the outputs. Each group is a block, or a loop.
        continuous, inside: The blocks with a derivative, and those evaluated inside a step.
        before: What a block that is evaluated again must find as it was at the start of the step.
        after: What must be put back once the continuous states have moved.
        blocks: The iterations, by their paths.
    """

    def __init__(self, netlist: Netlist) -> None:
        self.netlist, self.groups = netlist, schedule(netlist)
        self.order = [path for group in self.groups for path in group]
        self.continuous = [p for p in self.order if is_continuous(netlist.nodes[p].block)]
        self.inside = dict.fromkeys(inside_steps(netlist) if self.continuous else ())
        self.blocks: dict[str, Block] = {}
        self.rates = self.parts(self.continuous, Derivative)
        self.states = [Named(p, getattr(type(self._block(p)), n).state.name) for p, n in self.rates]
        self.controls = self.parts(self.continuous, StepControl)
        self.before: list[Named] = []
        for group in filter(self.is_loop, self.groups):
            self.blocks[loop_name(group)] = Newton(self.size(self.parts(group, Unknown)))
            self.before += [part for path in group for part in self.memory(path)]
        own = [path for path in self.inside if not is_library(self._block(path))]
        self.before = list(dict.fromkeys(self.before + self.parts(own, Output)))
        self.after = self.parts(list(self.inside), Output) + self.parts(list(self.inside), Unknown)
        self.after += [part for part in self.parts(own, State) if part not in self.states]
        if self.continuous:
            self.blocks[INTEGRATOR] = self._integrator()
        for path, parts in (BEFORE, self.before), (AFTER, self.after):
            self.blocks |= {path: Keeper(self.size(parts))} if parts else {}

    def is_loop(self, group: list[str]) -> bool:
        return any(solves(self._block(path)) for path in group)

    def memory(self, path: str) -> list[Named]:
        """What a block may remember from one evaluation to the next: its state and its outputs."""
        states = [] if solves(self._block(path)) else self.parts([path], State)
        if is_library(self._block(path)) and (not states or is_continuous(self._block(path))):
            return []
        return self.parts([path], Output) + states

    def parts(self, paths: list[str], kind: type[Declaration]) -> list[Named]:
        return [
            Named(path, found.name)
            for path in paths
            for found in declared(self._block(path), kind)
            if kind is StepControl or not isinstance(found, Scratch)
        ]

    def size(self, parts: list[Named]) -> int:
        total = 0
        for path, name in parts:
            binding = self.netlist.bindings[path]
            if isinstance(found := outline(binding.block).declarations[name], State):
                with preparing(path):
                    total += binding.initial(found).size
            else:
                ports = [
                    Port(path, n) for n, port in binding.ports.outputs.items() if port is found
                ]
                total += sum(getattr(self.netlist.types[port], "size", 0) for port in ports)
        return total

    def _block(self, path: str) -> Block:
        return self.netlist.bindings[path].block

    def _integrator(self) -> Block:
        blocks = [self._block(path) for path in self.inside]
        corners = np.unique(np.concatenate([[math.inf], *(np.ravel(b._corners()) for b in blocks)]))
        # A user's function of time may hold a brief pulse that it cannot announce.
        timed = any(map(_follows_time, blocks))
        longest = min(
            [self.netlist.dt / (32 if timed else 1), *(b._longest_step() for b in blocks)]
        )
        return RungeKutta(self.size(self.states), len(self.controls), corners, longest)


def _follows_time(block: Block) -> bool:
    """Whether it reads the time, and says nothing of what it makes of it."""
    methods = (getattr(type(block), name, None) for name in ("output", "derivative"))
    reads = any("t" in getattr(getattr(m, "__code__", None), "co_names", ()) for m in methods)
    tells = np.size(block._corners()) or block._longest_step() < math.inf
    return reads and not tells and not declared(block, StepControl)


def loop_name(group: list[str]) -> str:
    return f"solver.loop of {group[0]}"
