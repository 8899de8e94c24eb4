"""Where every signal, state and noise of a diagram lives in memory."""

import copy
from collections.abc import Collection, Container
from typing import Any

import numpy as np

from gridloop.blocks.declaring import Block, Derivative, Input, Noise, Output, Scratch
from gridloop.blocks.declaring.declarations import (
    CovarianceOutput,
    Edges,
    NextCorners,
    PortDeclaration,
    Shared,
    Unread,
)
from gridloop.blocks.declaring.outline import declared, fact, outline
from gridloop.blocks.declaring.signals import LLR, BitPacket, Bits, Packet, Signal
from gridloop.blocks.declaring.traits import lasting
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.ports import Port
from gridloop.solver.compiling.kernel import WIDTH, Slot

# Memory is laid out by what a value may hold. These index the starts of its regions.
COVARIANCES, FINITE, NOT_NAN, NOT_INFINITE, BITS, BITS_OR_NAN, UNCHECKED = range(7)


class preparing:
    """A context that names the block in whatever its own rules raise."""

    def __init__(self, path: str) -> None:
        self.path = path

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, _: object) -> None:
        if isinstance(error, RuntimeError):
            error.add_note(f"This happened in block {self.path!r}.")
        elif isinstance(error, Exception) and not isinstance(error, MemoryError):
            raise ValueError(f"Block {self.path!r} cannot run: {error}") from error


def region_of(block: Block, signal: Signal, port: Output) -> int:
    if "routes" in outline(block).facts:
        return UNCHECKED  # its values are checked where they come from
    if isinstance(signal, BitPacket):
        return BITS if isinstance(signal, Bits) else BITS_OR_NAN
    if type(signal) is Packet and port.may_be_infinite:
        return UNCHECKED
    if type(signal) is Packet:
        return NOT_INFINITE
    return NOT_NAN if port.may_be_infinite or isinstance(signal, LLR) else FINITE


