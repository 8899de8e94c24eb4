"""Room for what must be put back when a block is evaluated again."""

from gridloop.blocks.block import Block
from gridloop.blocks.declarations import Scratch


class Keeper(Block):
    size: int

    words = Scratch(lambda b: b.size)
