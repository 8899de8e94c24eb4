"""The IEEE 4-bus distribution feeder."""

import numpy as np

from gridloop.models.linear import LinearModel

_A = [
    [175.9, 176.8, 511.0, 103.6],
    [-350.0, 0.0, 0.0, 0.0],
    [-544.2, -474.8, -408.8, -828.8],
    [-119.7, -554.6, -968.8, -1077.5],
]
_B = [
    [0.8, 334.2, 525.1, -103.6],
    [-350.0, 0.0, 0.0, 0.0],
    [-69.3, -66.1, -420.1, -828.8],
    [-434.9, -414.2, -108.7, -1077.5],
]


def four_bus_feeder() -> LinearModel:
    """Voltage deviations at four points of common coupling, each driven by one generator.

    An unstable benchmark rather than a physical feeder, sampled by Euler's rule at 0.1 ms. From
    M. M. Rana, "Smart Grid State Estimation and Its Applications to Grid Stabilization".
    """
    dt = 1e-4
    return LinearModel(
        np.eye(4) + np.array(_A) * dt,
        np.array(_B) * dt,
        Q=0.005,
        dt=dt,
        states=["Δv1", "Δv2", "Δv3", "Δv4"],
        units="V",
    )