class Layout:
    """Outputs come first, grouped by how they are checked, then state. A run resets these.

    With `lanes`, the memory holds WIDTH runs. Those blocks have the runs side by side in each
    value. Any other block has one whole array after another, and is called once for each run.

    Attributes:
        signals: The slot of each output, and of each input of the diagram.
        slots: For each block, the slot behind each declared name.
        streams: The four words of each noise's generator, by its block and its name.
        gathers: The place that an input's source is copied to, if it cannot be read where it is.
        joined: The blocks whose output is that place, so that they have nothing left to do.
        unread: For an output that no block reads, the offset of the flag that its block asks for.
        clocks: For each rate, the offset of its step count, which its time follows.
        in_lanes: The ranges of words in which the runs lie side by side.
    """

    def __init__(
        self,
        netlist: Netlist,
        order: list[str],
        copied: Container[Port],
        lanes: Collection[str],
        between: Container[str],
    ) -> None:
        self.netlist, self.size, self._copied = netlist, 0, copied
        self._between = between  # the blocks that are evaluated between the steps
        self.lanes, self.width = lanes, WIDTH if lanes else 1
        self.signals: dict[Port, Slot] = {}
        self.slots: dict[str, dict[str, Slot]] = {path: {} for path in order}
        self.streams: dict[tuple[str, str], Slot] = {}
        self.gathers: dict[Port, Slot] = {}
        self.joined: set[str] = set()
        self.in_lanes: list[tuple[int, int]] = []
        self.regions = self._place_outputs(order)
        for path in order:
            with preparing(path):
                self._place_state(path)
        self.initial = np.zeros(self.size, np.int64)
        self._start(order)
        for name in netlist.inputs:
            (self.signals[Port("", name)],) = self._take("", self.type_of(Port("", name)))
        for path in order:
            with preparing(path):
                self._place_rest(path)
        read = {source for node in netlist.nodes.values() for source in node.sources.values()}
        self.unread = {
            port: slot.offset
            for path in order
            for flag in declared(netlist.nodes[path].block, Unread)
            if (slot := self.slots[path][flag.name]).size
            and (port := Port(path, flag.port.name)) not in read
        }
        rates = sorted({node.every for node in netlist.nodes.values()})
        self.clocks = {every: self._array("", (2,)).offset for every in rates}

    def revised(self, netlist: Netlist, changed: Collection[str]) -> "Layout":
        """For a netlist in which these blocks have other numbers."""
        new = copy.copy(self)
        new.netlist, was, now = netlist, self.netlist.bindings, netlist.bindings
        if moved := [path for path in changed if not now[path].starts_like(was[path])]:
            new.initial = self.initial.copy()
            new._start(moved)
        return new

    def diagonals(self) -> list[int]:
        """The offset of each entry on a diagonal in the region of covariances."""
        slots = [slot for slot in self.signals.values() if slot.offset < self.regions[FINITE]]
        return [s.offset + i * (s.shape[0] + 1) * WIDTH for s in slots for i in range(s.shape[0])]

    def type_of(self, port: Port) -> Signal:
        signal = self.netlist.types[port]
        assert isinstance(signal, Signal)
        return signal

    def _take(self, path: str, *parts: Signal | Slot) -> list[Slot]:
        """Room for arrays of a block that lie end to end."""
        total, slots = sum(part.size for part in parts), []
        step, lane = (WIDTH, 1) if path in self.lanes else (1, total if self.lanes else 0)
        offset = self.size
        for part in parts:
            slots.append(Slot(offset, part.shape, part.dtype, False, step, lane))
            offset += part.size * step
        if path in self.lanes:
            self.in_lanes.append((self.size, offset))
        self.size += total * self.width
        return slots

    def _array(self, path: str, shape: tuple[int, ...], dtype: Any = np.float64) -> Slot:
        return self._take(path, Slot(0, shape, dtype))[0]._replace(writable=True)

    def _shared(self, path: str, shape: tuple[int, ...], dtype: Any) -> Slot:
        shape = shape if path in self.lanes else (0,) * len(shape)
        slot = Slot(self.size, shape, dtype, writable=True, shared=True)
        self.size += -(-slot.size // WIDTH) * WIDTH
        return slot

    def _whole(self, path: str, slots: list[Slot], numbered: bool) -> Slot:
        """What a kernel sees of a declaration: its one port, or its adjacent ports end to end."""
        if not slots:
            return Slot(0, (0,), step=WIDTH if path in self.lanes else 1)
        return slots[0]._replace(shape=(sum(s.size for s in slots),)) if numbered else slots[0]

    def _place_outputs(self, order: list[str]) -> list[int]:
        groups: list[list[tuple[str, Output, list[Port]]]] = [[] for _ in range(UNCHECKED + 1)]
        for path in order:
            binding = self.netlist.bindings[path]
            for found in outline(binding.block).declarations.values():
                if isinstance(found, Output):
                    ports = [Port(path, n) for n, p in binding.ports.outputs.items() if p is found]
                    region = (
                        region_of(binding.block, self.type_of(ports[0]), found)
                        if ports
                        else UNCHECKED
                    )
                    if path in self.lanes and isinstance(found, CovarianceOutput):
                        region = COVARIANCES
                    groups[region].append((path, found, ports))
        starts = []
        for group in groups:
            starts.append(self.size)
            for path, found, ports in group:
                slots = self._take(path, *map(self.type_of, ports))
                self.signals.update(zip(ports, slots, strict=True))
                self.slots[path][found.name] = self._whole(path, slots, found.count is not None)
        return starts

    def _place_state(self, path: str) -> None:
        binding = self.netlist.bindings[path]
        for state in lasting(binding.block):
            shape = binding.initial(state).shape
            self.slots[path][state.name] = self._array(path, shape, state.dtype)

    def _start(self, paths: Collection[str]) -> None:
        for path in paths:
            binding = self.netlist.bindings[path]
            for state in lasting(binding.block):
                slot, value = self.slots[path][state.name], binding.initial(state)
                slot.of_all(self.initial, self.width)[...] = value.ravel()

    def _place_rest(self, path: str) -> None:
        binding, sources = self.netlist.bindings[path], self.netlist.nodes[path].sources
        slots = self.slots[path]
        for name, found in outline(binding.block).declarations.items():
            if isinstance(found, Edges | NextCorners) and path not in self._between:
                slots[name] = self._array(path, (0,))
            elif isinstance(found, Shared):
                slots[name] = self._shared(path, binding.shape(found), found.dtype)
            elif isinstance(found, Scratch):
                slots[name] = self._array(path, binding.shape(found), found.dtype)
            elif isinstance(found, Derivative):
                slots[name] = self._array(path, slots[found.state.name].shape)._replace(
                    writable=False
                )
            elif isinstance(found, Noise):
                slots[name] = self._array(path, binding.shape(found))._replace(writable=False)
                if slots[name].size:
                    self.streams[path, name] = self._array(path, (4,), np.uint64)
            elif isinstance(found, Input):
                ports = [Port(path, n) for n, port in binding.ports.inputs.items() if port is found]
                feeds = [self.signals[sources[port.name]] for port in ports]
                crosses = any((feed.step > 1) != (path in self.lanes) for feed in feeds)
                if len(feeds) > 1 or crosses or any(port in self._copied for port in ports):
                    if len({feed.dtype for feed in feeds}) > 1:
                        names = ", ".join(port.name for port in ports)
                        raise ValueError(f"the inputs {names} mix bits with numbers")
                    feeds = self._within_output(path, feeds) or self._take(path, *feeds)
                    self.gathers.update(zip(ports, feeds, strict=True))
                slots[name] = self._whole(path, feeds, found.count is not None)

    def _within_output(self, path: str, feeds: list[Slot]) -> list[Slot]:
        """If the block only joins these end to end, the stretch of its output for each."""
        block = self.netlist.bindings[path].block
        routes, kinds = fact(block, "routes"), outline(block).declarations.values()
        ports = [kind for kind in kinds if isinstance(kind, PortDeclaration)]
        if not isinstance(routes, slice) or routes != slice(None) or len(ports) != 2:
            return []
        (whole,) = (
            self.slots[path][n]
            for n, d in outline(block).declarations.items()
            if isinstance(d, Output)
        )
        if whole.dtype != feeds[0].dtype:
            return []
        self.joined.add(path)
        return list(whole.stretches(feed.size for feed in feeds))
