"""Three semidefinite programs whose optimum is the H2 gain.

The covariance and inverse forms are from M. M. Rana, "Smart Grid State Estimation and Its
Applications to Grid Stabilization".
"""

from typing import Any

import numpy as np

from gridloop.checks import Array
from gridloop.design.errors import SolverError
from gridloop.design.parts import root
from gridloop.design.problem import Problem
from gridloop.design.solving import load_cvxpy, solve

REMEDY = "Use method='riccati', which gives the same gain."


def covariance_form(problem: Problem) -> Array:
    """P bounds the closed loop's covariance under unit noise, and H = F P."""
    cp = load_cvxpy()
    A, B, _, _ = problem
    P, H = _variables(B)
    Y = A @ P + B @ H
    return _least_cost(problem, P, H, cp.bmat([[P - np.eye(len(A)), Y], [Y.T, P]]))


def rate_form(problem: Problem) -> Array:
    """The covariance form in (A - I) / h and B / h, which keeps its digits when A is near I."""
    cp = load_cvxpy()
    A, B, _, _ = problem
    identity = np.eye(len(A))
    h = min(1.0, float(np.linalg.norm(np.hstack([A - identity, B]), 2)))
    P, H = _variables(B)
    Y = (A - identity) / h @ P + B / h @ H
    decay = cp.bmat([[-Y - Y.T - identity, h**0.5 * Y], [h**0.5 * Y.T, P]])
    return _least_cost(problem, P, H, decay)


def inverse_form(problem: Problem) -> Array:
    """P is the inverse of a bound on the cost matrix, and H = F P."""
    cp = load_cvxpy()
    A, B, Q, R = problem
    n, m = B.shape
    (P, H), S = _variables(B), cp.Variable((n, n), symmetric=True)
    Y = A @ P + B @ H
    Z = cp.vstack([root(Q) @ P, root(R) @ H])  # roots, as a weight may have no inverse
    zero = np.zeros((n, n + m))
    decay = cp.bmat([[P, Z.T, Y.T], [Z, np.eye(n + m), zero.T], [Y, zero, P]])
    bound = cp.bmat([[S, np.eye(n)], [np.eye(n), P]])
    solve(cp.Minimize(cp.trace(S)), [decay >> 0, bound >> 0], remedy=REMEDY)
    return _gain(P, H)


def _variables(B: Array) -> tuple[Any, Any]:
    cp = load_cvxpy()
    n, m = B.shape
    return cp.Variable((n, n), symmetric=True), cp.Variable((m, n))


def _least_cost(problem: Problem, P: Any, H: Any, decay: Any) -> Array:
    cp = load_cvxpy()
    S, Z = cp.Variable(problem.R.shape, symmetric=True), root(problem.R) @ H
    effort = cp.bmat([[S, Z], [Z.T, P]])
    cost = cp.trace(problem.Q @ P) + cp.trace(S)
    solve(cp.Minimize(cost), [decay >> 0, effort >> 0], remedy=REMEDY)
    return _gain(P, H)


def _gain(P: Any, H: Any) -> Array:
    try:
        return np.linalg.solve(P.value, H.value.T).T
    except np.linalg.LinAlgError:
        raise SolverError(f"The SDP solver failed (its P is singular). {REMEDY}") from None
