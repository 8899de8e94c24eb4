"""The H-infinity state-feedback gain, with or without lost packets."""

import contextlib
import math
import warnings
from typing import Any

import numpy as np

from gridloop import checks
from gridloop.checks import Array
from gridloop.design.cache import remembered
from gridloop.design.control.lossy.loop import Loop
from gridloop.design.control.lossy.riccati import as_design, best_loop, odds_of
from gridloop.design.errors import SolverError
from gridloop.design.moments import lossy_lyapunov
from gridloop.design.parts import root
from gridloop.design.problem import Problem
from gridloop.design.solving import load_cvxpy, solve
from gridloop.design.verify import Design
from gridloop.models import LinearModel
from gridloop.models.linear import as_model

_ACCURACY = 1e-4
_ATTEMPTS = (1e-9, 0.5), (1e-9, 0.5), (1e-9, 0), (1e-10, 1), (1e-7, 0)  # margin and emphasis


def hinf_gain(model: LinearModel, Q: Any, R: Any, *, delivery: float = 1) -> Design:
    """The gain u = F x under which the worst disturbance costs least.

    A disturbance w enters as the process noise does: x(k+1) = A x + B u + G w, with G G' =
    `model.Q`, which must not be 0. The design's `cost` is the least gamma for which the expected
    sum of x'Qx + u'Ru, from rest, is at most gamma² times that of w'w. `delivery` is as for
    `h2_gain`: w may depend on past losses, but not on the present one.

    An LMI gives the gain, for up to a few dozen states. Its cost is then recomputed without the
    LMI. If that is not within 1e-4 of the LMI's optimum, the best gain found comes with a warning.
    Several gains may share the optimum. Where the H2 gain does, `method` may be "riccati".

    >>> round(hinf_gain(models.LinearModel(A=2, B=1, Q=1), Q=1, R=1).cost ** 2, 3)
    5.0
    """
    problem, noise = Problem.of(model, Q, R), as_model("model", model).Q
    if not noise.any():
        raise ValueError(
            "model.Q is 0, so no disturbance enters and every stable gain is as good as another. "
            "Give the model a process noise, such as Q=1 for a disturbance on every state."
        )
    if not (p := checks.probability("delivery", delivery)):
        raise ValueError("delivery must be above 0: if no packet arrives, no gain has any effect")
    design, confirmed = _designed(*problem, noise, p)
    if not confirmed:
        warnings.warn(
            f"The gain is stable and its cost is {design.cost:.7g}, but the LMI is too badly "
            "conditioned to confirm that no gain costs less. Design for a delivery further above "
            "the critical one, or with Q and R positive definite.",
            stacklevel=2,
        )
    return design


@remembered
def _designed(
    A: Array, B: Array, Q: Array, R: Array, noise: Array, delivery: float
) -> tuple[Design, bool]:
    """The best gain found, and whether it meets the LMI's optimum.

    The H2 design sets the LMI's first coordinates, and each answer those of the next attempt.
    """
    loop, odds = best_loop(Problem(A, B, Q, R), delivery)[0], odds_of(delivery)
    sizes = np.sqrt(np.where(np.diag(noise) > 0, np.diag(noise), 1))
    G = sizes[:, None] * root(noise / np.outer(sizes, sizes))
    best, cost = loop, _worst_gain(loop, G, odds)
    if not cost:
        return as_design(best, delivery, cost, "riccati"), True
    method, confirmed = "riccati", False
    for margin, emphasis in _ATTEMPTS:
        with contextlib.suppress(SolverError, np.linalg.LinAlgError):
            found, P, share = _by_lmi(loop, loop.T @ G / cost, odds, margin, emphasis)
            optimum = share * cost
            if (gain := _worst_gain(found, G, odds)) < cost:
                best, cost, method = found, gain, "lmi"
            if confirmed := abs(cost / optimum - 1) <= _ACCURACY:
                break
            if gain < 2 * cost:
                loop = found.improved(P, odds)
    return as_design(best, delivery, cost, method), confirmed


def _by_lmi(
    loop: Loop, G: Array, odds: float, margin: float, emphasis: float
) -> tuple[Loop, Array, float]:
    """The bounded real lemma in X = P⁻¹ and mu = 1 / gamma². Eliminating K keeps it small.

    V is the inverse of what the mean input costs with its variance, R + B'PB / odds. The `margin`
    adds a little disturbance and weight everywhere, so that no mode is left on the edge. The
    `emphasis` only scales the objective. Returns the loop, its P and its gamma.
    """
    cp = load_cvxpy()
    A, B, Q, R = loop.problem
    n, m = B.shape
    identity, zero = np.eye(n), np.zeros((n, m))
    D = A - identity
    h = min(1.0, float(np.linalg.norm(D, 2) + np.linalg.norm(D + B @ loop.K, 2)))  # a step's change
    size = np.linalg.norm(G, 2) ** 2  # near the critical delivery, the slack is as small as this
    C = root(Q + margin * size * identity)
    X, V = cp.Variable((n, n), symmetric=True), cp.Variable((m, m), symmetric=True)
    mu = cp.Variable()
    pushed = mu * (G @ G.T + margin * size * identity)
    slack = (B @ V @ B.T - pushed - D @ X - X @ D.T - D @ X @ D.T) / h
    seen, effort = C @ X @ A.T / h**0.5, root(R) @ V
    spread = B @ V / odds**0.5
    constraints = [
        cp.bmat([[slack, seen.T], [seen, identity - C @ X @ C]]) >> 0,
        cp.bmat([[V, effort.T, spread.T], [effort, np.eye(m), zero.T], [spread, zero, X]]) >> 0,
        X - pushed >> 0,
    ]
    solve(cp.Maximize(mu * (size / h) ** emphasis), constraints, remedy="")
    if not mu.value > 0:
        raise SolverError("The SDP solver found no finite cost.")
    left = X.value - pushed.value
    K = -V.value @ B.T @ np.linalg.lstsq(left + B @ V.value @ B.T, A)[0]
    return loop._replace(K=K), np.linalg.pinv(X.value), float(mu.value**-0.5)


def _worst_gain(loop: Loop, G: Array, odds: float) -> float:
    """The loop's gain from w to the cost's root, by bisection. It errs upwards."""
    G = loop.T @ G
    if (P := loop.cost_matrix(odds)) is None:
        return math.inf
    low, high = float(np.linalg.norm(G.T @ P @ G, 2)) ** 0.5, math.inf  # from a single impulse
    while low and high > low * (1 + 1e-7) and low < 1e150:
        trial = 4 * low if high == math.inf else (low * high) ** 0.5
        if (found := _worst_cost(loop, G / trial, odds, P)) is None:
            low = trial
        else:
            high, P = trial, found
    return high if low else 0.0


def _worst_cost(loop: Loop, G: Array, odds: float, P: Array) -> Array | None:
    """The most that a disturbance can make of the cost less w'w, or None if that has no bound.

    Newton's method rises to it from a P below, each step with the worst w = W x against P.
    """
    (A, B, Q, R), K = loop.problem, loop.K
    mean, deviation, weight = A + B @ K, B @ K / odds**0.5, Q + K.T @ R @ K
    rise = math.inf
    for _ in range(50):
        room = np.eye(G.shape[1]) - G.T @ P @ G
        if np.linalg.eigvalsh(room)[0] <= 0:
            return None
        if rise <= 1e-9 * np.trace(P):
            return P
        W = np.linalg.solve(room, G.T @ P @ mean)
        if (higher := lossy_lyapunov(mean + G @ W, deviation, weight - W.T @ W)) is None:
            return None
        P, rise = higher, np.trace(higher - P)
    return None
