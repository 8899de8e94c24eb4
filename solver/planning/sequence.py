"""The operations of one step, in order."""

import functools
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from gridloop.blocks.declaring import Block, Derivative, Noise, Output
from gridloop.blocks.declaring.declarations import NextCorners, Path, Unknown
from gridloop.blocks.declaring.outline import declared
from gridloop.blocks.declaring.traits import follows
from gridloop.diagrams.ports import Port
from gridloop.solver.compiling.kernel import Slot
from gridloop.solver.planning.islands import Island
from gridloop.solver.planning.iterations import (
    AFTER,
    BEFORE,
    Iterations,
    Named,
    implicit_name,
    loop_name,
)
from gridloop.solver.planning.layout import Layout

# In place of a kernel's entry: an operation that copies a stretch of words, that copies them lane
# by lane, that loses those which are only held, that goes back to an earlier row, or that turns an
# age into another block's steps. At the last, the loop stops for its kernel to be compiled.
MOVE, COPY, EXPIRE, REPEAT, RESCALE, UNCOMPILED = -1, -2, -3, -4, -5, -6
_NEVER_AGAIN = 1 << 62


class Operation(NamedTuple):
    path: str  # the block that it serves
    numbers: tuple[int, ...]  # its row in the loop's table
    phase: str = ""  # the kernel to call, if any
    noise: str = ""  # the Noise that this kernel fills
    clock: str = ""  # the integrator whose time it sees


