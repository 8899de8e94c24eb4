"""The five synchronous generators, without linearising."""

from typing import Literal

import numpy as np

from gridloop.checks import Array
from gridloop.models.nonlinear import NonlinearModel
from gridloop.models.published import generators
from gridloop.models.published.generators import _B0, _B1, _C0, _C1, _D, _H, _T, _XD, _XDP


def nonlinear_generators(
    *,
    lines: Literal["corrected", "printed"] = "corrected",
    loads: bool = True,
    transient_reactance: bool = False,
) -> NonlinearModel:
    """The machines that `five_generators` linearises, with its options, states, inputs, Q and dt.

    The states are deviations from the power flow, so x = 0 is at rest. With the full angles and
    voltages, and the Kron-reduced network Y, each machine's power and current are

        Pe_i / E_i + j Id_i = sum over k of Y_ik E_k exp(j (delta_k - delta_i))

    The exciters amplify Q = 1e-5 so much that E wanders by several per unit within two seconds.
    For longer runs than a few hundred steps, give their states less noise.

    >>> nonlinear_generators()
    NonlinearModel(25 states, 5 inputs, dt=0.0015, continuous)
    """
    linear = generators.five_generators(
        lines=lines, loads=loads, transient_reactance=transient_reactance
    )
    Y, phasors = generators._reduced_network(lines, loads, transient_reactance)
    E, delta = abs(phasors), np.angle(phasors)
    current = Y @ phasors * np.exp(-1j * delta)
    p = np.column_stack([Y.real, Y.imag, delta, E, E * current.real, current.imag])
    return NonlinearModel(
        _rates,
        linear.states,
        inputs=5,
        Q=linear.Q,
        dt=linear.dt,
        continuous=True,
        p=p,
        units=linear.units,
    )


def _rates(x: Array, v: Array, p: Array) -> Array:
    """Row i of p holds G_i and B_i, then the machine's delta, E, Pe and Id at rest."""
    rates = np.empty(25)
    cos, sin = np.empty(5), np.empty(5)
    for i in range(5):
        delta = p[i, 10] + x[5 * i]
        cos[i], sin[i] = np.cos(delta), np.sin(delta)
    for i in range(5):
        Iq = Id = 0.0
        for k in range(5):
            G, B, E = p[i, k], p[i, 5 + k], p[k, 11] + x[5 * k + 2]
            c, s = cos[i] * cos[k] + sin[i] * sin[k], sin[i] * cos[k] - cos[i] * sin[k]
            Iq += (G * c + B * s) * E
            Id += (B * c - G * s) * E
        omega, dE, z2, z1 = x[5 * i + 1], x[5 * i + 2], x[5 * i + 3], x[5 * i + 4]
        dPe, dId = (p[i, 11] + dE) * Iq - p[i, 12], Id - p[i, 13]
        rates[5 * i] = omega
        rates[5 * i + 1] = (-_D[i] * omega - dPe) / _H[i]
        rates[5 * i + 2] = (-dE + _B1 * z2 + _B0 * z1 + (_XD[i] - _XDP[i]) * dId) / _T
        rates[5 * i + 3] = -_C1 * z2 - _C0 * z1 + v[i]
        rates[5 * i + 4] = z2
    return rates
