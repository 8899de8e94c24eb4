"""The exact second moments of the consensus observer's error, under links that fail on their own:

e(k+1) = (I (x) (A - K C) - G(k) (x) L) e + 1 (x) n - (I (x) K) w
"""

import math
from typing import NamedTuple

import numpy as np

from gridloop.checks import Array, frozen
from gridloop.design.cache import remembered
from gridloop.design.errors import SolverError
from gridloop.design.estimation.graphs import Link
from gridloop.design.estimation.powers import radius_of, squares, strong_components, summed
from gridloop.design.verify import DECAYS, spectral_radius


class Links(NamedTuple):
    """With probability p, a link adds u v' to the Laplacian G. Its u and v are columns of U, V."""

    U: Array
    V: Array
    p: Array

    @classmethod
    def of(cls, nodes: int, delivery: dict[Link, float]) -> "Links":
        U, V = np.zeros((2, nodes, len(delivery)))
        for column, link in enumerate(delivery):
            sender, receiver = link[0]
            V[[receiver, sender], column] = 1, -1
            U[[receiver, sender], column] = 1, 1 - len(link)
        return cls(U, V, np.array(list(delivery.values()), float))

    def mean(self) -> Array:
        G: Array = (self.U * self.p) @ self.V.T
        return G

    def variances(self) -> Array:
        each: Array = self.p * (1 - self.p)
        return each


class _Moments:
    """The map T(S) = E[Acl S Acl'] = M S M' + spread(S), where M is the mean of Acl."""

    def __init__(self, F: Array, L: Array, links: Links) -> None:
        self.L, self.links = L, links
        self.M = np.kron(np.eye(len(links.U)), F) - np.kron(links.mean(), L)

    def spread(self, S: Array) -> Array:
        """The sum over the links of p (1 - p) (u v' (x) L) S (u v' (x) L)'."""
        (U, V, _), L = self.links, self.L
        nodes, count = U.shape
        rows = (V.T @ S.reshape(nodes, -1)).reshape(count, len(L), nodes, len(L))
        gaps = L @ np.einsum("eibj,be->eij", rows, V) @ L.T
        rows = np.einsum("eij,be->eibj", gaps, U * self.links.variances())
        total: Array = U @ rows.reshape(count, S.size // nodes)
        return np.reshape(total, S.shape)

    def radius(self) -> float:
        M = self.M
        if not (self.links.variances().any() and self.L.any()):
            return spectral_radius(M) ** 2

        def T(flat: Array) -> Array:
            S = flat.reshape(M.shape)
            return np.ravel(M @ S @ M.T + self.spread(S))

        # T keeps covariances positive, so the identity has a part along its slowest mode.
        return radius_of(T, np.eye(len(M)).ravel(), 1e-9)

    def steady(self, W: Array) -> Array | None:
        """The S = T(S) + W. With the Lyapunov equation of M solved, GMRES needs few steps."""
        from scipy.sparse.linalg import LinearOperator, gmres

        if (powers := squares(self.M)) is None:
            return None

        def left(flat: Array) -> Array:
            return flat - summed(powers, self.spread(flat.reshape(W.shape))).ravel()

        operator = LinearOperator((W.size, W.size), left, dtype=float)
        right = summed(powers, W).ravel()
        for tolerance in (1e-11, 1e-6):  # near the edge of stability, rounding forbids the first
            S, failed = gmres(operator, right, rtol=tolerance, restart=100, maxiter=5)
            if not failed:
                return np.reshape(S, W.shape)
        raise SolverError(
            "GMRES did not find the steady covariance: the gains are all but unstable. Lower L."
        )


@remembered
def steady_error(
    F: Array, L: Array, Q: Array, W: Array, U: Array, V: Array, p: Array
) -> tuple[float, Array]:
    """The radius of T, and the trace of each node's covariance. F = A - K C, W holds K R_i K'."""
    from scipy.linalg import block_diag

    links, nodes = Links(U, V, p), len(W)
    groups = strong_components(links.mean())
    radius = max(_Moments(F, L, Links(U[own], V[own], p)).radius() for own in groups)
    noise = np.tile(Q, (nodes, nodes)) + block_diag(*W)
    S = _Moments(F, L, links).steady(noise) if radius < DECAYS else None
    traces = [math.inf] * nodes if S is None else np.diag(S).reshape(nodes, -1).sum(axis=1)
    return radius, frozen(traces)
