"""False data added to a signal. A lost value stays lost."""

from dataclasses import KW_ONLY
from typing import Any

from gridloop import checks
from gridloop.blocks.attacks.window import Attack
from gridloop.blocks.declaring import Derived, Facts, Input, Noise, Output, State
from gridloop.blocks.declaring.parameters import Elements, Positive, Vector, chosen, first_step
from gridloop.blocks.declaring.signals import Packet, Signal
from gridloop.blocks.kernels.linalg import copy


class _FalseData(Attack):
    _: KW_ONLY
    elements: Elements | None = None

    u = Input(Packet, check=lambda b, u: chosen("elements", b.elements, u.size))
    y = Output(Signal)
    hit = Derived(lambda b: chosen("elements", b.elements, b.u.size))

    def output(self) -> None:
        copy(self.y, self.u)
        if self.active():
            for i in range(len(self.hit)):
                self.y[self.hit[i]] = self.falsified(i, self.u[self.hit[i]])

    def falsified(self, i: int, value: float) -> float:
        """What is sent in place of the value on the i-th attacked element."""
        raise NotImplementedError


class BiasAttack(_FalseData):
    """y = u + bias on `elements`, by default all, from time `start` until before `stop`.

    >>> respond(b.BiasAttack(5, elements=[1], start=1, stop=2), u=np.zeros((3, 2)))["y"]
    array([[0., 0.],
           [0., 5.],
           [0., 0.]])
    """

    bias: Vector

    offset = Derived(lambda b: checks.vector("bias", b.bias, len(b.hit)))

    def falsified(self, i: int, value: float) -> float:
        return float(value + self.offset[i])


class RampAttack(_FalseData):
    """y = u + slope (t - start), on the elements and at the times of a `BiasAttack`.

    >>> respond(b.RampAttack(2, start=1), u=np.zeros(4))["y"].ravel()
    array([0., 0., 2., 4.])
    """

    slope: Vector

    rate = Derived(lambda b: checks.vector("slope", b.slope, len(b.hit)))

    def falsified(self, i: int, value: float) -> float:
        return float(value + self.rate[i] * (self.t - self.start))


def _is_silent(block: Any) -> bool:
    return bool(block.start == block.stop or not block.deviation.any())


class RandomAttack(_FalseData):
    """y = u + N(0, deviation^2), on the elements and at the times of a `BiasAttack`.

    >>> y = respond(b.RandomAttack(3, elements=[0]), u=np.zeros((10_000, 2)))["y"]
    >>> y.std(axis=0).round()
    array([3., 0.])
    """

    deviation: Vector

    w = Noise(lambda b: len(b.hit))
    scale = Derived(lambda b: checks.vector("deviation", b.deviation, len(b.hit)))
    facts = Facts(certain=_is_silent, transparent=_is_silent)

    def falsified(self, i: int, value: float) -> float:
        return float(value + self.scale[i] * self.w[i])

    def check(self) -> None:
        super().check()
        if (self.deviation < 0).any():
            raise ValueError(f"deviation must not be negative, but holds {self.deviation.min():g}")


class ReplayAttack(_FalseData):
    """Records the `length` seconds before `start`, and then plays them in a loop in place of u.

    Elements and times are as for `BiasAttack`. What was lost in the recording is lost again.

    >>> respond(b.ReplayAttack(2, start=3), u=[1, 2, 3, 4, 5, 6])["y"].ravel()
    array([1., 2., 3., 2., 3., 2.])
    """

    length: Positive

    tape = State(0, lambda b: (max(first_step(b.length, b.dt), 1), len(b.hit)))
    facts = Facts(transparent=lambda b: b.start == b.stop)

    def falsified(self, i: int, value: float) -> float:
        return float(self.tape[self.step % len(self.tape), i])

    def update(self) -> None:
        if self.step < self.first:
            for i in range(len(self.hit)):
                self.tape[self.step % len(self.tape), i] = self.u[self.hit[i]]

    def check(self) -> None:
        super().check()
        if self.length > self.start:
            raise ValueError(f"start must be at least length={self.length:g}, to record first")
