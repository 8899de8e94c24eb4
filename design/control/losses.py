"""Stability when control packets are lost."""

from typing import Any

from gridloop import checks
from gridloop.design.problem import controlled, shaped_as_gain
from gridloop.design.verify import lossy_growth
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
    BF, p = B @ shaped_as_gain("F", F, B), checks.probability("delivery", delivery)
    return lossy_growth(A, BF, p)
