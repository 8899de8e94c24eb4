"""A synchronous machine, on its own base. Its blocks and its `machine_model` share these.

The rotor's states are E'q and the flux pd on the d axis, and E'd and pq on the q axis. X'' serves
both. `p` holds one machine's parameters in the order of `PARAMETERS`, or a row of each for many.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gridloop.checks import Array

PARAMETERS = "H D Ra X2 Xl Xd Xd1 Td1 Td2 Xq Xq1 Tq1 Tq2 A B omega slip".split()  # noqa: SIM905
H, D, RA, X2, XL = range(5)
D_AXIS, Q_AXIS = 5, 9  # from there come X, X', T'0 and T''0
A, B, OMEGA, SLIP = range(13, 17)  # SLIP is 1 if torque is power over speed, and else 0


def excess(e: Any, threshold: Any, gain: Any) -> Any:
    """What saturation adds to e: gain (e - threshold)^2 above the threshold, and 0 below."""
    above = (e - threshold + abs(e - threshold)) / 2
    return gain * above * above


def saturation_through(E1: Any, S1: Any, E2: Any, S2: Any) -> tuple[Array, Array]:
    """The threshold and gain with which excess / e is S1 at E1 and S2 at E2. A 0 turns it off."""
    first, second, on = np.sqrt(S1 * E1), np.sqrt(S2 * E2), E1 * S1 * E2 * S2 != 0
    slope = np.where(on, second - first, 1) / np.where(on, E2 - E1, 1)
    return np.where(on, E1 - first / slope, 0), np.where(on, slope**2, 0)


def to_rotor(re: Any, im: Any, sin: Any, cos: Any) -> tuple[Any, Any]:
    """A phasor's d and q parts, from the sine and cosine of the rotor's angle."""
    return re * sin - im * cos, re * cos + im * sin


def to_grid(d: Any, q: Any, sin: Any, cos: Any) -> tuple[Any, Any]:
    return d * sin + q * cos, q * sin - d * cos


def subtransient(p: Array, axis: int, transient: Any, flux: Any) -> Any:
    """E''q from E'q and pd, or E''d from E'd and pq."""
    return flux + (p[X2] - p[XL]) / (p[axis + 1] - p[XL]) * (transient - flux)


def windings(p: Array, axis: int, transient: Any, flux: Any, current: Any) -> tuple[Any, Any]:
    """The rate of the damper's flux, and the current in the axis's other winding, unsaturated.

    `current` is Id, or on the q axis -Iq.
    """
    X, X1 = p[axis], p[axis + 1]
    gap = transient - flux - (X1 - p[XL]) * current
    linked = current + gap * (X1 - p[X2]) / (X1 - p[XL]) ** 2
    return gap / p[axis + 3], transient + (X - X1) * linked


def round_saturation(p: Array, Ed2: Any, Eq2: Any) -> tuple[Any, Any]:
    """What it adds to the windings' currents on the d and q axes of a round rotor."""
    E2 = np.sqrt(Ed2 * Ed2 + Eq2 * Eq2)
    S = excess(E2, p[A], p[B]) / (E2 + 1e-300)
    return S * Eq2, S * Ed2 * (p[Q_AXIS] - p[XL]) / (p[D_AXIS] - p[XL])


def rotor_rates(p: Array, x: Any, Id: Any, Iq: Any, Efd: Any, Sd: Any, Sq: Any) -> Any:
    """Of x = (E'q, pd, E'd, pq). A salient rotor has X'q = Xq and Sq = 0, so its E'd stays 0."""
    Eq, pd, Ed, pq = x
    dpd, field = windings(p, D_AXIS, Eq, pd, Id)
    dpq, eddy = windings(p, Q_AXIS, Ed, pq, -Iq)
    return (Efd - field - Sd) / p[D_AXIS + 2], dpd, -(eddy + Sq) / p[Q_AXIS + 2], dpq


def swing(p: Array, speed: Any, Pm: Any, Te: Any) -> tuple[Any, Any]:
    """The rates of the angle and of the speed's deviation."""
    Tm = (Pm - p[D] * speed) / (1 + p[SLIP] * speed)
    return p[OMEGA] * speed, (Tm - Te) / (2 * p[H])


def parameters(values: Mapping[str, Any], hertz: float, nominal_speed: bool) -> Array:
    """`p` from a model's values. What a simpler model lacks is set so that it has no effect."""
    v = {"Xl": 0.0, "S10": 0.0, "S12": 0.0, **values}
    v = dict.fromkeys(("Td1", "Td2", "Tq1", "Tq2"), 1.0) | v
    v = dict.fromkeys(("Xd", "Xd1", "Xq"), v["X2"]) | v
    v["A"], v["B"] = saturation_through(1.0, v["S10"], 1.2, v["S12"])
    v = {"Xq1": v["Xq"], "omega": 2 * np.pi * hertz, "slip": float(not nominal_speed), **v}
    return np.array(np.broadcast_arrays(*(v[name] for name in PARAMETERS)), float)


class Rest(NamedTuple):
    angle: Any
    rotor: Array  # E'q, pd, E'd and pq
    Efd: Any
    Pm: Any


def at_rest(p: Array, V: Any, I: Any, salient: bool) -> Rest:  # noqa: E741
    """The steady state with these phasors at the terminals."""
    E2 = V + (p[RA] + 1j * p[X2]) * I
    S = 0.0 if salient else round_saturation(p, abs(E2), 0.0)[1] / abs(E2)
    angle = np.angle(V) + np.angle((E2 * (1 + S) + 1j * (p[Q_AXIS] - p[X2]) * I) / V)
    (Ed2, Eq2), (Id, Iq) = (to_rotor(F.real, F.imag, np.sin(angle), np.cos(angle)) for F in (E2, I))
    Eq = Eq2 + (p[D_AXIS + 1] - p[X2]) * Id
    Ed = 0 * Eq if salient else Ed2 - (p[Q_AXIS + 1] - p[X2]) * Iq
    pd, pq = Eq - (p[D_AXIS + 1] - p[XL]) * Id, Ed + (p[Q_AXIS + 1] - p[XL]) * Iq
    Sd = excess(Eq, p[A], p[B]) if salient else round_saturation(p, Ed2, Eq2)[0]
    Efd = windings(p, D_AXIS, Eq, pd, Id)[1] + Sd
    return Rest(angle, np.array([Eq, pd, Ed, pq]), Efd, Ed2 * Id + Eq2 * Iq)
