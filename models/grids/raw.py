"""The power flow of a PSS/E .raw file. Each record that bears on it is either used or refused."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from gridloop.checks import Array
from gridloop.formats.raw import Raw, Record, read
from gridloop.models.grids import case as matpower
from gridloop.models.grids.case import BUS_TYPE, ISOLATED, PQ, PV, SLACK, VA, VG, VM, Case
from gridloop.models.grids.power_flow import Flow, Generator, islands
from gridloop.models.grids.raw_branches import Branch, Buses, admittances, read_branches
from gridloop.models.grids.regulation import Regulator, regulate

_JUMPER = 1e-4  # per unit. Buses that so small an impedance joins have one voltage to regulate.
_FAR = 0.05  # per unit, from a stored voltage

# The field that is 0 for equipment out of service, and its default
_UNMODELLED = {
    "two-terminal DC line": ("MDC", 0),
    "VSC DC line": ("MDC", 1),
    "multi-terminal DC line": ("MDC", 0),
    "FACTS device": ("MODE", 1),
    "induction machine": ("STAT", 1),
}
_IDENTIFIED = {
    "load": "I",
    "fixed shunt": "I",
    "generator": "I",
    "branch": "IJ",
    "transformer": "IJK",
}


class _Unit(NamedTuple):
    record: Record
    row: int  # of its bus
    running: bool
    S: complex
    regulates: int | None  # the row of the bus whose voltage it holds


def solve_raw(path: str) -> Flow:
    from scipy.sparse import diags

    raw = read(path)
    _check_equipment(raw)
    buses = Buses(raw)
    branches = read_branches(raw, buses)
    units = [_unit(record, raw.base, buses) for record in raw.sections["generator"]]
    _check_idle(units, buses)
    case = _tables(raw, buses, units, branches)
    inner, node, running, closed = matpower.in_service(case)
    branches = [branch for branch, kept in zip(branches, closed, strict=True) if kept]
    working = [unit for unit, kept in zip(units, running, strict=True) if kept]
    ends, n = inner.branch[:, :2].astype(int), len(inner.bus)
    Y, Yf, Yt = admittances(branches, ends, _shunts(raw, buses, node))
    loads, loaded = _loads(raw, buses, node)
    demand = np.zeros((n, 3), complex)
    np.add.at(demand, loaded, loads)
    regulators = _regulators(working, inner, node, branches)

    # PYPOWER gives the start, with the loads' varying parts as admittances.
    inner.bus[:, matpower.PD], inner.bus[:, matpower.QD] = demand[:, 0].real, demand[:, 0].imag
    start = (Y + diags(demand[:, 1:].sum(axis=1).conj())).tocsr()
    numbers = case.bus[: len(buses.records), 0].astype(np.int64)
    flow = matpower.power_flow(inner, (start, Yf, Yt), numbers, node[: len(numbers)])._replace(Y=Y)
    generation = np.zeros(n, complex)
    np.add.at(generation, node[[unit.row for unit in working]], [unit.S for unit in working])
    demand[:, 0] -= generation.real
    demand[flow.pq, 0] -= 1j * generation[flow.pq].imag
    if (V := regulate(flow, demand, regulators)) is None:
        raise ValueError(
            f"The power flow of {path} does not converge with the loads' varying parts and the "
            "regulation of remote buses. Check IP, IQ, VS and IREG, or set IREG to 0."
        )
    _check_limits(working, buses, abs(V), node)

    powers = (loads * abs(V[loaded, None]) ** np.arange(3)).sum(axis=1)
    np.subtract.at(generation, loaded, powers)
    return flow._replace(
        V=V,
        injection=generation,
        loads=powers,
        loaded=loaded,
        circuits=tuple(branch.record.text("CKT", "1") for branch in branches),
        generators=_generators(units, np.where(running, node[[u.row for u in units]], -1), raw),
        frequency=raw.frequency,
    )


def _check_equipment(raw: Raw) -> None:
    for kind, (status, default) in _UNMODELLED.items():
        for record in raw.sections[kind]:
            if record.integer(status, default):
                raise record.error(
                    f"this {kind} is in service, but a plain AC power flow does not model it. Set "
                    f"its {status} to 0, and enter its power as loads."
                )
    for kind in ("bus", "generator"):
        if not raw.sections[kind]:
            raise ValueError(f"{raw.path} has no {kind} data. A power flow needs it.")
    for kind, buses in _IDENTIFIED.items():
        _check_ids(raw.sections[kind], buses)
    for station in raw.sections["substation"]:
        _check_switches(station)


def _check_ids(records: list[Record], buses: str) -> None:
    lines: dict[tuple[frozenset[int], str], int] = {}
    for record in records:
        at = frozenset(abs(record.integer(name, 0)) for name in buses)
        line = lines.setdefault((at, record.text("CKT" if buses[1:] else "ID", "1")), record.line)
        if line != record.line:
            twice = f"the {record.kind} of line {line} is at the same place, with the same ID."
            if record.kind == "generator":  # a machine's dynamic data could not tell them apart
                raise record.error(f"{twice} Give each its own ID.")
            record.warn(f"{twice} Both count. Give each its own ID, or remove one.")
            return


def _check_switches(station: Record) -> None:
    """The other sections say what is connected. A substation's switches should agree."""
    nodes, switches, terminals = (
        [part for part in station.parts if part.kind == kind]
        for kind in ("node", "switch", "terminal")
    )
    live = {node.integer("NI") for node in nodes if node.integer("STATUS", 1)}
    place = {number: i for i, number in enumerate(live)}
    pairs = [(s.integer("NI"), s.integer("NJ")) for s in switches if s.integer("STATUS", 1)]
    ends = [[place[number] for number in pair] for pair in pairs if live.issuperset(pair)]
    section, first = islands(len(live), np.array(ends, int).reshape(-1, 2)), dict[int, int]()
    for terminal in terminals:
        bus, node = terminal.integer("I"), terminal.integer("NI")
        if node not in live or first.setdefault(bus, section[place[node]]) != section[place[node]]:
            terminal.warn(
                f"the substation's switches part this equipment from others at bus {bus}, but the "
                "bus is solved as one. If it is in service, save the case without substation data."
            )
            return


