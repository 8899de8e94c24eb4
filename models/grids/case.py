"""A grid in MATPOWER's tables: checking them, and leaving out what is out of service."""

import itertools
import warnings
from typing import Any, NamedTuple

import numpy as np

from gridloop.checks import Array
from gridloop.models.grids.power_flow import Flow, Generator, counted, islands, solve, starts

BUS_I, BUS_TYPE, PD, QD, GS, BS, VM, VA, BASE_KV = 0, 1, 2, 3, 4, 5, 7, 8, 9
GEN_BUS, PG, QG, VG, MBASE, GEN_STATUS = 0, 1, 2, 5, 6, 7
F_BUS, T_BUS, BR_R, BR_X, BR_B, TAP, SHIFT, BR_STATUS = 0, 1, 2, 3, 4, 8, 9, 10
PQ, PV, SLACK, ISOLATED = 1, 2, 3, 4

_LEAST_IMPEDANCE = 1e-9  # per unit. With less, rounding would swallow the other branches at a bus.
_WIDTHS = {"bus": 13, "gen": 10, "branch": 11}
_USED = {
    "bus": [BUS_I, BUS_TYPE, PD, QD, GS, BS, VM, VA],
    "gen": [GEN_BUS, PG, QG, VG, GEN_STATUS],
    "branch": [F_BUS, T_BUS, BR_R, BR_X, BR_B, TAP, SHIFT, BR_STATUS],
}


class Case(NamedTuple):
    name: str
    base: float
    bus: Array
    gen: Array
    branch: Array
    lines: dict[str, list[int]] | None = None  # of each table's rows in the file

    def refuse(self, table: str, rows: Any, reason: str) -> None:
        """Raise for the first of the marked rows, if there is one."""
        for row in np.flatnonzero(rows)[:1]:
            where = f"line {self.lines[table][row]}" if self.lines else f"{table} row {row + 1}"
            raise ValueError(f"{self.name}, {where}: {reason}")


def solve_case(case: Case) -> Flow:
    from pypower.makeYbus import makeYbus

    if not case.branch.size:
        case = case._replace(branch=np.zeros((0, _WIDTHS["branch"])))
    inner, node, running, closed = in_service(case)
    with np.errstate(all="ignore"):
        admittances = makeYbus(inner.base, inner.bus, inner.branch)
    flow = power_flow(inner, admittances, case.bus[:, BUS_I].astype(np.int64), node)
    circuits = counted(case.branch[:, [F_BUS, T_BUS]].tolist())
    nodes = np.full(len(case.gen), -1)
    nodes[running] = inner.gen[:, GEN_BUS]
    units = case.gen[:, [GEN_BUS, PG, QG, MBASE]]
    return flow._replace(
        circuits=tuple(itertools.compress(circuits, closed)),
        generators=generators(units, nodes, case.base),
    )


def generators(units: Array, nodes: Array, base: float) -> tuple[Generator, ...]:
    """From rows of a bus, MW, Mvar and the unit's base in MVA."""
    ids, found = counted(units[:, :1].tolist()), []
    for (bus, P, Q, size), id, node in zip(units.tolist(), ids, nodes.tolist(), strict=True):
        rated = 0 < size < np.inf
        S, size = complex(P, Q) / base, size / base if rated else 1.0
        found.append(Generator(int(bus), id, node, S, size, rated=rated))
    return tuple(found)


def in_service(case: Case) -> tuple[Case, Array, Array, Array]:
    """The part in service, numbered from 0; each bus's node; and the gen and branch rows kept."""
    _check_tables(case)
    bus, gen, branch = case.bus.copy(), case.gen.copy(), case.branch.copy()
    live = bus[:, BUS_TYPE] != ISOLATED
    node = np.where(live, np.cumsum(live) - 1, -1)
    order = np.argsort(bus[:, BUS_I])
    for table, columns in ((gen, [GEN_BUS]), (branch, [F_BUS, T_BUS])):
        table[:, columns] = node[order[np.searchsorted(bus[order, BUS_I], table[:, columns])]]
    bus[:, BUS_I] = node
    running = (gen[:, GEN_STATUS] > 0) & (gen[:, GEN_BUS] >= 0)
    closed = (branch[:, BR_STATUS] == 1) & (branch[:, [F_BUS, T_BUS]] >= 0).all(axis=1)
    case.refuse("gen", running & (gen[:, VG] <= 0), "the voltage setpoint Vg must be above 0.")
    case.refuse(
        "branch",
        closed & ~branch[:, [BR_R, BR_X]].any(axis=1),
        "this branch has no impedance. Give it a small x, or merge its two buses.",
    )
    inner = case._replace(bus=bus[live], gen=gen[running], branch=branch[closed])
    inner.branch[:, [BR_R, BR_X]] *= np.maximum(
        _LEAST_IMPEDANCE / np.hypot(*inner.branch[:, [BR_R, BR_X]].T), 1
    )[:, None]
    _supply_islands(case, inner, node)
    return inner, node, running, closed


