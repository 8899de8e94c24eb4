"""A loop over a lossy link, in coordinates that follow its cost matrix.

With delivery p, the gain F acts as the mean gain K = p F, plus a zero-mean error whose variance is
1 / odds of K's square, where odds = p / (1 - p). Its expected effort is that of K under R / p.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridloop.checks import Array
from gridloop.design.moments import decrease, lossy_lyapunov, second_moment
from gridloop.design.problem import Problem
from gridloop.design.verify import spectral_radius

_ROUNDS = 60


class Loop(NamedTuple):
    """The problem and its mean gain K for the states T x, with the inputs given by u = U v.

    Near the critical delivery the cost of one direction grows without bound. No scaling of single
    states keeps the equations well conditioned then, but coordinates in which P = I do.
    """

    problem: Problem
    K: Array
    T: Array
    U: Array

    def cost_matrix(self, odds: float) -> Array | None:
        (A, B, Q, R), K = self.problem, self.K
        return lossy_lyapunov(A + B @ K, B @ K / odds**0.5, Q + K.T @ R @ K)

    def least_odds(self) -> float:
        """The loop's gain in mean square, from an error in u back to u. It is stable above that."""
        (A, B, _, _), K = self.problem, self.K
        costs = np.linalg.solve(decrease((A + B @ K).T), second_moment(K.T))
        return spectral_radius(second_moment(B.T) @ costs)

    def improved(self, P: Array, odds: float) -> "Loop":
        """Newton's step: the best gain against the cost matrix P, in coordinates where P is I."""
        A, B, Q, R = self.problem
        H = R + (1 + 1 / odds) * B.T @ P @ B
        (T, X), (V, U) = _root_and_inverse(P), _root_and_inverse(H)
        K = -np.linalg.solve(H, B.T @ P @ A)
        identity = np.eye(len(A))
        problem = Problem(identity + T @ (A - identity) @ X, T @ B @ U, X.T @ Q @ X, U.T @ R @ U)
        return Loop(problem, V @ K @ X, T @ self.T, self.U @ U)


def hardened(loop: Loop) -> Iterator[tuple[Loop, float, float]]:
    """Ever hardier loops, each with its least odds and the odds for which it was designed.

    Each is designed for little more than the last one survives, so both fall to the critical odds.
    It ends where rounding leaves no room between them.
    """
    odds = np.inf
    for _ in range(_ROUNDS):
        least = loop.least_odds()
        yield loop, least, odds
        if not least < odds * (1 - 1e-13):
            return
        odds = least + min(least, (odds - least) / 5)
        if (P := loop.cost_matrix(odds)) is None:
            return
        loop = loop.improved(P, odds)


def _root_and_inverse(P: Array) -> tuple[Array, Array]:
    """T with T'T = P, and its inverse. A direction that costs nothing counts as costing little."""
    values, vectors = np.linalg.eigh(P)
    roots = np.sqrt(np.maximum(values, 1e-8 * values[-1])) if values[-1] > 0 else np.ones(len(P))
    return roots[:, None] * vectors.T, vectors / roots
