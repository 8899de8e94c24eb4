"""Modes that no design can settle: out of the inputs' reach, the cost's sight or the mask's."""

import numpy as np

from gridloop.checks import Array
from gridloop.design.errors import DesignError, MaskError, UnstabilisableError
from gridloop.design.problem import input_sizes
from gridloop.design.verify import DECAYS, balanced

_NEGLIGIBLE = 1e-11  # a coupling this weak, relative to A, is rounding


def require_stabilisable(A: Array, B: Array) -> None:
    """Refuse a plant with a mode that does not decay and, but for rounding, is out of reach."""
    for mode in np.linalg.eigvals(_unreachable_part(A, B)):
        if abs(mode) >= DECAYS:
            raise UnstabilisableError(
                f"The plant is not stabilisable: no input reaches its mode at {_shown(mode)}. "
                "Add an input to B that acts on it."
            )


def require_weighted(A: Array, Q: Array) -> None:
    """Refuse a mode on the unit circle that costs nothing: the best gain would leave it there."""
    unseen = _unreachable_part(A.T, Q)
    for mode in np.linalg.eigvals(unseen):
        if abs(abs(mode) - 1) < 0.01 and _has_mode(unseen, mode / abs(mode)):
            raise DesignError(
                f"Q gives no weight to the mode at {_shown(mode / abs(mode))}, so the best gain "
                "leaves it on the unit circle. Give it some weight in Q."
            )


def require_no_fixed_mode(A: Array, B: Array, mask: Array) -> None:
    """Refuse a mask under which a mode that does not decay is the same for every gain.

    A mode that random gains share is shared by all, with probability 1.
    """
    gains = np.random.default_rng(0).normal(size=(3, *mask.shape)) * mask
    first, *others = A + (B / input_sizes(B)) @ gains
    for mode in np.linalg.eigvals(first):
        if abs(mode) >= DECAYS and all(_has_mode(M, mode) for M in (A, *others)):
            raise MaskError(
                f"The mask cannot stabilise the plant: the mode at {_shown(mode)} is fixed, the "
                "same for every gain that the mask allows. Allow an input that reaches this mode "
                "to use a state that shows it."
            )


def _has_mode(A: Array, mode: complex) -> bool:
    """By rank, since rounding moves repeated eigenvalues much further than singular values."""
    strengths = np.linalg.svd(A - mode * np.eye(len(A)), compute_uv=False)
    return bool(strengths[-1] < _NEGLIGIBLE * max(strengths[0], 1))


def _shown(mode: complex) -> str:
    return f"{mode if abs(mode.imag) > 1e-6 * abs(mode) else mode.real:.6g}"


def _unreachable_part(A: Array, B: Array) -> Array:
    """By the orthogonal staircase. A rank test at each eigenvalue would miss repeated ones."""
    A, unit = balanced(A)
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
    return A
