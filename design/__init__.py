"""Matrices in, verified gains out."""

from gridloop.design.control.h2 import h2_gain
from gridloop.design.control.losses import mean_square_radius
from gridloop.design.control.lossy.critical import critical_delivery
from gridloop.design.control.lossy.hinf import hinf_gain
from gridloop.design.control.sparse import sparse_gain
from gridloop.design.errors import DesignError, MaskError, SolverError, UnstabilisableError
from gridloop.design.estimation.consensus import consensus_gain
from gridloop.design.estimation.observer import evaluate_observer, observer_gains
from gridloop.design.verify import Design, evaluate_gain

__all__ = [
    "Design",
    "DesignError",
    "MaskError",
    "SolverError",
    "UnstabilisableError",
    "consensus_gain",
    "critical_delivery",
    "evaluate_gain",
    "evaluate_observer",
    "h2_gain",
    "hinf_gain",
    "mean_square_radius",
    "observer_gains",
    "sparse_gain",
]
