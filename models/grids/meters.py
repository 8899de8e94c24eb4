"""The meters of a SCADA system, by their names."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gridloop import checks
from gridloop.checks import Array
from gridloop.models.grids.phasors import Phasors

SIZE, POWER, PHASOR = range(3)
_NAME = re.compile(r"(V|P|Q|(?:Re|Im) [VI])(\d{1,18})(-.+)?", re.ASCII)


class MeterSet(NamedTuple):
    """With F = rows V, a meter reads |F|, Re(c V conj F) at its bus, or Re(c conj F)."""

    kinds: Array
    c: Array
    at: Array  # the voltage at its bus
    rows: Any  # sparse and complex
    buses: list[int]


def full_set(phasors: Phasors) -> list[str]:
    names = []
    for bus in phasors.labels.tolist():
        ends = (name[1:] for name in phasors.names(bus))
        names += [f"V{bus}", *(f"{kind}{end}" for end in ends for kind in "PQ")]
    return names


def meter_set(phasors: Phasors, names: Sequence[str]) -> MeterSet:
    from scipy import sparse

    n, known = len(phasors.nodes), dict[int, dict[str, tuple[int, complex, int]]]()
    found, buses = [], []
    for name in names:
        bus = int(parts[2]) if (parts := _NAME.fullmatch(name)) else -1
        if bus not in known:
            known[bus] = _at_bus(phasors, bus)
        if name not in known[bus]:
            raise ValueError(f"{phasors.name} has no meter {name!r}. {_hint(phasors, name, bus)}")
        found.append(known[bus][name])
        buses.append(bus)
    kinds, c, rows = map(np.array, zip(*found, strict=True))
    whole = sparse.vstack([sparse.identity(n), phasors.Y, phasors.currents], "csr")
    at = np.array([phasors.voltage[bus] for bus in buses])
    return MeterSet(kinds, c.astype(complex), at, sparse.csr_array(whole[rows]), buses)


def _at_bus(phasors: Phasors, bus: int) -> dict[str, tuple[int, complex, int]]:
    """Each meter's kind, its c, and its row in [I; Y; the currents]."""
    if (at := phasors.voltage.get(bus, -1)) < 0:
        return {}
    n, ends = len(phasors.nodes), phasors.names(bus)
    currents = dict(zip(ends[1:], (2 * n + row for row in phasors.leaving[at]), strict=True))
    powers = {name[1:]: row for name, row in currents.items()}
    powers |= {str(bus): n + at} if bus == phasors.labels[at] else {}
    meters: dict[str, tuple[int, complex, int]] = {f"V{bus}": (SIZE, 1, at)}
    for name, row in powers.items():
        meters |= {f"P{name}": (POWER, 1, row), f"Q{name}": (POWER, -1j, row)}
    for name, row in ({ends[0]: at} | currents).items():
        meters |= {f"Re {name}": (PHASOR, 1, row), f"Im {name}": (PHASOR, 1j, row)}
    return meters


def _hint(phasors: Phasors, name: str, bus: int) -> str:
    if bus < 0:
        return "Names look like 'V4', 'P4', 'Q4-5' and 'Re I4-5', as grid.meters() lists them."
    if (at := phasors.voltage.get(bus, -1)) < 0:
        return f"The grid has no bus {bus} in service. Its own numbers are in grid.buses."
    if name in (f"P{bus}", f"Q{bus}"):
        return f"A closed switch joins it to bus {phasors.labels[at]}, whose meter has their sum."
    return checks.suggest(name, list(_at_bus(phasors, bus)))
