"""Bus voltages that drift about a power flow."""

from collections.abc import Sequence

import numpy as np

from gridloop.models.linear import LinearModel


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
