"""A user's own network, with its power flow solved, and what PMUs would measure on it."""

import dataclasses
import hashlib
import importlib
import os
import re
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from gridloop import checks
from gridloop.checks import Array
from gridloop.models.grids import placement
from gridloop.models.grids.areas import split
from gridloop.models.grids.case import Case, solve_case
from gridloop.models.grids.machines import kundur
from gridloop.models.grids.machines.dyr import read_records
from gridloop.models.grids.machines.model import MachineModel, machine_model
from gridloop.models.grids.machines.units import Unit, find, units_of
from gridloop.models.grids.matpower import read_case
from gridloop.models.grids.meters import full_set
from gridloop.models.grids.nets import solve_net
from gridloop.models.grids.phasors import Phasors
from gridloop.models.grids.power_flow import Flow, load_sensitivity
from gridloop.models.grids.raw import solve_raw
from gridloop.models.linear import LinearModel

_CASES = ["case4gs", "case6ww", "case9", "case14", "case24_ieee_rts", "case30", "case39"]
_CASES += ["case57", "case118", "case300"]
_MOST_BUSES = 3000  # of a dense model, whose A and Q then take 290 MB each


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """A network and its AC power flow, from `load_grid`. Buses go by the case's own numbers.

    >>> grid = models.load_grid("case14")
    >>> grid.unobservable([2, 6, 9])
    [8]
    >>> grid.pmu_model([2, 6, 7, 9])
    LinearModel(28 states, 0 inputs, 38 outputs, dt=1)
    """

    _flow: Flow
    _units: tuple[Unit, ...] = ()

    @property
    def buses(self) -> Array:
        """The bus numbers, in the order of the case or of `net.bus`."""
        return checks.frozen(self._flow.buses, np.int64)

    @property
    def vm(self) -> Array:
        """Each bus's voltage in per unit, or NaN if it is out of service."""
        return self._by_bus(abs(self._flow.V))

    @property
    def va(self) -> Array:
        """Each bus's angle in degrees, or NaN if it is out of service."""
        return self._by_bus(np.angle(self._flow.V, deg=True))

    @property
    def x(self) -> Array:
        """The power flow as a state of `pmu_model`."""
        V = self._flow.V[self._phasors.nodes]
        return checks.frozen(np.r_[V.real, V.imag])

    @property
    def Y(self) -> Any:
        """The sparse admittance matrix, per unit, for the voltages in the order of `x`."""
        return self._phasors.Y.copy()

    def meters(self) -> list[str]:
        """A full SCADA set, bus by bus: its voltage's size, its power, and that into each branch.

        >>> models.load_grid("case9").meters()[:6]
        ['V1', 'P1', 'Q1', 'P1-4', 'Q1-4', 'V2']
        """
        return full_set(self._phasors)

    @property
    def machines(self) -> list[tuple[int, str]]:
        """The bus and ID of each generator in service that has a machine, sorted.

        >>> models.load_grid("kundur").machines
        [(1, '1'), (2, '1'), (3, '1'), (4, '1')]
        """
        return list(self._places)

    def machine_model(
        self, bus: int, *, dt: float, id: str | int | None = None, nominal_speed: bool = False
    ) -> MachineModel:
        """A `NonlinearModel` of one machine, on its own base. `x0` and `u0` are those of rest.

        The inputs are the terminal voltage's real and imaginary parts, the field voltage and the
        shaft power. It measures the two parts of the current. `Q` is 0, so set your own.

        >>> model = models.load_grid("kundur").machine_model(1, dt=0.02)
        >>> model.states
        ('angle', 'speed', "E'q", 'pd', "E'd", 'pq')
        """
        self._require_machines()
        unit = find(self._units, bus, id, self._flow)
        return machine_model(unit, self._flow.frequency, dt, nominal_speed)

    def pmu_model(self, pmus: Any, *, load_change: float = 0.01, dt: float = 1.0) -> LinearModel:
        """x(k+1) = x + n, measured by PMUs at these buses as y = C x, all in per unit.

        x is the real parts of the voltages and then the imaginary parts. Buses out of service have
        no state, and those that a closed switch joins share one. y is as `channels` names it.

        n is the power flow's first-order response when each load takes an independent random step,
        whose deviation is the share `load_change` of it. The slack supplies the difference.
        """
        C, phasors = self._output_matrix(pmus), self._phasors
        if checks.number("load_change", load_change) < 0:
            raise ValueError(f"load_change must not be negative, but is {load_change:g}")
        dV = load_change * load_sensitivity(self._flow)[phasors.nodes]
        G = np.vstack([dV.real, dV.imag])
        states = [f"{part} V{bus}" for part in ("Re", "Im") for bus in phasors.labels]
        return LinearModel(np.eye(len(G)), C=C, Q=G @ G.T, dt=dt, states=states, units="pu")

    def channels(self, pmus: Any) -> list[str]:
        """The readings, PMU by PMU: its bus's voltage, then the current into each branch there.

        >>> models.load_grid("case14").channels([8])
        ['Re V8', 'Im V8', 'Re I8-7', 'Im I8-7']
        """
        names = [name for bus in self._phasors.placed(pmus) for name in self._phasors.names(bus)]
        return [f"{part} {name}" for name in names for part in ("Re", "Im")]

    def unobservable(self, pmus: Any) -> list[int]:
        """The buses in service whose voltage one set of readings does not determine."""
        known = self._phasors.determined(self._phasors.placed(pmus))
        return [bus for bus, at in self._phasors.voltage.items() if at >= 0 and not known[at]]

    def place_pmus(self, *, seen_by: int = 1) -> list[int]:
        """The fewest buses whose PMUs see the whole grid. A PMU sees its bus and the next ones.

        With `seen_by=2`, each bus that has a neighbour is seen twice, so any one PMU may be lost.
        Neither zero injections nor currents into three-winding transformers are counted on.

        >>> len(models.load_grid("case14").place_pmus())
        4
        """
        if (seen_by := checks.count("seen_by", seen_by)) not in self._placements:
            self._placements[seen_by] = placement.fewest(self._phasors, seen_by)
        return list(self._placements[seen_by])

    def critical_pmus(self, pmus: Any, *, wholly: bool = False) -> list[int]:
        """The PMUs without which some bus is no longer seen. No gate can check that bus's voltage.

        With `wholly`, only those that see no bus in common with another PMU. Not even a wrong
        clock shows in them.

        >>> grid = models.load_grid("case14")
        >>> grid.critical_pmus([1, 2, 8]), grid.critical_pmus([1, 2, 8], wholly=True)
        ([2, 8], [8])
        """
        find = placement.wholly_critical if checks.flag("wholly", wholly) else placement.critical
        return find(self._phasors, self._phasors.placed(pmus))

    def split(
        self, pmus: Any, areas: int, *, load_change: float = 0.01, dt: float = 1.0
    ) -> tuple[Any, list[LinearModel]]:
        """A networkx graph of so many connected areas, and the `pmu_model` of each area's PMUs.

        The graph's nodes count from 0 and have the attributes "buses" and "pmus". It has an edge
        where a branch joins two areas. Every model has the states of the whole grid.

        >>> graph, parts = models.load_grid("case14").split([2, 6, 7, 9], 2)
        >>> [graph.nodes[area]["pmus"] for area in graph]
        [[2, 6], [7, 9]]
        """
        pmus = self._phasors.placed(pmus)
        graph = split(self._phasors, pmus, checks.count("areas", areas))
        whole = self.pmu_model(pmus, load_change=load_change, dt=dt)
        sensors = [self._output_matrix(own) for _, own in graph.nodes(data="pmus")]
        return graph, [dataclasses.replace(whole, C=C) for C in sensors]

    @cached_property
    def _phasors(self) -> Phasors:
        return Phasors(self._flow)

    @cached_property
    def _places(self) -> dict[tuple[int, str], int]:
        return {unit.key: place for place, unit in enumerate(self._units)}

    def _require_machines(self) -> None:
        if not self._units:
            raise ValueError(
                f"{self._flow.name} has no machines. Load it with load_grid(..., dynamics='x.dyr')."
            )

    @cached_property
    def _placements(self) -> dict[int, list[int]]:
        return {}

    @cached_property
    def _identity(self) -> str:
        """For stored results. Single precision leaves out what differs between machines."""
        flow = self._flow
        numbers = np.r_[flow.Y.tocsr().sorted_indices().data, flow.loads, abs(flow.V)]
        parts: tuple[Array, ...]
        parts = numbers.astype(np.complex64), np.r_[flow.buses, flow.ends.ravel()].astype(np.int64)
        if self._units:
            shares = np.array(
                [(unit.node, unit.size, unit.I, flow.frequency) for unit in self._units]
            )
            parts += (np.round(shares, 5).astype(np.complex64) + 0,)
        digest = hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()
        return f"{len(flow.buses)} buses, {digest[:16]}"

    @property
    def _contents(self) -> dict[str, Any]:
        """For stored sweeps over grids, which without machines keep their released form."""
        flow = self._flow[: Flow._fields.index("circuits")]
        return {"_flow": flow, "_units": self._units} if self._units else {"_flow": flow}

    def _by_bus(self, values: Array) -> Array:
        return checks.frozen(np.where(self._flow.node >= 0, values[self._flow.node], np.nan))

    def _output_matrix(self, pmus: Any) -> Array:
        if (n := len(self._phasors.nodes)) > _MOST_BUSES:
            raise ValueError(
                f"A model's matrices are dense, so it can have {_MOST_BUSES} buses, not {n}. "
                "Use the blocks GridPlant, PMUs and GridEstimator, which are sparse."
            )
        H = self._phasors.measured(self._phasors.placed(pmus)).toarray()
        return np.hstack([H.real, -H.imag, H.imag, H.real]).reshape(2 * len(H), 2 * n)

    def __repr__(self) -> str:
        flow = self._flow
        return f"Grid({flow.name}: {len(flow.buses)} buses, {len(flow.ends)} branches in service)"