def _check_idle(units: list[_Unit], buses: Buses) -> None:
    idle = [
        unit.record
        for unit in units
        if unit.record.code("STAT") and buses.records[unit.row].integer("IDE", PQ) == PQ
    ]
    if idle:
        idle[0].warn(
            f"a generator at a bus of type 1 is out of service, as in PSS/E. The file has "
            f"{len(idle)}, from this line on. Give their buses type 2, or set their STAT to 0."
        )


def _check_limits(units: list[_Unit], buses: Buses, vm: Array, node: Array) -> None:
    for record, row, _, _, regulates in units:
        limits = record.number("QT", 9999), record.number("QB", -9999)
        if regulates is not None and record.number("QG", 0) in limits:
            stored = buses.records[row].number("VM", 1)
            if stored != 1 and abs(vm[node[row]] - stored) > _FAR:  # 1 is a flat start
                record.warn(
                    f"this generator is at a reactive limit, which the flow does not enforce, so "
                    f"its voltage is {vm[node[row]]:.3f} pu and not the file's {stored:.3f}. To "
                    "hold such generators there, set their QT and QB to QG."
                )
                return


def _unit(record: Record, base: float, buses: Buses) -> _Unit:
    row, P, Q = buses.row(record), record.number("PG", 0), record.number("QG", 0)
    kind, running = buses.records[row].integer("IDE", PQ), record.code("STAT") == 1
    if not running or kind not in (PV, SLACK):
        return _Unit(record, row, False, complex(P, Q) / base, None)
    if kind == PV and (fixed := _fixed_reactive_power(record)) is not None:
        return _Unit(record, row, True, complex(P, fixed) / base, None)
    far = buses.row(record, "IREG") if record.integer("IREG", 0) and kind == PV else row
    regulates = far if buses.records[far].integer("IDE", PQ) in (PQ, PV) else row
    return _Unit(record, row, True, complex(P, Q) / base, regulates)


def _fixed_reactive_power(unit: Record) -> float | None:
    """In Mvar, if the machine has no range in which to regulate."""
    mode = unit.code("WMOD", 0, range(4))
    if mode < 2:
        most = unit.number("QT", 9999)
        return most if most == unit.number("QB", -9999) else None
    if not 0 < abs(factor := unit.number("WPF", 1)) <= 1:
        raise unit.error(f"the power factor WPF must be from -1 to 1 and not 0, but is {factor:g}.")
    Q = unit.number("PG", 0) * math.tan(math.acos(factor))
    return Q if mode == 3 or not Q else None


