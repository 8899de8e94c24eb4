"""Packets that a block misses or repeats, because its clock does not fit their sender's."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from gridloop import checks
from gridloop.blocks.declaring import Ages, Readings
from gridloop.blocks.declaring.outline import declared, fact
from gridloop.blocks.declaring.signals import Packet
from gridloop.blocks.declaring.traits import delay_of, interval_of, is_transparent
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.ports import Port


class _Stream(NamedTuple):
    sender: str
    delay: float = 0.0  # NaN if it varies
    holder: str = ""  # a block that has filled the steps between the packets


def mistimed_packets(netlist: Netlist) -> Iterator[str]:
    """Warnings. Each sender's packets are followed for as long as they stay alone on a wire."""
    pending = [
        (Port(path, next(iter(binding.ports.outputs))), _Stream(path))
        for path, binding in netlist.bindings.items()
        if _is_sender(netlist, path)
    ]
    readers: dict[Port, list[Port]] = {}
    for path, node in netlist.nodes.items() if pending else ():
        for name, source in node.sources.items():
            readers.setdefault(source, []).append(Port(path, name))
    seen = {port for port, _ in pending}
    while pending:
        source, stream = pending.pop()
        for reader in readers.get(source, ()):
            if caution := _judged(netlist, source, reader, stream):
                yield caution
            elif (onward := _onward(netlist, reader, stream)) and onward[0] not in seen:
                seen.add(onward[0])
                pending.append(onward)


def _judged(netlist: Netlist, source: Port, reader: Port, stream: _Stream) -> str:
    path, binding = reader.block, netlist.bindings[reader.block]
    if stream.holder:
        return (
            f"Block {stream.holder!r} fills the steps between the packets of {stream.sender!r}, "
            f"and {path!r} takes each for a new reading, so it is overconfident. A filter needs "
            f"no help with lost values: take out {stream.holder!r}."
        ) * isinstance(binding.ports.inputs[reader.name], Readings)
    own, given, tick = _period(netlist, path), _period(netlist, source.block), _tick(netlist, path)
    # A block that reads ages has a warning of its own.
    if tick > given and not _meets(netlist, stream, tick) and not declared(binding.block, Ages):
        return (
            f"Block {path!r} looks only every {tick:g} s, and misses the packets of "
            f"{stream.sender!r} that arrive in between. Hold the last packet before it."
        )
    passes = any(type(signal) is Packet for signal in binding.outputs.values())
    if own < given and passes and not (is_transparent(binding.block) or _is_sender(netlist, path)):
        return (
            f"Block {path!r} runs faster than {source.block!r}, so it sends each packet of "
            f"{stream.sender!r} several times. Give both the same period."
        )
    return ""


def _meets(netlist: Netlist, stream: _Stream, tick: float) -> bool:
    """Whether a block that looks so often finds all packets, or every so many of a regular row."""
    interval = _tick(netlist, stream.sender)
    thins = interval_of(netlist.bindings[stream.sender].block) and checks.is_multiple(
        tick, interval
    )
    punctual = checks.is_multiple(stream.delay, min(tick, interval))
    return punctual and bool(thins or checks.is_multiple(interval, tick))


def _onward(netlist: Netlist, reader: Port, stream: _Stream) -> tuple[Port, _Stream] | None:
    binding = netlist.bindings[reader.block]
    inputs, outputs = list(binding.ports.inputs), list(binding.ports.outputs)
    if len(inputs) not in (1, len(outputs)) or not outputs or declared(binding.block, Readings):
        return None
    port = Port(reader.block, outputs[inputs.index(reader.name)])
    if stream.holder:
        return (port, stream) if is_transparent(binding.block) else None
    if type(netlist.types[port]) is not Packet:
        return port, stream._replace(holder=reader.block)
    least, most = delay_of(binding.block)
    return port, stream._replace(delay=stream.delay + (least if least == most else math.nan))


def _is_sender(netlist: Netlist, path: str) -> bool:
    """Whether it leaves some of its steps empty on purpose."""
    repeats = fact(netlist.bindings[path].block, "repeats")
    return repeats is not None and repeats > _period(netlist, path) * (1 + 1e-9)


def _period(netlist: Netlist, path: str) -> float:
    return netlist.nodes[path].every * netlist.dt


def _tick(netlist: Netlist, path: str) -> float:
    """The seconds between its chances to send. With no time limit, it waits for a new input."""
    block, sources = netlist.bindings[path].block, netlist.nodes[path].sources.values()
    waits = fact(block, "repeats") == math.inf and all(source.block for source in sources)
    news = min((_period(netlist, s.block) for s in sources if waits), default=0.0)
    own = _period(netlist, path)
    return max(interval_of(block), own, news if checks.is_multiple(news, own) else 0.0)
