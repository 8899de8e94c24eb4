"""The dense H2 state-feedback gain."""

from typing import Any

import numpy as np

from gridloop.design.verify import (
    Design,
    DesignError,
    cost_matrix,
    input_sizes,
    require_stabilisable,
    verified,
)
from gridloop.models import LinearModel, checks
from gridloop.models.checks import Array
from gridloop.models.linear import as_model

_NEWTON_STEPS = 8


def h2_gain(model: LinearModel, Q: Any, R: Any) -> Design:
    """The gain u = F x that minimises the sum of x'Qx + u'Ru, from the Riccati equation."""
    model = as_model("model", model)
    A, B = model.A, model.B
    if not B.size:
        raise ValueError("model has no inputs to control; give it a matrix B")
    Q, R = checks.square("Q", Q, len(A)), checks.square("R", R, B.shape[1])
    try:
        return verified(A, B, Q, R, _riccati_gain(A, B, Q, R))
    except DesignError:
        # Only now, so that its tolerance never refuses a plant that can be stabilised.
        require_stabilisable(A, B)
        raise


def _riccati_gain(A: Array, B: Array, Q: Array, R: Array) -> Array:
    from scipy.linalg import solve_discrete_are

    # The solver balances the states, but loses digits to the scale of the inputs and the cost.
    sizes = input_sizes(B)
    B, R = B / sizes, R / np.outer(sizes, sizes)
    scale = max(Q.max(), R.max()) or 1
    Q, R = Q / scale, R / scale
    try:
        P = solve_discrete_are(A, B, Q, R)
        # With weights far apart its P can be well off. Newton's method restores the optimum.
        for _ in range(_NEWTON_STEPS):
            F: Array = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
            P, before = cost_matrix(A, B, Q, R, F), P
            if np.allclose(np.diag(P), np.diag(before), rtol=1e-10, atol=0):
                break
    except (np.linalg.LinAlgError, ValueError) as error:
        raise DesignError(
            f"The Riccati solver failed ({error}). Make Q and R positive definite."
        ) from error
    return F / sizes[:, None]
