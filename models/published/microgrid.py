"""The DC microgrid: converters with local loads, joined in a line."""

import dataclasses
from typing import Literal

import numpy as np

from gridloop import checks
from gridloop.models.linear import LinearModel

# Rl, Ll, R and C of each unit, in ohm, henry and farad
_LOADS: dict[str, list[tuple[float, ...]]] = {
    "balanced": [(76, 76, 76, 0.9)],
    "unbalanced": [(76, 76, 100, 10), (10, 10, 200, 20), (30, 30, 300, 30)],
}
_RD = [1.5, 6, 10]
_LD = {"default": [0.3, 0.9, 1.5], "literal": [300.0, 900.0, 1500.0]}
_LINES = [(1, 0.1), (5, 10.0)]  # Rt and Lt


def dc_microgrid(
    units: int = 3,
    *,
    loads: Literal["balanced", "unbalanced"] = "balanced",
    inductances: Literal["default", "literal"] = "default",
    method: Literal["zoh", "euler"] = "euler",
) -> LinearModel:
    """Deviations from the operating point of a line of units, sampled every millisecond.

    Unit j has the converter voltage vd as its input, and these states:

        Ll d(il)/dt = v - Rl il                          the load's current
        Ld d(id)/dt = vd - v - Rd id                     the converter's current
        Lt d(it)/dt = v - v[j+1] - Rt it                 the line's; the last unit has none
        C  d(v)/dt  = id - il - it + it[j-1] - v / R     the bus voltage

    From M. M. Rana, "Smart Grid State Estimation and Its Applications to Grid Stabilization",
    with its signs corrected. Its three units and two lines repeat along a longer grid. Its table
    leaves the unit of Ld open: "default" reads it as mH, and "literal", a very slow grid, as H.

    >>> dc_microgrid(2).states
    ('il1', 'id1', 'it1', 'v1', 'il2', 'id2', 'v2')
    """
    units = checks.count("units", units)
    load_table = _LOADS[checks.choice("loads", loads, _LOADS)]
    Ld_table = _LD[checks.choice("inductances", inductances, _LD)]
    states = [f"{kind}{j + 1}" for j in range(units) for kind in ("il", "id", "it", "v")]
    states.remove(f"it{units}")
    at = {name: i for i, name in enumerate(states)}
    A, B = np.zeros((len(states), len(states))), np.zeros((len(states), units))
    storage = np.empty((len(states), 1))  # the L or C on the left of each equation
    for j in range(units):
        Rl, Ll, R, C = load_table[j % len(load_table)]
        il, id_, v = (at[f"{kind}{j + 1}"] for kind in ("il", "id", "v"))
        storage[[il, id_, v], 0] = Ll, Ld_table[j % 3], C
        A[il, [il, v]] = -Rl, 1
        A[id_, [id_, v]], B[id_, j] = (-_RD[j % 3], -1), 1
        A[v, [il, id_, v]] = -1, 1, -1 / R
        if j + 1 < units:
            it, next_v = at[f"it{j + 1}"], at[f"v{j + 2}"]
            Rt, storage[it] = _LINES[j % 2]
            A[it, [it, v, next_v]] = -Rt, 1, -1
            A[[v, next_v], it] = -1, 1
    model = LinearModel.from_continuous(
        A / storage,
        B / storage,
        dt=1e-3,
        method=method,
        states=states,
        units=["V" if name.startswith("v") else "A" for name in states],
    )
    return dataclasses.replace(model, Q=0.0005)
