"""The operating point: a diagram's states and signals at one step, with no noise and no losses."""

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np

from gridloop import blocks as b
from gridloop import checks
from gridloop.blocks.declaring import Noise
from gridloop.blocks.declaring.binding import Binding
from gridloop.blocks.declaring.outline import declared, same_equations
from gridloop.blocks.declaring.parameters import first_step
from gridloop.blocks.declaring.signals import Frame
from gridloop.blocks.declaring.traits import delay_of, lasting
from gridloop.checks import Array
from gridloop.diagrams import Diagram
from gridloop.diagrams.description import describe
from gridloop.diagrams.diagram import flatten
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.ports import Port
from gridloop.experiments.linearising.assembly import listed
from gridloop.experiments.linearising.probe import Probe
from gridloop.solver import Simulation, SimulationError
from gridloop.solver.checkpoints import differences, state_of
from gridloop.solver.stepping.choice import prepare
from gridloop.solver.stepping.loop import STEP
from gridloop.solver.stepping.machine import Machine
from gridloop.solver.stepping.tape import Tape

_LINKS = b.LossyLink, b.BurstyLink, b.SendEvery, b.SendOnDelta, b.DenialOfService
_LOOKS = 200  # at the states on the way, for how far they have moved


def ideal(d: Diagram, *named: Any) -> Netlist:
    """Its netlist, with links that deliver, and a limit and a delay for each digital link.

    `named` are the addresses, or lists of them, that must remain. None is the diagram's outputs.
    """
    netlist = flatten(d)
    own = [port for port in netlist.outputs() if not port.block]
    _bridge_codes(
        netlist, [netlist.find(p) for n in named for p in (own if n is None else listed(n))]
    )
    for path, node in netlist.nodes.items():
        if any(_is_a(node.block, kind) for kind in _LINKS):
            _swap(netlist, path, b.LossyLink(1))
        elif _is_a(node.block, b.SharedChannel):
            senders = vars(node.block)["senders"]
            _swap(netlist, path, b.SharedChannel(senders, slots=senders))
    return netlist


def _is_a(block: Any, kind: type) -> bool:
    return isinstance(block, kind) and same_equations(type(block), kind)


def _swap(netlist: Netlist, path: str, block: b.Block, **changes: Any) -> None:
    netlist.nodes[path] = node = replace(netlist.nodes[path], block=block, **changes)
    types = {name: netlist.types[source] for name, source in node.sources.items()}
    netlist.bindings[path] = Binding(block, types, node.every * netlist.dt)


def _bridge_codes(netlist: Netlist, named: list[Port]) -> None:
    """It changes nothing unless all bits run straight from quantisers to their converters."""
    nodes: dict[str, Any] = netlist.nodes
    frames = {
        path: [port for port in node.sources.values() if isinstance(netlist.types[port], Frame)]
        for path, node in nodes.items()
    }
    starts = {path for path, node in nodes.items() if _is_a(node.block, b.Quantiser)}
    last = {path for path, node in nodes.items() if _is_a(node.block, b.Dequantiser)}
    between = {path for path in nodes if frames[path]} - last
    others = (node for path, node in nodes.items() if not frames[path])
    read = named + [port for node in others for port in node.sources.values()]
    if any(port.block in between or isinstance(netlist.types[port], Frame) for port in read):
        return
    bridges = {}
    for end in last:
        path, seconds, seen = end, 0.0, set()
        while path not in seen and len(feeds := {port.block for port in frames.get(path, ())}) == 1:
            seen.add(path)
            seconds += delay_of(netlist.bindings[path].block)[0]
            (path,) = feeds
        sizes = (
            getattr(netlist.types.get(Port(*p)), "size", 0) for p in ((path, "clipped"), (end, "y"))
        )
        if path not in starts or len(set(sizes)) > 1:
            return
        if len({nodes[member].every for member in (*seen, path)}) > 1:
            return
        bridges[end] = path, round(seconds / (nodes[end].every * netlist.dt))
    for path in starts:
        netlist.types[Port(path, "y")] = netlist.types[nodes[path].sources["u"]]
        _swap(netlist, path, b.Saturation(nodes[path].block.limit), sampled=True)
    for path, (start, steps) in bridges.items():
        _swap(netlist, path, b.Delay(steps), sampled=True, sources={"u": Port(start, "y")})
    for path in between:
        del nodes[path], netlist.bindings[path]


