"""The error of a network of Kalman consensus filters with steady gains:

e(k+1) = Lam e + 1 (x) n - bdiag(K_i) w,      Lam = bdiag(A - K_i C_i) - mu Lap (x) I
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridloop.checks import Array
from gridloop.design.estimation.powers import DENSE, radius_of, squares, strong_components, summed
from gridloop.design.parts import root
from gridloop.design.verify import DECAYS, spectral_radius

_WITNESSES = 4
_DECAYED = 1e-4  # four normal draws have a sum of squares this small once in 1e9 times
_PLAIN_STEPS, _SHIFTS, _SHIFTED_STEPS = 200, 60, 8


class ConsensusError:
    """`F` and `W` hold each node's A - K C and K R K'."""

    def __init__(self, F: Array, W: Array, Q: Array, laplacian: Any) -> None:
        from scipy import sparse

        self.F, self.W, self.Q, self.laplacian = F, W, Q, laplacian
        self.nodes, self.n = F.shape[:2]
        self.size = self.nodes * self.n
        self.exact = self.size <= DENSE
        rows = np.arange(self.nodes + 1)
        self._own = sparse.bsr_array((F, rows[:-1], rows)).tocsr()
        self._pull = sparse.kron(laplacian, sparse.eye_array(self.n), format="csr")
        self._root = root(W)

    def matrix(self, mu: float) -> Any:
        """Lam, as a sparse matrix."""
        return self._own - mu * self._pull

    def radius(self, mu: float) -> float:
        Lam, radii = self.matrix(mu), []
        for rows in strong_components(Lam):
            block = Lam[rows][:, rows]
            if len(rows) <= DENSE:
                radii.append(spectral_radius(block.toarray()))
                continue
            # A large graph crowds its modes together, so digits are dear: buy them only near 1.
            rough = radius_of(block.dot, start := _draws(len(rows)), 2e-3)
            radii.append(radius_of(block.dot, start, 1e-4) if abs(rough - 1) < 0.02 else rough)
        return max(radii)

    def variances(self, mu: float, probes: int, limit: float = math.inf) -> Array:
        """The trace of each node's steady covariance.

        It is infinite if there is none, and may be if the sum over the nodes exceeds `limit`.
        """
        found = self._solved(mu) if self.exact else self._probed(mu, probes, limit)
        return np.full(self.nodes, np.inf) if found is None else found

    def _solved(self, mu: float) -> Array | None:
        from scipy.linalg import block_diag

        if (powers := squares(self.matrix(mu).toarray())) is None:
            return None
        noise = np.tile(self.Q, (self.nodes, self.nodes)) + block_diag(*self.W)
        traces: Array = np.diag(summed(powers, noise)).reshape(self.nodes, -1).sum(axis=1)
        return traces

    def _probed(self, mu: float, probes: int, limit: float) -> Array | None:
        """Sum the squares of the responses to the common noise, and to random sensor noise.

        Normal draws, the witnesses, ride along. Their parts along an unstable mode cannot shrink,
        so their decay shows both that Lam is stable and that the sum is complete.
        """
        shape = (self.nodes, self.n)
        common = np.broadcast_to(root(self.Q), (*shape, self.n))
        draws = _draws((*shape, probes + _WITNESSES))
        sensed = self._root @ np.sign(draws[..., :probes]) / probes**0.5
        Z = np.concatenate([common, sensed, draws[..., probes:]], axis=2)
        total = np.zeros(self.nodes)
        for term, left in self._responses(mu, Z):
            noise, witnesses = term[..., :-_WITNESSES], left[..., -_WITNESSES:]
            total += np.einsum("ijk,ijk->i", noise, noise)
            energy = np.einsum("ijk,ijk->", witnesses, witnesses)
            if not (energy < 1e60 and total.sum() <= limit):
                break
            if energy < _DECAYED:
                return total
        return None

    def _responses(self, mu: float, Z: Array) -> Iterator[tuple[Array, Array]]:
        """Factors of the terms of sum_k Lam^k Z Z' Lam'^k, each with the Z of the rest of it."""
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import splu

        pull = mu * self.laplacian

        def step(Z: Array) -> Array:
            following: Array = self.F @ Z
            following -= (pull @ Z.reshape(self.nodes, -1)).reshape(Z.shape)
            return following

        for _ in range(_PLAIN_STEPS):
            yield Z, (Z := step(Z))
        # Only slow modes are left. The ADI iteration has the same sum: (Lam - a)(I - a Lam)^-1
        # takes the place of Lam, and is fast for the modes near a.
        for _ in range(_SHIFTS):
            left = Z[..., -_WITNESSES:]
            plus, minus = (np.linalg.norm(step(left) + sign * left) for sign in (1, -1))
            a = (plus - minus) / (plus + minus)
            if abs(a) >= DECAYS:
                return
            try:
                factors = splu((eye_array(self.size) - a * self.matrix(mu)).tocsc())
            except RuntimeError:  # 1 / a is a mode
                return
            for _ in range(_SHIFTED_STEPS):
                V = factors.solve(Z.reshape(self.size, -1)).reshape(Z.shape)
                yield (1 - a * a) ** 0.5 * V, (Z := step(V) - a * V)

    def norm(self, mu: float) -> float:
        """The largest singular value of Lam, which is an estimate for a large network."""
        Lam = self.matrix(mu)
        if self.exact:
            return float(np.linalg.norm(Lam.toarray(), 2))
        return math.sqrt(radius_of((Lam.T @ Lam).dot, _draws(self.size), 1e-3))

    def norm_is_below(self, mu: float, bound: float) -> bool:
        """Whether bound^2 I - Lam' Lam is positive definite, by the signs of its pivots."""
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import splu

        Lam = self.matrix(mu)
        gap = (bound**2 * eye_array(self.size) - Lam.T @ Lam).tocsc()
        try:
            factors = splu(gap, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        except RuntimeError:  # singular
            return False
        return bool((factors.U.diagonal() > 0).all() and (factors.perm_r == factors.perm_c).all())


def _draws(shape: Any) -> Array:
    """The same every time, so that an estimate is smooth in mu and a design repeats."""
    draws: Array = np.random.default_rng(0).standard_normal(shape)
    return draws
