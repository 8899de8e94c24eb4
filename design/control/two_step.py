"""A sparse gain in two steps: fix a Lyapunov matrix, then maximise the margin that it proves.

From M. M. Rana, "Smart Grid State Estimation and Its Applications to Grid Stabilization", which
minimises the margin. That problem is unbounded.
"""

import numpy as np

from gridloop.checks import Array
from gridloop.design.errors import SolverError
from gridloop.design.problem import Problem, input_sizes
from gridloop.design.solving import load_cvxpy, solve
from gridloop.design.verify import cost_matrix, spectral_radius

_REMEDY = "Use method='descent', or a larger gamma."


def two_step(A: Array, B: Array, mask: Array, gamma: float) -> tuple[Array, float]:
    """The gain with the largest zeta for which Ac' P Ac - P <= -zeta I, and that zeta."""
    cp = load_cvxpy()
    n, m = B.shape
    beta, sizes = 1 / (gamma * (spectral_radius(A) or 1)), input_sizes(B)
    P = cost_matrix(Problem(beta * A, B, np.eye(n), np.eye(m)), np.zeros((m, n)))
    if P is None:
        raise SolverError(f"The Lyapunov solver failed, as gamma is too near 1. {_REMEDY}")
    P = (P + P.T) / 2
    entries, zeta = cp.Variable((m, n)), cp.Variable()
    Y = P @ (A + B / sizes @ cp.multiply(mask, entries))
    decay = cp.bmat([[P - zeta * np.eye(n), Y.T], [Y, P]])
    solve(cp.Maximize(zeta), [decay >> 0], remedy=_REMEDY)
    F = np.where(mask, np.asarray(entries.value) / sizes[:, None], 0)
    Ac = A + B @ F
    return F, float(np.linalg.eigvalsh(P - Ac.T @ P @ Ac)[0])
