"""A block for a system of python-control or scipy.signal."""

from typing import Any

import numpy as np

from gridloop import checks
from gridloop.blocks.continuous.state_space import ContinuousStateSpace
from gridloop.blocks.continuous.transfer_function import ContinuousTransferFunction
from gridloop.blocks.declaring import Block
from gridloop.blocks.declaring.declarations import PERIOD
from gridloop.blocks.dynamics.state_space import StateSpace
from gridloop.blocks.dynamics.transfer_function import TransferFunction
from gridloop.blocks.maths.gain import Gain
from gridloop.models.foreign import library_of
from gridloop.models.sampling import observable_form


def from_system(system: Any) -> Block:
    """The transfer function or state-space block, continuous or discrete, that a system is.

    A discrete one must run at its own `dt`, if it states one.

    >>> from scipy import signal
    >>> b.from_system(signal.lti([1], [10, 1]))
    ContinuousTransferFunction(numerator=[0.1], denominator=[1 0.1])
    """
    library = library_of(system)
    if library is None or hasattr(system, "omega"):
        raise ValueError(
            "system must be a transfer function or a state-space system of python-control or "
            f"scipy.signal, not a {type(system).__name__}."
        )
    ratio, matrices = (
        (TransferFunction, StateSpace)
        if system.dt
        else (ContinuousTransferFunction, ContinuousStateSpace)
    )
    block: Block
    if hasattr(system, "A"):
        parts = system.A, system.B, system.C, system.D
    elif len(table := _ratios(system, library, ratio)) == len(table[0]) == 1:
        parts, block = None, table[0][0]
    else:
        parts = _realised(table)
    if parts is not None:
        block = matrices(*parts) if np.size(parts[0]) else Gain(parts[3])
    if system.dt and system.dt is not True:
        vars(block)[PERIOD] = checks.positive("the system's dt", system.dt)
    return block


def _ratios(system: Any, library: str, ratio: Any) -> list[list[Any]]:
    """A block for each output and input."""
    if library == "control":
        return [list(map(ratio, *row)) for row in zip(system.num, system.den, strict=True)]
    system = system.to_tf()
    return [[ratio(row, system.den)] for row in np.atleast_2d(system.num)]


def _realised(table: list[list[Any]]) -> Any:
    from scipy.linalg import block_diag

    forms = [observable_form(entry.b, entry.a) for row in table for entry in row]
    A, B, C, D = (block_diag(*parts) for parts in zip(*forms, strict=True))
    share = np.tile(np.eye(len(table[0])), (len(table), 1))
    add = np.repeat(np.eye(len(table)), len(table[0]), axis=1)
    return A, B @ share, add @ C, add @ D @ share