class Point:
    """The first step at or after `at` at which the blocks with a period of `every` steps act."""

    def __init__(self, d: Diagram, at: float | Simulation | None, every: int) -> None:
        self.netlist = netlist = ideal(d)
        given = at if isinstance(at, Simulation) else None
        reached = _steps(d, at, netlist.dt)
        self.step = math.ceil(reached / every) * every
        self.t = self.step * netlist.dt
        engine = prepare(netlist, "compiled" if self.step else "python")
        self.program = program = engine.program
        program.require_steps(self.step + 1)
        self._machine = machine = Machine(engine, 0, Tape(range(0), 1 << 62, {}))
        machine.begin(range(1))
        self.memory, initial = machine.memory, program.layout.initial
        self.memory[: len(initial)] = initial
        self._silence()
        self.lowest, self.highest = (self.memory.view(float).copy() for _ in range(2))
        if given:
            self._adopt(given, inputs_only=True)
            with contextlib.suppress(SimulationError):  # this run only gives the states their scale
                self._run_to(min(reached, 100_000))
            machine.begin(range(1))
            self._adopt(given, inputs_only=not reached)
            machine.cursor[STEP] = reached
        self._run_to(self.step)
        self.before = self.memory.copy()
        machine.skip(list(range(program.first_update, len(program.operations))))
        for lost in machine.advance_briefly(1):
            raise lost.error

    def signal(self, port: Port) -> Array:
        """A value that has not arrived yet counts as the one that is being sent, or else as 0."""
        value, seen = self._value(port), {port}
        while np.isnan(value).any() and port.block and self.netlist.nodes[port.block].sources:
            port = next(iter(self.netlist.nodes[port.block].sources.values()))
            if port in seen or len(sent := self._value(port)) != len(value):
                break
            value, seen = np.where(np.isnan(value), sent, value), seen | {port}
        return np.where(np.isnan(value), 0, value)

    def inputs(self, path: str) -> Array:
        return np.concatenate([[], *map(self.signal, self.netlist.nodes[path].sources.values())])

    def probe(self, path: str, later: int = 0) -> Probe:
        step = self.step // self.netlist.nodes[path].every + later
        return Probe(self.program, path, self.before, self.inputs(path), step, self.t)

    def _value(self, port: Port) -> Array:
        return self.program.layout.signals[port].view(self.memory).astype(float).ravel()

    def _silence(self) -> None:
        """Noise is 0, but for the draws of a link that would lose its packets at that."""
        layout = self.program.layout
        for path in dict.fromkeys(path for path, _ in layout.streams):
            block = self.netlist.bindings[path].block
            ports = (layout.type_of(Port(path, n)) for n in self.netlist.bindings[path].outputs)
            if any(isinstance(kind, Frame) for kind in ports):
                continue  # a fading channel needs its draws, and is refused wherever it matters
            calls = self.program.calls
            self._machine.skip([c.row for c in calls if (c.path, c.phase) == (path, "noise")])
            draws = [n.name for n in declared(block, Noise) if n.distribution == "uniform"]
            for value in (0, 1 - 1e-16, 0) if draws else ():
                for name in draws:
                    layout.slots[path][name]._replace(writable=True).view(self.memory)[...] = value
                sources = self.netlist.nodes[path].sources.values()
                ones = np.ones(sum(layout.signals[port].size for port in sources))
                probe = Probe(self.program, path, self.memory, ones, 0, 0.0)
                if not np.isnan(probe(probe.point)[len(probe.states) :]).any():
                    break

    def _adopt(self, given: Simulation, inputs_only: bool) -> None:
        ours, theirs = state_of(self.program, self.memory), state_of(*_insides(given))
        names = [str(Port("", name)) for name in self.netlist.inputs]
        if inputs_only:
            self.memory[: len(self.program.layout.initial)] = self.program.layout.initial
        else:
            names += map(str, self.program.layout.signals)
            nodes = self.program.netlist.nodes.items()
            names += [f"{path}.{s.name}" for path, node in nodes for s in lasting(node.block)]
        for name in names:
            if name in theirs and theirs[name].shape == ours[name].shape:
                ours[name][...] = theirs[name]

    def _run_to(self, end: int) -> None:
        machine, values = self._machine, self.memory.view(float)
        while (done := int(machine.cursor[STEP])) < end:
            stride = min(end - done, 1 + done // 8, 1 + end // _LOOKS)
            for lost in machine.advance_briefly(stride):
                raise lost.error
            with np.errstate(invalid="ignore"):
                np.fmin(self.lowest, values, out=self.lowest)
                np.fmax(self.highest, values, out=self.highest)


def _insides(simulation: Simulation) -> tuple[Any, Array]:
    simulation._require_whole()
    return simulation._program, simulation._machine.memory


def check_time(d: Diagram, at: float | Simulation | None) -> None:
    _steps(d, at, 1.0)


def _steps(d: Diagram, at: float | Simulation | None, dt: float) -> int:
    if isinstance(at, Simulation):
        for name, change in differences(describe(at._netlist), flatten(d)).items():
            raise ValueError(
                f"at is a Simulation of another diagram ({name!r}: {change}). Pass the diagram "
                "that it runs, or a time."
            )
        return at.steps
    if (time := checks.number("at", 0 if at is None else at)) < 0:
        raise ValueError(f"at must be a time from 0 up, or a Simulation, not {time:g}")
    return int(first_step(time, dt))
