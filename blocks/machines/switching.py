"""A grid's admittance matrix as a sum of terms, each of which an event may switch on or off."""

import collections
import math
from typing import Any

import numpy as np

from gridloop.checks import Array
from gridloop.models.grids.grid import Grid
from gridloop.models.grids.machines.events import Event, Fault, LoadStep, Trip
from gridloop.models.grids.machines.units import find


class Switching:
    """Switch 0 is always closed, and each event has one more.

    Attributes:
        spans: For each switch, the times from which and until which it is closed.
        branches, machines: The switch of each.
        shunts: The node, the admittance and the switch of each fault and change of load.
    """

    def __init__(self, grid: Grid, events: tuple[Event, ...]) -> None:
        self.grid, self.flow = grid, grid._flow
        self.spans = [(-math.inf, math.inf)]
        self.branches = np.zeros(len(self.flow.ends), int)
        self.machines = np.zeros(len(grid._units), int)
        self.shunts: list[tuple[int, complex, int]] = []
        shares = collections.defaultdict[int, float](float)
        for event in sorted(events, key=lambda e: (e.start, -getattr(e, "share", 0))):
            try:
                self._add(event, len(self.spans))
                if isinstance(event, LoadStep):
                    shares[event.bus] += event.share
                    if shares[event.bus] < -1 - 1e-9:
                        raise ValueError("It sheds more than the whole load, which is -1.")
            except ValueError as error:
                raise ValueError(f"{event} does not fit {self.flow.name}. {error}") from None

    def terms(self) -> tuple[Array, Array, Array, Array]:
        """The row, column, value and switch of each. What an open branch leaves is exactly 0."""
        flow, nodes = self.flow, np.arange(len(self.flow.V))
        sides = (flow.Yf.tocoo(), flow.Yt.tocoo())
        terms: list[Any] = [
            (ends[side.row], side.col, side.data, self.branches[side.row])
            for ends, side in zip(flow.ends.T, sides, strict=True)
        ]
        # What the machines give and the branches do not take goes to ground, loads included.
        left = np.zeros(len(nodes), complex)
        for unit in self.grid._units:
            left[unit.node] += unit.size * unit.I
        for ends, side in zip(flow.ends.T, sides, strict=True):
            np.subtract.at(left, ends, side @ flow.V)
        terms.append((nodes, nodes, left / flow.V, 0 * nodes))
        terms += [([node], [node], [y], [switch]) for node, y, switch in self.shunts]
        rows, columns, values, switches = map(np.concatenate, zip(*terms, strict=True))
        return rows, columns, values, switches

    def _add(self, event: Event, switch: int) -> None:
        flow, node = self.flow, self._node(event.bus)
        if isinstance(event, Fault):
            self.spans.append((event.start, event.stop))
            self.shunts.append((node, 1 / event.impedance, switch))
        elif isinstance(event, LoadStep):
            own = flow.loaded == node if flow.load_buses is None else flow.load_buses == event.bus
            if not (load := flow.loads[own].sum()):
                raise ValueError(f"Bus {event.bus} has no load. Choose one that has.")
            self.spans.append((event.start, math.inf))
            self.shunts.append((node, event.share * np.conj(load) / abs(flow.V[node]) ** 2, switch))
        else:
            self.spans.append((-math.inf, event.start))
            if event.to is None:
                key = find(self.grid._units, event.bus, event.id, flow).key
                switches, tripped = self.machines, [self.grid._places[key]]
            else:
                switches, tripped = self.branches, self._circuit(event, node, self._node(event.to))
            if switches[tripped].any():
                raise ValueError("Another event trips the same. Name each by its id.")
            switches[tripped] = switch

    def _node(self, bus: int) -> int:
        if (at := self.grid._phasors.voltage.get(bus, -1)) < 0:
            raise ValueError(f"It has no bus {bus} in service. Its numbers are in grid.buses.")
        return int(self.grid._phasors.nodes[at])

    def _circuit(self, trip: Trip, first: int, second: int) -> list[int]:
        """One branch, or all the windings of a three-winding transformer."""
        ends = self.flow.ends
        at_first, at_second = ((ends == node).any(axis=1) for node in (first, second))
        found = [[k] for k in np.flatnonzero(at_first & at_second & (first != second)).tolist()]
        stars = np.setdiff1d(np.intersect1d(ends[at_first], ends[at_second]), self.flow.node)
        found += [np.flatnonzero((ends == s).any(1)).tolist() for s in stars if first != second]
        if not found:
            raise ValueError(f"No branch in service joins buses {trip.bus} and {trip.to}.")
        ids = [self.flow.circuits[branches[0]] for branches in found]
        if trip.id is not None and trip.id not in ids:
            raise ValueError(
                f"The circuits in service there are {', '.join(map(repr, ids))}."
                + " Name a three-winding transformer by two other buses." * (len({*ids}) < len(ids))
            )
        return found[0 if trip.id is None else ids.index(str(trip.id))]
