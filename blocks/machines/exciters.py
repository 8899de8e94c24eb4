"""Exciters, as in IEEE Std 421.5 and PSS/E's model library. Their output is the field voltage."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from gridloop.blocks.declaring import Derived, Holds, State
from gridloop.blocks.declaring.declarations import Rate
from gridloop.blocks.declaring.parameters import PerElement
from gridloop.blocks.kernels.lanes import clip, larger, smaller, where
from gridloop.blocks.machines.base import RESOLUTION, Control, each_machine, outside
from gridloop.blocks.machines.machines import STATOR
from gridloop.blocks.machines.stages import Lag
from gridloop.checks import Array
from gridloop.models.grids.machines.equations import excess, saturation_through
from gridloop.models.grids.machines.units import Unit


class Exciter(Control):
    """`vs` is what the reference and the stabilisers add to the voltage's error."""

    efd0 = each_machine()
    vt = each_machine()
    vs = each_machine()

    def level(self, k: int) -> Any:
        return self.efd0[k]

    def _nominal(self, unit: Unit) -> tuple[str, float]:
        return "Efd", unit.rest.Efd


class SEXS(Exciter):
    """The simplified exciter: a lead-lag, and a gain with a limited lag."""

    TA_TB: PerElement
    TB: PerElement
    K: PerElement
    TE: PerElement
    EMIN: PerElement
    EMAX: PerElement
    layout = "SEXS"

    compensator = Holds(Lag, lambda b: (b.TB,))
    regulator = Holds(Lag, lambda b: (b.TE,))

    def respond(self, i: int, k: int) -> Any:
        E0, error = self.efd0[k], self.vs[k] - (self.vt[k] - self.vt0[i])
        demand = self.K[i] * self.compensator.lead_lag(i, error, self.TA_TB[i] * self.TB[i])
        return E0 + self.regulator.limited(i, demand, self.EMIN[i] - E0, self.EMAX[i] - E0)

    def require_rest(self, i: int, level: Any) -> None:
        if outside(level, self.EMIN[i], self.EMAX[i]):
            raise ValueError("Efd is outside EMIN to EMAX. Widen them.")


class Regulated(Exciter):
    """The front of the other exciters: a voltage sensor, a lead-lag and a regulator."""

    TR: PerElement
    TC: PerElement
    TB: PerElement
    KA: PerElement
    TA: PerElement
    VRMAX: PerElement
    VRMIN: PerElement

    sensor = Holds(Lag, lambda b: (b.TR,))
    compensator = Holds(Lag, lambda b: (b.TB,))
    regulator = Holds(Lag, lambda b: (b.TA,))

    def error(self, i: int, k: int) -> Any:
        return self.vs[k] - self.sensor.lag(i, self.vt[k] - self.vt0[i])

    def demand(self, i: int, error: Any) -> Any:
        return self.KA[i] * self.compensator.lead_lag(i, error, self.TC[i])


