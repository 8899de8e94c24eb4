"""A diagram made ready to run: its order, its memory layout and its calls."""

import copy
import functools
import itertools
import warnings
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Derivative, Noise, Output
from gridloop.blocks.declaring.outline import declared, fact, outline
from gridloop.diagrams import WiringError
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.pause import without_collections
from gridloop.solver.compiling.attributes import Method, Unusable, constant, is_function
from gridloop.solver.compiling.kernel import Code, Kernel, PerLane, Slot, code_of
from gridloop.solver.planning.freshness import held_readings
from gridloop.solver.planning.holds import unintended_holds
from gridloop.solver.planning.iterations import Iterations
from gridloop.solver.planning.lateness import late_readings
from gridloop.solver.planning.layout import Layout, preparing
from gridloop.solver.planning.packets import mistimed_packets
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
        held, rates, self.cautions = reviewed(netlist)
        self.timing = held, rates
        self.netlist = netlist = netlist.extended(iterations.blocks)
        self.order = [*iterations.order, *iterations.blocks]
        self.layout = Layout(netlist, self.order, {*held, *rates}, lanes, iterations.clocks)
        self.ceilings = noise_ceilings(self.layout)
        self.streams = {  # by block, and by place in the block
            (path, index): self.layout.streams[path, noise.name]
            for path in self.order
            for index, noise in enumerate(declared(netlist.nodes[path].block, Noise))
            if (path, noise.name) in self.layout.streams
        }
        sequence = Sequence(self.layout, iterations, held, rates)
        self.first_update = sequence.first_update
        self.operations = table([(*row.numbers, *[0] * 9)[:9] for row in sequence.operations], 9)
        self.owners = [row.path for row in sequence.operations]
        self.per_lane: list[PerLane] = []
        self._codes: dict[Any, Code] = {}
        self.calls: list[Call] = []
        self._clocks = [row.clock for row in sequence.operations]
        for row, (path, _, phase, noise, clock) in enumerate(sequence.operations):
            if phase:
                with preparing(path):
                    kernel = (
                        self._drawing(path, noise) if noise else self._kernel(path, phase, clock)
                    )
                self.calls.append(Call(row, path, phase, kernel))
        self._require_written(self.order)

    def revised(self, netlist: Netlist) -> "Program | None":
        """The program of a netlist that differs only in its numbers. None for any other."""
        old = self.iterations.netlist
        if not old.is_wired_like(netlist):
            return None
        changed = {p: None for p, b in netlist.bindings.items() if b is not old.bindings[p]}
        for path in changed:
            with preparing(path):
                if netlist.bindings[path].form != old.bindings[path].form:
                    return None
        new = copy.copy(self)
        vars(new).pop("parameters", None)
        held, rates, new.cautions = reviewed(netlist)
        if (held, rates) != self.timing:
            return None
        new.iterations, new._codes = self.iterations.revised(netlist, changed), {}
        own = new.iterations.blocks
        changed |= {path: None for path in own if own[path] is not self.iterations.blocks[path]}
        new.netlist = netlist.extended(own, self.netlist)
        new.layout = self.layout.revised(new.netlist, changed)
        new.ceilings = noise_ceilings(new.layout)
        known: dict[str, dict[str, Any]] = {path: {} for path in changed}
        new.calls = [new._again(c, known[c.path]) if c.path in known else c for c in self.calls]
        new._require_written([c.path for c in new.calls if not c.kernel.code.reach.library])
        return new

    def _again(self, call: Call, known: dict[str, Any]) -> Call:
        row, path, phase, kernel = call
        if phase == "noise":
            return call
        block = self.netlist.bindings[path].block
        with preparing(path):
            if kernel.code.lasts and (known or not _functions(block)):
                return Call(row, path, phase, kernel.on(block, known))
            return Call(row, path, phase, self._kernel(path, phase, self._clocks[row]))

    @functools.cached_property
    def parameters(self) -> dict[str, dict[str, Any]]:
        """What each block's kernels take from it, by name."""
        found: dict[str, dict[str, Any]] = {path: {} for path in self.order}
        for _, path, _, kernel in self.calls:
            found[path] |= {name: kernel.values[name] for name in kernel.parameters}
        return found

    @property
    def is_random(self) -> bool:
        """Whether one run can differ from another, as far as the blocks tell."""
        noisy = {path for path, _ in self.streams}
        return any(call.kernel.code.reach.random for call in self.calls) or not all(
            fact(self.netlist.bindings[path].block, "certain") for path in noisy
        )

    def require_closed(self) -> None:
        if self.netlist.inputs:
            raise WiringError(
                f"The diagram's input {next(iter(self.netlist.inputs))!r} is not wired. Add the "
                "diagram to another that drives it, or feed it by hand with a Simulation."
            )

    def require_steps(self, steps: int) -> None:
        for path in self._stating("length"):
            with preparing(path):
                block, own = self.netlist.bindings[path].block, self._own_steps(path, steps)
                if own > (length := fact(block, "length")):
                    plain = f"it has data for {length} steps, not {own}. Run fewer steps."
                    raise ValueError(fact(block, "misfit", own) or plain)

    def misfits(self, steps: int) -> list[str]:
        """The blocks' own warnings about a run of so many steps."""
        stating = (path for path in self._stating("misfit") if not self._acts(path, steps))
        blocks = ((path, self.netlist.bindings[path].block) for path in stating)
        found = ((path, fact(b, "misfit", self._own_steps(path, steps))) for path, b in blocks)
        return [f"Block {path!r} {reason}" for path, reason in found if reason]

    def _stating(self, name: str) -> list[str]:
        return [p for p, node in self.netlist.nodes.items() if name in outline(node.block).facts]

    def _acts(self, path: str, steps: int) -> bool:
        """Whether it does something between the steps of a run, if at none of them."""
        block, end = self.netlist.bindings[path].block, (steps - 1) * self.netlist.dt
        corners = fact(block, "corners") if path in self.iterations.inside else None
        return corners is not None and bool(np.any(np.less(corners, end)))

    def _own_steps(self, path: str, steps: int) -> int:
        return -(-steps // self.netlist.nodes[path].every)

    def _require_written(self, paths: list[str]) -> None:
        kernels = {(call.path, call.phase): call.kernel for call in self.calls if paths}
        for phase, path in itertools.product(("output", "derivative"), paths):
            node = self.netlist.nodes[path]
            values = kernels[path, phase].values if (path, phase) in kernels else {}
            # Code that cannot be followed, such as a property, may write to anything.
            hidden = any(isinstance(value, Unusable) for value in values.values())
            names = [n for n in _filled(node.block, phase) if self.layout.slots[path][n].size]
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

    def _kernel(self, path: str, phase: str, integrator: str) -> Kernel:
        block = self.netlist.bindings[path].block
        owner, attributes = type(block), vars(block)
        functions = _functions(block)
        key = owner, phase, tuple(functions.items())
        if key not in self._codes:
            self._codes[key] = code_of(owner, phase, functions)
            _check_randomness(path, self._codes[key])
        code, clock = self._codes[key], self._clock(path, phase, integrator)
        slots = {n: s for n, s in clock.items() if n not in attributes and not hasattr(owner, n)}
        filled = _filled(block, phase)
        for name, slot in self.layout.slots[path].items():
            slots[name] = slot._replace(writable=True) if name in filled else slot
        values: dict[str, Any] = {}
        for name in code.names:
            *parts, own = name.split(".")
            if name in slots:
                values[name] = slots.pop(name)
            elif name in code.inherited:
                values[name] = Method(code.inherited[name])
            elif own in vars(holder := functools.reduce(getattr, parts, block)) or hasattr(
                type(holder), own
            ):
                values[name] = constant(holder, own)
        return Kernel(code, values, block, slots)

    def _clock(self, path: str, phase: str, integrator: str) -> dict[str, Slot]:
        """Between the steps, the time is the integrator's, which each run has for itself."""
        node = self.netlist.nodes[path]
        offset = self.layout.clocks[node.every]
        t = Slot(offset + 1, ())
        if integrator:
            own = self.layout.slots[integrator]["span" if phase == "follow" else "clock"]
            t = Slot(
                own.offset,
                (),
                step=own.step if path in self.layout.lanes else 1,
                lane=own.lane or 1,
            )
        return {"step": Slot(offset, (), np.int64), "t": t}

    def _drawing(self, path: str, name: str) -> Kernel:
        out, noise = (
            self.layout.slots[path][name],
            getattr(type(self.netlist.nodes[path].block), name),
        )
        values = {
            "out": out._replace(shape=(out.size,), writable=True),
            "state": self.layout.streams[path, name],
        }
        return Kernel(code_of(Draws, noise.distribution, {}), values, Draws(), {})


def reviewed(netlist: Netlist) -> tuple[Any, Any, list[str]]:
    """The readings that are held, the ages that count other steps, and all warnings."""
    (held, stale), (rates, late) = held_readings(netlist), late_readings(netlist)
    return held, rates, [*stale, *late, *mistimed_packets(netlist), *unintended_holds(netlist)]


def _filled(block: Any, phase: str) -> list[str]:
    outputs = [port.name for port in declared(block, Output) if phase == "output"]
    return outputs + [rate.name for rate in declared(block, Derivative) if rate.kernel == phase]


def _functions(block: Any) -> dict[str, Any]:
    values = vars(block)
    callables = (name for name in outline(block).parameters if callable(values[name]))
    return {name: values[name] for name in callables if is_function(values[name])}


def _check_randomness(path: str, code: Code) -> None:
    if code.reach.random:
        warnings.warn(
            f"Block {path!r} draws its own random numbers, so the seed does not fix its runs and "
            "variants are not paired. Declare `w = Noise()`, and use self.w.",
            stacklevel=2,
        )


def table(rows: Any, columns: int) -> checks.Array:
    return checks.frozen(np.reshape(np.array(rows, np.int64), (-1, columns)), np.int64)