def load_grid(
    source: Any, *, dynamics: Any = None, ignore: Any = (), frequency: float | None = None
) -> Grid:
    """Solve the AC power flow of a standard case, a MATPOWER or PSS/E file, or a pandapower net.

    `dynamics` is a `.dyr` file with its machines, which "kundur" has already. Models that gridloop
    lacks are refused, unless `ignore` names them. `frequency` replaces the case's own, which for
    MATPOWER is 60 Hz.

    A file is never executed and a net never changed. What cannot be read faithfully is refused, as
    is a flow that does not converge. Only a net's options can enforce reactive limits.
    Needs the extra `grid`.

    >>> grid = models.load_grid("case14")
    >>> grid.buses[-2:], grid.vm[-2:].round(3), grid.va[-2:].round(2)
    (array([13, 14]), array([1.05 , 1.036]), array([-15.16, -16.03]))
    """
    names = [ignore] if isinstance(ignore, str) or not np.iterable(ignore) else ignore
    ignored = {checks.text("each name in ignore", name).strip().upper() for name in names}
    if not isinstance(dynamics, str | os.PathLike | None):
        raise ValueError(f"dynamics must be a .dyr file's path, not a {type(dynamics).__name__}.")
    bundled = isinstance(source, str) and source == "kundur" and not os.path.isfile(source)
    if ignored and dynamics is None and not bundled:
        raise ValueError("ignore names models of a .dyr file. Give that file as dynamics.")
    flow = _solved(source, bundled)
    if frequency is not None:
        flow = flow._replace(frequency=checks.positive("frequency", frequency))
    if dynamics is not None:
        path = os.fsdecode(dynamics)
        return Grid(flow, tuple(units_of(flow, path, read_records(path), ignored)))
    return Grid(flow, tuple(units_of(flow, source, kundur.dynamics(), ignored)) if bundled else ())


