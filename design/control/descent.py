"""Descent on the H2 cost, over the entries of the gain that a mask allows."""

import math
from collections import deque

import numpy as np

from gridloop.checks import Array
from gridloop.design.problem import Problem
from gridloop.design.verify import DECAYS, spectral_radius

_ROUNDS = 200
_MEMORY = 20


def stabilised(problem: Problem, mask: Array, F: Array) -> Array | None:
    """A stabilising gain: shrink the plant until F holds it, then let it grow back by steps."""
    A, B, Q, R = problem
    W, s = np.eye(len(A)), 0.0
    for _ in range(_ROUNDS):
        radius = spectral_radius(A + B @ F)
        if radius < DECAYS:
            return F
        if s * radius > 1 - 1e-9:  # the gain no longer makes room for the plant to grow
            break
        s = (s + 1 / radius) / 2 if s else 0.99 / radius
        # Every state has some weight, so that the cost pushes every mode inwards.
        F = descend(Problem(s * A, s * B, Q + 1e-3 * W, R), W, mask, F, 1e-6, steps=50)
    return None


def descend(
    problem: Problem, W: Array, mask: Array, F: Array, tolerance: float = 1e-14, steps: int = 2000
) -> Array:
    """From a stabilising F, a local minimum of J = tr(P W). Every step keeps the loop stable."""
    A, B, _, R = problem
    i, j = np.nonzero(mask)
    J, P = _cost(problem, W, F)
    history: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
    moved = before = np.zeros(len(i))
    for _ in range(steps):
        Ac = A + B @ F
        X = _lyapunov(Ac, W)
        if P is None or X is None:
            break
        g = 2 * ((R @ F + B.T @ P @ Ac) @ X)[i, j]
        H = 2 * (R + B.T @ P @ B)[np.ix_(i, i)] * X[np.ix_(j, j)]
        if moved @ (g - before) > 0:
            history.append((moved, g - before))
        p = _direction(H, g, history)
        if -g @ p <= tolerance * J:
            break
        for t in 0.5 ** np.arange(40):
            trial = F.copy()
            trial[i, j] += t * p
            J_trial, P_trial = _cost(problem, W, trial)
            if J_trial < J + 1e-4 * t * (g @ p):
                break
        else:
            break
        F, J, P, moved, before = trial, J_trial, P_trial, t * p, g
    return F


def _direction(H: Array, g: Array, history: deque[tuple[Array, Array]]) -> Array:
    """-H^-1 g, corrected by L-BFGS: H leaves out how the gain changes P and X."""
    p, weights = -g, []
    for s, y in reversed(history):
        weights.append(s @ p / (s @ y))
        p = p - weights[-1] * y
    p = _solve(H, p)
    for s, y in history:
        p = p + (weights.pop() - y @ p / (s @ y)) * s
    return p


def _cost(problem: Problem, W: Array, F: Array) -> tuple[float, Array | None]:
    A, B, Q, R = problem
    P = _lyapunov((A + B @ F).T, Q + F.T @ R @ F)
    return math.inf if P is None else float(np.sum(P * W)), P


@np.errstate(over="ignore", invalid="ignore")
def _lyapunov(A: Array, W: Array) -> Array | None:
    """X = A X A' + W, or None if A is unstable. Doubling tells both in a few matrix products."""
    X = W
    for _ in range(40):
        X, A = X + A @ X @ A.T, A @ A
        size = abs(A).max()
        if size < 1e-16:
            return np.asarray(X)
        if not size < 1e100:
            break
    return None


def _solve(H: Array, g: Array) -> Array:
    """H^-1 g, where H may be badly scaled, or singular if inputs are free and alike."""
    scale = np.sqrt(np.where(np.diag(H) > 0, np.diag(H), 1))
    unit = H / np.outer(scale, scale) + 1e-12 * np.eye(len(g))
    p: Array = np.linalg.solve(unit, g / scale) / scale
    return p
