"""Gains that may be a matrix, or apply to each element of a signal of any size."""

from typing import Any

import numpy as np

from gridloop.blocks.kernels.linalg import compact
from gridloop.checks import Array


def columns(K: Array) -> int | None:
    """The size of input that K takes. A scalar takes any."""
    return K.shape[-1] if K.ndim else None


def rows(K: Array, block: Any, port: str) -> int:
    """The size that K gives, where a vector is one row."""
    return len(np.atleast_2d(K)) if K.ndim else getattr(block, port).size


def as_map(K: Array, size: int) -> Array:
    """K as `linalg.apply` takes it, for an input of this size.

    A vector becomes one row, which acts as a diagonal if the output is as long as the input.
    """
    return compact(np.atleast_2d(K)) if K.ndim else np.full((1, size), K)
