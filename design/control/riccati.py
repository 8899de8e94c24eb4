"""The best dense gain, from the Riccati equation."""

import contextlib

import numpy as np

from gridloop.checks import Array
from gridloop.design.errors import DesignError, SolverError
from gridloop.design.modes import require_stabilisable, require_weighted
from gridloop.design.problem import Problem, input_sizes
from gridloop.design.verify import balanced, cost_matrix, spectral_radius

_NEWTON_STEPS = 8
_NEAR_THE_CIRCLE = 0.99  # rounding can leave a repeated mode on the unit circle well inside it


def riccati(problem: Problem) -> tuple[Array, Array]:
    """The gain F, which stabilises the loop, and its cost matrix P."""
    try:
        return _solved(problem)
    except DesignError as error:
        failure = error
    # Only now, so that their tolerances never refuse a problem that can be solved.
    require_stabilisable(problem.A, problem.B)
    require_weighted(problem.A, problem.Q)
    raise failure


@np.errstate(all="ignore")  # whatever overflows is caught by the checks on the result
def _solved(problem: Problem) -> tuple[Array, Array]:
    # The solver balances the states, but loses digits to the scale of the inputs and the cost.
    sizes = input_sizes(problem.B)
    A, B, Q, R = problem.in_units(np.ones(len(problem.A)), 1 / sizes)
    scale = max(Q.max(), R.max()) or 1
    Q, R = Q / scale, R / scale
    try:
        P = _first_solution(Problem(A, B, Q, R))
        # With weights far apart its P can be well off. Newton's method restores the optimum.
        for _ in range(_NEWTON_STEPS):
            F: Array = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
            if spectral_radius(A + B @ F) > _NEAR_THE_CIRCLE:
                require_weighted(A, Q)
            if (better := cost_matrix(Problem(A, B, Q, R), F)) is None:
                raise np.linalg.LinAlgError("its gain does not stabilise the loop")
            P, before = better, P
            if np.allclose(np.diag(P), np.diag(before), rtol=1e-10, atol=0):
                break
        else:  # from a poor start, Newton's method only creeps towards the unit circle
            require_weighted(A, Q)
    except (np.linalg.LinAlgError, ValueError) as error:
        raise SolverError(
            f"The Riccati solver failed ({error}). Make Q and R positive definite."
        ) from error
    return F / sizes[:, None], P * scale


def _first_solution(problem: Problem) -> Array:
    from scipy.linalg import solve_discrete_are

    with contextlib.suppress(np.linalg.LinAlgError, ValueError):
        return np.asarray(solve_discrete_are(*problem))
    # Units that are far apart can derail the solver's own balancing.
    x = balanced(problem.A)[1]
    A, B, Q, R = problem.in_units(x, 1 / input_sizes(problem.B / x[:, None]))
    scale = max(Q.max(), R.max()) or 1
    P: Array = solve_discrete_are(A, B, Q / scale, R / scale, balanced=False)
    return np.asarray(P * scale / np.outer(x, x))
