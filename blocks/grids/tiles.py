"""Real 2 by 2 matrices, as tuples row by row. A voltage has two parts, so they tile a grid's."""

from typing import Any, TypeAlias

from gridloop.checks import Array

Tile: TypeAlias = tuple[float, float, float, float]
Pair: TypeAlias = tuple[float, float]


def at(pairs: Array, i: int) -> Any:
    """A row of two parts, as a complex number."""
    return complex(pairs[i, 0], pairs[i, 1])


def put(pairs: Array, i: int, value: Any) -> None:
    pairs[i, 0], pairs[i, 1] = value.real, value.imag


def tile(M: Array, k: int) -> Tile:
    return M[k, 0], M[k, 1], M[k, 2], M[k, 3]


def store(M: Array, k: int, A: Tile) -> None:
    M[k, 0], M[k, 1], M[k, 2], M[k, 3] = A


def add(M: Array, k: int, sign: float, A: Tile) -> None:
    a, b, c, d = tile(M, k)
    store(M, k, (a + sign * A[0], b + sign * A[1], c + sign * A[2], d + sign * A[3]))


def transposed(A: Tile) -> Tile:
    return A[0], A[2], A[1], A[3]


def inverse(A: Tile) -> Tile:
    scale = 1 / (A[0] * A[3] - A[1] * A[2])
    return A[3] * scale, -A[1] * scale, -A[2] * scale, A[0] * scale


def times(A: Tile, B: Tile) -> Tile:
    return (
        A[0] * B[0] + A[1] * B[2],
        A[0] * B[1] + A[1] * B[3],
        A[2] * B[0] + A[3] * B[2],
        A[2] * B[1] + A[3] * B[3],
    )


def applied(A: Tile, x: float, y: float) -> Pair:
    return A[0] * x + A[1] * y, A[2] * x + A[3] * y
