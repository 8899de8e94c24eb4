"""Linear algebra for kernels, in place. It holds for one run and for runs in vector lanes.

The compiled engine has its own `copy`, `move`, `fill` and `product`. Their last axis must be
contiguous, but a factor may also be a transposed view.
"""

from typing import Any

import numpy as np

from gridloop.checks import Array, frozen

ADD, SUBTRACT, SET = range(3)
LOWER = 4  # added to one of those: only the lower half is needed, and the rest may be spoilt


def compact(M: Array) -> Array:
    """M as `apply` takes it: a diagonal matrix shrinks to one row, its diagonal."""
    if M.shape[0] == M.shape[1] and np.count_nonzero(M) == np.count_nonzero(np.diag(M)):
        return frozen(np.diag(M)[None])
    return M


def root(covariance: Array) -> Array:
    """A compact L with L L' = covariance, which may be singular or badly scaled."""
    if len(diagonal := compact(covariance)) == 1:
        return frozen(np.sqrt(np.maximum(diagonal, 0)))
    deviation = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale = np.where(deviation > 0, deviation, 1)
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    values[values < len(values) * np.finfo(float).eps] = 0
    # The symmetric root is unique, so the draws do not depend on the signs that LAPACK picks.
    return frozen(deviation[:, None] * (vectors * np.sqrt(values)) @ vectors.T)


def deviations(covariance: Array, size: int) -> Array:
    """Of each element, for a covariance in any of its forms."""
    variances = covariance.diagonal() if covariance.ndim == 2 else covariance
    return np.resize(np.sqrt(abs(variances)), size)


def copy(target: Array, source: Array) -> None:
    """target[:] = source, for equal sizes of any shapes."""
    target.flat[:] = source.flat


def move(words: Array, to: int, start: int, size: int) -> None:
    """A stretch of a vector to another, which it does not overlap."""
    words[to : to + size] = words[start : start + size]


def fill(target: Array, value: float) -> None:
    target[...] = value


def product(out: Array, how: int, A: Array, B: Array) -> None:
    """Add A B to out, subtract it, or set out to it."""
    how &= ~LOWER
    out[...] = out + A @ B if how == ADD else out - A @ B if how == SUBTRACT else A @ B


def multiply(out: Array, A: Array, B: Array) -> None:
    product(out, SET, A, B)


def apply(y: Array, M: Array, x: Array) -> None:
    """y = M x, where M may be compact."""
    if len(M) == len(y):
        product(y, SET, M, x)
    else:
        for i in range(len(y)):
            y[i] = M[0, i] * x[i]


def add_applied(y: Array, M: Array, x: Array) -> None:
    """y += M x, where M may be compact."""
    if len(M) == len(y):
        product(y, ADD, M, x)
    else:
        for i in range(len(y)):
            y[i] += M[0, i] * x[i]


def mirror(M: Array) -> None:
    """Copy the lower half to the upper."""
    for i in range(len(M)):
        for j in range(i):
            M[j, i] = M[i, j]


def symmetric_product(out: Array, base: Array, how: int, A: Array, B: Array) -> None:
    """out = base + A B or base - A B, from its lower half. `base` may be `out`."""
    if left_undone(out, base, how, A, B):
        copy(out, base)
        product(out, how + LOWER, A, B)
        mirror(out)


def left_undone(out: Array, base: Array, how: int, A: Array, B: Array) -> bool:
    """The compiled engine's chance to do `symmetric_product` in one pass, with the same bits."""
    return True


def symmetric_sum(out: Array, A: Array, B: Array) -> None:
    """out = A + B, made exactly symmetric. On an unstable plant any asymmetry would grow."""
    for i in range(len(out)):
        for j in range(i + 1):
            out[i, j] = out[j, i] = (A[i, j] + A[j, i] + B[i, j] + B[j, i]) / 2


def real(values: Any) -> Any:
    """What a user's function returned, unless storing it would drop an imaginary part.

    A kernel that gets complex values here is not compiled, so that they come to this check.
    """
    if not np.iscomplexobj(values):
        return values
    if np.max(abs(np.imag(values))) > 1e-12 * np.max(np.abs(values)):
        raise ValueError(
            "the function returned complex values, but signals are real. Carry a phasor as two "
            "values, as in np.concatenate((z.real, z.imag)) with twice the size, or return z.real "
            "or abs(z)."
        )
    return np.real(values)
