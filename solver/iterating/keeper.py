"""Room for what must be put back when a block is evaluated again."""

from gridloop.blocks.declaring.block import Block
from gridloop.blocks.declaring.declarations import Scratch


class Keeper(Block):
    size: int

    words = Scratch(lambda b: b.size)
