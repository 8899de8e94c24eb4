"""Matrices in, verified gains out."""

from gridloop.design.errors import DesignError, MaskError, SolverError, UnstabilisableError
from gridloop.design.h2 import h2_gain
from gridloop.design.losses import mean_square_radius
from gridloop.design.sparse import sparse_gain
from gridloop.design.verify import Design, evaluate_gain

__all__ = [
    "Design",
    "DesignError",
    "MaskError",
    "SolverError",
    "UnstabilisableError",
    "evaluate_gain",
    "h2_gain",
    "mean_square_radius",
    "sparse_gain",
]
