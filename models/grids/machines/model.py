"""One machine as a `NonlinearModel`, for a filter at its terminals."""

import dataclasses
import math
from typing import Any

import numpy as np

from gridloop import checks
from gridloop.checks import Array
from gridloop.models.grids.machines.catalogue import MACHINE
from gridloop.models.grids.machines.equations import (
    D_AXIS,
    Q_AXIS,
    RA,
    X2,
    A,
    B,
    excess,
    parameters,
    rotor_rates,
    round_saturation,
    subtransient,
    swing,
    to_grid,
    to_rotor,
)
from gridloop.models.grids.machines.units import Unit, describe
from gridloop.models.nonlinear import NonlinearModel

_STATES = {
    "GENCLS": ["angle", "speed"],
    "GENSAL": ["angle", "speed", "E'q", "pd", "pq"],
    "GENROU": ["angle", "speed", "E'q", "pd", "E'd", "pq"],
}


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MachineModel(NonlinearModel):
    x0: Any = None  # the state at rest


def _stator(x: Array, u: Array, p: Array) -> tuple[Any, Any, Any, Any]:
    """E''d, E''q, Id and Iq. The number of states tells the kind of machine."""
    Ed2, Eq2 = 0.0, u[2]
    if len(x) > 2:
        Ed2 = subtransient(p, Q_AXIS, x[4] if len(x) == 6 else 0.0, x[-1])
        Eq2 = subtransient(p, D_AXIS, x[2], x[3])
    Vd, Vq = to_rotor(u[0], u[1], math.sin(x[0]), math.cos(x[0]))
    current = complex(Ed2 - Vd, Eq2 - Vq) / complex(p[RA], p[X2])
    return Ed2, Eq2, current.real, current.imag


def _rates(x: Array, u: Array, p: Array) -> Array:
    Ed2, Eq2, Id, Iq = _stator(x, u, p)
    dx = np.empty(len(x))
    dx[0], dx[1] = swing(p, x[1], u[3], Ed2 * Id + Eq2 * Iq)
    if len(x) == 6:
        Sd, Sq = round_saturation(p, Ed2, Eq2)
        dx[2], dx[3], dx[4], dx[5] = rotor_rates(p, (x[2], x[3], x[4], x[5]), Id, Iq, u[2], Sd, Sq)
    elif len(x) == 5:
        Sd = excess(x[2], p[A], p[B])
        dx[2], dx[3], _, dx[4] = rotor_rates(p, (x[2], x[3], 0.0, x[4]), Id, Iq, u[2], Sd, 0.0)
    return dx


def _current(x: Array, u: Array, p: Array) -> tuple[Any, Any]:
    _, _, Id, Iq = _stator(x, u, p)
    return to_grid(Id, Iq, math.sin(x[0]), math.cos(x[0]))


def machine_model(unit: Unit, hertz: float, dt: float, nominal_speed: bool) -> MachineModel:
    kind, dt = unit.models[MACHINE], checks.positive("dt", dt)
    values, states = unit.values[kind], _STATES[kind]
    if not values["H"]:
        raise ValueError(f"The {describe(unit.key)} has H = 0, so it never moves. Choose another.")
    p = parameters(values, hertz, checks.flag("nominal_speed", nominal_speed))
    rest = dict(zip(_STATES["GENROU"], [unit.rest.angle, 0, *unit.rest.rotor], strict=True))
    x0 = checks.frozen([rest[name] for name in states])
    u0 = np.array([unit.V.real, unit.V.imag, unit.rest.Efd, unit.rest.Pm])
    slopes = [(_rates(x0 + dx, u0, p) - _rates(x0, u0, p)) / 1e-6 for dx in 1e-6 * np.eye(len(x0))]
    fastest = abs(np.linalg.eigvals(slopes)).max()
    return MachineModel(
        _rates, states, inputs=4, h=_current, p=p, dt=dt, continuous=True,
        substeps=max(1, math.ceil(3 * fastest * dt)), units=["rad"] + ["pu"] * (len(x0) - 1), x0=x0,
    )  # fmt: skip
