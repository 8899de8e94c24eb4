"""The IEEE 4-bus distribution feeder."""

import dataclasses
from typing import Literal

import numpy as np

from gridloop import checks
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


def four_bus_feeder(
    variant: Literal["printed", "1036"] = "printed", *, dt: float = 1e-4
) -> LinearModel:
    """Voltage deviations at four points of common coupling, each driven by one generator.

    An unstable benchmark rather than a physical feeder, sampled by Euler's rule, with Q = 0.005
    a step at any `dt`. From M. M. Rana, "Smart Grid State Estimation and Its Applications to Grid
    Stabilization". It prints 103.6 in A and B where its line data give 1036: the variant "1036".
    """
    A, B = np.array(_A), np.array(_B)
    if checks.choice("variant", variant, ("printed", "1036")) == "1036":
        A[0, 3], B[0, 3] = 1036, -1036
    model = LinearModel.from_continuous(
        A, B, dt=dt, method="euler", states=["Δv1", "Δv2", "Δv3", "Δv4"], units="V"
    )
    return dataclasses.replace(model, Q=0.005)
