"""Five synchronous generators with their exciters, on a network of eight buses."""

from typing import Literal

import numpy as np

from gridloop import checks
from gridloop.checks import Array
from gridloop.models.linear import LinearModel

_H = np.array([4.6, 4.75, 4.53, 4.04, 5])
_D = np.array([3.14, 3.77, 3.45, 4.08, 3.5])
_XD = np.array([0.1026, 0.1026, 1.026, 0.1026, 1.026])
_XDP = np.array([0.0339, 0.0339, 0.339, 0.0339, 0.339])
_T, _B1, _B0, _C1, _C0 = 5.67, 1332, 666, 33.3, 3.33
_DT = 0.0015

# The power flow at the generators' buses
_V = np.array([1.05, 1.03, 1.025, 1.05, 1.025])
_THETA = np.array([0, 0.1051, 0.0943, 0.0361, 0.0907])
_P = np.array([3.1621, 4.1026, 0.4708, 4.0678, 0.1647])
_Q = np.array([2.9241, 1.3921, 0.4197, 2.1902, 0.3479])

_LINES = {  # R + jX, and the B at each end
    (1, 7): (0.00435 + 0.01067j, 0.01536),
    (2, 6): (0.00213 + 0.00468j, 0.00404),
    (3, 6): (0.00501 + 0.01561j, 0.06406),
    (4, 8): (0.00524 + 0.01184j, 0.01756),
    (5, 6): (0.00711 + 0.02331j, 0.02732),
    (6, 7): (0.04032 + 0.12785j, 0.15858),
    (7, 8): (0.01724 + 0.04153j, 0.06014),
}
_PRINTED = {(3, 6): (0.02004 + 0.06244j, 0.06406)}


def five_generators(
    *,
    lines: Literal["corrected", "printed"] = "corrected",
    loads: bool = True,
    transient_reactance: bool = False,
) -> LinearModel:
    """Deviations from the power flow, sampled by Euler's rule every 1.5 ms, with Q = 1e-5.

    Each machine has its exciter's input v, and five states. The Kron-reduced network gives its
    power Pe and its current Id:

        d(delta)/dt   = omega
        H d(omega)/dt = -D omega - Pe
        T dE/dt       = -E + b1 z2 + b0 z1 + (Xd - Xd') Id
        d(z2)/dt      = -c1 z2 - c0 z1 + v
        d(z1)/dt      = z2

    A shift of all angles changes nothing, so A has a mode at 1. From M. M. Rana, "Smart Grid State
    Estimation and Its Applications to Grid Stabilization".

    Args:
        lines: As "printed", line 3-6 has four times the impedance that the power flow implies.
        loads: Whether buses 6 to 8 draw the loads that the power flow implies. None are printed.
        transient_reactance: Whether Xd' stands between E and the bus. The source leaves it out.

    >>> five_generators().states[:6]
    ('δ1', 'ω1', 'E1', 'z2,1', 'z1,1', 'δ2')
    """
    Y, phasors = _reduced_network(
        checks.choice("lines", lines, ("corrected", "printed")),
        checks.flag("loads", loads),
        checks.flag("transient_reactance", transient_reactance),
    )
    E, angles = abs(phasors), np.angle(phasors)
    turned = Y * np.exp(-1j * np.subtract.outer(angles, angles))
    al, be = turned.real, turned.imag
    H, X, one = _H[:, None], (_XD - _XDP)[:, None], np.eye(5)

    A, B = np.zeros((25, 25)), np.zeros((25, 5))
    delta, omega, e, z2, z1 = (slice(i, None, 5) for i in range(5))
    A[delta, omega] = A[z1, z2] = B[z2] = one
    A[omega, delta] = -_rows_to_zero(-np.outer(E, E) * be) / H
    A[omega, omega] = -np.diag(_D) / H
    A[omega, e] = -(E[:, None] * al + np.diag(al @ E)) / H
    A[e, delta] = X * _rows_to_zero(al * E) / _T
    A[e, e] = (X * be - one) / _T
    A[e, z2], A[e, z1] = _B1 / _T * one, _B0 / _T * one
    A[z2, z2], A[z2, z1] = -_C1 * one, -_C0 * one
    states = [f"{kind}{i + 1}" for i in range(5) for kind in ("δ", "ω", "E", "z2,", "z1,")]
    units = ["rad", "rad/s", "pu", "", ""] * 5
    return LinearModel(np.eye(25) + A * _DT, B * _DT, Q=1e-5, dt=_DT, states=states, units=units)


def _reduced_network(lines: str, loads: bool, transient_reactance: bool) -> tuple[Array, Array]:
    """The admittances between the machines, and their operating point E exp(j delta)."""
    Y = np.zeros((8, 8), complex)
    for (i, j), (z, B) in (_LINES | _PRINTED if lines == "printed" else _LINES).items():
        ends = [i - 1, j - 1]
        Y[np.ix_(ends, ends)] += np.array([[1, -1], [-1, 1]]) / z + 1j * B * np.eye(2)
    Yrr, Yre, Yee = Y[:5, :5], Y[:5, 5:], Y[5:, 5:]
    Vr = _V * np.exp(1j * _THETA)
    if loads:
        Ir = np.conj((_P + 1j * _Q) / Vr)
        Ve = np.linalg.lstsq(Yre, Ir - Yrr @ Vr)[0]
        Yee = Yee - np.diag((Yre.T @ Vr + Yee @ Ve) / Ve)
    Y = Yrr - Yre @ np.linalg.solve(Yee, Yre.T)
    if transient_reactance:
        return np.linalg.inv(np.linalg.inv(Y) + np.diag(1j * _XDP)), Vr + 1j * _XDP * (Y @ Vr)
    return Y, Vr


def _rows_to_zero(M: Array) -> Array:
    """M with the diagonal that makes each row sum to 0: only differences of angles count."""
    return np.asarray(M - np.diag(M.sum(axis=1)))
