"""Rate-1/2 recursive systematic convolutional codes: the trellis and the encoder."""

from typing import Any

import numpy as np

from gridloop.blocks.declaring import Block, Derived, Facts, Input, Output
from gridloop.blocks.declaring.parameters import Count
from gridloop.blocks.declaring.signals import Bits
from gridloop.checks import Array

MAX_MEMORY = 8


def polynomials(block: Any) -> list[str]:
    return [f"feedback = {block.feedback:#o}", f"forward = {block.forward:#o}"]


class RSCCode(Block):
    """What the two ends of a code share.

    A state is the shift register, with its newest bit highest. With the bit `a` that enters it
    on top, it makes a branch: `branch = a << memory | state`, which leads to `branch >> 1`.
    """

    feedback: Count = 0o7
    forward: Count = 0o5

    memory = Derived(lambda b: max(b.feedback, b.forward).bit_length() - 1)
    code = Derived(lambda b: f"RSC({b.feedback:o}, {b.forward:o})")
    facts = Facts(caption=polynomials)

    @Derived
    def taps(self) -> tuple[int, ...]:
        """Of the feedback and of the parity, on a branch. Each one's highest bit is its D^0."""
        return tuple(p << (self.memory + 1 - p.bit_length()) for p in (self.feedback, self.forward))

    @Derived
    def labels(self) -> Array:
        """What each branch sends: 2 * systematic bit + parity bit."""
        feedback, forward = self.taps
        sent = [
            2 * ((branch & feedback).bit_count() % 2) + (branch & forward).bit_count() % 2
            for branch in range(2 << self.memory)
        ]
        return np.array(sent, np.uint64)

    def check(self) -> None:
        if not 1 <= self.memory <= MAX_MEMORY:
            raise ValueError(
                f"feedback={self.feedback:#o} and forward={self.forward:#o} have memory "
                f"{self.memory}, but it must be 1 to {MAX_MEMORY}. Write them in octal, as in 0o7."
            )


class RSCEncoder(RSCCode):
    """Sends each bit and then its parity, and ends with a tail that empties the register.

    n bits become 2 (n + memory). Polynomials are octal, with the highest bit the tap on D^0.

    >>> y = respond(b.RSCEncoder(feedback=0o7, forward=0o5), u=[[1, 0, 1, 1]])["y"]
    >>> y[0, 0::2], y[0, 1::2]
    (array([1, 0, 1, 1, 0, 1], dtype=int8), array([1, 1, 0, 0, 1, 1], dtype=int8))
    """

    u = Input(Bits)
    y = Output(
        Bits,
        lambda b: b.u.recast(Bits, size=2 * (b.u.size + b.memory), code=(*b.u.code, b.code)),
    )

    def output(self) -> None:
        memory, state, feedback, forward = self.memory, 0, self.taps[0], self.taps[1]
        for k in range(len(self.u) + memory):
            fed_back = parity(state & feedback)
            bit = self.u[k] & 1 if k < len(self.u) else fed_back
            branch = (bit ^ fed_back) << memory | state
            self.y[2 * k], self.y[2 * k + 1] = bit, parity(branch & forward)
            state = branch >> 1


def parity(word: Any) -> Any:
    """Of up to 16 bits."""
    word ^= word >> 8
    word ^= word >> 4
    word ^= word >> 2
    return (word ^ word >> 1) & 1
