"""Taking a grid from a pandapower net."""

import contextlib
import copy
import logging
import reprlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridloop.checks import Array
from gridloop.models.grids.case import (
    BUS_TYPE,
    GEN_BUS,
    ISOLATED,
    PQ,
    PV,
    VG,
    VM,
    Case,
    generators,
    power_flow,
)
from gridloop.models.grids.power_flow import Flow, Generator, counted, not_converged

# Tables whose elements become admittances, constant powers or voltage setpoints
_CARRIED = {"bus", "line", "trafo", "trafo3w", "impedance", "shunt", "ward", "xward", "ext_grid"}
_CARRIED |= {"gen", "sgen", "load", "motor", "storage", "asymmetric_load", "asymmetric_sgen"}
_AGREEMENT = 1e-6  # per unit
_ENDS = {
    "line": ["from_bus", "to_bus"],
    "trafo": ["hv_bus", "lv_bus"],
    "trafo3w": ["hv_bus", "mv_bus", "lv_bus"],
    "impedance": ["from_bus", "to_bus"],
}


def solve_net(given: Any) -> Flow:
    """pandapower converts the net and gives the start. PYPOWER must then reach the same flow."""
    from pandapower.pypower.makeYbus import makeYbus

    name = f"the net {given.name!r}" if given.name else "the net"
    _check_elements(name, given)
    net = _solved_copy(name, given)
    ppc, buses = net._ppc, net.bus.index.to_numpy(np.int64)
    bus = ppc["bus"][ppc["bus"][:, BUS_TYPE] != ISOLATED]  # the others come last
    node = net._pd2ppc_lookups["bus"][buses]
    node = np.where(net.bus.in_service & (node < len(bus)), node, -1)
    if cut_off := buses[net.bus.in_service.to_numpy(bool) & (node < 0)].tolist():
        raise ValueError(
            f"In {name}, buses {reprlib.repr(cut_off)} have no path to a slack. Connect them, give "
            "their island an ext_grid, or set their in_service to False."
        )
    gen, branch = (ppc[table][ppc["internal"][f"{table}_is"]].real for table in ("gen", "branch"))
    # A generator at a reactive limit has let go of its voltage, and gives a fixed power instead.
    at = gen[:, GEN_BUS].astype(int)
    limited = at[(bus[at, BUS_TYPE] == PV) & (abs(bus[at, VM] - gen[:, VG]) > 1e-10)]
    bus[limited, BUS_TYPE] = PQ
    case = Case(name, ppc["baseMVA"], bus, gen, branch)
    # PYPOWER's own admittances would lack iron losses and asymmetric impedances.
    flow = power_flow(case, makeYbus(case.base, bus, branch), buses, node)
    theirs = net.res_bus.loc[buses[node >= 0]]
    V = theirs.vm_pu.to_numpy() * np.exp(1j * np.radians(theirs.va_degree.to_numpy()))
    if not (gap := abs(flow.V[node[node >= 0]] - V).max()) < _AGREEMENT:
        raise ValueError(
            f"A plain AC power flow of {name} is {gap:.2g} pu from pandapower's, so some of the "
            "net is not carried over. Clear its user_pf_options, and remove unusual elements."
        )
    loads, at_buses = _loads(net)
    loaded = node[net.bus.index.get_indexer(at_buses)]
    kept = (loads != 0) & (loaded >= 0)
    return flow._replace(
        loads=loads[kept] / case.base,
        loaded=loaded[kept],
        load_buses=at_buses[kept],
        circuits=_circuits(net),
        generators=_generators(net, node),
        frequency=float(net.f_hz),
    )


def _circuits(net: Any) -> tuple[str, ...]:
    """Buses that a closed switch joins count as one, so that their branches' IDs differ."""
    lookups, branch = net._pd2ppc_lookups, net._ppc["branch"]
    places: list[list[int]] = []
    owners = np.zeros(len(branch), int)
    for kind, (start, stop) in lookups["branch"].items():
        if kind in _ENDS:
            ends = lookups["bus"][net[kind][_ENDS[kind]].to_numpy(np.int64)]
        else:
            ends = branch[start:stop, :2].real.astype(int)
        # All first windings come before all second ones.
        owners[start:stop] = len(places) + np.resize(np.arange(len(ends)), stop - start)
        places += ends.tolist()
    ids = counted(places)
    return tuple(ids[owner] for owner in owners[net._ppc["internal"]["branch_is"]])


def _generators(net: Any, node: Array) -> tuple[Generator, ...]:
    units, nodes = [], []
    for kind in ("ext_grid", "gen"):
        table = net[kind]
        powers = net[f"res_{kind}"].reindex(table.index)[["p_mw", "q_mvar"]].to_numpy(float)
        size = table.reindex(columns=["sn_mva"]).to_numpy(float, na_value=np.nan)
        units.append(np.column_stack([table.bus.to_numpy(float), np.nan_to_num(powers), size]))
        at = node[net.bus.index.get_indexer(table.bus)]
        nodes.append(np.where(table.in_service.to_numpy(bool), at, -1))
    return generators(np.vstack(units), np.concatenate(nodes), float(net._ppc["baseMVA"]))


def _loads(net: Any) -> tuple[Array, Array]:
    """Each load's own power and bus. The bus table has only their sum, less the generation."""
    powers, buses = [], []
    for kind in ("load", "motor", "asymmetric_load", "ward", "xward"):
        table = net[kind][net[kind].in_service.astype(bool)]
        if kind.endswith("ward"):
            parts = table[["ps_mw", "qs_mvar"]]
        else:
            parts = net[f"res_{kind}"].loc[table.index, ["p_mw", "q_mvar"]]
        powers.append(np.nan_to_num(parts.to_numpy(float)) @ [1, 1j])
        buses.append(table.bus.to_numpy(np.int64))
    return np.concatenate(powers), np.concatenate(buses)


def _check_elements(name: str, net: Any) -> None:
    for kind, table in net.items():
        other = kind not in _CARRIED and not kind.startswith(("res_", "_"))
        if other and "in_service" in getattr(table, "columns", ()) and table.in_service.any():
            raise ValueError(
                f"In {name}, {kind} {table.in_service.astype(bool).idxmax()} is in service, but a "
                "plain AC power flow does not model it. Set its in_service to False, and enter "
                "its effect as loads or setpoints."
            )
    shares = net.load[net.load.in_service.astype(bool)].filter(regex="^const_[zi]_")
    if (varying := (shares.astype(float).fillna(0) != 0).any(axis=1)).any():
        raise ValueError(
            f"In {name}, load {varying.idxmax()} depends on the voltage, but only constant power "
            "is modelled. Set its const_z and const_i percentages to 0, or make it a shunt."
        )


def _solved_copy(name: str, given: Any) -> Any:
    import pandapower

    net = copy.deepcopy(given)
    try:
        with _silenced():
            pandapower.runpp(net, numba=False, max_iteration=30)
    except pandapower.LoadflowNotConverged:
        raise not_converged(name) from None
    except Exception as error:  # it raises many kinds, UserWarning among them
        raise ValueError(f"pandapower cannot solve {name}: {error}. Mend it for runpp.") from error
    return net


@contextlib.contextmanager
def _silenced() -> Iterator[None]:
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
