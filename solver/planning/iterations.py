"""The blocks that the solver adds to a diagram with continuous states or loops to solve."""

import copy
import dataclasses
import math
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np

from gridloop.blocks.declaring import Block, Crossings, Derivative, Output, Scratch, State
from gridloop.blocks.declaring.declarations import (
    Declaration,
    History,
    NextCorners,
    Path,
    Rate,
    Unknown,
)
from gridloop.blocks.declaring.outline import declared, fact, outline
from gridloop.blocks.declaring.traits import reads_time
from gridloop.checks import Array
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.timing import continuous_blocks, inside_steps, schedule, solves
from gridloop.solver.iterating.integrator import Integrator
from gridloop.solver.iterating.keeper import Keeper
from gridloop.solver.iterating.newton import Newton
from gridloop.solver.iterating.radau import MOST_STATES, Radau
from gridloop.solver.planning.islands import Island, islands
from gridloop.solver.planning.layout import preparing

# No block of a diagram has a dot in its name.
INTEGRATOR, BEFORE, AFTER = "solver.integrator", "solver.before", "solver.after"
_TOLERANCE = 4e-9


class Named(NamedTuple):
    """A block's array, by its declared name."""

    path: str
    name: str


class Iterations:
    """The plan for a netlist.

    Attributes:
        groups: The order of the outputs. Each group is a block, or a loop.
        inside: The blocks that are evaluated inside a step.
        islands: By the name of each one's integrator.
        clocks: The integrator that keeps the time of each block in an island.
        before: What a block that is evaluated again must find as it was at the start of the step.
        after: What must be put back once the continuous states have moved.
        blocks: The solver's own blocks, by their paths.
    """

    def __init__(self, netlist: Netlist) -> None:
        self.netlist, self.groups = netlist, schedule(netlist)
        self.order = [path for group in self.groups for path in group]
        moving = continuous_blocks(netlist)
        continuous = [path for path in self.order if path in moving]
        self.inside = dict.fromkeys(inside_steps(netlist, self.groups) if moving else ())
        self.blocks: dict[str, Block] = {}
        before = self.parts(self.inside, Output)
        for group in filter(self.is_loop, self.groups):
            sizes = (self.size(self.parts(group, kind)) for kind in (Unknown, Output))
            self.blocks[loop_name(group)] = Newton(*sizes)
            before += self.parts(group, Output) + self.memory(group)
        self.before, self.after = list(dict.fromkeys(before)), self.disturbed(self.inside)
        found = islands(netlist, continuous, self.inside) if moving else []
        self.islands = {f"{INTEGRATOR} of {min(i.continuous)}": i for i in found}
        self.clocks: dict[str, str] = {}
        for name, island in self.islands.items():
            self.blocks |= self._integrators(name, island)
            self.clocks |= dict.fromkeys(island.continuous + island.inside, name)
        for path, parts in (BEFORE, self.before), (AFTER, self.after):
            self.blocks |= {path: Keeper(self.size(parts))} if parts else {}

    def revised(self, netlist: Netlist, changed: Iterable[str]) -> "Iterations":
        """For a netlist in which these blocks have other numbers."""
        new = copy.copy(self)
        new.netlist, new.blocks = netlist, dict(self.blocks)
        timed = {path for path in changed if states_timing(self._block(path))}
        for name in (name for name, island in self.islands.items() if timed & {*island.inside}):
            old: Any = self.blocks[name]
            corners, longest = new._timing(self.islands[name])
            if longest != old.longest or not np.array_equal(corners, old.corners):
                new.blocks[name] = dataclasses.replace(old, corners=corners, longest=longest)
        return new

    def timings(self, netlist: Netlist) -> dict[str, tuple[Array, float]]:
        """For each integrator its `corners` and its `longest`, with the numbers of that netlist."""
        other = copy.copy(self)
        other.netlist = netlist
        return {name: other._timing(island) for name, island in self.islands.items()}

    def states(self, paths: Iterable[str]) -> list[Named]:
        return self.linked(self.parts(paths, Derivative), "state")

    def disturbed(self, paths: Collection[str]) -> list[Named]:
        """What evaluating these blocks between the steps may change, but must not."""
        moving = set(self.states(paths))
        return self.parts(paths, Output) + [p for p in self.parts(paths, State) if p not in moving]

    def crossings(self, island: Island) -> list[Named]:
        return self.parts(dict.fromkeys(island.inside + island.continuous), Crossings)

    def owners(self, parts: list[Named], each: int = 1) -> list[str]:
        """The block of each element."""
        return [part.path for part in parts for _ in range(self.size([part]) // each)]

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
            if kind is not State or not isinstance(found, Scratch | History)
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

    def _integrators(self, name: str, island: Island) -> dict[str, Block]:
        corners, longest = self._timing(island)
        size, paths = self.size(self.states(island.continuous)), self.parts(island.continuous, Path)
        followed = self.size(paths) // 5
        kinds = [
            self.declaration(part).kind
            for part in self.crossings(island)
            for _ in range(self.size([part]))
        ]
        tolerance = _TOLERANCE * (10 if followed else 1)
        sampled, implicit = bool(followed or kinds), 0 < size <= MOST_STATES
        explicit = Integrator(
            size,
            tolerance,
            followed,
            np.array(kinds, np.int64),
            announced=len(paths) + self.size(self.parts(island.inside, NextCorners)),
            corners=corners,
            longest=longest,
            outputs=self.size(self.parts(island.inside, Output)),
            may_be_implicit=implicit,
            sampled=sampled or self.is_loop(island.inside),
            resolution=np.r_[self._resolutions(island), np.zeros(followed)],
        )
        stiff = {implicit_name(name): Radau(size, tolerance, sampled)} if implicit else {}
        return {name: explicit, **stiff}

    def _resolutions(self, island: Island) -> Array:
        rates = self.parts(island.continuous, Derivative)
        for path, _ in (rate for rate in rates if isinstance(self.declaration(rate), Rate)):
            if self.netlist.nodes[path].sampled:
                raise ValueError(
                    f"Block {path!r} is part of a continuous model, so neither it nor its "
                    "subsystem can have a period. Give the period to the sensors that read it."
                )
        sizes = [self.size([state]) for state in self.linked(rates, "state")]
        return np.repeat([self.declaration(rate).resolution for rate in rates], sizes)

    def _timing(self, island: Island) -> tuple[Array, float]:
        """The times at which a substep must end, and its greatest length."""
        blocks = [self._block(path) for path in island.inside]
        corners: list[Any] = [[math.inf], *(np.ravel(c) for c in _stated(blocks, "corners"))]
        timed = self._hides_pulses(island.inside)
        longest = min([self.netlist.dt / (32 if timed else 1), *_stated(blocks, "longest_step")])
        return np.unique(np.concatenate(corners)), longest

    def _hides_pulses(self, paths: list[str]) -> bool:
        """Whether a function of time may hold a brief pulse, of which no block tells.

        A clock sets no longest step, and leaves that to the blocks that read it.
        """
        silent = {path for path in paths if not _tells(self._block(path))}
        read = {s.block for path in silent for s in self.netlist.nodes[path].sources.values()}
        clocks = {p for p in read & set(paths) if fact(self._block(p), "longest_step") == math.inf}
        return bool(clocks) or any(reads_time(self._block(path)) for path in silent)


def _stated(blocks: list[Block], name: str) -> list[Any]:
    return [found for block in blocks if (found := fact(block, name)) is not None]


def states_timing(block: Block) -> bool:
    return not outline(block).facts.keys().isdisjoint(("corners", "longest_step"))


def _tells(block: Block) -> bool:
    return states_timing(block) or any(declared(block, k) for k in (Crossings, NextCorners, Path))


def implicit_name(integrator: str) -> str:
    return integrator.replace(INTEGRATOR, "solver.implicit method", 1)


def loop_name(group: list[str]) -> str:
    return f"solver.loop of {group[0]}"
