"""Linear algebra for kernels: in place, with plain loops when small and BLAS when large."""

import numpy as np

from gridloop.checks import Array, frozen

# The floats in a vector register. A loop that the compiler knows to be no longer is unrolled, with
# no set-up. That gives small sizes the speed of constants, with no compile for each size.
FEW = 4
_BLAS_VECTOR = 400  # entries of the matrix from which a BLAS call beats the loop
_BLAS_MATRIX = 300  # likewise, multiplications in a matrix product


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
    return np.broadcast_to(np.sqrt(abs(variances)), size)


def copy(target: Array, source: Array) -> None:
    """target[:] = source, for equal sizes. The slice form is far slower to compile and to run."""
    into, out_of = target.flat, source.flat
    if target.size <= FEW:
        for i in range(min(target.size, FEW)):
            into[i] = out_of[i]
    else:
        for i in range(target.size):
            into[i] = out_of[i]


def fill(target: Array, value: float) -> None:
    into = target.flat
    for i in range(target.size):
        into[i] = value


def apply(y: Array, M: Array, x: Array) -> None:
    """y = M x, where M may be compact."""
    _product(y, M, x, False)


def add_applied(y: Array, M: Array, x: Array) -> None:
    """y += M x, where M may be compact."""
    _product(y, M, x, True)


def _product(y: Array, M: Array, x: Array, add: bool) -> None:
    rows, columns = M.shape
    if rows != len(y):
        if columns == FEW:
            _by_elements(y, M, x, add, FEW)
        elif columns < FEW:
            _by_elements(y, M, x, add, min(columns, FEW))
        else:
            _by_elements(y, M, x, add, columns)
    elif rows == FEW and columns == FEW:
        x0, x1, x2, x3 = x[0], x[1], x[2], x[3]  # once: for all the compiler knows, y overlaps x
        for i in range(FEW):
            first = y[i] + M[i, 0] * x0 if add else M[i, 0] * x0
            y[i] = first + M[i, 1] * x1 + M[i, 2] * x2 + M[i, 3] * x3
    elif rows <= FEW and columns <= FEW:
        _by_rows(y, M, x, add, min(rows, FEW), min(columns, FEW))
    elif rows * columns < _BLAS_VECTOR:
        _by_rows(y, M, x, add, rows, columns)
    else:
        product = np.dot(M, x)
        for i in range(rows):
            y[i] = y[i] + product[i] if add else product[i]


def _by_elements(y: Array, M: Array, x: Array, add: bool, size: int) -> None:
    for i in range(size):
        y[i] = y[i] + M[0, i] * x[i] if add else M[0, i] * x[i]


def _by_rows(y: Array, M: Array, x: Array, add: bool, rows: int, columns: int) -> None:
    for i in range(rows):
        total = y[i] if add else 0.0
        for j in range(columns):
            total += M[i, j] * x[j]
        y[i] = total


def multiply(out: Array, A: Array, B: Array) -> None:
    """out = A B. Either factor may be a transposed view."""
    rows, inner = A.shape
    columns = B.shape[1]
    if rows * inner * columns >= _BLAS_MATRIX:
        if _is_diagonal(A):
            for i in range(rows):
                for j in range(columns):
                    out[i, j] = A[i, i] * B[i, j]
        else:
            np.dot(A, B, out)
        return
    for i in range(rows):
        for j in range(columns):
            total = 0.0
            for k in range(inner):
                total += A[i, k] * B[k, j]
            out[i, j] = total


def _is_diagonal(A: Array) -> bool:
    for i in range(len(A)):
        for j in range(A.shape[1]):
            if A[i, j] != 0 and i != j:
                return False
    return bool(len(A) == A.shape[1])


def symmetric_sum(out: Array, A: Array, B: Array) -> None:
    """out = A + B, made exactly symmetric. On an unstable plant any asymmetry would grow."""
    for i in range(len(out)):
        for j in range(i + 1):
            out[i, j] = out[j, i] = (A[i, j] + A[j, i] + B[i, j] + B[j, i]) / 2
