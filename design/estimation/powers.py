"""The growth of the powers of a network's error map, and the covariance to which they sum."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from gridloop.checks import Array
from gridloop.design.errors import SolverError
from gridloop.design.verify import spectral_radius

DENSE = 256  # the most rows for which a matrix is formed in full
_SQUARINGS = 44  # enough for a mode that is 1e-11 inside the unit circle


def squares(M: Array) -> list[Array] | None:
    """M, M^2, M^4, ... until they vanish, or None if they do not: then M is unstable."""
    powers = [M]
    while 1e-12 < (size := abs(powers[-1]).max()) < 1e60 and len(powers) < _SQUARINGS:
        powers.append(powers[-1] @ powers[-1])
    return powers[:-1] if size <= 1e-12 else None


def summed(powers: list[Array], W: Array) -> Array:
    """The solution of S = M S M' + W, from the `squares` of M."""
    for power in powers:
        W = W + power @ W @ power.T
    return W


def strong_components(pattern: Any) -> list[Array]:
    """The diagonal blocks of a matrix's triangular form.

    A directed chain repeats its eigenvalues, which rounding would scatter unless taken by block.
    """
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(pattern != 0, connection="strong")[1]
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def radius_of(apply: Callable[[Array], Array], start: Array, tolerance: float) -> float:
    """The spectral radius of a linear map. A large one is searched from the vector `start`."""
    from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

    size = len(start)
    if size <= DENSE:
        return spectral_radius(np.array([apply(column) for column in np.eye(size)]))
    if not apply(apply(start)).any():  # on which ARPACK would break down
        return 0.0
    operator = LinearOperator((size, size), apply, dtype=float)
    while tolerance < 0.1:
        with contextlib.suppress(ArpackNoConvergence):
            return float(abs(eigs(operator, 1, v0=start, ncv=40, tol=tolerance, maxiter=50)[0][0]))
        tolerance *= 30  # a tight cluster of modes cannot be told apart, and need not be
    raise SolverError("ARPACK found no spectral radius. Try a smaller graph, or fewer states.")
