"""Gaussian elimination on a square matrix that is stored flat. It skips zeros outside a band.

A real array has one plane. A complex one has a second for its imaginary parts, which vector
instructions serve better than pairs.
"""

from typing import Any

import numpy as np

from gridloop.blocks.kernels.linalg import fill
from gridloop.checks import Array

PIVOT, FIRST, END = range(3)  # in `rows`: the row swapped in, and where each row is not zero


def factor(lu: Array, rows: Array, J: Array, shift: complex) -> None:
    """Of the transpose of shift I - J, so that `solve` runs along rows. It inverts the diagonal."""
    n = rows.shape[1]
    fill(lu, 0.0)
    for i in range(n):
        rows[FIRST, i], rows[END, i] = i, i + 1
        for j in range(n):
            if J[j * n + i] != 0:
                lu[0, i * n + j] = -J[j * n + i]
                rows[FIRST, i], rows[END, i] = min(rows[FIRST, i], j), max(rows[END, i], j + 1)
        _put(lu, i * n + i, lu[0, i * n + i] + shift)
    for k in range(n):
        best, size = k, -1.0
        for i in range(k, n):
            if rows[FIRST, i] <= k and abs(lu[0, i * n + k]) + abs(lu[-1, i * n + k]) > size:
                best, size = i, abs(lu[0, i * n + k]) + abs(lu[-1, i * n + k])
        rows[PIVOT, k] = best
        if best != k:
            for j in range(n):
                _swap(lu, k * n + j, best * n + j)
            for side in range(FIRST, END + 1):
                rows[side, k], rows[side, best] = rows[side, best], rows[side, k]
        inverse = 1 / _get(lu, k * n + k) if size > 0 else np.nan + 0j
        _put(lu, k * n + k, inverse)
        for i in range(k + 1, n):
            if rows[FIRST, i] <= k and _get(lu, i * n + k) != 0:
                weight = _get(lu, i * n + k) * inverse
                _put(lu, i * n + k, weight)
                rows[END, i] = max(rows[END, i], rows[END, k])
                _subtract(lu, i * n, weight, lu, k * n, k + 1, rows[END, k])


def solve(lu: Array, rows: Array, x: Array) -> None:
    """x becomes the solution of (shift I - J) x = x."""
    n = x.shape[1]
    for i in range(n):
        value = _get(x, i) * _get(lu, i * n + i)
        _put(x, i, value)
        _subtract(x, 0, value, lu, i * n, i + 1, rows[END, i])
    for i in range(n - 1, -1, -1):
        _subtract(x, 0, _get(x, i), lu, i * n, rows[FIRST, i], i)
    for i in range(n - 1, -1, -1):
        _swap(x, i, rows[PIVOT, i])


def is_negative(lu: Array, rows: Array) -> bool:
    """Whether the determinant of a real matrix is, once it has been factored."""
    n, negative = rows.shape[1], False
    for k in range(n):
        negative ^= (lu[0, k * n + k] < 0) != (rows[PIVOT, k] != k)
    return negative


def _get(planes: Array, i: int) -> complex:
    return complex(planes[0, i], planes[1, i] if len(planes) > 1 else 0.0)


def _put(planes: Array, i: int, value: complex) -> None:
    planes[-1, i] = value.imag
    planes[0, i] = value.real


def _swap(planes: Array, i: int, j: int) -> None:
    for p in range(len(planes)):
        planes[p, i], planes[p, j] = planes[p, j], planes[p, i]


def _subtract(out: Array, to: int, weight: Any, lu: Array, row: int, first: int, end: int) -> None:
    """weight times a stretch of the row that starts at `row`, from the one that starts at `to`."""
    re, im = out[0, to + first : to + end], out[-1, to + first : to + end]
    a, b = lu[0, row + first : row + end], lu[-1, row + first : row + end]
    if len(lu) == 1:
        for j in range(len(re)):
            re[j] -= weight.real * a[j]
        return
    for j in range(len(re)):
        re[j] -= weight.real * a[j] - weight.imag * b[j]
    for j in range(len(re)):
        im[j] -= weight.real * b[j] + weight.imag * a[j]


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
