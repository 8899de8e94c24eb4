"""Synchronous machines, as voltages behind their impedances."""

import math
from dataclasses import KW_ONLY
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from gridloop.blocks.declaring import Derived, Facts, Output, Scratch, State
from gridloop.blocks.declaring.declarations import Rate
from gridloop.blocks.declaring.outline import outline
from gridloop.blocks.declaring.parameters import PerElement
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.machines.base import RESOLUTION, Units, each_machine
from gridloop.blocks.machines.stages import places
from gridloop.checks import Array
from gridloop.models.grids.machines import equations
from gridloop.models.grids.machines.equations import (
    D_AXIS,
    Q_AXIS,
    RA,
    X2,
    A,
    B,
    excess,
    rotor_rates,
    round_saturation,
    subtransient,
    swing,
    to_grid,
    to_rotor,
    windings,
)

SOURCE = 4  # values for each unit: E'' (real, imaginary), Ra and X''
ROTOR = 7  # speed, angle, Ifd at no current and its two slopes in I, and Efd and Pm at rest
STATOR = 4  # V and I, each real and imaginary


class Machine(Units):
    """The swing equation. A unit with H = 0 does not move, and so is an infinite bus."""

    _: KW_ONLY
    H: PerElement
    D: PerElement
    Ra: PerElement
    X2: PerElement
    nominal_speed: bool = False
    salient: ClassVar[bool] = False

    stator = each_machine(STATOR, feedthrough=False)
    pm = each_machine(feedthrough=False)
    source = Output(Real, lambda b: SOURCE * len(b.units))
    rotor = Output(Real, lambda b: ROTOR * len(b.units))
    angle = State(lambda b: b._rest.angle[b.H > 0])
    speed = State(0, lambda b: np.count_nonzero(b.H))
    dangle = Rate(angle, RESOLUTION, "derivative")
    dspeed = Rate(speed, RESOLUTION / 100, "derivative")
    sin = Scratch(lambda b: len(b.units))  # of each angle, which `output` leaves for `derivative`
    cos = Scratch(sin.size)
    moving = Derived(lambda b: places(b.H > 0))
    p = Derived(lambda b: np.ascontiguousarray(b._p.T))
    angle0 = Derived(lambda b: b._rest.angle)
    Efd0 = Derived(lambda b: b._rest.Efd)
    Pm0 = Derived(lambda b: b._rest.Pm)
    facts = Facts(suspicion=lambda b: b._suspicion())

    def inner(self, i: int) -> tuple[Any, Any]:
        """E''d and E''q."""
        raise NotImplementedError

    def field(self, i: int, Id: Any) -> Any:
        """The field current, which is linear in Id."""
        raise NotImplementedError

    def excite(self, i: int, Id: Any, Iq: Any) -> None:
        """Set the rates of the rotor's windings."""

    def output(self) -> None:
        for i in range(len(self.at)):
            j, source, rotor = self.moving[i], self.source[SOURCE * i :], self.rotor[ROTOR * i :]
            angle = self.angle[j] if j >= 0 else self.angle0[i]
            self.sin[i], self.cos[i] = sin, cos = math.sin(angle), math.cos(angle)
            Ed2, Eq2 = self.inner(i)
            source[0], source[1] = to_grid(Ed2, Eq2, sin, cos)
            source[2], source[3] = self.p[i, RA], self.p[i, X2]
            idle = self.field(i, 0.0)
            slope = self.field(i, 1.0) - idle
            rotor[0], rotor[1] = self.speed[j] if j >= 0 else 0.0, angle
            rotor[2], rotor[3], rotor[4] = idle, slope * sin, -slope * cos
            rotor[5], rotor[6] = self.Efd0[i], self.Pm0[i]

    def derivative(self) -> None:
        for i in range(len(self.at)):
            j, k = self.moving[i], self.at[i]
            re, im = self.stator[STATOR * k + 2], self.stator[STATOR * k + 3]
            Id, Iq = to_rotor(re, im, self.sin[i], self.cos[i])
            self.excite(i, Id, Iq)
            if j >= 0:
                Ed2, Eq2 = self.inner(i)
                Te = Ed2 * Id + Eq2 * Iq
                self.dangle[j], self.dspeed[j] = swing(self.p[i], self.speed[j], self.pm[k], Te)

    @cached_property
    def _p(self) -> Array:
        values = {name: getattr(self, name) for name in outline(self).per_element}
        return equations.parameters(values, self.grid._flow.frequency, self.nominal_speed)

    @cached_property
    def _rest(self) -> equations.Rest:
        phasors = np.array([(unit.V, unit.I) for unit in self._own])
        return equations.at_rest(self._p, phasors[:, 0], phasors[:, 1], self.salient)

    def _suspicion(self) -> str:
        return "has no finite torque if a machine stops, as one may in an island short of power."


