"""Turbines with their governors, as in PSS/E's model library. Their output is the shaft power."""

from typing import Any

from gridloop.blocks.declaring import Derived, Holds, State
from gridloop.blocks.declaring.declarations import Rate
from gridloop.blocks.declaring.parameters import PerElement
from gridloop.blocks.kernels.lanes import clip
from gridloop.blocks.machines.base import RESOLUTION, Control, each_machine, outside
from gridloop.blocks.machines.stages import Lag, stopped
from gridloop.models.grids.machines.units import Unit


class Governor(Control):
    """Its input u is the set point."""

    pm0 = each_machine()
    speed = each_machine()

    def level(self, k: int) -> Any:
        return self.pm0[k]

    def _nominal(self, unit: Unit) -> tuple[str, float]:
        return "Pm", unit.rest.Pm


class TGOV1(Governor):
    """A droop R, a limited valve, and a reheater."""

    R: PerElement
    T1: PerElement
    VMAX: PerElement
    VMIN: PerElement
    T2: PerElement
    T3: PerElement
    Dt: PerElement
    layout = "TGOV1"

    valve = Holds(Lag, lambda b: (b.T1,))
    reheater = Holds(Lag, lambda b: (b.T3,))

    def respond(self, i: int, k: int) -> Any:
        P0, w = self.pm0[k], self.speed[k]
        demand = self.u[k] - P0 - w / self.R[i]
        valve = self.valve.limited(i, demand, self.VMIN[i] - P0, self.VMAX[i] - P0)
        return P0 + self.reheater.lead_lag(i, valve, self.T2[i]) - self.Dt[i] * w

    def require_rest(self, i: int, level: Any) -> None:
        if outside(level, self.VMIN[i], self.VMAX[i]):
            raise ValueError("Pm is outside VMIN to VMAX, on the machine's own base. Widen them.")


class IEEEG1(Governor):
    """A gain K, a servo with limits on its rate and its position, and four stages on one shaft."""

    K: PerElement
    T1: PerElement
    T2: PerElement
    T3: PerElement
    UO: PerElement
    UC: PerElement
    PMAX: PerElement
    PMIN: PerElement
    T4: PerElement
    K1: PerElement
    T5: PerElement
    K3: PerElement
    T6: PerElement
    K5: PerElement
    T7: PerElement
    K7: PerElement
    layout = "IEEEG1"

    relay = Holds(Lag, lambda b: (b.T1,))
    valve = State(0, lambda b: len(b.units))
    dvalve = Rate(valve, RESOLUTION)
    chest = Holds(Lag, lambda b: (b.T4,))
    reheater = Holds(Lag, lambda b: (b.T5,))
    crossover = Holds(Lag, lambda b: (b.T6,))
    last = Holds(Lag, lambda b: (b.T7,))
    total = Derived(lambda b: b.K1 + b.K3 + b.K5 + b.K7)

    def respond(self, i: int, k: int) -> Any:
        P0, total = self.pm0[k], self.total[i]
        droop = self.K[i] * self.relay.lead_lag(i, self.speed[k], self.T2[i])
        low, high = self.PMIN[i] - P0 / total, self.PMAX[i] - P0 / total
        valve = clip(self.valve[i], low, high)
        rate = clip(((self.u[k] - P0) / total - droop - valve) / self.T3[i], self.UC[i], self.UO[i])
        self.dvalve[i] = stopped(self.valve[i], rate, low, high)
        first = self.chest.lag(i, valve)
        second = self.reheater.lag(i, first)
        third = self.crossover.lag(i, second)
        fourth = self.last.lag(i, third)
        power = self.K1[i] * first + self.K3[i] * second + self.K5[i] * third + self.K7[i] * fourth
        return P0 + power

    def require_rest(self, i: int, level: Any) -> None:
        if outside(level / self.total[i], self.PMIN[i], self.PMAX[i]):
            raise ValueError("the valve is outside PMIN to PMAX, on its own base. Widen them.")
        if outside(0.0, self.UC[i], self.UO[i]):
            raise ValueError("UC is above 0, or UO below. Mend the sign.")