class Sequence:
    """Noise, outputs, updates, and then the continuous states' way to the next step."""

    def __init__(
        self,
        layout: Layout,
        iterations: Iterations,
        held: Mapping[Port, list[tuple[int, int, int]]],
        rates: Mapping[Port, list[int]],
    ) -> None:
        self.layout, self.iterations, self.nodes = layout, iterations, layout.netlist.nodes
        self.held, self.rates = held, rates
        self.operations: list[Operation] = []
        self._places = {path: i for i, group in enumerate(iterations.groups) for path in group}
        self._clock = ""
        self._kept = {
            name: self._spread(name, "words", parts)
            for name, parts in ((BEFORE, iterations.before), (AFTER, iterations.after))
            if parts
        }
        for path in iterations.order:
            for noise in declared(self.nodes[path].block, Noise):
                if (path, noise.name) in layout.streams:
                    every = _NEVER_AGAIN if noise.once else self.nodes[path].every
                    self.operations.append(Operation(path, (every,), "noise", noise.name))
        self._keep(BEFORE, iterations.before)
        for name in iterations.islands:
            self._call(name, "output", 1)
        for group in iterations.groups:
            self._outputs(group, ())
        self.first_update = len(self.operations)
        for path in iterations.order:
            self._gather(path, False, self.nodes[path].every)
            self._call(path, "update", self.nodes[path].every)
        self._keep(AFTER, iterations.after)
        for name, island in iterations.islands.items():
            self._integrate(name, island)

    def _outputs(self, group: list[str], inside: Collection[str]) -> None:
        iterations = self.iterations
        paths = [path for path in group if not inside or path in inside]
        unknowns, solver = iterations.parts(paths, Unknown), loop_name(group)
        if unknowns:
            x = self._spread(solver, "x", iterations.parts(group, Unknown))
            found = self._spread(solver, "found", list(x))
            self._move(x, to_parts=False)
            self._call(solver, "begin", 1)
            first = len(self.operations)
            self._move({part: x[part] for part in unknowns}, to_parts=True)
            self._restore(BEFORE, iterations.parts(paths, Output))
            self._restore(AFTER if inside else BEFORE, iterations.memory(paths))
        for path in paths:
            if not iterations.parts([path], Unknown):
                self._gather(path, True, self.nodes[path].every)
            if path not in self.layout.joined:
                self._call(path, "output", self.nodes[path].every)
        if unknowns:
            self._move(found, to_parts=False)  # for an unknown that is held, and so is solved
            for part in unknowns:
                (source,) = self.nodes[part.path].sources.values()
                self._copy(
                    part.path, found[part], self.layout.signals[source], self.nodes[part.path].every
                )
            levels = self._spread(solver, "levels", iterations.parts(group, Output))
            self._move(levels, to_parts=False, owner=solver)
            self._call(solver, "advance", 1)
            self._repeat(solver, first)

    def _integrate(self, name: str, island: Island) -> None:
        """The stages repeat within a substep, and the substeps within the step."""
        plan, spread = self.iterations, functools.partial(self._spread, name)
        x = spread("x", plan.states(island.continuous))
        rates = spread("found", plan.parts(island.continuous, Derivative))
        paths = spread("path", plan.parts(island.continuous, Path))
        followed = plan.linked([part for part, room in paths.items() if room.size], "port")
        signals = spread("signal", followed + plan.crossings(island))
        corners = plan.linked(list(paths), "corner") + plan.parts(island.inside, NextCorners)
        outputs, inside = plan.parts(island.inside, Output), set(island.inside)
        self._clock = name
        self._move(spread("levels", outputs), to_parts=False)
        self._move(x, to_parts=False)
        self._call(name, "begin", 1)
        stage = len(self.operations)
        self._move(x, to_parts=True)
        self._restore(BEFORE, outputs)
        self._restore(AFTER, plan.memory(island.inside))
        for i in sorted({self._places[path] for path in inside}):
            self._outputs(plan.groups[i], inside)
        for path in island.continuous:
            if path not in inside:
                self._gather(path, True, 1)
            self._gather(path, False, 1)
            self._call(path, "derivative", 1)
        self._move(rates | signals | spread("corner", corners), to_parts=False)
        self._call(name, "advance", 1)
        self._repeat(name, stage, "staging")
        if implicit_name(name) in plan.blocks:
            self._take_implicit_turn(name, stage)
        self._move(spread("levels", outputs), to_parts=False)
        self._move(paths, to_parts=True)
        for path in island.continuous:
            if follows(self.nodes[path].block):
                self._call(path, "follow", 1)
        self._repeat(name, stage)
        self._move(x, to_parts=True)
        self._restore(AFTER, plan.disturbed(island.inside))

    def _take_implicit_turn(self, name: str, stage: int) -> None:
        """It is passed over while the integrator is ready, and else ends in a new evaluation."""
        helper, first = implicit_name(name), len(self.operations)
        ours, theirs = self.layout.slots[name], self.layout.slots[helper]
        self._repeat(name, first, "ready")
        for array in "order", "span", "start", "allowed", "found":
            self._copy(helper, theirs[array], ours[array])
        self._call(helper, "advance", 1)
        for array in "x", "clock", "solution", "outcome":
            self._copy(helper, ours[array], theirs[array])
        self._call(name, "resume", 1)
        self._repeat(name, stage)
        self._repeat(name, len(self.operations), "ready")
        self.operations[first] = self.operations.pop()

    def _call(self, path: str, phase: str, every: int) -> None:
        if getattr(type(self.nodes[path].block), phase, None) is not getattr(Block, phase, None):
            usual = self.iterations.clocks.get(path, "")
            self.operations.append(
                Operation(path, (every,), phase, "", usual and (self._clock or usual))
            )

    def _repeat(self, owner: str, first: int, verdict: str = "verdict") -> None:
        place = self.layout.slots[owner][verdict].place
        self.operations.append(Operation(owner, (1, REPEAT, first, *place)))

    def _gather(self, path: str, through: bool, every: int) -> None:
        """Fetch the inputs that cannot be read in place: those with feedthrough, or the others."""
        layout = self.layout
        for name, source in self.nodes[path].sources.items():
            copy = layout.gathers.get(Port(path, name))
            if copy and layout.netlist.bindings[path].feeds_through(name) == through:
                self._copy(path, copy, layout.signals[source], every)
                for first, size, period in self.held.get(Port(path, name), ()):
                    part = copy._replace(offset=copy.offset + first * copy.step)
                    self.operations.append(
                        Operation(path, (every, EXPIRE, size, *part.place, period))
                    )
                for i, rate in enumerate(self.rates.get(Port(path, name), ())):
                    place = copy._replace(offset=copy.offset + i * copy.step).place
                    self.operations.append(
                        Operation(path, (every, RESCALE, 1, *place, rate, self.nodes[path].every))
                    )

    def _copy(self, path: str, target: Slot, source: Slot, every: int = 1) -> None:
        numbers: tuple[int, ...] = every, COPY, source.size, *target.place, *source.place
        if target.step == source.step == self.layout.width:
            numbers = every, MOVE, source.size * source.step, target.offset, source.offset
        if source.size:
            self.operations.append(Operation(path, numbers))

    def _spread(self, owner: str, name: str, parts: Iterable[Named]) -> dict[Named, Slot]:
        """A stretch of one of an owner's arrays for each part."""
        slots = self.layout.slots
        sizes = {part: slots[part.path][part.name].size for part in parts}
        return dict(zip(sizes, slots[owner][name].stretches(sizes.values()), strict=True))

    def _move(self, stretches: Mapping[Named, Slot], to_parts: bool, owner: str = "") -> None:
        """Arrays that lie end to end on both sides are moved as one."""
        moves: list[tuple[str, Slot, Slot]] = []
        for (path, name), stretch in stretches.items():
            own = self.layout.slots[path][name]
            if moves and _adjoins(moves[-1][1], own) and _adjoins(moves[-1][2], stretch):
                path, before, stretch = moves.pop()
                own = before._replace(shape=(before.size + own.size,))
            moves.append((path, own, stretch._replace(shape=(own.size,))))
        for path, own, stretch in moves:
            self._copy(owner or path, *((own, stretch) if to_parts else (stretch, own)))

    def _keep(self, keeper: str, parts: list[Named]) -> None:
        self._move({part: self._kept[keeper][part] for part in parts}, False, keeper)

    def _restore(self, keeper: str, parts: list[Named]) -> None:
        kept = self._kept.get(keeper, {})
        self._move({part: kept[part] for part in parts if part in kept}, to_parts=True)


def _adjoins(first: Slot, second: Slot) -> bool:
    return second.place == (first.offset + first.size * first.step, first.step, first.lane)
