"""BPSK, and the decision on a bit."""

from gridloop.blocks.declaring import Block, Derived, Input, Output
from gridloop.blocks.declaring.signals import LLR, Bits, Symbols

LEAST_VARIANCE = 1e-100  # keeps the ratios of a noiseless channel finite


def check_order(order: int, given: Symbols) -> None:
    """Refuse the symbols of another modulation."""
    if given.order != order:
        wanted, found = ("BPSK" if n == 2 else f"QAM({n})" for n in (order, given.order))
        fitting = "BPSKDemodulator()" if given.order == 2 else f"QAMDemodulator({given.order})"
        raise ValueError(
            f"The demodulator is for {wanted}, but the symbols are {found}. Use {fitting} here, "
            f"or {wanted} as the modulator. Symbols of your own state it as order={order}."
        )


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


class BPSKDemodulator(Block):
    """y = 2 u / v, where v is the noise variance that the symbols' type carries.

    >>> respond(b.BPSKDemodulator(), u=([[1, -0.5]], b.Symbols(2, variance=0.5)))["y"]
    array([[ 4., -2.]])
    """

    u = Input(Symbols, check=lambda b, given: check_order(2, given))
    y = Output(LLR)
    scale = Derived(lambda b: 2 / max(b.u.variance, LEAST_VARIANCE))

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
