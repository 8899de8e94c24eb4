"""Least squares for kernels, by Householder reflections that skip the zeros of a sparse matrix.

The normal equations would square the condition number, which a short line makes large.
"""

import numpy as np

from gridloop.blocks.kernels.linalg import fill
from gridloop.checks import Array

_DEPENDENT = 1e-12  # the share of a column's norm that is only rounding


def subtract(row: Array, weight: float, other: Array) -> None:
    """row -= weight other"""
    if weight != 0:
        for j in range(len(row)):
            row[j] -= weight * other[j]


def triangulate(M: Array, pivots: Array, norms: Array, work: Array) -> int:
    """Reflect M = [A b] until A is upper triangular in the column order `pivots`.

    Returns the rank of A, and leaves in `norms` those of its columns. `work` has two rows.
    """
    left = work[0]  # the share of each column's square that earlier columns do not explain
    for j in range(len(pivots)):
        pivots[j], norms[j], left[j] = j, _norm(M, 0, j), 1.0
    rank, candidates = 0, len(pivots)
    while rank < candidates:
        best = rank
        for k in range(rank, candidates):
            best = k if left[pivots[k]] > left[pivots[best]] else best
        column = pivots[best]
        norm = _norm(M, rank, column)
        if norm <= _DEPENDENT * norms[column]:
            candidates -= 1
            pivots[best], pivots[candidates] = pivots[candidates], column
        else:
            pivots[best], pivots[rank] = pivots[rank], column
            _reflect(M, rank, column, norm, work[1])
            for j in pivots[rank:candidates]:
                left[j] -= (M[rank, j] / norms[j]) ** 2 if norms[j] else 0.0
            rank += 1
        for i in range(rank, len(M)):
            M[i, column] = 0.0
    return rank


def back_substitute(M: Array, pivots: Array, T: Array) -> None:
    """Turn the triangle in M into I, and put its inverse in the rows `pivots` of T."""
    fill(T, 0.0)
    for k in range(len(pivots) - 1, -1, -1):
        row = T[pivots[k]]
        row[k] = 1.0
        for later in range(k + 1, len(pivots)):
            weight = M[k, pivots[later]]
            if weight != 0:
                subtract(M[k], weight, M[later])
                subtract(row, weight, T[pivots[later]])
        pivot = M[k, pivots[k]]
        for j in range(M.shape[1]):
            M[k, j] /= pivot
        for j in range(len(row)):
            row[j] /= pivot


def _norm(M: Array, top: int, column: int) -> float:
    total = 0.0
    for i in range(top, len(M)):
        total += M[i, column] * M[i, column]
    return float(np.sqrt(total))


def _reflect(M: Array, top: int, column: int, norm: float, w: Array) -> None:
    """Gather a column, from row `top` down, into that row."""
    # With the largest entry on top, a very precise reading does not drown the others.
    largest = top
    for i in range(top, len(M)):
        largest = i if abs(M[i, column]) > abs(M[largest, column]) else largest
    for j in range(len(w)):
        M[top, j], M[largest, j] = M[largest, j], M[top, j]
    norm = norm if M[top, column] > 0 else -norm
    head = M[top, column] + norm
    fill(w, 0.0)
    for i in range(top, len(M)):
        if M[i, column] != 0:
            subtract(w, -(head if i == top else M[i, column]) / head / norm, M[i])
    for i in range(top, len(M)):
        if M[i, column] != 0:
            subtract(M[i], head if i == top else M[i, column], w)
