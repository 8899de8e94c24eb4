"""What every design returns, and the checks that it passes first."""

from dataclasses import dataclass

import numpy as np

from gridloop.models.checks import Array, frozen


class DesignError(RuntimeError):
    """No gain could be designed. The message says why, and what to try."""


@dataclass(frozen=True, eq=False)
class Design:
    """A gain for u = F x, with its closed loop's spectral radius and H2 cost recomputed."""

    F: Array
    radius: float
    cost: float


def spectral_radius(A: Array) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max())


def verified(A: Array, B: Array, Q: Array, R: Array, F: Array) -> Design:
    from scipy.linalg import solve_discrete_lyapunov

    closed = A + B @ F
    radius = spectral_radius(closed)
    if radius >= 1:
        raise DesignError(
            f"The gain leaves the loop unstable (spectral radius {radius:.6g}). "
            "Give every mode on the unit circle some weight in Q."
        )
    cost = np.trace(solve_discrete_lyapunov(closed.T, Q + F.T @ R @ F))
    return Design(frozen(F), radius, float(cost))


def require_stabilisable(A: Array, B: Array) -> None:
    """The Popov-Belevitch-Hautus test on every mode that does not decay."""
    for mode in np.linalg.eigvals(A):
        pencil = np.hstack([A - mode * np.eye(len(A)), B])
        if abs(mode) >= 1 and np.linalg.matrix_rank(pencil) < len(A):
            raise DesignError(
                f"The plant is not stabilisable: no input reaches its mode at {mode:.6g}. "
                "Add an input to B that acts on it."
            )
