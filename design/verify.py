"""What every design returns, and the checks that it passes first."""

import contextlib
from dataclasses import dataclass

import numpy as np

from gridloop.models.checks import Array, frozen

_DECAYS = 1 - 1e-11  # rounding can move a mode on the unit circle this far inside
_NEGLIGIBLE = 1e-11  # a coupling this weak, relative to A, is rounding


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
    cost = np.trace(cost_matrix(A, B, Q, R, F))
    return Design(frozen(F), spectral_radius(A + B @ F), float(cost))


def cost_matrix(A: Array, B: Array, Q: Array, R: Array, F: Array) -> Array:
    """The P for which x'Px is the cost from x under u = F x, which must stabilise the loop."""
    from scipy.linalg import matrix_balance, solve_discrete_lyapunov

    # Balanced, so that states in very different units do not make the equation ill-conditioned.
    closed, (unit, _) = matrix_balance(A + B @ F, permute=False, separate=True)
    units, radius = np.outer(unit, unit), spectral_radius(closed)
    if radius < _DECAYS:
        with contextlib.suppress(np.linalg.LinAlgError):  # a repeated mode on the unit circle
            P: Array = solve_discrete_lyapunov(closed.T, (Q + F.T @ R @ F) * units) / units
            return P
    raise DesignError(
        f"The gain does not stabilise the loop (spectral radius {radius:.6g}). "
        "Give every mode on the unit circle some weight in Q."
    )


def input_sizes(B: Array) -> Array:
    """How strongly each input acts, or 1 if it does not. Dividing by it removes their units."""
    sizes = np.abs(B).max(axis=0)
    return np.where(sizes > 0, sizes, 1)


def require_stabilisable(A: Array, B: Array) -> None:
    """Refuse a plant with a mode that does not decay and, but for rounding, is out of reach."""
    for mode in _unreachable_modes(A, B):
        if abs(mode) >= _DECAYS:
            shown = mode if abs(mode.imag) > 1e-6 * abs(mode) else mode.real
            raise DesignError(
                f"The plant is not stabilisable: no input reaches its mode at {shown:.6g}. "
                "Add an input to B that acts on it."
            )


def _unreachable_modes(A: Array, B: Array) -> Array:
    """By the orthogonal staircase. A rank test at each eigenvalue would miss repeated ones."""
    from scipy.linalg import matrix_balance

    A, (unit, _) = matrix_balance(A, permute=False, separate=True)
    B = B / unit[:, None]
    size = np.linalg.norm(A)
    B = B / input_sizes(B) * size
    while len(A):
        basis, strengths, _ = np.linalg.svd(B)
        reached = np.count_nonzero(strengths > _NEGLIGIBLE * size)
        if not reached:
            break
        A = basis.T @ A @ basis
        A, B = A[reached:, reached:], A[reached:, :reached]  # what was reached drives the rest
    return np.linalg.eigvals(A)
