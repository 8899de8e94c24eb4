"""A user's exciter, governor or stabiliser for one unit, fitted into the row of its role."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from gridloop import blocks as b
from gridloop.diagrams import Diagram, WiringError
from gridloop.diagrams.structure import Element
from gridloop.models.grids.grid import Grid
from gridloop.models.grids.machines.catalogue import EXCITER, GOVERNOR, MACHINE, STABILISER
from gridloop.models.grids.machines.units import Unit, describe, find
from gridloop.solver import Simulation, SimulationError

_ROLES = {"efd": EXCITER, "pm": GOVERNOR, "vs": STABILISER}  # by the name of the output
_MEASURED = "speed", "vt", "pe", "ifd", "efd0", "pm0", "vt0", "pe0"
_OFFERED = {EXCITER: ("error", *_MEASURED), GOVERNOR: ("setpoint", *_MEASURED)}
_OFFERED |= {STABILISER: ("pm", *_MEASURED)}


class OwnControl(NamedTuple):
    name: str
    role: str
    place: int  # among the machines
    subsystem: Diagram


def own_controls(grid: Grid, own: Mapping[Any, Any]) -> list[OwnControl]:
    """One that names its unit wins over one that is made from a record."""
    if not isinstance(own, Mapping):
        raise ValueError("own must be a dict, such as {1: my_exciter} or {'GAST': GasTurbine}.")
    found: dict[tuple[str, int], OwnControl] = {}
    for key in sorted(own, key=lambda key: not isinstance(key, str)):
        for unit, control in _made(grid, key, own[key]):
            try:
                fitted = _fitted(grid, unit, control)
            except ValueError as error:
                raise ValueError(f"Your control for {describe(unit.key)}: {error}") from None
            found[fitted.role, fitted.place] = fitted
    excited = {place for role, place in found if role == EXCITER}
    for role, place in found:
        unit = grid._units[place]
        if role == STABILISER and EXCITER not in unit.models and place not in excited:
            raise ValueError(f"The {describe(unit.key)} has no exciter for a stabiliser. Add one.")
    return [found[key] for key in sorted(found)]


def _made(grid: Grid, key: Any, given: Any) -> Iterator[tuple[Unit, Any]]:
    if not isinstance(key, str):
        bus, unit_id = key if isinstance(key, tuple) and len(key) == 2 else (key, None)
        unit = find(grid._units, bus, unit_id, grid._flow)
        yield from ((unit, c) for c in (given if isinstance(given, list | tuple) else [given]))
        return
    model = key.strip().upper()
    if not (units := [unit for unit in grid._units if model in unit.records]):
        raise ValueError(f"No machine of the grid has a record of {key!r}. Check the key in own.")
    for unit in units:
        try:
            yield unit, given(*unit.records[model])
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"own[{key!r}] must make a block or a diagram from the {len(unit.records[model])} "
                f"values of the record for {describe(unit.key)}: {error}"
            ) from error


def _fitted(grid: Grid, unit: Unit, control: Any) -> OwnControl:
    place, count, d = grid._places[unit.key], len(grid.machines), Diagram()
    d.add("control", control)
    element = d._structure.elements["control"]
    port, role = _role(element, unit)
    whole: dict[str, Any] = {"setpoint": d.input("u", b.Real(count))}

    def picked(name: str) -> Any:
        if f"own {name}" not in d and name in ("vt0", "pe0"):
            d.add(f"own {name}", b.Constant(_levels(unit)[name]))
        elif f"own {name}" not in d:
            source = whole.get(name) or d.input(name, b.Real(count))
            d.connect(source, d.add(f"own {name}", b.Select([place])))
        return f"own {name}"

    for name in element.inputs:
        if name == "error":
            d.add("error", b.Sum("+-+"))
            for number, source in enumerate(map(picked, ("vt0", "vt", "vs")), 1):
                d.connect(source, f"error.u{number}")
        d.connect(name if name == "error" else picked(name), f"control.{name}")
    result = f"control.{port}"
    if role == STABILISER:
        d.add("sum", b.Sum())
        d.connect(picked("setpoint"), "sum.u1")
        d.connect(result, "sum.u2")
        result = "sum.y"
    d.add("all", b.Mux())
    d.connect("u", "all.u1")
    d.connect(result, "all.u2")
    d.chain("all", d.add("put", b.Select(np.where(np.arange(count) == place, count, range(count)))))
    d.output("y", "put.y")
    _check_start(control, element, port, unit)
    bus, unit_id = unit.key
    several = sum(other == bus for other, _ in grid.machines) > 1
    label = "".join(filter(str.isalnum, unit_id)) or str(place)
    return OwnControl(f"{role} {bus}" + f"#{label}" * several, role, place, d)


def _role(element: Element, unit: Unit) -> tuple[str, str]:
    if len(ports := [name for name in element.outputs if name in _ROLES]) != 1:
        raise ValueError("Name one output efd for an exciter, pm for a governor, or vs.")
    role = _ROLES[ports[0]]
    for name in sorted(set(element.inputs) - set(_OFFERED[role])):
        raise ValueError(f"It has an input {name!r}. Choose from {', '.join(_OFFERED[role])}.")
    if role == EXCITER and unit.models[MACHINE] == "GENCLS":
        raise ValueError("A GENCLS has no field to excite. Give the unit a GENROU.")
    return ports[0], role


def _levels(unit: Unit) -> dict[str, float]:
    """The signals that are not 0 at rest."""
    return {
        **dict.fromkeys(("vt", "vt0"), abs(unit.V)),
        **dict.fromkeys(("pe", "pe0"), (unit.V * np.conj(unit.I)).real),
        **dict.fromkeys(("efd", "efd0", "ifd"), unit.rest.Efd),
        **dict.fromkeys(("pm", "pm0", "setpoint"), unit.rest.Pm),
    }


def _check_start(control: Any, element: Element, port: str, unit: Unit) -> None:
    """Feed it the signals of rest for a moment."""
    levels = _levels(unit)
    d = Diagram(getattr(element.content, "dt", None) or 0.01)
    try:
        d.add("control", control)
        for name in element.inputs:
            d.connect(d.add(f"{name} at rest", b.Constant(levels.get(name, 0))), f"control.{name}")
        d.output("y", f"control.{port}")
        with warnings.catch_warnings(action="ignore"):
            simulation = Simulation(d, engine="python")
            values = np.concatenate([simulation.step()["y"] for _ in range(2)])
    except (WiringError, SimulationError):  # it may need another dt, and the real run will tell
        return
    if values.size != 2:
        raise ValueError(f"Its output {port} must have one element, not {values.size // 2}.")
    if not np.allclose(values, levels.get(port, 0), 0, 1e-7):
        warnings.warn(
            f"Your control for {describe(unit.key)} does not start at rest: it gives {port} = "
            f"{values[-1]:.6g}, where the power flow needs {levels.get(port, 0):.6g}. Subtract "
            "each input's level, such as vt0 or pe0, add efd0 or pm0 to efd or pm, and "
            "check its limits.",
            stacklevel=5,
        )