class GENCLS(Machine):
    """The classical machine: a voltage of fixed size behind Ra + j X2."""

    layout = "GENCLS"

    def inner(self, i: int) -> tuple[Any, Any]:
        return 0.0, self.Efd0[i]

    def field(self, i: int, Id: Any) -> Any:
        return self.Efd0[i]


class Wound(Machine):
    """X1 and T1 are the transient X' and T'0, and X2 and T2 the subtransient X'' and T''0."""

    _: KW_ONLY
    Td1: PerElement
    Td2: PerElement
    Tq2: PerElement
    Xd: PerElement
    Xq: PerElement
    Xd1: PerElement
    Xl: PerElement
    S10: PerElement
    S12: PerElement

    efd = each_machine(feedthrough=False)
    Eq = State(lambda b: b._rest.rotor[0])
    pd = State(lambda b: b._rest.rotor[1])
    pq = State(lambda b: b._rest.rotor[3])
    dEq = Rate(Eq, RESOLUTION, "derivative")
    dpd = Rate(pd, RESOLUTION, "derivative")
    dpq = Rate(pq, RESOLUTION, "derivative")

    def saturation(self, i: int) -> tuple[Any, Any]:
        """What it adds to the windings' currents on the d and q axes."""
        raise NotImplementedError

    def field(self, i: int, Id: Any) -> Any:
        return windings(self.p[i], D_AXIS, self.Eq[i], self.pd[i], Id)[1] + self.saturation(i)[0]


class GENROU(Wound):
    """A round rotor, with two windings on each axis. Both saturate with the size of E''."""

    _: KW_ONLY
    Tq1: PerElement
    Xq1: PerElement
    layout = "GENROU"

    Ed = State(lambda b: b._rest.rotor[2])
    dEd = Rate(Ed, RESOLUTION, "derivative")

    def inner(self, i: int) -> tuple[Any, Any]:
        Ed2 = subtransient(self.p[i], Q_AXIS, self.Ed[i], self.pq[i])
        return Ed2, subtransient(self.p[i], D_AXIS, self.Eq[i], self.pd[i])

    def saturation(self, i: int) -> tuple[Any, Any]:
        Ed2, Eq2 = self.inner(i)
        return round_saturation(self.p[i], Ed2, Eq2)

    def excite(self, i: int, Id: Any, Iq: Any) -> None:
        x, (Sd, Sq) = (self.Eq[i], self.pd[i], self.Ed[i], self.pq[i]), self.saturation(i)
        rates = rotor_rates(self.p[i], x, Id, Iq, self.efd[self.at[i]], Sd, Sq)
        self.dEq[i], self.dpd[i], self.dEd[i], self.dpq[i] = rates


class GENSAL(Wound):
    """Salient poles, with one winding on the q axis. Only the field saturates, with E'q."""

    layout = "GENSAL"
    salient = True

    def inner(self, i: int) -> tuple[Any, Any]:
        Ed2 = subtransient(self.p[i], Q_AXIS, 0.0, self.pq[i])
        return Ed2, subtransient(self.p[i], D_AXIS, self.Eq[i], self.pd[i])

    def saturation(self, i: int) -> tuple[Any, Any]:
        return excess(self.Eq[i], self.p[i, A], self.p[i, B]), 0.0

    def excite(self, i: int, Id: Any, Iq: Any) -> None:
        x, (Sd, Sq) = (self.Eq[i], self.pd[i], 0.0, self.pq[i]), self.saturation(i)
        rates = rotor_rates(self.p[i], x, Id, Iq, self.efd[self.at[i]], Sd, Sq)
        self.dEq[i], self.dpd[i], _, self.dpq[i] = rates
