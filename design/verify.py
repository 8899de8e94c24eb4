"""What every design returns, and the checks that it passes first."""

import contextlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridloop.checks import Array, frozen, probability
from gridloop.design.moments import lossy_lyapunov, second_moment
from gridloop.design.problem import Problem, shaped_as_gain
from gridloop.models import LinearModel

DECAYS = 1 - 1e-11  # rounding can move a mode on the unit circle this far inside


@dataclass(frozen=True, eq=False)
class Design:
    """A gain for u = F x, with its closed loop's spectral radius and H2 cost recomputed.

    The cost is the expected sum of x'Qx + u'Ru from x(0) ~ N(0, I). `method` is the one that gave
    the gain, and `zeta` the margin that the two-step design reached.

    With a `delivery` below 1, the cost is also expected over the losses, and a lost u costs
    nothing. The radius is then the factor by which x shrinks in a step in root mean square: the
    root of `mean_square_radius`. The cost of `hinf_gain` is its gain from the disturbance.
    """

    F: Array
    radius: float
    cost: float
    method: str = "given"
    zeta: float | None = None


def evaluate_gain(model: LinearModel, Q: Any, R: Any, F: Any, *, delivery: float = 1) -> Design:
    """The spectral radius and cost of a given gain. If the loop is unstable, the cost is infinite.

    `delivery` is the share of control packets that arrive, as for `h2_gain`.

    >>> evaluate_gain(models.LinearModel(A=2, B=1), Q=1, R=1, F=-2).cost
    5.0
    """
    problem = Problem.of(model, Q, R)
    F, p = shaped_as_gain("F", F, problem.B), probability("delivery", delivery)
    return (
        evaluated(problem, F, "given") if p == 1 else evaluated_with_losses(problem, F, p, "given")
    )


def evaluated_with_losses(problem: Problem, F: Array, p: float, method: str) -> Design:
    A, B, Q, R = problem
    T, X = _contracting(A + p * B @ F)
    identity, K = np.eye(len(A)), F @ X
    A, BF = identity + T @ (A - identity) @ X, T @ B @ K
    radius, P = lossy_growth(A, BF, p) ** 0.5, None
    if radius < DECAYS:
        P = lossy_lyapunov(A + p * BF, (p * (1 - p)) ** 0.5 * BF, X.T @ Q @ X + p * K.T @ R @ K)
    return Design(
        frozen(F), radius, math.inf if P is None else float(np.trace(T.T @ P @ T)), method
    )


def _contracting(A: Array) -> tuple[Array, Array]:
    """T and its inverse, such that a stable A shrinks every T x. Moments keep digits there."""
    A, unit = balanced(A)
    T: Array = np.eye(len(A))
    if spectral_radius(A) < DECAYS:
        for _ in range(40):  # by doubling, T'T = Σ A'^k A^k
            if not 1e-3 < abs(A).max() < 1e12:
                break
            T, A = np.linalg.qr(np.vstack([T, T @ A])).R, A @ A
    return T / unit, unit[:, None] * np.linalg.inv(T)


def lossy_growth(A: Array, BF: Array, p: float) -> float:
    """The growth of E[x x'] in a step, if x(k+1) = A x gains B F x with probability p."""
    if p in (0, 1):
        return spectral_radius(A + BF if p else A) ** 2
    return spectral_radius(p * second_moment(A + BF) + (1 - p) * second_moment(A))


def evaluated(problem: Problem, F: Array, method: str, zeta: float | None = None) -> Design:
    P = cost_matrix(problem, F)
    cost = math.inf if P is None else float(np.trace(P))
    return Design(frozen(F), spectral_radius(problem.A + problem.B @ F), cost, method, zeta)


def spectral_radius(A: Array) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max())


def cost_matrix(problem: Problem, F: Array) -> Array | None:
    """The P for which x'Px is the cost from x under u = F x, or None if the loop is unstable."""
    from scipy.linalg import solve_discrete_lyapunov

    A, B, Q, R = problem
    # Balanced, so that states in very different units do not make the equation ill-conditioned.
    closed, unit = balanced(A + B @ F)
    units = np.outer(unit, unit)
    if spectral_radius(closed) < DECAYS:
        with contextlib.suppress(np.linalg.LinAlgError):  # a repeated mode on the unit circle
            P: Array = solve_discrete_lyapunov(closed.T, (Q + F.T @ R @ F) * units) / units
            return P
    return None


def balanced(A: Array) -> tuple[Array, Array]:
    """A in units of the states that even out its rows and columns, and those units."""
    from scipy.linalg import matrix_balance

    A, (unit, _) = matrix_balance(A, permute=False, separate=True)
    return A, unit