class IEEEX1(Regulated):
    """A DC machine, TE dE/dt = VR - (KE + SE(E)) E, with rate feedback from E.

    Two values are flags. KE = 0 asks for the KE with which VR is 0 at rest. VRMAX = 0 asks for
    limits of plus and minus the VR that holds the higher saturation point.
    """

    KE: PerElement
    TE: PerElement
    KF: PerElement
    TF: PerElement
    E1: PerElement
    SE1: PerElement
    E2: PerElement
    SE2: PerElement
    layout = "IEEEX1"

    feedback = Holds(Lag, lambda b: (np.where(b.KF != 0, b.TF, 0),))
    E = State(0, lambda b: len(b.units))
    dE = Rate(E, RESOLUTION)
    curve = Derived(lambda b: np.column_stack(saturation_through(b.E1, b.SE1, b.E2, b.SE2)))
    high = Derived(lambda b: np.where(b.VRMAX == 0, b._ceiling, b.VRMAX))
    low = Derived(lambda b: np.where(b.VRMAX == 0, -b._ceiling, b.VRMIN))

    def respond(self, i: int, k: int) -> Any:
        E0, E = self.efd0[k], self.efd0[k] + self.E[i]
        VR0 = self.holding(i, E0, E0)
        error = self.error(i, k) - self.feedback.washout(i, self.E[i], self.KF[i])
        VR = self.regulate(i, k, self.demand(i, error), VR0)
        self.dE[i] = (VR - (self.holding(i, E, E0) - VR0)) / self.TE[i]
        return self.field(k, E)

    def holding(self, i: int, E: Any, E0: Any) -> Any:
        """The VR that holds E."""
        A, B = self.curve[i, 0], self.curve[i, 1]
        KE = where(self.KE[i] == 0, -excess(E0, A, B) / E0, self.KE[i])
        return KE * E + excess(E, A, B)

    def regulate(self, i: int, k: int, demand: Any, VR0: Any) -> Any:
        return self.regulator.limited(i, demand, self.low[i] - VR0, self.high[i] - VR0)

    def field(self, k: int, E: Any) -> Any:
        return E

    def require_rest(self, i: int, level: Any) -> None:
        if outside(self.holding(i, level, level), self.low[i], self.high[i]):
            raise ValueError("VR = (KE + SE) Efd is outside VRMIN to VRMAX. Widen them.")

    @cached_property
    def _ceiling(self) -> Array:
        E, SE = np.where(self.E1 > self.E2, [self.E1, self.SE1], [self.E2, self.SE2])
        VR = (np.maximum(self.KE, 0) + SE) * E
        return np.where(self.E1 * self.SE1 * self.E2 * self.SE2 != 0, VR, np.inf)


class ESDC1A(IEEEX1):
    """Type DC1A, which without an underexcitation limiter is IEEEX1."""


class EXDC2(IEEEX1):
    """The DC machine is on the generator's shaft, so its voltage grows with the speed."""

    speed = each_machine()

    def field(self, k: int, E: Any) -> Any:
        return (1 + self.speed[k]) * E


class ESDC2A(IEEEX1):
    """Type DC2A. The terminals supply the regulator, so its limits scale with their voltage."""

    def regulate(self, i: int, k: int, demand: Any, VR0: Any) -> Any:
        low, high = self.low[i] * self.vt[k] - VR0, self.high[i] * self.vt[k] - VR0
        return self.regulator.between_moving_limits(i, demand, low, high)

    def require_rest(self, i: int, level: Any) -> None:
        if outside(self.holding(i, level, level) / self.vt0[i], self.low[i], self.high[i]):
            raise ValueError("VR = (KE + SE) Efd is outside Vt VRMIN to Vt VRMAX. Widen them.")


class Static(Regulated):
    """A rectifier, whose error is limited and whose voltage drops with the field current."""

    VIMAX: PerElement
    VIMIN: PerElement
    KC: PerElement

    ifd = each_machine()

    def limit_error(self, i: int, error: Any, VR0: Any) -> Any:
        return clip(error, self.VIMIN[i] - VR0 / self.KA[i], self.VIMAX[i] - VR0 / self.KA[i])

    def require_error(self, i: int, VR0: Any) -> None:
        if outside(VR0 / self.KA[i], self.VIMIN[i], self.VIMAX[i]):
            raise ValueError("the error VR / KA is outside VIMIN to VIMAX. Widen them.")


class EXST1(Static):
    """Type ST1, fed from the terminals: Efd is VR, within Vt VRMIN and Vt VRMAX, less KC Ifd."""

    KF: PerElement
    TF: PerElement
    layout = "EXST1"

    feedback = Holds(Lag, lambda b: (np.where(b.KF != 0, b.TF, 0),))
    # The share of the error that passes the lead-lag at once, and its gain to VR
    direct = Derived(lambda b: np.where(b.TB > 0, b.TC * b.compensator.pace, 1))
    gain = Derived(lambda b: b.KA * (b.TA == 0))

    def respond(self, i: int, k: int) -> Any:
        E0, drop = self.efd0[k], self.KC[i] * self.ifd[k]
        error = self.limit_error(i, self.less_feedback(i, self.error(i, k)), E0)
        VR = self.regulator.lag(i, self.demand(i, error))
        self.feedback.lag(i, VR)
        return clip(E0 + VR, self.vt[k] * self.VRMIN[i] - drop, self.vt[k] * self.VRMAX[i] - drop)

    def less_feedback(self, i: int, error: Any) -> Any:
        """The feedback is VR through s KF / (1 + s TF). With TA = 0 its loop is algebraic."""
        slope, gain, direct = self.KF[i] * self.feedback.pace[i], self.gain[i], self.direct[i]
        held = self.regulator.state(i) + gain * (1 - direct) * self.compensator.state(i)
        return (error - slope * (held - self.feedback.state(i))) / (1 + slope * gain * direct)

    def require_rest(self, i: int, level: Any) -> None:
        self.require_error(i, level)
        if outside((1 + self.KC[i]) * level / self.vt0[i], self.VRMIN[i], self.VRMAX[i]):
            raise ValueError("Efd + KC Ifd is outside Vt VRMIN to Vt VRMAX. Widen them.")


