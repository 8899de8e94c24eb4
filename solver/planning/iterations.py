"""The blocks that the solver adds to a diagram with continuous states or loops to solve."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from gridloop.blocks.declaring import Block, Derivative, Output, Scratch, State
from gridloop.blocks.declaring.declarations import Declaration, History, Path, Unknown
from gridloop.blocks.declaring.outline import declared, fact, outline
from gridloop.blocks.declaring.traits import is_continuous
from gridloop.diagrams.netlist import Netlist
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
        paths: The inputs whose course between the steps a block follows.
        blocks: The solver's own blocks, by their paths.
    """

    def __init__(self, netlist: Netlist) -> None:
        self.netlist, self.groups = netlist, schedule(netlist)
        self.order = [path for group in self.groups for path in group]
        self.continuous = [p for p in self.order if is_continuous(netlist.nodes[p].block)]
        self.inside = dict.fromkeys(inside_steps(netlist) if self.continuous else ())
        self.blocks: dict[str, Block] = {}
        self.rates = self.parts(self.continuous, Derivative)
        self.states = self.linked(self.rates, "state")
        self.paths = self.parts(self.continuous, Path)
        self.before: list[Named] = []
        for group in filter(self.is_loop, self.groups):
            self.blocks[loop_name(group)] = Newton(self.size(self.parts(group, Unknown)))
            self.before += self.parts(group, Output) + self.memory(group)
        self.outputs = self.parts(self.inside, Output)
        self.before = list(dict.fromkeys(self.outputs + self.before))
        self.after = self.outputs + [
            p for p in self.parts(self.inside, State) if p not in self.states
        ]
        if self.continuous:
            self.blocks[INTEGRATOR] = self._integrator()
        for path, parts in (BEFORE, self.before), (AFTER, self.after):
            self.blocks |= {path: Keeper(self.size(parts))} if parts else {}

    def is_loop(self, group: list[str]) -> bool:
        return any(solves(self._block(path)) for path in group)

    def memory(self, paths: Iterable[str]) -> list[Named]:
        """The states that an evaluation might change. Its outputs, too, last to the next one."""
        return self.parts([path for path in paths if not solves(self._block(path))], State)

    def parts(self, paths: Iterable[str], kind: type[Declaration]) -> list[Named]:
        return [
            Named(path, found.name)
            for path in paths
            for found in declared(self._block(path), kind)
            if kind is Path or not isinstance(found, Scratch | History)
        ]

    def size(self, parts: list[Named]) -> int:
        total = 0
        for path, name in parts:
            binding, found = self.netlist.bindings[path], self.declaration(Named(path, name))
            with preparing(path):
                ports = (s for n, s in binding.outputs.items() if binding.ports.outputs[n] is found)
                sizes = [binding.initial(found)] if isinstance(found, State) else ports
                total += sum(getattr(each, "size", 0) for each in sizes)
        return total

    def linked(self, parts: list[Named], link: str) -> list[Named]:
        """What each declaration names, such as a derivative's state."""
        return [Named(part.path, getattr(self.declaration(part), link).name) for part in parts]

    def declaration(self, part: Named) -> Any:
        return outline(self._block(part.path)).declarations[part.name]

    def _block(self, path: str) -> Block:
        return self.netlist.bindings[path].block

    def _integrator(self) -> Block:
        blocks = [self._block(path) for path in self.inside]
        corners = np.unique(
            np.concatenate([[math.inf], *(np.ravel(c) for c in _stated(blocks, "corners"))])
        )
        # A user's function of time may hold a brief pulse that it cannot announce.
        timed = any(map(_follows_time, blocks))
        longest = min([self.netlist.dt / (32 if timed else 1), *_stated(blocks, "longest_step")])
        return RungeKutta(
            self.size(self.states), self.size(self.paths) // 4, len(self.paths), corners, longest
        )


def _stated(blocks: list[Block], name: str) -> list[Any]:
    return [found for block in blocks if (found := fact(block, name)) is not None]


def _follows_time(block: Block) -> bool:
    """Whether it reads the time, and says nothing of what it makes of it."""
    methods = (getattr(type(block), name, None) for name in ("output", "derivative"))
    reads = any("t" in getattr(getattr(m, "__code__", None), "co_names", ()) for m in methods)
    tells = not outline(block).facts.keys().isdisjoint(("corners", "longest_step"))
    return reads and not tells and not declared(block, Path)


def loop_name(group: list[str]) -> str:
    return f"solver.loop of {group[0]}"
