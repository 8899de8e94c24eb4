"""Readings that a slower block only holds, which a faster filter must not take for new ones."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Block, Noise, Readings
from gridloop.blocks.declaring.outline import declared, fact
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.declaring.traits import interval_of, is_transparent
from gridloop.checks import Array
from gridloop.diagrams.netlist import Netlist
from gridloop.diagrams.ports import Port


class _Age(NamedTuple):
    every: Array  # for each element, the steps from one new value to the next
    origin: str  # the slowest block behind it
    repeater: str = ""  # a block that passes held values on in a way that cannot be followed


def held_readings(netlist: Netlist) -> tuple[dict[Port, list[tuple[int, int, int]]], list[str]]:
    """For each filter's input, the (first, size, every) of its held elements; and warnings."""
    held, cautions = {}, dict[tuple[str, str], str]()
    if len({node.every for node in netlist.nodes.values()}) == 1:
        return {}, []
    ages = _ages(netlist)
    for path, node in netlist.nodes.items():
        for name, source in node.sources.items():
            if not isinstance(netlist.bindings[path].ports.inputs[name], Readings):
                continue
            every, origin, repeater = ages[source]
            spans, first = [], 0
            for steps, group in itertools.groupby(every.tolist()):
                size = len(list(group))
                spans += [(first, size, steps)] * (steps > node.every)
                first += size
            if spans:
                held[Port(path, name)] = spans
            if repeater and netlist.nodes[origin].every > node.every:
                period = netlist.nodes[origin].every * netlist.dt
                cautions[origin, repeater] = (
                    f"Block {repeater!r} passes on each value of {origin!r} several times, and "
                    f"{path!r} takes each for a new reading, so it is overconfident. Add "
                    f"{repeater!r}, and any block after it on the way, with period={period:g}."
                )
    return held, [*cautions.values(), *_out_of_step(netlist, ages)]


def _out_of_step(netlist: Netlist, ages: dict[Port, _Age]) -> Iterator[str]:
    """Senders whose clocks do not fit those of the values that they are given."""
    for path, node in netlist.nodes.items():
        interval = interval_of(netlist.bindings[path].block)
        for source in node.sources.values() if interval > node.every * netlist.dt else ():
            every, origin, _ = ages[source]
            for period in np.unique(every[every > node.every])[::-1] * netlist.dt:
                if not checks.is_multiple(interval, period):
                    yield (
                        f"Block {path!r} sends every {interval:g} s, but {origin!r} has a new "
                        f"value every {period:g} s. So some packets are old or repeated, and a "
                        f"filter takes those for lost. Send at a multiple of {period:g} s."
                    )
                    break


def _ages(netlist: Netlist) -> dict[Port, _Age]:
    """Each signal starts as new at its block's every step, and then takes on its sources' ages."""
    ages = {}
    for port, signal in netlist.types.items():
        size = getattr(signal, "size", 0)
        ages[port] = _Age(np.full(size, _every(netlist, port.block)), port.block)
    for path in netlist.upstream_first(lambda path: _passes_on(netlist, path)):
        node, binding = netlist.nodes[path], netlist.bindings[path]
        given = [ages[source] for source in node.sources.values()]
        slowest = max(given, key=lambda age: _every(netlist, age.origin))
        if _every(netlist, slowest.origin) <= node.every:
            continue
        every = np.concatenate([age.every for age in given])
        repeater = next((age.repeater for age in given if age.repeater), "")
        outputs = [Port(path, name) for name in binding.ports.outputs]
        sizes = [len(ages[port].every) for port in outputs]
        routes = fact(binding.block, "routes")
        alike = (every == every[0]).all() and not every[0] % node.every
        if alike and not repeater and _sends_once(binding.block, every[0] * netlist.dt):
            continue
        if routes is not None and not (every % node.every).any():
            every = every[routes]
        elif is_transparent(binding.block) and alike:
            every = np.full(sum(sizes), every[0])
        elif is_transparent(binding.block) and not declared(
            netlist.nodes[slowest.origin].block, Noise
        ):
            continue  # a slow setting, not a reading
        else:
            every, repeater = np.full(sum(sizes), node.every), repeater or path
        for port, part in zip(outputs, np.split(every, np.cumsum(sizes)[:-1]), strict=True):
            ages[port] = _Age(part, slowest.origin, repeater)
    return ages


def _sends_once(block: Block, held: float) -> bool:
    """Whether a sender passes on an input that is held so many seconds only as it changes."""
    repeats = fact(block, "repeats")
    return repeats is not None and (repeats == np.inf or checks.is_multiple(repeats, held))


def _every(netlist: Netlist, path: str) -> int:
    return netlist.nodes[path].every if path else 1


def _passes_on(netlist: Netlist, path: str) -> bool:
    """Plants, sensors and filters make new values. Links and functions pass on what they get."""
    binding = netlist.bindings[path]
    inputs = binding.ports.inputs.values()
    if (
        not inputs
        or not binding.ports.outputs
        or any(isinstance(port, Readings) for port in inputs)
    ):
        return False
    smooths = not declared(binding.block, Noise) and binding.feeds_through(
        next(iter(binding.ports.inputs))
    )
    return is_transparent(binding.block) or smooths or next(iter(inputs)).kind is not Real