def power_flow(case: Case, admittances: Any, buses: Array, node: Array) -> Flow:
    """Solve tables that are all in service and numbered from 0, from the voltages in them."""
    bus, gen = case.bus, case.gen
    at = gen[:, GEN_BUS].astype(int)
    kind = np.where(np.isin(np.arange(len(bus)), at), bus[:, BUS_TYPE], PQ)
    vm = np.where(bus[:, VM] > 0, bus[:, VM], 1)
    vm[at] = np.where(kind[at] == PQ, vm[at], gen[:, VG])
    load = (bus[:, PD] + 1j * bus[:, QD]) / case.base
    injection = -load
    np.add.at(injection, at, (gen[:, PG] + 1j * gen[:, QG]) / case.base)
    ends = case.branch[:, [F_BUS, T_BUS]].astype(int)
    slack, pv, pq = (np.flatnonzero(kind == wanted) for wanted in (SLACK, PV, PQ))
    start = vm * np.exp(1j * np.radians(bus[:, VA]))
    impedance = np.hypot(*case.branch[:, [BR_R, BR_X]].T)
    guesses = starts(start, slack, ends, impedance, case.branch[:, SHIFT])
    V = solve(case.name, admittances[0], injection, guesses, slack, pv, pq)
    loaded = np.flatnonzero(load)
    return Flow(
        case.name, buses, node, V, injection, load[loaded], loaded, pv, pq, ends, *admittances
    )


def _check_tables(case: Case) -> None:
    for name, width in _WIDTHS.items():
        table = getattr(case, name)
        columns = table.shape[1]
        case.refuse(name, columns < width, f"{name} needs {width} columns, but has {columns}.")
        unknown = ~np.isfinite(table[:, _USED[name]]).all(axis=1)
        case.refuse(name, unknown, "a value that the power flow needs is Inf or NaN. Fill it in.")
    numbers = case.bus[:, BUS_I]
    odd = (numbers % 1 != 0) | (numbers < 0) | (numbers >= 2**53)
    case.refuse("bus", odd, "a bus number must be a whole number, and not negative.")
    again = np.ones(len(numbers), bool)
    again[np.unique(numbers, return_index=True)[1]] = False
    case.refuse("bus", again, "an earlier bus has the same number. Give each its own.")
    case.refuse(
        "bus",
        ~np.isin(case.bus[:, BUS_TYPE], [PQ, PV, SLACK, ISOLATED]),
        "the bus type must be 1 (PQ), 2 (PV), 3 (slack) or 4 (isolated).",
    )
    for name, columns in (("gen", [GEN_BUS]), ("branch", [F_BUS, T_BUS])):
        absent = ~np.isin(getattr(case, name)[:, columns], numbers).all(axis=1)
        case.refuse(name, absent, f"this {name} is at a bus that the bus table lacks. Add it.")
    case.refuse("branch", ~np.isin(case.branch[:, BR_STATUS], [0, 1]), "the status must be 0 or 1.")


def _supply_islands(case: Case, inner: Case, node: Array) -> None:
    """As in MATPOWER, the first PV bus stands in for a slack that has no generator running."""
    n, ends = len(inner.bus), inner.branch[:, [F_BUS, T_BUS]].astype(int)
    case.refuse("bus", not n, "every bus is isolated. Give one type 3, and a generator.")
    island = islands(n, ends)
    at = inner.gen[:, GEN_BUS].astype(int)
    kind = inner.bus[:, BUS_TYPE]
    idle = np.setdiff1d(island[kind == SLACK], island[at[kind[at] == SLACK]])
    for part in idle if (kind == SLACK).any() or island.any() else [0]:
        for first in np.sort(at[(kind[at] == PV) & (island[at] == part)])[:1]:
            kind[first] = SLACK
            warnings.warn(
                f"{case.name} has no generator in service at a slack bus, so bus "
                f"{case.bus[node == first, BUS_I].item():.0f} takes over. To choose another, "
                "give it type 3.",
                stacklevel=5,
            )
    supplied = np.isin(island, island[at[inner.bus[at, BUS_TYPE] == SLACK]])
    case.refuse(
        "bus",
        (node >= 0) & ~supplied[node],
        "this bus has no path to a slack bus with a generator in service. Connect it, give its "
        "island a bus of type 3, or mark the island's buses as type 4.",
    )
