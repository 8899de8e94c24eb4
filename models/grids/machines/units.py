"""The generators that have a machine, each with its models and its share of the power flow."""

import collections
import reprlib
import warnings
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gridloop import checks
from gridloop.models.grids.machines.catalogue import EXCITER, LAYOUTS, MACHINE, STABILISER, faults
from gridloop.models.grids.machines.dyr import Record, as_number
from gridloop.models.grids.machines.equations import Rest, at_rest, parameters
from gridloop.models.grids.power_flow import Flow, Generator

Key = tuple[int, str]  # a bus and an ID


class Unit(NamedTuple):
    """Its values are per unit of its own base, which is `size` times the grid's."""

    key: Key
    node: int
    size: float
    V: complex
    I: complex  # noqa: E741
    models: dict[str, str]  # by role
    values: dict[str, dict[str, float]]  # by model
    records: dict[str, tuple[float | str, ...]]  # as in the file, with those that were ignored
    rest: Rest


def describe(key: Key) -> str:
    return f"machine {key[1]!r} at bus {key[0]}"


def find(units: Iterable[Unit], bus: Any, unit_id: Any, flow: Flow) -> Unit:
    """With no ID, the case's first at the bus."""
    bus, own = checks.integer("bus", bus), {unit.key: unit for unit in units}
    here = [g.id for g in flow.generators if g.bus == bus and (bus, g.id) in own]
    if not here:
        raise ValueError(f"Bus {bus} has no machine. Those of the grid are in grid.machines.")
    if (wanted := here[0] if unit_id is None else as_id(unit_id)) not in here:
        raise ValueError(f"Bus {bus} has no machine {wanted!r}, only {', '.join(map(repr, here))}.")
    return own[bus, wanted]


def as_id(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | np.integer):
        raise ValueError(f"id must be text such as '1' or 'A', not {reprlib.repr(value)}.")
    return str(value).strip().upper()


def units_of(flow: Flow, name: str, records: list[Record], ignore: Collection[str]) -> list[Unit]:
    """Sorted. Records of generators that are out of service are passed over."""
    counts = collections.Counter(record.model for record in records)
    if unknown := sorted(counts.keys() - LAYOUTS.keys() - set(ignore)):
        raise ValueError(
            f"{name} has models that gridloop lacks: "
            f"{', '.join(f'{model} ({counts[model]})' for model in unknown)}. To do without them, "
            f"or to give power_system your own, pass ignore={unknown}."
        )
    generators, own = _generators(flow), collections.defaultdict[Key, list[Record]](list)
    for record in records:
        key = int(record.bus) if record.bus.isdecimal() else -1, record.id
        if key not in generators and record.model not in ignore:
            raise record.error(f"{flow.name} has no such generator. Mend the record, or delete it.")
        own[key].append(record)
    running = {key: g for key, g in sorted(generators.items()) if g.node >= 0}
    currents = _currents(flow, running)
    found = {k: _unit(flow, g, currents[k], own[k], ignore) for k, g in running.items()}
    if not any(found.values()):
        raise ValueError(f"{name} gives no generator in service a GENCLS, a GENROU or a GENSAL.")
    if bare := [key for key, unit in found.items() if unit is None]:
        warnings.warn(
            f"{len(bare)} generator(s) have no machine in {name}, and so count as negative loads "
            f"of constant impedance: {reprlib.repr(bare)}. Give each a record to let it swing.",
            stacklevel=4,
        )
    return [unit for unit in found.values() if unit]


def _generators(flow: Flow) -> dict[Key, Generator]:
    found: dict[Key, Generator] = {}
    for generator in flow.generators:
        if found.setdefault(key := (generator.bus, generator.id), generator) is not generator:
            raise ValueError(f"{flow.name} has {describe(key)} twice. Give one another ID.")
    return found


