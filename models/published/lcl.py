"""Converters behind LCL filters, each with a load, joined by lines."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gridloop import checks
from gridloop.models.linear import LinearModel
from gridloop.models.local import LocalModel

_FAST, _SLOW = (10e-6, 2e-6, 5e-6), (1e-3, 200e-6, 10e-3)  # Lf, Cf and Ls
_RF, _RS, _RL = 0.2, 0.3, 5
_R_LINE, _L_LINE = 0.5, 0.1e-3


def lcl_unit(bus: int) -> LocalModel:
    """The circuit at one bus of `lcl_network`, counted from 1. It reads the bus voltage V.

        Lf d(Ic)/dt = u - Rf Ic - Vc
        Cf d(Vc)/dt = Ic - Is
        Ls d(Is)/dt = Vc - Rs Is - V,       V = RL (Is + J)

    Unit 2 is a hundred times slower than units 1 and 3. The three repeat in a larger network.

    >>> lcl_unit(2).states
    ('Ic2', 'Vc2', 'Is2')
    """
    bus = checks.count("bus", bus)
    Lf, Cf, Ls = _SLOW if bus % 3 == 2 else _FAST
    return LocalModel(
        A=[[-_RF / Lf, -1 / Lf, 0], [1 / Cf, 0, -1 / Cf], [0, 1 / Ls, -(_RS + _RL) / Ls]],
        B=[1 / Lf, 0, 0],
        C=[0, 0, _RL],
        N=[0, 0, -_RL / Ls],
        D=_RL,
        states=[f"{kind}{bus}" for kind in ("Ic", "Vc", "Is")],
        units=["A", "V", "A"],
    )


def lcl_network(
    lines: Iterable[tuple[int, int]] = ((1, 2), (2, 3), (3, 1)), *, dt: float = 1e-5
) -> LinearModel:
    """An `lcl_unit` at each bus, with u the converter voltages and C x the bus voltages.

    `lines` are pairs of buses, counted from 1. The states are those of the units, then the current
    of each line, from its first bus to its second: Ll d(Iij)/dt = Vi - Vj - Rl Iij. The plant is
    stiff, so it is sampled by a zero-order hold. It has no process noise.

    From J. Liu, A. Benigni, D. Obradovic and A. Monti, "State Estimation and Branch Current
    Learning Using Independent Local Kalman Filter With Virtual Disturbance Model", with two signs
    corrected that make its units unstable.

    >>> model = lcl_network()
    >>> model.states[9:], (model.C @ model.equilibrium([402, 403, 398])).round(1)
    (('I1-2', 'I2-3', 'I3-1'), array([364.8, 365. , 363.8]))
    """
    from scipy.linalg import block_diag

    pairs = _pairs(lines)
    units = [lcl_unit(bus + 1) for bus in range(max(map(max, pairs)))]
    into = np.zeros((len(units), len(pairs)))  # J = into @ the lines' currents
    for line, (i, j) in enumerate(pairs):
        into[[i - 1, j - 1], line] = -1, 1
    A, B, C, N, D = (block_diag(*(getattr(unit, name) for unit in units)) for name in "ABCND")
    C = np.hstack([C, D @ into])
    currents = np.eye(C.shape[1])[len(A) :]
    return LinearModel.from_continuous(
        np.vstack([np.hstack([A, N @ into]), -(into.T @ C + _R_LINE * currents) / _L_LINE]),
        np.vstack([B, np.zeros_like(into.T)]),
        C,
        dt=dt,
        states=[name for unit in units for name in unit.states] + [f"I{i}-{j}" for i, j in pairs],
        units=[name for unit in units for name in unit.units] + ["A"] * len(pairs),
    )


def _pairs(lines: Any) -> list[tuple[int, int]]:
    given = list(lines) if np.iterable(lines) else []
    if not given or not all(np.shape(line) == (2,) for line in given):
        raise ValueError("lines must be one or more pairs of buses, such as [(1, 2), (2, 3)]")
    name = "A bus in lines, counted from 1,"
    pairs = [(checks.count(name, i), checks.count(name, j)) for i, j in given]
    if loops := [i for i, j in pairs if i == j]:
        raise ValueError(f"A line joins bus {loops[0]} to itself; give it two different buses")
    return pairs
