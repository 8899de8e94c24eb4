"""The sensor that reads the phases of quantities held in the rotating (d, q) frame."""

import math
import reprlib
from dataclasses import KW_ONLY
from typing import Annotated, Any, TypeAlias

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Block, Derived, Facts, Input, Output
from gridloop.blocks.declaring.parameters import Positive
from gridloop.blocks.declaring.signals import Real
from gridloop.checks import Array

_OFFSETS = {"a": 0.0, "b": -2 * math.pi / 3, "c": 2 * math.pi / 3}


class PhaseTable(tuple[tuple[str, ...], ...]):
    """Sensors that are read end to end, as a centralised filter does."""


def check_phases(name: str, value: Any) -> Any:
    if isinstance(value, PhaseTable):
        return value
    if not isinstance(value, list | tuple) or not all(isinstance(entry, str) for entry in value):
        raise ValueError(
            f"{name} must list the phases read of each (d, q) pair, such as ['ab', '', 'abc'], "
            f"not {reprlib.repr(value)}"
        )
    for entry in value:
        if len(set(entry) & set(_OFFSETS)) < len(entry):
            raise ValueError(f"{name} holds {entry!r}; use each of a, b and c at most once a pair")
    if not any(value):
        raise ValueError(f"{name} reads nothing; give at least one pair a phase, such as 'a'")
    return tuple(value)


Phases: TypeAlias = Annotated[Any, check_phases]


def phase_rows(phases: Any) -> Array:
    """C at the angle 0."""
    if isinstance(phases, PhaseTable):
        return checks.frozen(np.vstack([phase_rows(sensor) for sensor in phases]))
    channels = [(2 * pair, _OFFSETS[p]) for pair, entry in enumerate(phases) for p in entry]
    C = np.zeros((len(channels), 2 * len(phases)))
    for row, (d, o) in zip(C, channels, strict=True):
        row[d : d + 2] = math.cos(o), -math.sin(o)
    return checks.frozen(C)


def by_pair(C: Array) -> tuple[Array, Array]:
    """For each row of `phase_rows`, the pair that it reads and its two entries there."""
    pairs = np.abs(C).argmax(axis=1) // 2
    entries = C.reshape(len(C), -1, 2)[np.arange(len(C)), pairs]
    return checks.frozen(pairs, np.int64), checks.frozen(entries)


def turned(d: float, q: float, cos: float, sin: float) -> tuple[float, float]:
    """A row's entries for one pair at an angle, from those at the angle 0."""
    return d * cos + q * sin, q * cos - d * sin


class ThreePhaseSensor(Block):
    """Reads phases of x = [d1, q1, d2, q2, ...]. `phases` has an entry for each pair.

        y = d cos(th + o) - q sin(th + o)          th = 2 pi frequency t

    The offset o is 0, -2 pi / 3 and 2 pi / 3 for the phases a, b and c. The readings come pair by
    pair, in the order written. For a real sensor follow it with `Saturation(limit)`, and then
    with `Sensor(1, R)` for the noise.

    >>> respond(b.ThreePhaseSensor(["abc", ""]), x=[[2, 0, 9, 9]] * 2, dt=1 / 180)["y"]
    array([[ 2., -1., -1.],
           [-1.,  2., -1.]])
    """

    phases: Phases
    _: KW_ONLY
    frequency: Positive = 60

    x = Input(Real, lambda b: 2 * len(b.phases))
    y = Output(Real, lambda b: sum(map(len, b.phases)))
    pairs = Derived(lambda b: by_pair(phase_rows(b.phases))[0])
    entries = Derived(lambda b: by_pair(phase_rows(b.phases))[1])
    facts = Facts(
        role="plant",
        caption=lambda b: [f"channels = {sum(map(len, b.phases))}", f"frequency = {b.frequency:g}"],
    )

    def output(self) -> None:
        th = 2 * math.pi * self.frequency * self.t
        cos, sin = math.cos(th), math.sin(th)
        for j in range(len(self.y)):
            d, q = turned(self.entries[j, 0], self.entries[j, 1], cos, sin)
            self.y[j] = d * self.x[2 * self.pairs[j]] + q * self.x[2 * self.pairs[j] + 1]
