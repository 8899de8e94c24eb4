"""Signals so large that rounding swallows the noise which is added to them."""

from typing import NamedTuple

import numpy as np

from gridloop.blocks.declaring import State
from gridloop.blocks.declaring.outline import declared, fact, outline
from gridloop.checks import Array
from gridloop.diagrams.ports import Port
from gridloop.solver.planning.layout import Layout, preparing

_RATIO = 2.0**50  # of a value to a deviation, at which rounding changes the variance by 0.5%
_LEAST = 1e3  # a signal below this has not grown, and its tiny noise stands for none


class Ceilings(NamedTuple):
    """For each noisy element: its port, its place in memory, and the size that it may reach."""

    ports: list[Port]
    offsets: Array
    levels: Array

    def cautions(self, exceeded: Array) -> list[str]:
        ports = dict.fromkeys(self.ports[i] for i in np.flatnonzero(exceeded))
        return [
            f"{port} grew so large that rounding swallows its noise, so estimation errors that "
            "are measured on it are wrong. Close the loop with a controller that stabilises it, "
            "run fewer steps, or model the deviation from the operating point."
            for port in list(ports)[:1]
        ]


def noise_ceilings(layout: Layout) -> Ceilings:
    netlist, found = layout.netlist, {}
    for path, binding in netlist.bindings.items():
        if "deviation" not in outline(binding.block).facts:
            continue
        with preparing(path):
            if (deviation := fact(binding.block, "deviation")) is not None:
                port = Port(path, next(iter(binding.ports.outputs)))
                found[port] = np.resize(deviation, layout.type_of(port).size)
    for path, node in netlist.nodes.items() if found else ():
        added = [found[source] for source in node.sources.values() if source in found]
        if added and fact(netlist.bindings[path].block, "adds"):
            port = Port(path, next(iter(netlist.bindings[path].ports.outputs)))
            found[port] = np.max([np.resize(a, layout.type_of(port).size) for a in added], 0)
    ports, offsets, levels = [], [], []
    for port, deviations in found.items():
        block, sources = netlist.nodes[port.block].block, netlist.nodes[port.block].sources
        if not sources and not declared(block, State):
            continue  # a source of noise cannot grow
        noisy = np.flatnonzero(deviations > 1e-8 * deviations.max())
        offset, step, stride = layout.signals[port].place
        for lane in range(layout.width):
            ports += [port] * len(noisy)
            offsets += (offset + lane * stride + noisy * step).tolist()
            levels += [max(_RATIO * deviation, _LEAST) for deviation in deviations[noisy].tolist()]
    return Ceilings(ports, np.array(offsets, np.int64), np.array(levels, float))
