"""How a block is declared: its parameters, ports, state, facts and icon."""

from gridloop.blocks.declaring.block import Block, Part
from gridloop.blocks.declaring.declarations import (
    Age,
    Ages,
    Crossings,
    Current,
    Derivative,
    Derived,
    Holds,
    Input,
    Noise,
    Output,
    Readings,
    Scratch,
    State,
)
from gridloop.blocks.declaring.facts import Facts

__all__ = [
    "Age", "Ages", "Block", "Crossings", "Current", "Derivative", "Derived", "Facts", "Holds",
    "Input", "Noise", "Output", "Part", "Readings", "Scratch", "State",
]  # fmt: skip
