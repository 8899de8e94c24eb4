"""A plant with its weights, and the same in other units."""

from typing import Any, NamedTuple

import numpy as np

from gridloop import checks
from gridloop.checks import Array
from gridloop.models import LinearModel
from gridloop.models.linear import as_model


class Problem(NamedTuple):
    """Control x(k+1) = A x + B u at a cost of x'Qx + u'Ru a step."""

    A: Array
    B: Array
    Q: Array
    R: Array

    @classmethod
    def of(cls, model: LinearModel, Q: Any, R: Any) -> "Problem":
        A, B = controlled(model)
        return cls(A, B, checks.square("Q", Q, len(A)), checks.square("R", R, B.shape[1]))

    def in_units(self, x: Array, u: Array) -> "Problem":
        """With each state and input as a multiple of its entry in x or u."""
        A, B, Q, R = self
        return Problem(
            A * x / x[:, None], B * u / x[:, None], Q * np.outer(x, x), R * np.outer(u, u)
        )

    def natural_units(self, P: Array) -> tuple[Array, Array]:
        """The amount of each state and of each input that costs 1, under the cost matrix P."""
        costs, seen = np.diag(P), np.diag(self.Q) > 0
        for _ in costs:
            seen = seen | self.A[seen].any(axis=0)
        # A state that drives no weighted one may be free. Its cost is then rounding, not a scale.
        x = _root_inverse(np.where(seen | (costs > 1e-14 * costs.max()), costs, 0))
        return x, _root_inverse(np.diag(self.R + self.B.T @ P @ self.B))


def controlled(model: LinearModel) -> tuple[Array, Array]:
    model = as_model("model", model)
    if not model.B.size:
        raise ValueError("model has no inputs to control; give it a matrix B")
    return model.A, model.B


def shaped_as_gain(name: str, value: Any, B: Array) -> Array:
    n, m = B.shape
    M = checks.array(name, value)
    M = M * np.eye(n) if M.ndim == 0 else np.atleast_2d(M)
    if M.shape != (m, n):
        raise ValueError(
            f"{name} must be {m} by {n}, with a row for each input and a column for each state, "
            f"not of shape {np.shape(value)}"
        )
    return M


def input_sizes(B: Array) -> Array:
    """How strongly each input acts, or 1 if it does not. Dividing by it removes their units."""
    sizes = np.abs(B).max(axis=0)
    return np.where(sizes > 0, sizes, 1)


def _root_inverse(costs: Array) -> Array:
    typical = np.median(costs[costs > 0]) if (costs > 0).any() else 1
    return 1 / np.sqrt(np.where(costs > 0, costs, typical))
