"""Two converters joined by a line, in the rotating dq frame."""

import dataclasses
from typing import Any, Literal

import numpy as np

from gridloop import checks
from gridloop.models.linear import LinearModel

# For units 1 and 2, in ohm and henry: Rt, Lt, and the R and L of the line that leaves the unit
_CIRCUITS = {
    "consensus": [(1.2e-3, 93.7e-6, 1.2, 94.8e-6), (1.6e-3, 94.8e-6, 1.2, 104.3e-6)],
    "saturation": [(1.3e-3, 92.6e-6, 1.3e-3, 0.6), (1.5e-3, 92.6e-6, 1.3e-3, 0.6)],
}
_SAMPLING: dict[str, Any] = {"consensus": ("euler", 1e-6, 0.001), "saturation": ("zoh", 1e-5, 0.1)}
_CT = [62.86e-6, 76e-6]
_QUANTITIES = ["V1", "It1", "I12", "I21", "V2", "It2"]


def dq_microgrid(variant: Literal["consensus", "saturation"] = "consensus") -> LinearModel:
    """A 60 Hz microgrid of two units. Each quantity is z = zd + j zq, and a pair of states.

    Unit i has the converter voltage Vt as its input, and the transformer ratio d:

        Ct (dV/dt   + j w0 V)   = d It + Iij
        Lt (dIt/dt  + j w0 It)  = Vt - d V - Rt It
        L  (dIij/dt + j w0 Iij) = Vj - V - R Iij

    "consensus" is from M. M. Rana, "Smart Grid State Estimation and Its Applications to Grid
    Stabilization": Euler's rule at 1 µs, with Q = 0.001. It follows these equations, as the
    printed matrices are unstable. "saturation" is from B. Qu, Z. Wang, B. Shen and H. Dong,
    "Distributed State Estimation for Renewable Energy Microgrids with Sensor Saturations":
    a zero-order hold at 10 µs, with Q = 0.1.

    >>> dq_microgrid().states[::2]
    ('V1d', 'It1d', 'I12d', 'I21d', 'V2d', 'It2d')
    """
    method, dt, Q = _SAMPLING[checks.choice("variant", variant, _CIRCUITS)]
    d, w0 = 0.6 / 13.8, 2 * np.pi * 60
    A, B = np.zeros((6, 6)), np.zeros((6, 2))
    for i, (Rt, Lt, R, L) in enumerate(_CIRCUITS[variant]):
        names = f"V{i + 1}", f"It{i + 1}", f"I{i + 1}{2 - i}", f"V{2 - i}"
        V, It, Iij, Vj = map(_QUANTITIES.index, names)
        A[V, [It, Iij]] = d / _CT[i], 1 / _CT[i]
        A[It, [V, It]], B[It, i] = (-d / Lt, -Rt / Lt), 1 / Lt
        A[Iij, [Vj, V, Iij]] = 1 / L, -1 / L, -R / L
    states = [name + axis for name in _QUANTITIES for axis in "dq"]
    model = LinearModel.from_continuous(
        np.kron(A, np.eye(2)) + np.kron(np.eye(6), [[0, w0], [-w0, 0]]),
        np.kron(B, np.eye(2)),
        dt=dt,
        method=method,
        states=states,
        units=["V" if name.startswith("V") else "A" for name in states],
    )
    return dataclasses.replace(model, Q=Q)
