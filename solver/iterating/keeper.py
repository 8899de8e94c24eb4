"""Room for what must be put back when a block is evaluated again."""

from gridloop.blocks.declaring import Block, Scratch


class Keeper(Block):
    size: int

    words = Scratch(lambda b: b.size)
