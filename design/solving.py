"""Solving a cvxpy problem. What it gives is a candidate, which the caller must verify."""

import warnings
from typing import Any

from gridloop.design.errors import SolverError

# A gain is only as accurate as the square root of the gap in its cost.
_EXACT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11, "accept_unknown": True}
_ROUGH = {"eps": 1e-6, "max_iters": 10_000}


def load_cvxpy() -> Any:
    """cvxpy, untyped: its import takes a second, and mypy cannot see its atoms."""
    import cvxpy

    return cvxpy


def solve(objective: Any, constraints: list[Any], *, remedy: str, large: bool = False) -> None:
    """Give the problem's variables their values, or raise a SolverError that ends in `remedy`.

    A `large` problem goes to a first-order solver, which is less exact but needs far less memory.
    """
    name, options = ("SCS", _ROUGH) if large else ("Clarabel", _EXACT)
    cp = load_cvxpy()
    problem = cp.Problem(objective, constraints)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=name.upper(), **options)
        status = problem.status
    except cp.SolverError:
        status = "numerical error"
    if status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolverError(f"The SDP solver failed ({name}: {status}). {remedy}")
