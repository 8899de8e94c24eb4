"""Gaussian elimination on a square matrix that is stored flat. It skips zeros outside a band."""

from typing import Any

import numpy as np

from gridloop.checks import Array

PIVOT, FIRST, END = range(3)  # in `rows`: the row swapped in, and where each row is not zero


def factor(lu: Array, rows: Array, J: Array, shift: Any) -> None:
    """Of the transpose of shift I - J, so that `solve` runs along rows. It inverts the diagonal."""
    n = rows.shape[1]
    for i in range(n):
        rows[FIRST, i], rows[END, i] = i, i + 1
        for j in range(n):
            lu[i * n + j] = -J[j * n + i]
            if J[j * n + i] != 0:
                rows[FIRST, i], rows[END, i] = min(rows[FIRST, i], j), max(rows[END, i], j + 1)
        lu[i * n + i] += shift
    for k in range(n):
        best, size = k, -1.0
        for i in range(k, n):
            if rows[FIRST, i] <= k and abs(lu[i * n + k].real) + abs(lu[i * n + k].imag) > size:
                best, size = i, abs(lu[i * n + k].real) + abs(lu[i * n + k].imag)
        rows[PIVOT, k] = best
        if best != k:
            for j in range(n):
                lu[k * n + j], lu[best * n + j] = lu[best * n + j], lu[k * n + j]
            for side in range(FIRST, END + 1):
                rows[side, k], rows[side, best] = rows[side, best], rows[side, k]
        lu[k * n + k] = 1 / lu[k * n + k] if size > 0 else np.nan
        pivot = lu[k * n + k + 1 : k * n + rows[END, k]]
        for i in range(k + 1, n):
            if rows[FIRST, i] <= k and lu[i * n + k] != 0:
                weight = lu[i * n + k] = lu[i * n + k] * lu[k * n + k]
                rows[END, i] = max(rows[END, i], rows[END, k])
                _subtract(lu[i * n + k + 1 :], weight, pivot)


def solve(lu: Array, rows: Array, x: Array) -> None:
    """x becomes the solution of (shift I - J) x = x."""
    n = len(x)
    for i in range(n):
        x[i] *= lu[i * n + i]
        _subtract(x[i + 1 :], x[i], lu[i * n + i + 1 : i * n + rows[END, i]])
    for i in range(n - 1, -1, -1):
        _subtract(x[rows[FIRST, i] :], x[i], lu[i * n + rows[FIRST, i] : i * n + i])
    for i in range(n - 1, -1, -1):
        x[i], x[rows[PIVOT, i]] = x[rows[PIVOT, i]], x[i]


def _subtract(out: Array, weight: Any, row: Array) -> None:
    for j in range(len(row)):
        out[j] -= weight * row[j]


def spectral_radius(J: Array, v: Array, w: Array) -> float:
    """Roughly, by the growth of a vector under the matrix. v and w are room."""
    n, growth = len(v), 0.0
    for i in range(n):
        v[i] = np.cos(1.0 + i * i)
    for turn in range(16):
        size = 1e-300
        for i in range(n):
            total = 0.0
            for j in range(n):
                total += J[i * n + j] * v[j]
            w[i], size = total, max(size, abs(total))
        for i in range(n):
            v[i] = w[i] / size
        growth += np.log(size) * (turn >= 8)
    return float(np.exp(growth / 8))