class ESST3A(Static):
    """Type ST3A, fed from the terminals' voltage and current, with an inner loop on Efd = VB VM."""

    KM: PerElement
    TM: PerElement
    VMMAX: PerElement
    VMMIN: PerElement
    KG: PerElement
    VGMAX: PerElement
    KP: PerElement
    THETAP: PerElement
    KI: PerElement
    XL: PerElement
    VBMAX: PerElement
    layout = "ESST3A"

    stator = each_machine(STATOR)
    inner = Holds(Lag, lambda b: (b.TM,))
    of_voltage = Derived(lambda b: b.KP * np.exp(1j * np.radians(b.THETAP)))
    of_current = Derived(lambda b: 1j * (b.KI + b.of_voltage * b.XL))
    weights = Derived(lambda b: np.column_stack([b.of_voltage, b.of_current]).view(float))
    stator0 = Derived(lambda b: np.array([(unit.V, unit.I) for unit in b._own]).view(float))

    def respond(self, i: int, k: int) -> Any:
        VM0, VR0 = self.levels(i, self.efd0[k])
        demand = self.demand(i, self.limit_error(i, self.error(i, k), VR0))
        VR = VR0 + self.regulator.limited(i, demand, self.VRMIN[i] - VR0, self.VRMAX[i] - VR0)
        VB = self.supply(i, self.stator[STATOR * k :], self.ifd[k])
        KM, low, high = self.KM[i], self.VMMIN[i], self.VMMAX[i]
        if self.inner.place[i] < 0:  # the inner loop is algebraic
            VM = larger(KM * VR / (1 + KM * self.KG[i] * VB), KM * (VR - self.VGMAX[i]))
            return VB * clip(VM, low, high)
        Efd = VB * clip(VM0 + self.inner.state(i), low, high)
        VG = smaller(self.KG[i] * Efd, self.VGMAX[i])
        self.inner.limited(i, KM * (VR - VG) - VM0, low - VM0, high - VM0)
        return Efd

    def supply(self, i: int, stator: Array, Ifd: Any) -> Any:
        """VB: the source VE, less the rectifier's commutation drop."""
        w = self.weights[i]
        E = complex(w[0], w[1]) * complex(stator[0], stator[1])
        E = E + complex(w[2], w[3]) * complex(stator[2], stator[3])
        VE = math.sqrt(E.real * E.real + E.imag * E.imag)
        IN = clip(self.KC[i] * Ifd / (VE + 1e-300), 0.0, 1.0)
        FEX = where(IN <= 0.75, math.sqrt(larger(0.75 - IN * IN, 0.0)), 1.732 * (1 - IN))
        return smaller(VE * where(IN <= 0.433, 1 - 0.577 * IN, FEX), self.VBMAX[i])

    def levels(self, i: int, E0: Any) -> tuple[Any, Any]:
        """VM and VR at rest."""
        VM0 = E0 / (self.supply(i, self.stator0[i], E0) + 1e-300)
        return VM0, VM0 / self.KM[i] + smaller(self.KG[i] * E0, self.VGMAX[i])

    def require_rest(self, i: int, level: Any) -> None:
        VM0, VR0 = self.levels(i, level)
        if outside(VM0, self.VMMIN[i], self.VMMAX[i]):
            raise ValueError("VM = Efd / VB is outside VMMIN to VMMAX. Widen them.")
        if outside(VR0, self.VRMIN[i], self.VRMAX[i]):
            raise ValueError("VR is outside VRMIN to VRMAX. Widen them.")
        self.require_error(i, VR0)
