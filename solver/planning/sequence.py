"""The operations of one step, in order."""

import functools
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from gridloop.blocks.declaring import Block, Noise, Output
from gridloop.blocks.declaring.declarations import Unknown
from gridloop.blocks.declaring.outline import declared
from gridloop.diagrams.ports import Port
from gridloop.solver.compiling.kernel import Slot
from gridloop.solver.planning.iterations import (
    AFTER,
    BEFORE,
    INTEGRATOR,
    Iterations,
    Named,
    loop_name,
)
from gridloop.solver.planning.layout import Layout

# In place of a kernel's entry: an operation that moves words, that loses those which are only
# held, that goes back to an earlier row, or that turns an age into another block's steps.
COPY, EXPIRE, REPEAT, RESCALE = -1, -2, -3, -4
_NEVER_AGAIN = 1 << 62


class Operation(NamedTuple):
    path: str  # the block that it serves
    numbers: tuple[int, ...]  # its row in the loop's table
    phase: str = ""  # the kernel to call, if any
    noise: str = ""  # the Noise that this kernel fills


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
        if iterations.continuous:
            self._call(INTEGRATOR, "output", 1)
        for group in iterations.groups:
            self._outputs(group, inside=False)
        self.first_update = len(self.operations)
        for path in iterations.order:
            self._gather(path, False, self.nodes[path].every)
            self._call(path, "update", self.nodes[path].every)
        if iterations.continuous:
            self._integrate()

    def _outputs(self, group: list[str], inside: bool) -> None:
        iterations = self.iterations
        paths = [path for path in group if not inside or path in iterations.inside]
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
            self._call(solver, "advance", 1)
            self._repeat(solver, first)

    def _integrate(self) -> None:
        """The stages repeat within a substep, and the substeps within the step."""
        plan, spread = self.iterations, functools.partial(self._spread, INTEGRATOR)
        x, rates = spread("x", plan.states), spread("found", plan.rates)
        paths = spread("path", plan.paths)
        followed = [part for part, room in paths.items() if room.size]
        signals = spread("signal", plan.linked(followed, "port"))
        limits = spread("scale", plan.linked(followed, "scale"))
        limits |= spread("corner", plan.linked(plan.paths, "corner"))
        self._keep(AFTER, plan.after)
        self._move(x, to_parts=False)
        self._call(INTEGRATOR, "begin", 1)
        substep = len(self.operations)
        self._move(limits, to_parts=False)
        stage = len(self.operations)
        self._move(x, to_parts=True)
        self._restore(BEFORE, plan.outputs)
        self._restore(AFTER, plan.memory(plan.inside))
        for group in plan.groups:
            self._outputs(group, inside=True)
        for path in plan.continuous:
            if path not in plan.inside:
                self._gather(path, True, 1)
            self._gather(path, False, 1)
            self._call(path, "derivative", 1)
        self._move(rates | signals, to_parts=False)
        self._call(INTEGRATOR, "advance", 1)
        if paths:
            self._repeat(INTEGRATOR, stage, "staging")
            self._move(paths, to_parts=True)
            for path in dict.fromkeys(part.path for part in paths):
                self._call(path, "follow", 1)
        self._repeat(INTEGRATOR, substep)
        self._move(x, to_parts=True)
        self._restore(AFTER, plan.after)

    def _call(self, path: str, phase: str, every: int) -> None:
        if getattr(type(self.nodes[path].block), phase, None) is not getattr(Block, phase, None):
            self.operations.append(Operation(path, (every,), phase))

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
        if source.size:
            self.operations.append(
                Operation(path, (every, COPY, source.size, *target.place, *source.place))
            )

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
