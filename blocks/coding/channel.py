"""BPSK over a channel with white Gaussian noise."""

import math

from gridloop.blocks.block import Block
from gridloop.blocks.declarations import Derived, Input, Noise, Output
from gridloop.blocks.parameters import Unbounded
from gridloop.blocks.signals import LLR, Bits, Symbols

_LEAST_VARIANCE = 1e-100  # keeps the ratios of a noiseless channel finite


class BPSK(Block):
    """y = 1 - 2 u: bit 0 is sent as +1, and bit 1 as -1.

    >>> respond(b.BPSK(), u=[[0, 1]])["y"]
    array([[ 1., -1.]])
    """

    u = Input(Bits)
    y = Output(Symbols)

    def output(self) -> None:
        for i in range(len(self.u)):
            self.y[i] = 1 - 2 * self.u[i]


class AWGN(Block):
    """Adds Gaussian noise of variance (symbols / payload bits) / (2 Eb/N0).

    Eb is the energy per payload bit, so a code pays for its redundancy.

    >>> y = respond(b.AWGN(ebn0_db=0), u=np.ones((1000, 100)))["y"]
    >>> float(y.var().round(2))
    0.5
    """

    ebn0_db: Unbounded

    u = Input(Symbols)
    y = Output(Symbols, lambda b: b.u.recast(Symbols, variance=b.u.variance + b.variance))
    w = Noise()
    variance = Derived(lambda b: b.u.size / b.u.payload / 2 * 10 ** (-b.ebn0_db / 10))

    def output(self) -> None:
        deviation = math.sqrt(self.variance)
        for i in range(len(self.u)):
            self.y[i] = self.u[i] + deviation * self.w[i]

    def check(self) -> None:
        if self.ebn0_db < -3000:
            raise ValueError(f"ebn0_db must be at least -3000, not {self.ebn0_db:g}")

    def _caption(self) -> list[str]:
        return [f"Eb/N0 = {self.ebn0_db:g} dB"]


class BPSKDemodulator(Block):
    """y = 2 u / v, where v is the noise variance that the symbols' type carries.

    >>> respond(b.BPSKDemodulator(), u=([[1, -0.5]], b.Symbols(2, variance=0.5)))["y"]
    array([[ 4., -2.]])
    """

    u = Input(Symbols)
    y = Output(LLR)
    scale = Derived(lambda b: 2 / max(b.u.variance, _LEAST_VARIANCE))

    def output(self) -> None:
        scale = self.scale
        for i in range(len(self.u)):
            self.y[i] = scale * self.u[i]


class HardDecision(Block):
    """y = 1 where the log-likelihood ratio is negative, else 0.

    >>> respond(b.HardDecision(), u=[[2.5, -0.1]])["y"]
    array([[0, 1]], dtype=int8)
    """

    u = Input(LLR)
    y = Output(Bits)

    def output(self) -> None:
        for i in range(len(self.u)):
            self.y[i] = self.u[i] < 0
