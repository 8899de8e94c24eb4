"""Channels: white Gaussian noise, and Rayleigh fading."""

import math
from typing import Any

from gridloop.blocks.declaring import Block, Derived, Facts, Input, Noise, Output
from gridloop.blocks.declaring.parameters import Unbounded
from gridloop.blocks.declaring.signals import Symbols


def _check_unfaded(_block: Any, given: Symbols) -> None:
    if given.faded:
        raise ValueError(
            "A RayleighChannel ends in the receiver, so no channel can follow it. It adds noise "
            "itself: lower its ebn0_db, or put an AWGN before it."
        )


class _Channel(Block):
    ebn0_db: Unbounded

    variance = Derived(lambda b: b.u.size / b.u.payload / 2 * 10 ** (-b.ebn0_db / 10))
    facts = Facts(caption=lambda b: f"Eb/N0 = {b.ebn0_db:g} dB")

    def check(self) -> None:
        if self.ebn0_db < -3000:
            raise ValueError(f"ebn0_db must be at least -3000, not {self.ebn0_db:g}")


class AWGN(_Channel):
    """Adds Gaussian noise of variance (values / payload bits) / (2 Eb/N0) to each value.

    Eb is the energy per payload bit, so a code pays for its redundancy.

    >>> y = respond(b.AWGN(ebn0_db=0), u=np.ones((1000, 100)))["y"]
    >>> float(y.var().round(2))
    0.5
    """

    u = Input(Symbols, check=_check_unfaded)
    y = Output(Symbols, lambda b: b.u.recast(Symbols, variance=b.u.variance + b.variance))
    w = Noise()

    def output(self) -> None:
        deviation = math.sqrt(self.variance)
        for i in range(len(self.u)):
            self.y[i] = self.u[i] + deviation * self.w[i]


def _check_fadable(block: Any, given: Symbols) -> None:
    _check_unfaded(block, given)
    if given.order == 2 and given.size < given.payload:
        raise ValueError(
            f"{given.size} values for {given.payload} bits are not BPSK, so their demodulator "
            "would need the gains. Use QAM, or state the order of QAM in the type."
        )


class RayleighChannel(_Channel):
    """r = h u + noise, with a new complex Gaussian h for each symbol, which the receiver knows.

    The mean of |h|^2 is 1, and the noise is that of `AWGN`. The output is the receiver's matched
    filter, y = conj(h) r. So the demodulators of BPSK and QPSK, also your own, are exact as they
    are. From 16-QAM on they need more, and each symbol's weight |h|^2 follows the last symbol.

    >>> y = respond(b.RayleighChannel(ebn0_db=10), u=np.ones((1000, 1000)))["y"]
    >>> float((y < 0).mean().round(3))  # (1 - sqrt(10 / 11)) / 2
    0.023
    """

    u = Input(Symbols, check=_check_fadable)
    y = Output(Symbols, lambda b: b._faded())
    w = Noise()
    h = Noise(lambda b: 2 * b.u._count)
    axes = Derived(lambda b: b.u._axes)
    # The share of the noise that came with u, and so fades with it.
    earlier = Derived(lambda b: b.u.variance / ((b.u.variance + b.variance) or 1))

    def output(self) -> None:
        u, y, h, axes = self.u, self.y, self.h, self.axes
        deviation = math.sqrt(self.variance)
        for k in range(len(h) // 2):
            power = (h[2 * k] * h[2 * k] + h[2 * k + 1] * h[2 * k + 1]) / 2
            gain = math.sqrt(power)  # the receiver undoes the phase, which leaves the noise as is
            matched = gain / (self.earlier * power + (1 - self.earlier))
            for i in range(axes * k, axes * (k + 1)):
                y[i] = matched * (gain * u[i] + deviation * self.w[i])
            if len(y) > len(u):
                y[len(u) + k] = matched * gain

    def _faded(self) -> Any:
        u = self.u
        size = u.size + u._count * (u.order > 4)
        return u.recast(Symbols, size=size, variance=u.variance + self.variance, faded=True)
