"""Between real values and words of bits."""

from typing import Any

import numpy as np

from gridloop.blocks.declaring import Block, Derived, Input, Output
from gridloop.blocks.declaring.icons import Icon
from gridloop.blocks.declaring.parameters import Count, FiniteLimit
from gridloop.blocks.declaring.signals import BitPacket, Bits, Packet, Real, Signal
from gridloop.blocks.kernels.lanes import where

_MOST_BITS = 52  # the levels, and their midpoints, are exact as floats


class _Converter(Block):
    bits: Count
    limit: FiniteLimit

    def check(self) -> None:
        if self.bits > _MOST_BITS:
            raise ValueError(f"bits must be at most {_MOST_BITS}, not {self.bits}")

    def _words(self) -> tuple[int, tuple[float, ...]]:
        limits = tuple(np.ravel(self.limit).tolist())
        return self.bits, limits[:1] if len(set(limits)) == 1 else limits


class Quantiser(_Converter):
    """An analogue-to-digital converter over [-limit, limit), in natural binary, high bit first.

    q = floor((u + limit) / (2 limit) 2^bits), clipped to the range. `clipped` is 1 for each
    element that was out of range at this step, so its mean is how often.

    >>> respond(b.Quantiser(bits=3, limit=4), u=[[-4, 1.5]])["y"]
    array([[0, 0, 0, 1, 0, 1]], dtype=int8)
    """

    u = Input(Real)
    y = Output(Bits, lambda b: Bits(b.u.size * b.bits, words=b._words(), groups=b.u.groups))
    clipped = Output(Real)

    def output(self) -> None:
        levels = 1 << self.bits
        for i in range(len(self.u)):
            u, limit = self.u[i], self.limit[i]
            level = (u + limit) / (2 * limit) * levels
            q = int(where(level >= levels, levels - 1, where(level > 0, level, 0.0)))
            self.clipped[i] = (u < -limit) | (u >= limit)
            word = self.y[i * self.bits : (i + 1) * self.bits]
            for j in range(len(word)):
                word[j] = (q >> (self.bits - 1 - j)) & 1

    def icon(self) -> Icon:
        return Icon(
            curve=[((2 * (i + end) - 1) / 5, 0.45 * i) for i in range(-2, 3) for end in (0, 1)]
        )


def _check_words(block: Any, given: BitPacket) -> None:
    if given.code:
        raise ValueError(f"The bits are still coded with {given.code[-1]}; decode them first.")
    if given.words not in (None, block._words()):
        bits, limits = given.words
        limit = f"{limits[0]:g}" if len(limits) == 1 else list(limits)
        raise ValueError(f"They were quantised with bits={bits}, limit={limit}; use the same here.")
    if given.size % block.bits:
        raise ValueError(f"{given.size} bits are no whole number of {block.bits}-bit words.")
    if block.limit.ndim and len(block.limit) != given.size // block.bits:
        raise ValueError(f"limit must be one number or {given.size // block.bits}.")


def _values(block: Any) -> Packet:
    u, size = block.u, block.u.size // block.bits
    kind = Real if isinstance(u, Bits) else Packet
    return kind(size, groups=u.groups if sum(u.groups) == size else ())


class Dequantiser(_Converter):
    """The midpoint of each word's interval: y = -limit + (q + 0.5) 2 limit / 2^bits.

    It is `Real` for `Bits`, and a `Packet` for frames that may be lost.

    >>> respond(b.Dequantiser(bits=3, limit=4), u=[[0, 0, 0, 1, 0, 1]])["y"]
    array([[-3.5,  1.5]])
    """

    u = Input(BitPacket, lambda b: None, check=_check_words)
    y = Output(Signal, _values)
    limits = Derived(lambda b: np.full(b.u.size // b.bits, b.limit))

    def output(self) -> None:
        for i in range(len(self.y)):
            word = self.u[i * self.bits : (i + 1) * self.bits]
            q = word[0]
            for j in range(1, len(word)):
                q = 2 * q + word[j]
            self.y[i] = -self.limits[i] + (q + 0.5) * 2 * self.limits[i] / (1 << self.bits)
