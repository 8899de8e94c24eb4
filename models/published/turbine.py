"""The drive train of a wind turbine."""

import dataclasses
from typing import Literal

import numpy as np

from gridloop.models.linear import LinearModel


def wind_turbine(*, method: Literal["zoh", "euler"] = "zoh") -> LinearModel:
    """Deviations of a rotor and a generator on an elastic shaft, sampled every 10 ms.

        Jr d(wr)/dt = zeta wr - T + xi u + alpha n       u is the pitch, n the wind speed
        dT/dt       = Ec (wr - wg)
        Jg d(wg)/dt = T

    The wind has a variance of 1e-5 and is held for a step, so Q has rank 1. From M. M. Rana,
    "Smart Grid State Estimation and Its Applications to Grid Stabilization". It leaves out zeta,
    xi and alpha, which are here those of the three-state model of NREL's CART turbine. It samples
    by Euler's rule, which makes this stable plant unstable, and so warns.

    >>> wind_turbine().units
    ('rad/s', 'N m', 'rad/s')
    """
    Jr, Jg, Ec = 321750, 64103, 2.691e7
    zeta, xi, alpha = -0.14454 * Jr, -3.4559 * Jr, 0.078938 * Jr
    both = LinearModel.from_continuous(
        [[zeta / Jr, -1 / Jr, 0], [Ec, 0, -Ec], [0, 1 / Jg, 0]],
        [[xi / Jr, alpha / Jr], [0, 0], [0, 0]],
        dt=0.01,
        method=method,
        states=["rotor speed", "shaft torque", "generator speed"],
        units=["rad/s", "N m", "rad/s"],
    )
    B, G = both.B.T
    return dataclasses.replace(both, B=B, Q=1e-5 * np.outer(G, G))
