"""Stability when control packets are lost."""

from typing import Any

import numpy as np

from gridloop import checks
from gridloop.checks import Array
from gridloop.design.problem import controlled, shaped_as_gain
from gridloop.design.verify import spectral_radius
from gridloop.models import LinearModel


def mean_square_radius(model: LinearModel, F: Any, delivery: float) -> float:
    """The factor by which E[x x'] grows in a step, in the long run and without noise.

    The whole of u = F x arrives with probability p = `delivery`, independently at each step, and
    is zero otherwise, as with LossyLink then ZeroFill. The loop is mean-square stable exactly when
    this spectral radius of p kron(Ac, Ac) + (1 - p) kron(A, A) is below 1. The work grows as n^6,
    so it suits up to about 60 states.

    >>> mean_square_radius(models.LinearModel(A=2, B=1), F=-2, delivery=0.875)
    0.5
    """
    A, B = controlled(model)
    Ac, p = A + B @ shaped_as_gain("F", F, B), checks.probability("delivery", delivery)
    if p in (0, 1):
        return spectral_radius(Ac if p else A) ** 2
    return spectral_radius(p * _second_moment(Ac) + (1 - p) * _second_moment(A))


def _second_moment(A: Array) -> Array:
    """X -> A X A' on the upper triangle of a symmetric X: kron(A, A) at half the size."""
    i, j = np.triu_indices(len(A))
    M: Array = A[i][:, i] * A[j][:, j] + A[i][:, j] * A[j][:, i] * (i != j)
    return M