def _solved(source: Any, bundled: bool) -> Flow:
    try:
        importlib.import_module("pypower")
    except ImportError:
        raise RuntimeError("load_grid needs PYPOWER: pip install 'gridloop[grid]'") from None
    if any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__):
        return solve_net(source)
    if bundled:
        return kundur.flow()
    if not isinstance(source, str | os.PathLike):
        raise ValueError(
            "source must be a case's name such as 'case14', the path of a .m or .raw file or a "
            f"pandapower net, not a {type(source).__name__}."
        )
    if source in _CASES:
        return solve_case(_standard(str(source)))
    if isinstance(source, str) and re.fullmatch(r"\w*", source) and not os.path.isfile(source):
        raise ValueError(
            f"There is no standard case {source!r}. Give the path of its .m file, or one of "
            f"{', '.join(_CASES)}, kundur."
        )
    path = os.fsdecode(source)
    return solve_raw(path) if path.lower().endswith(".raw") else solve_case(read_case(path))


def as_grid(name: str, value: Any) -> Grid:
    """The check for a parameter that takes a `Grid`, or whatever `load_grid` does."""
    try:
        if isinstance(value, str | os.PathLike):
            file = os.stat(value) if os.path.isfile(value) else None
            return _loaded(os.fspath(value), file and (file.st_ino, file.st_size, file.st_mtime_ns))
        return value if isinstance(value, Grid) else load_grid(value)
    except ValueError as error:
        raise ValueError(f"{name} cannot be loaded: {error}") from None


@lru_cache(4)
def _loaded(source: Any, _version: Any) -> Grid:
    """So that blocks which name the same case share its flow and its placement."""
    return load_grid(source)


def _standard(name: str) -> Case:
    case = getattr(importlib.import_module(f"pypower.{name}"), name)()
    bus, gen, branch = (np.array(case[table], float) for table in ("bus", "gen", "branch"))
    return Case(name, case["baseMVA"], bus, gen, branch)
