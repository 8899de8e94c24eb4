"""Power system stabilisers, as in PSS/E's model library. They add to an exciter's error."""

import math
from typing import Any

import numpy as np

from gridloop.blocks.declaring import Derived, Holds, Input, Part
from gridloop.blocks.declaring.declarations import Edges
from gridloop.blocks.declaring.parameters import PerElement
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.grids.base import voltages
from gridloop.blocks.kernels.lanes import clip, smaller
from gridloop.blocks.machines.base import Control, each_machine, outside
from gridloop.blocks.machines.stages import Lag, Quadratic
from gridloop.checks import Array
from gridloop.models.grids.machines.units import Unit

SPEED, FREQUENCY, POWER, ACCELERATION, VOLTAGE, VOLTAGE_RATE = range(1, 7)
_SMOOTHING = 1 / 30  # seconds, of a bus's frequency and of its voltage's rate
_FADE = 2e-4  # per unit, over which a cut-off acts. A sharp one would chatter with a fast exciter.


class Sensor(Part):
    """One input for each unit, chosen by PSS/E's codes, as a deviation from rest."""

    code: Any
    node: Any  # of its bus, in `grid.x`
    V0: Any  # its size and its angle
    hertz: float

    smooth = Holds(Lag, lambda p: (_SMOOTHING * np.isin(p.code, (FREQUENCY, VOLTAGE_RATE)),))

    def read(self, i: int, unit: Any, k: int) -> Any:
        code = self.code[i]
        if code == SPEED:
            return unit.speed[k]
        if code == POWER:
            return unit.pe[k] - unit.pe0[i]
        if code == ACCELERATION:
            return unit.pm[k] - unit.pm0[k] - (unit.pe[k] - unit.pe0[i])
        if code == 0:
            return 0.0
        re, im = unit.x[self.node[i]], unit.x[len(unit.x) // 2 + self.node[i]]
        if code == FREQUENCY:  # the angle is counted from the smoothed one, so it never wraps round
            angle = self.V0[i, 1] + self.smooth.state(i)
            sin, cos = math.sin(angle), math.cos(angle)
            ahead = math.atan2(im * cos - re * sin, re * cos + im * sin + 1e-300)
            return self.smooth.washout(i, self.smooth.state(i) + ahead, 1 / (math.tau * self.hertz))
        change = math.sqrt(re * re + im * im) - self.V0[i, 0]
        return change if code == VOLTAGE else self.smooth.washout(i, change, 1.0)


class Stabiliser(Control):
    """The output is limited, and is 0 while the terminal voltage is outside VCL to VCU.

    A cut-off of 0 stands for none.
    """

    LSMAX: PerElement
    LSMIN: PerElement
    VCU: PerElement
    VCL: PerElement

    speed = each_machine()
    pe = each_machine()
    pm = each_machine()
    pm0 = each_machine()
    vt = each_machine()
    x = Input(Real, lambda b: voltages(b).size)
    pe0 = Derived(lambda b: np.array([(unit.V * np.conj(unit.I)).real for unit in b._own]))
    lowest = Derived(lambda b: np.where(b.VCL == 0, -1e3, b.VCL + b._origin()))
    highest = Derived(lambda b: np.where(b.VCU == 0, 1e3, b.VCU + b._origin()))
    _edges = Edges(lambda b: len(b.units) * bool(b.VCU.any() or b.VCL.any()))

    def signal(self, i: int, k: int) -> Any:
        raise NotImplementedError

    def respond(self, i: int, k: int) -> Any:
        vs = clip(self.signal(i, k), self.LSMIN[i], self.LSMAX[i])
        margin = smaller(self.vt[k] - self.lowest[i], self.highest[i] - self.vt[k])
        if len(self._edges):
            self._edges[i] = margin
        return self.u[k] + clip(0.5 + margin / _FADE, 0.0, 1.0) * vs

    def require_rest(self, i: int, level: Any) -> None:
        if outside(level, self.LSMIN[i], self.LSMAX[i]):
            raise ValueError("LSMIN is above 0, or LSMAX below. Mend the sign.")

    def _nominal(self, unit: Unit) -> tuple[str, float]:
        return "Vs", 0.0

    def _origin(self) -> Any:
        """Of the cut-offs."""
        return 0.0

    def _sensing(self, codes: Array, remote: Array) -> tuple[Any, ...]:
        """A remote bus of 0 stands for the unit's own."""
        buses = [bus or own for bus, (own, _) in zip(remote.tolist(), self.units, strict=True)]
        nodes = np.array([self.grid._phasors.voltage.get(bus, -1) for bus in buses])
        for bus in remote[nodes < 0][:1]:
            raise ValueError(f"the remote bus {bus:g} is not in service. Choose another.")
        V = self.grid._flow.V[self.grid._phasors.nodes[nodes]]
        return codes.astype(int), nodes, np.c_[abs(V), np.angle(V)], self.grid._flow.frequency


class IEEEST(Stabiliser):
    """One input, through a filter, two lead-lags and a washout."""

    input: PerElement
    bus: PerElement
    A1: PerElement
    A2: PerElement
    A3: PerElement
    A4: PerElement
    A5: PerElement
    A6: PerElement
    T1: PerElement
    T2: PerElement
    T3: PerElement
    T4: PerElement
    T5: PerElement
    T6: PerElement
    KS: PerElement
    layout = "IEEEST"

    sensor = Holds(Sensor, lambda b: b._sensing(b.input, b.bus))
    filter1 = Holds(Quadratic, lambda b: (b.A1, b.A2))
    filter2 = Holds(Quadratic, lambda b: (b.A3, b.A4))
    lead1 = Holds(Lag, lambda b: (b.T2,))
    lead2 = Holds(Lag, lambda b: (b.T4,))
    washout = Holds(Lag, lambda b: (b.T6,))

    def signal(self, i: int, k: int) -> Any:
        v, dv, ddv = self.filter1.filter(i, self.sensor.read(i, self, k), 0.0, 0.0)
        v, dv, ddv = self.filter2.filter(i, v, dv, ddv)
        v = self.lead1.lead_lag(i, v + self.A5[i] * dv + self.A6[i] * ddv, self.T1[i])
        v = self.lead2.lead_lag(i, v, self.T3[i])
        return self.KS[i] * self.washout.washout_or_lag(i, v, self.T5[i])


class ST2CUT(Stabiliser):
    """Two inputs, through a washout and three lead-lags. Its cut-offs count from Vt at rest."""

    input1: PerElement
    bus1: PerElement
    input2: PerElement
    bus2: PerElement
    K1: PerElement
    K2: PerElement
    T1: PerElement
    T2: PerElement
    T3: PerElement
    T4: PerElement
    T5: PerElement
    T6: PerElement
    T7: PerElement
    T8: PerElement
    T9: PerElement
    T10: PerElement
    layout = "ST2CUT"

    sensor1 = Holds(Sensor, lambda b: b._sensing(b.input1, b.bus1))
    sensor2 = Holds(Sensor, lambda b: b._sensing(b.input2, b.bus2))
    lag1 = Holds(Lag, lambda b: (b.T1,))
    lag2 = Holds(Lag, lambda b: (b.T2,))
    washout = Holds(Lag, lambda b: (b.T4,))
    lead1 = Holds(Lag, lambda b: (b.T6,))
    lead2 = Holds(Lag, lambda b: (b.T8,))
    lead3 = Holds(Lag, lambda b: (b.T10,))

    def signal(self, i: int, k: int) -> Any:
        v = self.K1[i] * self.lag1.lag(i, self.sensor1.read(i, self, k))
        v = v + self.K2[i] * self.lag2.lag(i, self.sensor2.read(i, self, k))
        v = self.washout.washout_or_lag(i, v, self.T3[i])
        v = self.lead1.lead_lag(i, v, self.T5[i])
        v = self.lead2.lead_lag(i, v, self.T7[i])
        return self.lead3.lead_lag(i, v, self.T9[i])

    def _origin(self) -> Any:
        return self.vt0
