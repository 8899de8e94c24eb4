"""CRC-16 framing, which turns a damaged frame into a lost one."""

from typing import Any

import numpy as np

from gridloop.blocks.declaring import Block, Input, Output
from gridloop.blocks.declaring.signals import BitPacket, Bits
from gridloop.blocks.kernels.lanes import where
from gridloop.checks import Array

_CODE = "CRC-16"


def _remainder(bits: Array) -> int:
    register = 0xFFFF
    for i in range(len(bits)):
        top = (register >> 15) ^ (bits[i] & 1)
        register = ((register << 1) & 0xFFFF) ^ (0x1021 * top)
    return register


class CRCEncoder(Block):
    """Appends 16 check bits: polynomial 0x1021, from 0xFFFF, high bit first.

    A CRC detects accidents. It is no authentication: false data gets a valid one.

    >>> y = respond(b.CRCEncoder(), u=[np.unpackbits(np.frombuffer(b"123456789", np.uint8))])["y"]
    >>> np.packbits(y[0, -16:]).tobytes().hex()
    '29b1'
    """

    u = Input(Bits)
    y = Output(Bits, lambda b: b.u.recast(Bits, size=b.u.size + 16, code=(*b.u.code, _CODE)))

    def output(self) -> None:
        n, remainder = len(self.u), _remainder(self.u)
        for i in range(n):
            self.y[i] = self.u[i]
        for i in range(16):
            self.y[n + i] = (remainder >> (15 - i)) & 1


def _check_framed(_block: Any, given: Bits) -> None:
    if given.code[-1:] != (_CODE,) or given.size <= 16:
        found = f"still coded with {given.code[-1]}" if given.code else "not framed"
        raise ValueError(f"The bits are {found}. A CRCCheck needs what a CRCEncoder sent.")


class CRCCheck(Block):
    """Takes off the check bits, and loses the whole frame if they do not match.

    A `Dequantiser` makes a lost frame a lost packet.

    >>> frames = respond(b.CRCEncoder(), u=[[1, 0], [1, 0]])["y"]
    >>> frames[1, 0] = 0
    >>> respond(b.CRCCheck(), u=(frames, b.Bits(18, code="CRC-16")))["y"]
    array([[ 1.,  0.],
           [nan, nan]])
    """

    u = Input(Bits, check=_check_framed)
    y = Output(BitPacket, lambda b: b.u.recast(BitPacket, size=b.u.size - 16, code=b.u.code[:-1]))

    def output(self) -> None:
        intact = _remainder(self.u) == 0
        for i in range(len(self.y)):
            self.y[i] = where(intact, self.u[i], np.nan)
