"""Two areas with two machines each, joined by a weak tie.

P. Kundur, "Power System Stability and Control", Example 12.6, with its self-excited DC exciters.
The example has no governors and no limits on the regulators: those here are typical values.
"""

import numpy as np

from gridloop.models.grids.case import PQ, PV, SLACK, Case, solve_case
from gridloop.models.grids.machines.dyr import Record, records
from gridloop.models.grids.power_flow import Flow

# The bus: MW, the terminal voltage, H, and the high side of its transformer
_MACHINES = {1: (700, 1.03, 6.5, 5), 2: (700, 1.01, 6.5, 6), 3: (719, 1.03, 6.175, 11)}
_MACHINES |= {4: (700, 1.01, 6.175, 10)}
_LOADS = {7: (967, 100, 200), 9: (1767, 100, 350)}  # MW, Mvar, and the capacitors' Mvar
_LINES = [(5, 6, 25), (6, 7, 10), *[(7, 8, 110)] * 2, *[(8, 9, 110)] * 2, (9, 10, 10), (10, 11, 25)]
_PER_KM = np.array([1e-4, 1e-3, 1.75e-3])  # r, x and b, on 100 MVA
_SOURCE = 0.0025 + 0.3j  # Ra and X'd


def flow() -> Flow:
    bus, gen, branch = [], [], []
    for number in range(1, 12):
        kind = SLACK if number == 3 else PV if number in _MACHINES else PQ
        P, Q, capacitors = _LOADS.get(number, (0, 0, 0))
        kV = 20 if number in _MACHINES else 230
        bus.append([number, kind, P, Q, 0, capacitors, 1, 1, -6.8, kV, 1, 1.1, 0.9])
    for first, second, km in _LINES:
        branch.append([first, second, *km * _PER_KM, 0, 0, 0, 0, 0, 1])
    for number, (P, V, _, high) in _MACHINES.items():
        gen.append([number, P, 0, 900, -900, V, 900, 1, 900, 0])
        branch.append([number, high, 0, 0.15 / 9, 0, 0, 0, 0, 1, 0, 1])
    solved = solve_case(Case("kundur", 100.0, np.array(bus), np.array(gen), np.array(branch)))
    return solved._replace(generators=tuple(g._replace(source=_SOURCE) for g in solved.generators))


def dynamics() -> list[Record]:
    """The book's exponential saturation curves are matched at two points each."""
    S10, S12 = (0.015 * np.exp(9.6 * (flux - 0.9)) / flux for flux in (1.0, 1.2))
    SE1, SE2 = (0.0056 * np.exp(1.075 * E) / E for E in (2.0, 3.0))
    text = "".join(
        f"{bus} GENROU 1 8 0.03 0.4 0.05 {H} 0 1.8 1.7 0.3 0.55 0.25 0.2 {S10:.4f} {S12:.4f} /\n"
        f"{bus} ESDC1A 1 0.05 20 0.055 0 0 5 -5 0 0.36 0.125 1.8 0 2 {SE1:.4f} 3 {SE2:.4f} /\n"
        f"{bus} TGOV1 1 0.05 0.5 1 0 2.1 7 0 /\n"
        for bus, (_, _, H, _) in _MACHINES.items()
    )
    return list(records("kundur", text))
