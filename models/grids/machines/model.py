"""One machine as a `NonlinearModel`, for a filter at its terminals.

Its functions return tuples and make no arrays, so that the direct compiler takes them.
"""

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
    u0: Any = None  # and the inputs that keep it there


def _stator(x: Array, u: Array, p: Array) -> tuple[Any, Any, Any, Any]:
    """E''d, E''q, Id and Iq. The number of states tells the kind of machine."""
    Ed2, Eq2 = 0.0, u[2]
    if len(x) > 2:
        Ed2 = subtransient(p, Q_AXIS, x[4] if len(x) == 6 else 0.0, x[-1])
        Eq2 = subtransient(p, D_AXIS, x[2], x[3])
    Vd, Vq = to_rotor(u[0], u[1], math.sin(x[0]), math.cos(x[0]))
    current = complex(Ed2 - Vd, Eq2 - Vq) / complex(p[RA], p[X2])
    return Ed2, Eq2, current.real, current.imag


def _classical(x: Array, u: Array, p: Array) -> tuple[Any, ...]:
    _, Eq2, _, Iq = _stator(x, u, p)
    return swing(p, x[1], u[3], Eq2 * Iq)


def _salient(x: Array, u: Array, p: Array) -> tuple[Any, ...]:
    Ed2, Eq2, Id, Iq = _stator(x, u, p)
    Sd = excess(x[2], p[A], p[B])
    dEq, dpd, _, dpq = rotor_rates(p, (x[2], x[3], 0.0, x[4]), Id, Iq, u[2], Sd, 0.0)
    return *swing(p, x[1], u[3], Ed2 * Id + Eq2 * Iq), dEq, dpd, dpq


def _round(x: Array, u: Array, p: Array) -> tuple[Any, ...]:
    Ed2, Eq2, Id, Iq = _stator(x, u, p)
    Sd, Sq = round_saturation(p, Ed2, Eq2)
    rotor = rotor_rates(p, (x[2], x[3], x[4], x[5]), Id, Iq, u[2], Sd, Sq)
    return *swing(p, x[1], u[3], Ed2 * Id + Eq2 * Iq), *rotor


_RATES = {"GENCLS": _classical, "GENSAL": _salient, "GENROU": _round}


def _current(x: Array, u: Array, p: Array) -> tuple[Any, Any]:
    _, _, Id, Iq = _stator(x, u, p)
    return to_grid(Id, Iq, math.sin(x[0]), math.cos(x[0]))


def machine_model(unit: Unit, hertz: float, dt: float, nominal_speed: bool) -> MachineModel:
    kind, dt = unit.models[MACHINE], checks.positive("dt", dt)
    values, states, f = unit.values[kind], _STATES[kind], _RATES[kind]
    if not values["H"]:
        raise ValueError(f"The {describe(unit.key)} has H = 0, so it never moves. Choose another.")
    p = parameters(values, hertz, checks.flag("nominal_speed", nominal_speed))
    rest = dict(zip(_STATES["GENROU"], [unit.rest.angle, 0, *unit.rest.rotor], strict=True))
    x0 = checks.frozen([rest[name] for name in states])
    u0 = checks.frozen([unit.V.real, unit.V.imag, unit.rest.Efd, unit.rest.Pm])
    slopes = [np.subtract(f(x, u0, p), f(x0, u0, p)) / 1e-6 for x in x0 + 1e-6 * np.eye(len(x0))]
    fastest = abs(np.linalg.eigvals(slopes)).max()
    return MachineModel(
        f, states, inputs=4, h=_current, p=p, dt=dt, continuous=True, x0=x0, u0=u0,
        substeps=max(1, math.ceil(3 * fastest * dt)), units=["rad"] + ["pu"] * (len(x0) - 1),
    )  # fmt: skip
