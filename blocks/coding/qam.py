"""Square quadrature amplitude modulation."""

from typing import Annotated, Any

import numpy as np

from gridloop.blocks.coding.bpsk import LEAST_VARIANCE, check_order
from gridloop.blocks.coding.elementary import decay, logarithm
from gridloop.blocks.declaring import Block, Derived, Input, Output, Scratch
from gridloop.blocks.declaring.signals import LLR, Bits, Symbols, qam_order
from gridloop.blocks.kernels.lanes import anywhere, look_up, where
from gridloop.checks import Array


class _Constellation(Block):
    """I and Q are alike and independent, so only one axis is described."""

    order: Annotated[int, qam_order]

    bits = Derived(lambda b: b.order.bit_length() // 2)  # on one axis

    @Derived
    def levels(self) -> Array:
        """The amplitude for each word of bits. From the top down, the words are a Gray code."""
        count = 1 << self.bits
        rank, levels = np.arange(count), np.empty(count)
        levels[rank ^ rank >> 1] = (count - 1 - 2 * rank) * np.sqrt(3 / (count**2 - 1))
        return levels


def _check_width(block: Any, given: Bits) -> None:
    each = 2 * block.bits
    if given.size % each:
        fitting = [str(4**k) for k in range(1, 5) if given.size % (2 * k) == 0]
        other = f"order {' or '.join(fitting)}" if fitting else "BPSK"
        raise ValueError(
            f"A symbol of {block.order}-QAM takes {each} bits, which does not divide {given.size}. "
            f"Use {other}, or make the frame a multiple of {each} bits, by the quantiser's bits "
            "or the code's rate."
        )


class QAM(_Constellation):
    """Square, Gray-coded QAM with `order` points: 4 is QPSK, then 16, 64, 256, ...

    A symbol is two values. The first half of its bits gives I, and the second half Q. Each value
    has unit mean energy, as in BPSK, and is positive if its first bit is 0.

    >>> respond(b.QAM(16), u=[[0, 0, 0, 1, 1, 1, 1, 0]])["y"] * np.sqrt(5)
    array([[ 3.,  1., -1., -3.]])
    """

    u = Input(Bits, check=_check_width)
    y = Output(Symbols, lambda b: b.u.recast(Symbols, size=b.u.size // b.bits, order=b.order))

    def output(self) -> None:
        for i in range(len(self.y)):
            word = 0
            for j in range(i * self.bits, (i + 1) * self.bits):
                word = word << 1 | self.u[j] & 1
            self.y[i] = look_up(self.levels, word)


class QAMDemodulator(_Constellation):
    """Each bit's exact log-likelihood ratio, from sums over all the levels a of its axis.

    A level's likelihood is exp((a u - g a^2 / 2) / v), where v is the noise variance that the
    type carries. The weight g is 1, or comes from a `RayleighChannel`.

    >>> received = [[1.2, -0.3]], b.Symbols(2, order=16, variance=0.2)
    >>> respond(b.QAMDemodulator(16), u=received)["y"].round(2)
    array([[ 6.96,  1.36, -1.4 , -2.87]])
    """

    u = Input(Symbols, check=lambda b, given: check_order(b.order, given))
    y = Output(LLR, lambda b: b.u.recast(LLR, size=2 * b.u._count * b.bits))
    metrics = Scratch(lambda b: 1 << b.bits)
    precision = Derived(lambda b: 1 / max(b.u.variance, LEAST_VARIANCE))

    def output(self) -> None:
        u, a, metrics, bits = self.u, self.levels, self.metrics, self.bits
        values = len(self.y) // bits
        for i in range(values):
            g = u[values + i // 2] if len(u) > values else 1.0
            if anywhere(g < 0):
                raise ValueError(
                    "A block after the RayleighChannel changed the weights, which are the last "
                    "third of the values. Put that block before the channel."
                )
            for word in range(len(a)):
                metrics[word] = (a[word] * u[i] - g * a[word] * a[word] / 2) * self.precision
            for j in range(bits):
                self.y[i * bits + j] = _log_ratio(metrics, 1 << (bits - 1 - j))


def _log_ratio(metrics: Array, bit: int) -> Any:
    """log of the sum of exp(metrics) over the words without the bit, less that over the rest."""
    top0, top1 = metrics[0], metrics[bit]
    for word in range(len(metrics)):
        if not word & bit:
            top0 = where(metrics[word] > top0, metrics[word], top0)
            top1 = where(metrics[word | bit] > top1, metrics[word | bit], top1)
    sum0 = sum1 = 0.0
    for word in range(len(metrics)):
        if not word & bit:
            sum0 += decay(top0 - metrics[word])
            sum1 += decay(top1 - metrics[word | bit])
    return top0 - top1 + logarithm(sum0 / sum1)
