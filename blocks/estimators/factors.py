"""Solving with a covariance that may be singular, or have readings that are lost."""

from typing import Any

import numpy as np

from gridloop.blocks.kernels.lanes import where
from gridloop.blocks.kernels.linalg import SUBTRACT, product
from gridloop.checks import Array

_NO_NEWS = 1e-14  # a reading whose variance falls below this share is implied by the others
_WEAK = 1e-3
_LEAST_VARIANCE = 1e-290  # without noise P shrinks for ever, and 1 / variance would overflow


def factor(S: Array, d: Array) -> Any:
    """S = L D L' in place, from its upper half: L below the diagonal, 1 / D on it, D L' above.

    A reading that is lost, or implied exactly by the others, gets 0 there and so no weight.
    Returns whether a reading is so nearly implied that solving with S loses digits.
    """
    weak = False
    for i in range(len(S)):
        row, before = S[i], S[i, i]
        for j in range(i):
            row[j] = S[j, i] * S[j, j]
        product(row[i:], SUBTRACT, row[:i], S[:i, i:])
        useless = np.isnan(d[i]) | (row[i] <= _NO_NEWS * before) | (row[i] <= _LEAST_VARIANCE)
        weak = weak | ((row[i] < _WEAK * before) & (d[i] == d[i]))
        row[i] = where(useless, 0.0, 1 / row[i])
    return weak


def solve(S: Array, X: Array) -> None:
    """X = S^-1 X in place, for an S that `factor` has prepared."""
    for i in range(1, len(X)):
        product(X[i], SUBTRACT, S[i, :i], X[:i])
    for i in range(len(X) - 1, -1, -1):
        product(X[i], SUBTRACT, S[i, i + 1 :], X[i + 1 :])
        for k in range(X.shape[1]):
            X[i, k] *= S[i, i]


def whiten(S: Array, e: Array) -> Any:
    """Returns e' S^-1 e for a factored S, and leaves in e its independent parts."""
    total = 0.0
    for i in range(len(e)):
        for j in range(i):
            e[i] -= where(S[j, j] != 0, S[i, j] * e[j], 0.0)
        total += where(S[i, i] != 0, e[i] * e[i] * S[i, i], 0.0)
    return total
