"""Bus voltages that drift about a power flow."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from gridloop import checks
from gridloop.models.linear import LinearModel

# AC power flows of the standard cases, in degrees and per unit
# fmt: off
_VA14 = [
    0, -4.982589, -12.7251, -10.312901, -8.773854, -14.220946, -13.359627, -13.359627, -14.938521,
    -15.097288, -14.790622, -15.075585, -15.156276, -16.033645,
]
_VM14 = [
    1.06, 1.045, 1.01, 1.017671, 1.019514, 1.07, 1.06152, 1.09, 1.055932, 1.050985, 1.056907,
    1.055189, 1.050382, 1.03553,
]
_VA30 = [
    0, -0.415491, -1.522074, -1.794728, -1.863823, -2.266957, -2.651837, -2.725769, -2.996933,
    -3.374936, -2.996933, -1.536912, 1.476163, -2.308035, -2.311835, -2.644486, -3.392339,
    -3.478388, -3.958205, -3.871024, -3.488393, -3.392729, -1.589228, -2.631461, -1.689989,
    -2.139346, -0.828439, -2.265929, -2.128498, -3.041524,
]
_VM30 = [
    1, 1, 0.983138, 0.980093, 0.982406, 0.973184, 0.967355, 0.960624, 0.980506, 0.984404, 0.980506,
    0.985468, 1, 0.976677, 0.980229, 0.977396, 0.976865, 0.96844, 0.965287, 0.969166, 0.993383, 1,
    1, 0.988566, 0.990215, 0.972194, 1, 0.974715, 0.979597, 0.967883,
]
# fmt: on


def ieee6() -> LinearModel:
    """Wood and Wollenberg's 6-bus system in the form of `ieee9`, with Q = 1e-5.

    From M. M. Rana, "Smart Grid State Estimation and Its Applications to Grid Stabilization",
    which gives the power flow but no dynamics.

    >>> ieee6().equilibrium(1)[[1, 11]]
    array([-3.671157,  1.004425])
    """
    va = [0, -3.671157, -4.273268, -4.195822, -5.276388, -5.947454]
    vm = [1.05, 1.05, 1.07, 0.989373, 0.985445, 1.004425]
    return _about_power_flow(va, vm, pole=0.98, Q=1e-5)


def ieee9() -> LinearModel:
    """The IEEE 9-bus system's angles, then magnitudes: x(k+1) = 0.98 x + 0.02 x_nominal u + n.

    Hold the one input at 1. The states are independent: the network sets only x_nominal, its AC
    power flow. From M. M. Rana, "Smart Grid State Estimation and Its Applications to Grid
    Stabilization".

    >>> ieee9().equilibrium(1)[[1, 17]]
    array([9.668741, 0.957621])
    """
    va = [0, 9.668741, 4.771073, -2.406644, -4.017264, 1.925602, 0.621545, 3.799120, -4.349934]
    vm = [1, 1, 1, 0.987007, 0.975472, 1.003375, 0.985645, 0.996185, 0.957621]
    return _about_power_flow(va, vm, pole=0.98, Q=0.005)


def ieee14(*, gamma: float = 0.5, beta: float = 0.8, passes: int | None = None) -> LinearModel:
    """The IEEE 14-bus system by Holt-Winters smoothing, as in `ieee30`. Q = 1e-7, dt = 15 ms.

    From M. M. Rana and A. Shahirinia, "Distributed Dynamic State Estimation Considering Packet
    Losses in Interconnected Smart Grid Subsystems: Linear Matrix Inequality Approach".

    >>> ieee14().equilibrium(1)[[1, 15]]
    array([-4.982589,  1.045   ])
    """
    return _holt_winters(_VA14, _VM14, gamma, beta, passes, Q=1e-7, dt=0.015)


def ieee30(*, gamma: float = 0.7, beta: float = 0.4, passes: int | None = None) -> LinearModel:
    """The IEEE 30-bus system's angles, then magnitudes: x(k+1) = F x + g u + n, with Q = 0.001.

    Hold the one input at 1. F = gamma (1 + beta) and g come from Holt-Winters smoothing of the AC
    power flow, with a level a, a trend b and a forecast f, so the states are independent:

        a(t) = gamma x + (1 - gamma) f(t)
        b(t) = beta (a(t) - a(t-1)) + (1 - beta) b(t-1)
        f(t+1) = a(t) + b(t) = F x + g(t)

    By default g is at its limit, where the power flow is the equilibrium. `passes` freezes it
    after so many steps from a = b = 0 and f = 1. M. M. Rana, "Smart Grid State Estimation and Its
    Applications to Grid Stabilization", takes 10, which moves the equilibrium:

    >>> [float(ieee30(passes=n).equilibrium(1)[31].round(3)) for n in (None, 10)]
    [1.0, 0.864]
    """
    return _holt_winters(_VA30, _VM30, gamma, beta, passes, Q=0.001, dt=1.0)


def _holt_winters(
    va: Sequence[float],
    vm: Sequence[float],
    gamma: float,
    beta: float,
    passes: int | None,
    *,
    Q: float,
    dt: float,
) -> LinearModel:
    for name, value in (("gamma", gamma), ("beta", beta)):
        if not 0 < checks.number(name, value) < 1:
            raise ValueError(f"{name} must be above 0 and below 1, not {value:g}")
    F = gamma * (1 + beta)
    if F >= 1:
        raise ValueError(
            f"gamma (1 + beta) is {F:g}, so the voltages would not return to the power flow. "
            "Lower gamma or beta until it is below 1."
        )
    model = _about_power_flow(va, vm, pole=F, Q=Q, dt=dt)
    if passes is None:
        return model
    x = np.concatenate([va, vm])
    a, b, f = np.zeros_like(x), np.zeros_like(x), np.ones_like(x)
    for _ in range(checks.count("passes", passes)):
        a, before = gamma * x + (1 - gamma) * f, a
        b = beta * (a - before) + (1 - beta) * b
        f = a + b
    return dataclasses.replace(model, B=f - F * x)


def _about_power_flow(
    va: Sequence[float], vm: Sequence[float], *, pole: float, Q: float, dt: float = 1.0
) -> LinearModel:
    buses = range(1, len(va) + 1)
    return LinearModel(
        pole * np.eye(2 * len(buses)),
        (1 - pole) * np.concatenate([va, vm]),
        Q=Q,
        dt=dt,
        states=[f"{kind}{bus}" for kind in ("θ", "V") for bus in buses],
        units=[unit for unit in ("deg", "pu") for _ in buses],
    )
