"""Wiring a grid's network, machines and controls together."""

import collections
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gridloop import blocks as b
from gridloop import checks
from gridloop.blocks.declaring.binding import ports_of
from gridloop.blocks.machines.exciters import ESDC1A, ESDC2A, ESST3A, EXDC2, EXST1, IEEEX1, SEXS
from gridloop.blocks.machines.governors import IEEEG1, TGOV1
from gridloop.blocks.machines.machines import GENCLS, GENROU, GENSAL
from gridloop.blocks.machines.network import Network
from gridloop.blocks.machines.stabilisers import IEEEST, ST2CUT
from gridloop.blocks.machines.transducers import Terminals, Transducers
from gridloop.diagrams import Diagram
from gridloop.experiments.systems.own import OwnControl, own_controls
from gridloop.models.grids.grid import Grid, as_grid
from gridloop.models.grids.machines.catalogue import EXCITER, GOVERNOR, MACHINE, STABILISER

_BLOCKS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(GENCLS, GENROU, GENSAL),
        *(SEXS, EXDC2, IEEEX1, ESDC1A, ESDC2A, EXST1, ESST3A),
        *(TGOV1, IEEEG1),
        *(IEEEST, ST2CUT),
    )
}


def power_system(
    grid: Any,
    events: Iterable[Any] = (),
    *,
    pmus: Any = (),
    inputs: Iterable[str] = (),
    nominal_speed: bool = False,
    own: Mapping[Any, Any] | None = None,
) -> Diagram:
    """A subsystem that starts at rest in the grid's power flow, with loads of constant impedance.

    Its outputs are `x`, laid out as `grid.x`; `speed` (the deviation, per unit) and `angle` (rad)
    of each of `grid.machines`; and `terminals`, with what each `machine_model` takes and measures.

    Args:
        grid: From `load_grid` with `dynamics`, or "kundur".
        events: Any of `models.Fault`, `Trip` and `LoadStep`.
        pmus: Adds the output `phasors`, with the true values of `grid.channels(pmus)`.
        inputs: "vref" and "pref" add ports for a change of each machine's set point.
        nominal_speed: Takes torque and power as equal, as ANDES does.
        own: Your own controls. A bus, or a bus and an ID, maps to a block or a diagram for that
            unit. A model's name maps to a function that makes one from each record's values.

    >>> list(power_system("kundur", [models.Trip(7, 8, start=1)]))
    ['GENROU', 'network', 'transducers', 'TGOV1', 'vref', 'ESDC1A', 'terminals']
    """
    grid = as_grid("grid", grid)
    grid._require_machines()
    named = [inputs] if isinstance(inputs, str) or not np.iterable(inputs) else inputs
    inputs = [checks.choice("each of inputs", name, ("vref", "pref")) for name in named]
    mine = own_controls(grid, {} if own is None else own)
    system = _System(grid)
    system.add_plant(events, pmus, checks.flag("nominal_speed", nominal_speed))
    d, count = system.diagram, len(grid.machines)
    for name in dict.fromkeys(inputs):
        d.input(name, b.Real(count))

    setpoint = "transducers.pm0"
    if "pref" in inputs:
        d.add("setpoint", b.Sum())
        d.connect(setpoint, "setpoint.u1")
        d.connect("pref", "setpoint.u2")
        setpoint = "setpoint.y"
    system.signals["pm"] = system.add_controls(GOVERNOR, setpoint, mine)
    system.signals["efd"] = "transducers.efd0"
    if system.kinds(EXCITER, mine) or any(control.role == EXCITER for control in mine):
        reference = "vref" if "vref" in inputs else d.add("vref", b.Constant(np.zeros(count)))
        system.signals["vs"] = system.add_controls(STABILISER, reference, mine)
        system.signals["efd"] = system.add_controls(EXCITER, "transducers.efd0", mine)
    elif "vref" in inputs or any(control.role == STABILISER for control in mine):
        raise ValueError(
            f"No machine of {grid!r} has an exciter for vref or a stabiliser. Add one."
        )
    system.close()
    return d


class _System:
    """`signals` has the source for each name of an input."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.diagram = grid, Diagram(name="power system")
        self.signals: dict[str, Any] = {"x": "network.x", "stator": "network.stator"}

    def kinds(self, role: str, mine: Iterable[OwnControl] = ()) -> dict[str, dict[str, Any]]:
        """For each model, its block's parameters."""
        taken, units = {c.place for c in mine if c.role == role}, collections.defaultdict(list)
        for place, unit in enumerate(self.grid._units):
            if role in unit.models and place not in taken:
                units[unit.models[role]].append(unit)
        return {
            model: {"grid": self.grid, "units": tuple(unit.key for unit in own)}
            | {name: [unit.values[model][name] for unit in own] for name in own[0].values[model]}
            for model, own in sorted(units.items())
        }

    def add_plant(self, events: Any, pmus: Any, nominal_speed: bool) -> None:
        d, grid, kinds = self.diagram, self.grid, self.kinds(MACHINE)
        order = np.argsort([grid._places[key] for kind in kinds.values() for key in kind["units"]])
        for model, values in kinds.items():
            d.add(model, _BLOCKS[model](**values, nominal_speed=nominal_speed))
        pmus = list(pmus) if np.iterable(pmus) and not isinstance(pmus, str) else pmus
        pmus = None if isinstance(pmus, list) and not pmus else pmus
        d.add("network", Network(grid, len(kinds), order, events, pmus))
        transducers = Transducers(grid, len(kinds), order)
        d.add("transducers", transducers)
        for number, model in enumerate(kinds, 1):
            d.connect(f"{model}.source", f"network.source{number}")
            d.connect(f"{model}.rotor", f"transducers.rotor{number}")
        d.connect("network.stator", "transducers.stator")
        self.signals |= {name: f"transducers.{name}" for name in ports_of(transducers).outputs}

    def add_controls(self, role: str, first: Any, mine: list[OwnControl]) -> Any:
        """In a row that starts from `first`. Returns its last output."""
        row = {model: _BLOCKS[model](**values) for model, values in self.kinds(role, mine).items()}
        row |= {control.name: control.subsystem for control in mine if control.role == role}
        for name, control in row.items():
            self._add(name, control, u=first)
            first = f"{name}.y"
        return first

    def close(self) -> None:
        d = self.diagram
        for model in self.kinds(MACHINE):
            self._wire(model)
        self._add("terminals", Terminals(self.grid))
        for name in "x", "speed", "angle":
            d.output(name, self.signals[name])
        d.output("terminals", "terminals.y")
        if d["network"].pmus is not None:
            d.output("phasors", "network.phasors")

    def _add(self, name: str, block: Any, **sources: Any) -> None:
        self.diagram.add(name, block)
        self._wire(name, **sources)

    def _wire(self, name: str, **sources: Any) -> None:
        for port in self.diagram._structure.elements[name].inputs:
            self.diagram.connect((self.signals | sources)[port], f"{name}.{port}")
