"""What is measured at each machine, in the order of `grid.machines` and on its own base."""

import math
from typing import Any

from gridloop.blocks.declaring import Facts, Input, Output
from gridloop.blocks.declaring.parameters import Count, Elements
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.grids.base import OnGrid
from gridloop.blocks.machines.base import by_machine, each_machine
from gridloop.blocks.machines.machines import ROTOR, STATOR


def _output(name: str, unit: str = "pu") -> Output:
    return Output(Real, lambda b: by_machine(b.grid, name, unit=unit))


def _caption(block: Any) -> list[str]:
    return [f"machines = {len(block.grid.machines)}"]


class Transducers(OnGrid):
    """The signals that controls read. `order` is as for `Network`."""

    kinds: Count
    order: Elements

    stator = each_machine(STATOR)
    rotor = Input(Real, lambda b: None, count=lambda b: b.kinds)
    speed = _output("speed")
    angle = _output("angle", "rad")
    vt = _output("Vt")
    pe = _output("Pe")
    ifd = _output("Ifd")
    efd0 = _output("Efd")
    pm0 = _output("Pm")
    facts = Facts(caption=_caption)

    def output(self) -> None:
        for k in range(len(self.order)):
            rotor, stator = self.rotor[ROTOR * self.order[k] :], self.stator[STATOR * k :]
            self.speed[k], self.angle[k] = rotor[0], rotor[1]
            self.vt[k] = math.sqrt(stator[0] * stator[0] + stator[1] * stator[1])
            self.pe[k] = stator[0] * stator[2] + stator[1] * stator[3]
            self.ifd[k] = rotor[2] + rotor[3] * stator[2] + rotor[4] * stator[3]
            self.efd0[k], self.pm0[k] = rotor[5], rotor[6]


class Terminals(OnGrid):
    """For each machine, the four inputs of its `machine_model` and then the two readings."""

    stator = each_machine(STATOR)
    efd = each_machine()
    pm = each_machine()
    y = Output(Real, lambda b: by_machine(b.grid, "Re V", "Im V", "Efd", "Pm", "Re I", "Im I"))
    facts = Facts(caption=_caption)

    def output(self) -> None:
        for k in range(len(self.efd)):
            y, stator = self.y[6 * k :], self.stator[STATOR * k :]
            y[0], y[1], y[2], y[3] = stator[0], stator[1], self.efd[k], self.pm[k]
            y[4], y[5] = stator[2], stator[3]
