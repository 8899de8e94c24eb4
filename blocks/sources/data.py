"""Sources of given or random values."""

import numpy as np

from gridloop import checks
from gridloop.blocks.declaring import Block, Derived, Facts, Noise, Output
from gridloop.blocks.declaring.feed import Feed
from gridloop.blocks.declaring.icons import Icon, number, summary, wave
from gridloop.blocks.declaring.parameters import Covariance, PerElement, Vector
from gridloop.blocks.declaring.signals import Real
from gridloop.blocks.kernels.linalg import add_applied, copy, deviations, root


class Constant(Block):
    """y = value.

    >>> respond(b.Constant([1, 2]), 2)["y"]
    array([[1., 2.],
           [1., 2.]])
    """

    value: PerElement

    y = Output(Real)
    facts = Facts(constant=lambda b: b.value)

    def output(self) -> None:
        copy(self.y, self.value)

    def icon(self) -> Icon:
        value = number(self.value)
        return Icon(value or "c", note="" if value else summary(self.value))


class Playback(Feed):
    """y(k) = values[k]. A run longer than the values is refused.

    The output is `Real`, or a `Packet` if the values hold NaN. `type` makes it another, such as
    `Bits`.

    >>> respond(b.Playback([3, 1, 4]), 3)["y"].ravel()
    array([3., 1., 4.])
    """


class GaussianNoise(Block):
    """y ~ N(mean, covariance), independent from step to step.

    >>> y = respond(b.GaussianNoise([1, 4]), 100_000)["y"]
    >>> y.std(axis=0).round(1)
    array([1., 2.])
    """

    covariance: Covariance
    mean: Vector = 0

    y = Output(Real, lambda b: b._size())
    w = Noise()
    L = Derived(lambda b: root(checks.square("covariance", b.covariance, b._size())))
    centre = Derived(lambda b: checks.vector("mean", b.mean, b._size()))
    facts = Facts(
        deviation=lambda b: deviations(b.covariance, b._size()),
        certain=lambda b: not b.covariance.any(),
    )

    def output(self) -> None:
        copy(self.y, self.centre)
        add_applied(self.y, self.L, self.w)

    def check(self) -> None:
        checks.vector("mean", self.mean, self._size())

    def _size(self) -> int:
        return len(self.covariance) if self.covariance.ndim else np.size(self.mean)

    def icon(self) -> Icon:
        return wave(lambda x: np.sin(700 * x * x + 9 * x), 17)
