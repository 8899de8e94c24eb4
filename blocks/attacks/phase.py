"""A spoofed clock."""

from dataclasses import KW_ONLY

import numpy as np

from gridloop import checks
from gridloop.blocks.attacks.window import Attack
from gridloop.blocks.declaring import Derived, Input, Output
from gridloop.blocks.declaring.parameters import Elements, Vector, chosen
from gridloop.blocks.declaring.signals import Packet, Signal, devices
from gridloop.blocks.kernels.linalg import copy
from gridloop.checks import Array


class PhaseAttack(Attack):
    """Turns phasors by `degrees`, as a PMU's wrong clock does: 2 degrees are 93 us at 60 Hz.

    u is pairs of a real and an imaginary part. `buses` picks PMUs by their bus numbers, or
    `sensors` by counting the `groups` of u from 0. By default all turn. `degrees` is one angle, or
    one for each that is hit. Times are as for `BiasAttack`. A turned phasor with one part lost is
    lost whole.

    >>> u = [[1, 0, 1, 0]], b.Real(4, groups=[2, 2])
    >>> respond(b.PhaseAttack(30, sensors=[1]), u=u)["y"].round(3)
    array([[1.   , 0.   , 0.866, 0.5  ]])
    """

    degrees: Vector
    _: KW_ONLY
    buses: Elements | None = None
    sensors: Elements | None = None

    u = Input(Packet, check=lambda b, u: b._angles(u))
    y = Output(Signal)
    hit = Derived(lambda b: np.flatnonzero(b._angles(b.u)))
    turns = Derived(lambda b: np.exp(1j * b._angles(b.u)[b.hit]))

    def output(self) -> None:
        copy(self.y, self.u)
        if self.active():
            for i in range(len(self.hit)):
                j, cos, sin = 2 * self.hit[i], self.turns[i].real, self.turns[i].imag
                self.y[j] = cos * self.u[j] - sin * self.u[j + 1]
                self.y[j + 1] = sin * self.u[j] + cos * self.u[j + 1]

    def check(self) -> None:
        super().check()
        if self.buses is not None and self.sensors is not None:
            raise ValueError("give buses or sensors, not both")

    def _angles(self, u: Packet) -> Array:
        """Of each phasor, in radians."""
        if any(size % 2 for size in u.groups or [u.size]):
            raise ValueError("Each phasor must be two values, its real and its imaginary part.")
        picks = self.sensors is not None or self.buses is not None
        owners = devices(u) if u.groups or picks else np.zeros(u.size, int)
        angles = np.zeros(len(u.groups) or 1)
        hit = chosen("sensors", self.sensors, len(angles))
        if self.buses is not None:
            owner = dict(zip(u.names, owners, strict=False))
            for bus in (bus for bus in self.buses if f"Re V{bus}" not in owner):
                raise ValueError(f"It has no reading named 'Re V{bus}', of a PMU at bus {bus}.")
            hit = np.array([owner[f"Re V{bus}"] for bus in self.buses])
        angles[hit] = np.radians(checks.vector("degrees", self.degrees, len(hit)))
        return angles[owners[::2]]
