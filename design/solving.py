"""Solving a cvxpy problem. What it gives is a candidate, which the caller must verify."""

import warnings
from typing import Any

from gridloop.design.errors import SolverError

# A gain is only as accurate as the square root of the gap in its cost.
_TOLERANCES = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


def load_cvxpy() -> Any:
    """cvxpy, untyped: its import takes a second, and mypy cannot see its atoms."""
    import cvxpy

    return cvxpy


def solve(objective: Any, constraints: list[Any], *, remedy: str) -> None:
    """Give the problem's variables their values, or raise a SolverError that ends in `remedy`."""
    cp = load_cvxpy()
    problem = cp.Problem(objective, constraints)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=cp.CLARABEL, accept_unknown=True, **_TOLERANCES)
        status = problem.status
    except cp.SolverError:
        status = "numerical error"
    if status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolverError(f"The SDP solver failed (Clarabel: {status}). {remedy}")
