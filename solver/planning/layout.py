"""Where every signal, state and noise of a diagram lives in memory."""

import contextlib
from collections.abc import Container, Iterator
from typing import Any

import numpy as np

from gridloop.blocks.block import Block, is_library
from gridloop.blocks.declarations import Input, Noise, Output, Scratch, State
from gridloop.blocks.signals import LLR, BitPacket, Bits, Packet, Signal
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.ports import Port
from gridloop.solver.compiling.kernel import Slot

# Memory is laid out by what a value may hold. These index the starts of its regions.
FINITE, NOT_NAN, NOT_INFINITE, BITS, BITS_OR_NAN, UNCHECKED = range(6)


@contextlib.contextmanager
def preparing(path: str) -> Iterator[None]:
    """Name the block in whatever its own rules raise."""
    try:
        yield
    except MemoryError:
        raise
    except RuntimeError as error:
        error.add_note(f"This happened in block {path!r}.")
        raise
    except Exception as error:
        raise ValueError(f"Block {path!r} cannot run: {error}") from error


def region_of(block: Block, signal: Signal, port: Output) -> int:
    if isinstance(signal, BitPacket) and not is_library(block):
        return BITS if isinstance(signal, Bits) else BITS_OR_NAN
    if isinstance(signal, BitPacket) or (type(signal) is Packet and port.may_be_infinite):
        return UNCHECKED
    if type(signal) is Packet:
        return NOT_INFINITE
    return NOT_NAN if port.may_be_infinite or isinstance(signal, LLR) else FINITE


class Layout:
    """Outputs come first, grouped by how they are checked, then state. A run resets these.

    Attributes:
        signals: The slot of each output, and of each input of the diagram.
        slots: For each block, the slot behind each declared name.
        gathers: For each numbered input, and each that loses held readings, the place that its
            source is copied to.
        clocks: For each rate, the offset of its step count, which its time follows.
    """

    def __init__(self, netlist: Netlist, order: list[str], copied: Container[Port]) -> None:
        self.netlist, self.size, self._copied = netlist, 0, copied
        self.signals: dict[Port, Slot] = {}
        self.slots: dict[str, dict[str, Slot]] = {path: {} for path in order}
        self.gathers: dict[Port, Slot] = {}
        self.regions = self._place_outputs(order)
        starts = []
        for path in order:
            with preparing(path):
                starts += self._place_state(path)
        self.initial = np.zeros(self.size, np.int64)
        for slot, value in starts:
            slot.view(self.initial)[...] = value
        for name in netlist.inputs:
            self.signals[Port("", name)] = self._for(self.type_of(Port("", name)))
        for path in order:
            with preparing(path):
                self._place_rest(path)
        rates = sorted({node.every for node in netlist.nodes.values()})
        self.clocks = {every: self._take((2,)).offset for every in rates}

    def type_of(self, port: Port) -> Signal:
        signal = self.netlist.types[port]
        assert isinstance(signal, Signal)
        return signal

    def _take(self, shape: tuple[int, ...], dtype: Any = np.float64) -> Slot:
        slot = Slot(self.size, shape, dtype)
        self.size += slot.size
        return slot

    def _for(self, signal: Signal) -> Slot:
        return self._take(signal.shape, signal.dtype)

    def _place_outputs(self, order: list[str]) -> list[int]:
        groups: dict[int, list[tuple[str, Output, list[Port]]]] = {
            r: [] for r in range(UNCHECKED + 1)
        }
        for path in order:
            binding = self.netlist.bindings[path]
            for declared in binding.block._declared.values():
                if isinstance(declared, Output):
                    ports = [
                        Port(path, n) for n, p in binding.ports.outputs.items() if p is declared
                    ]
                    region = (
                        region_of(binding.block, self.type_of(ports[0]), declared)
                        if ports
                        else UNCHECKED
                    )
                    groups[region].append((path, declared, ports))
        starts = []
        for group in groups.values():
            starts.append(self.size)
            for path, declared, ports in group:
                self.signals.update({port: self._for(self.type_of(port)) for port in ports})
                slots = [self.signals[port] for port in ports]
                self.slots[path][declared.name] = _whole(slots, declared.count is not None)
        return starts

    def _place_state(self, path: str) -> list[tuple[Slot, Any]]:
        binding = self.netlist.bindings[path]
        starts = []
        for name, declared in binding.block._declared.items():
            if isinstance(declared, State) and not isinstance(declared, Scratch):
                value = binding.initial(declared)
                slot = self._take(value.shape, declared.dtype)._replace(writable=True)
                self.slots[path][name] = slot
                starts.append((slot, value))
        return starts

    def _place_rest(self, path: str) -> None:
        binding, sources = self.netlist.bindings[path], self.netlist.nodes[path].sources
        slots = self.slots[path]
        for name, declared in binding.block._declared.items():
            if isinstance(declared, Scratch):
                slot = self._take(binding.shape(declared), declared.dtype)
                slots[name] = slot._replace(writable=True)
            elif isinstance(declared, Noise):
                slots[name] = self._take(binding.shape(declared))
            elif isinstance(declared, Input):
                ports = [n for n, port in binding.ports.inputs.items() if port is declared]
                feeds = [self.signals[sources[port]] for port in ports]
                if len(feeds) > 1 or any(Port(path, port) in self._copied for port in ports):
                    if len({feed.dtype for feed in feeds}) > 1:
                        raise ValueError(f"the inputs {', '.join(ports)} mix bits with numbers")
                    feeds = [self._take(feed.shape, feed.dtype) for feed in feeds]
                    self.gathers.update(zip((Port(path, p) for p in ports), feeds, strict=True))
                slots[name] = _whole(feeds, declared.count is not None)


def _whole(slots: list[Slot], numbered: bool) -> Slot:
    """What a kernel sees of a declaration: its one port, or its adjacent ports end to end."""
    if not slots:
        return Slot(0, (0,))
    return slots[0]._replace(shape=(sum(s.size for s in slots),)) if numbered else slots[0]
