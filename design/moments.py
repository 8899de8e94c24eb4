"""Second moments of a loop whose matrix is drawn afresh at each step."""

import numpy as np

from gridloop.checks import Array


def second_moment(A: Array) -> Array:
    """X -> A X A' on the upper triangle of a symmetric X: kron(A, A) at half the size."""
    i, j = np.triu_indices(len(A))
    k, m = np.triu_indices(A.shape[1])
    M: Array = A[i][:, k] * A[j][:, m] + A[i][:, m] * A[j][:, k] * (k != m)
    return M


def decrease(A: Array) -> Array:
    """X -> X - A X A' likewise. It is formed from A - I, to keep its digits when A is near I."""
    identity = np.eye(len(A))
    D = A - identity
    i, j = np.triu_indices(len(A))
    S, twice = identity + D / 2, i != j  # A X A' - X = D X S' + S X D'
    halves = [
        U[i][:, i] * V[j][:, j] + U[i][:, j] * V[j][:, i] * twice for U, V in ((D, S), (S, D))
    ]
    M: Array = -halves[0] - halves[1]
    return M


def lossy_lyapunov(mean: Array, deviation: Array, W: Array) -> Array | None:
    """P = W + E[M'PM] for M = `mean` ± `deviation`, or None if M is unstable in mean square."""
    n = len(mean)
    i, j = np.triu_indices(n)
    sides = np.column_stack([W[i, j], i == j])
    P = np.empty((2, n, n))
    try:
        solved = np.linalg.solve(decrease(mean.T) - second_moment(deviation.T), sides)
        P[:, i, j] = P[:, j, i] = solved.T
        np.linalg.cholesky(P[1])  # the solution for W = I is positive exactly if M is stable
    except np.linalg.LinAlgError:
        return None
    return np.asarray(P[0]) if np.isfinite(P).all() else None