def _currents(flow: Flow, running: dict[Key, Generator]) -> dict[Key, complex]:
    """Each keeps the power that the case gives it. By their sizes, they share what is left."""
    left, sizes = flow.V * np.conj(flow.Y @ flow.V) - flow.injection, np.zeros(len(flow.V))
    for generator in running.values():
        sizes[generator.node] += generator.size
    return {
        key: complex(np.conj((g.S / g.size + left[g.node] / sizes[g.node]) / flow.V[g.node]))
        for key, g in running.items()
    }


def _unit(
    flow: Flow, generator: Generator, current: complex, own: list[Record], ignore: Collection[str]
) -> Unit | None:
    known: dict[str, Record] = {}
    for record in (record for record in own if record.model not in ignore):
        role = LAYOUTS[record.model].role
        if (first := known.setdefault(role, record)) is not record:
            raise record.error(f"the unit has its {role} already, in {first.where}. Delete one.")
    values = {record.model: _values(record, generator, flow) for record in known.values()}
    ignored = any(record.model in ignore for record in own)
    if MACHINE not in known:
        for record in () if ignored else known.values():
            raise record.error("the unit has no machine. Add its GENROU, GENSAL or GENCLS.")
        return None
    machine = known[MACHINE]
    if EXCITER in known and machine.model == "GENCLS":
        raise known[EXCITER].error("a GENCLS has no field to excite. Delete this record.")
    if STABILISER in known and EXCITER not in known and not ignored:
        raise known[STABILISER].error("the unit has no exciter. Add one, or delete this record.")
    if generator.step_up:
        raise machine.error(
            "its generator's record has a step-up transformer. Set its RT and XT to 0, and enter "
            "the transformer as a branch."
        )
    for doubt in _doubts(values[machine.model], generator, abs(current)):
        warnings.warn(str(machine.error(doubt)), stacklevel=5)
    V, p = complex(flow.V[generator.node]), parameters(values[machine.model], flow.frequency, False)
    return Unit(
        (generator.bus, generator.id),
        generator.node,
        generator.size,
        V,
        current,
        {role: record.model for role, record in known.items()},
        values,
        {record.model: tuple(map(as_number, record.words)) for record in own},
        at_rest(p, V, current, machine.model == "GENSAL"),
    )


def _doubts(v: dict[str, float], generator: Generator, current: float) -> Iterator[str]:
    if not generator.rated and v["H"] and current > 1.5:
        yield (
            f"the case gives it no base, and on the grid's it carries {current:.3g} pu. Unless the "
            "record is on that base, set its MBASE or sn_mva."
        )
    for axis in "Xd Xd1 X2", "Xq Xq1 X2":
        if np.diff([v[name] for name in axis.split() if name in v]).max(initial=0) > 0:
            yield f"{axis.replace(' ', ', ')} should fall in that order. Are two of them swapped?"


def _values(record: Record, generator: Generator, flow: Flow) -> dict[str, float]:
    layout = LAYOUTS[record.model]
    names, values = layout.names.split(), {}
    if layout.role == MACHINE:
        values["Ra"] = (generator.source or 0j).real
    if record.model == "GENCLS" and generator.source is not None:
        values["X2"] = generator.source.imag
    elif record.model == "GENCLS":
        names.append("X2")
    if len(record.words) != len(names):
        listed = " ".join(name.lstrip("_") for name in names)
        why = " X2 is the reactance behind its voltage, which only a .raw file would give."
        raise record.error(
            f"it has {len(record.words)} values, but needs these {len(names)}: {listed}."
            + why * (names == ["H", "D", "X2"])
        )
    given = {n: record.number(w) for n, w in zip(names, record.words, strict=True) if n != "_id2"}
    if given.get("_bus2"):
        raise record.error("cross-compound units are not modelled. Give each shaft its own record.")
    values |= {name: value for name, value in given.items() if not name.startswith("_")}
    for name in {"bus", "bus1", "bus2"} & values.keys():
        if values[name] and values[name] not in flow.buses[flow.node >= 0]:
            raise record.error(f"its remote bus {values[name]:g} is not in service. Mend it.")
    for broken, reason in faults(record.model, values):
        if broken:
            raise record.error(reason)
    return values
