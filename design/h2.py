"""The dense H2 state-feedback gain."""

from typing import Any

import numpy as np

from gridloop.design.verify import Design, DesignError, require_stabilisable, verified
from gridloop.models import LinearModel, checks
from gridloop.models.linear import as_model


def h2_gain(model: LinearModel, Q: Any, R: Any) -> Design:
    """The gain u = F x that minimises the sum of x'Qx + u'Ru, from the Riccati equation."""
    from scipy.linalg import solve_discrete_are

    model = as_model("model", model)
    A, B = model.A, model.B
    if not B.size:
        raise ValueError("model has no inputs to control; give it a matrix B")
    Q, R = checks.square("Q", Q, len(A)), checks.square("R", R, B.shape[1])
    require_stabilisable(A, B)
    try:
        P = solve_discrete_are(A, B, Q, R)
        F = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    except (np.linalg.LinAlgError, ValueError) as error:
        raise DesignError(
            f"The Riccati solver failed ({error}). Make Q and R positive definite."
        ) from error
    return verified(A, B, Q, R, F)