def _tables(raw: Raw, buses: Buses, units: list[_Unit], branches: list[Branch]) -> Case:
    """The grid as MATPOWER would hold it, on a base of 1, for its checks and its start."""
    lines = [record.line for record in buses.records]
    bus = np.zeros((max([len(lines), *(max(branch.ends) + 1 for branch in branches)]), 13))
    bus[: len(lines), [0, BUS_TYPE, VM, VA]] = [
        [
            record.integer("I"),
            record.number("IDE", PQ),
            record.number("VM", 1),
            record.number("VA", 0),
        ]
        for record in buses.records
    ]
    stars = np.arange(len(lines), len(bus))
    bus[stars, 0], bus[stars, BUS_TYPE] = bus[:, 0].max() + stars, ISOLATED
    windings = [branch for branch in branches if branch.ends[1] >= len(lines)]
    lines += [winding.record.line for winding in windings[::3]]
    # The stored voltages of star points are often stale, so each starts from its stiffest winding.
    for winding in sorted(windings, key=lambda winding: -abs(winding.z)):
        (row, star), (ratio, turn) = winding.ends, cmath.polar(winding.ratios[0])
        if winding.closed and bus[row, BUS_TYPE] != ISOLATED:
            bus[star, [BUS_TYPE, VM, VA]] = (
                PQ,
                bus[row, VM] / ratio,
                bus[row, VA] - np.degrees(turn),
            )
    regulating = np.isin(np.arange(len(bus)), [u.row for u in units if u.regulates is not None])
    bus[(bus[:, BUS_TYPE] == PV) & ~regulating, BUS_TYPE] = PQ

    gen = np.zeros((len(units), 10))
    gen[:, [matpower.GEN_BUS, matpower.PG, matpower.QG, VG, matpower.GEN_STATUS]] = [
        [bus[unit.row, 0], unit.S.real, unit.S.imag, 1, unit.running] for unit in units
    ]
    branch = np.zeros((len(branches), 11))
    for entry, line in zip(branch, branches, strict=True):
        entry[:4] = *bus[line.ends, 0], line.z.real, line.z.imag
        entry[matpower.SHIFT] = math.degrees(cmath.phase(line.ratios[0]))
        entry[matpower.BR_STATUS] = line.closed
    places = {
        "bus": lines,
        "gen": [unit.record.line for unit in units],
        "branch": [branch.record.line for branch in branches],
    }
    return Case(raw.path, 1.0, bus, gen, branch, places)


def _shunts(raw: Raw, buses: Buses, node: Array) -> Array:
    shunts = np.zeros(len(node), complex)
    for shunt in raw.sections["fixed shunt"]:
        admittance = complex(shunt.number("GL", 0), shunt.number("BL", 0))
        shunts[buses.row(shunt)] += shunt.code("STATUS") * admittance
    for shunt in raw.sections["switched shunt"]:
        shunts[buses.row(shunt)] += shunt.code("STAT") * 1j * shunt.number("BINIT", 0)
    return np.asarray(shunts[node >= 0] / raw.base)


def _loads(raw: Raw, buses: Buses, node: Array) -> tuple[Array, Array]:
    """Each load's constant power, current and admittance, as powers at 1 pu, and its node."""
    records = raw.sections["load"]
    loads, loaded = np.zeros((len(records), 3), complex), np.zeros(len(records), int)
    for i, load in enumerate(records):
        power, current, admittance, own = (
            complex(load.number(P, 0), load.number(Q, 0))
            for P, Q in (("PL", "QL"), ("IP", "IQ"), ("YP", "YQ"), ("DGENP", "DGENQ"))
        )
        loads[i] = power - load.code("DGENF", 0) * own, current, admittance.conjugate()
        loaded[i] = node[buses.row(load)] if load.code("STATUS") else -1
    kept = loads.any(axis=1) & (loaded >= 0)
    return loads[kept] / raw.base, loaded[kept]


def _regulators(
    units: list[_Unit], inner: Case, node: Array, branches: list[Branch]
) -> list[Regulator]:
    """Who holds which voltage. It also enters in `inner` the terminal voltages to start from."""
    n, ends = len(inner.bus), inner.branch[:, :2].astype(int)
    jumpers = [abs(line.z) <= _JUMPER and not line.record.parts for line in branches]
    joined, island = islands(n, ends[np.array(jumpers, bool)]), islands(n, ends)
    regulators: dict[int, Regulator] = {}
    plants: dict[int, Regulator] = {}
    for unit in units:
        if unit.regulates is None:
            continue
        record, own, far = unit.record, node[unit.row], node[unit.regulates]
        held = far if island[far] == island[own] and inner.bus[own, BUS_TYPE] == PV else own
        setpoint = record.positive("VS", 1)
        if own not in plants:
            plants[own] = regulators.setdefault(joined[held], Regulator(held, setpoint, {}))
            plants[own].shares[own] = max(record.number("RMPCT", 100), 0) or 100
        if joined[plants[own].node] != joined[held] or abs(plants[own].setpoint - setpoint) > 1e-4:
            record.warn(
                "an earlier generator at this bus, or for the same regulated bus, has another VS "
                "or IREG, which prevails. Give them the same."
            )
    for gen in inner.gen:
        if plant := plants.get(own := int(gen[matpower.GEN_BUS])):
            local = joined[plant.node] == joined[own] or inner.bus[own, VM] <= 0
            gen[VG] = plant.setpoint if local else inner.bus[own, VM]
    return list(regulators.values())


def _generators(units: list[_Unit], nodes: Array, raw: Raw) -> tuple[Generator, ...]:
    generators = []
    for (record, _, _, S, _), node in zip(units, nodes.tolist(), strict=True):
        bus, id = abs(record.integer("I")), record.text("ID", "1")
        size = max(record.number("MBASE", 0), 0) / raw.base
        source = complex(record.number("ZR", 0), record.number("ZX", 1))
        step_up = bool(record.number("RT", 0) or record.number("XT", 0))
        generators.append(Generator(bus, id, node, S, size or 1.0, source, step_up, size > 0))
    return tuple(generators)
