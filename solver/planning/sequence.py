"""The operations of one step, in order."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from gridloop.blocks.declaring.block import Block
from gridloop.blocks.declaring.declarations import Noise, Output, Unknown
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
# held, or that goes back to an earlier row.
COPY, EXPIRE, REPEAT = -1, -2, -3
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
    ) -> None:
        self.layout, self.iterations, self.held, self.nodes = (
            layout,
            iterations,
            held,
            layout.netlist.nodes,
        )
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
        for path in paths:
            memory = iterations.memory(path) if inside or unknowns else []
            outputs = iterations.parts([path], Output)
            self._restore(BEFORE, [part for part in memory if not inside or part in outputs])
            self._restore(AFTER, [part for part in memory if inside and part not in outputs])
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
            self._repeat(solver, first)

    def _integrate(self) -> None:
        iterations = self.iterations
        x = self._spread(INTEGRATOR, "x", iterations.states)
        told = self._spread(INTEGRATOR, "found", iterations.rates)
        told |= self._spread(INTEGRATOR, "control", iterations.controls)
        self._keep(AFTER, iterations.after)
        self._move(x, to_parts=False)
        self._call(INTEGRATOR, "begin", 1)
        first = len(self.operations)
        self._move(x, to_parts=True)
        for group in iterations.groups:
            self._outputs(group, inside=True)
        for path in iterations.continuous:
            if path not in iterations.inside:
                self._gather(path, True, 1)
            self._gather(path, False, 1)
            self._call(path, "derivative", 1)
        self._move(told, to_parts=False)
        self._repeat(INTEGRATOR, first)
        self._move(x, to_parts=True)
        self._restore(AFTER, iterations.after)

    def _call(self, path: str, phase: str, every: int) -> None:
        if getattr(type(self.nodes[path].block), phase) is not getattr(Block, phase, None):
            self.operations.append(Operation(path, (every,), phase))

    def _repeat(self, helper: str, first: int) -> None:
        self._call(helper, "advance", 1)
        verdict = self.layout.slots[helper]["verdict"]
        self.operations.append(Operation(helper, (1, REPEAT, first, *verdict.place)))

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

    def _copy(self, path: str, target: Slot, source: Slot, every: int = 1) -> None:
        if source.size:
            self.operations.append(
                Operation(path, (every, COPY, source.size, *target.place, *source.place))
            )

    def _spread(self, helper: str, name: str, parts: Iterable[Named]) -> dict[Named, Slot]:
        """A stretch of one of a helper's arrays for each part."""
        slots = self.layout.slots
        sizes = {part: slots[part.path][part.name].size for part in parts}
        return dict(zip(sizes, slots[helper][name].stretches(sizes.values()), strict=True))

    def _move(self, stretches: Mapping[Named, Slot], to_parts: bool) -> None:
        for (path, name), stretch in stretches.items():
            own = self.layout.slots[path][name]
            self._copy(path, *((own, stretch) if to_parts else (stretch, own)))

    def _keep(self, keeper: str, parts: list[Named]) -> None:
        self._move({part: self._kept[keeper][part] for part in parts}, to_parts=False)

    def _restore(self, keeper: str, parts: list[Named]) -> None:
        kept = self._kept.get(keeper, {})
        self._move({part: kept[part] for part in parts if part in kept}, to_parts=True)
