"""The gain of least expected cost: P = Q + A'PA - p A'PB (R + B'PB)⁻¹ B'PA."""

import contextlib
import math

import numpy as np

from gridloop.checks import Array, frozen
from gridloop.design.control.lossy.critical import critical_bounds
from gridloop.design.control.lossy.loop import Loop, hardened
from gridloop.design.control.riccati import riccati
from gridloop.design.errors import DesignError, SolverError, UnstabilisableError
from gridloop.design.modes import require_stabilisable
from gridloop.design.problem import Problem
from gridloop.design.verify import DECAYS, Design, lossy_growth, spectral_radius

_NEWTON_STEPS = 60


def odds_of(delivery: float) -> float:
    return delivery / (1 - delivery) if delivery < 1 else math.inf


def best_loop(problem: Problem, delivery: float) -> tuple[Loop, Array]:
    """The optimal loop, which is stable in mean square, and its cost matrix."""
    low, high = -math.inf, 1.0
    with contextlib.suppress(DesignError):  # so that its tolerances refuse no solvable problem
        low, high = critical_bounds(problem.A, problem.B)
    shown = f"{low:.7g}" if high - low < 1e-6 else f"between {low:.7g} and {high:.7g}"
    if delivery <= low:
        raise UnstabilisableError(
            f"No gain stabilises the plant at a delivery of {delivery:.7g}: its critical delivery "
            f"is {shown}. Deliver more than that share of the packets, or sample faster."
        )
    with contextlib.suppress(np.linalg.LinAlgError):
        if delivery and (found := _solved(problem, delivery)):
            return found
    require_stabilisable(problem.A, problem.B)
    raise SolverError(
        f"Rounding hides the best gain for a delivery of {delivery:.12g}, where the critical "
        f"delivery is {shown}. Design for a higher delivery, or add inputs."
    )


def as_design(loop: Loop, delivery: float, cost: float, method: str) -> Design:
    A, B, _, _ = loop.problem
    F = loop.K / delivery
    radius = lossy_growth(A, B @ F, delivery) ** 0.5
    return Design(frozen(loop.U @ F @ loop.T), radius, cost, method)


def needs_no_link(problem: Problem, delivery: float) -> bool:
    """Whether nothing arrives and the plant is stable, so that F = 0 is as good as any gain."""
    return not delivery and spectral_radius(problem.A) < DECAYS


def _solved(problem: Problem, delivery: float) -> tuple[Loop, Array] | None:
    problem, odds = problem._replace(R=problem.R / delivery), odds_of(delivery)
    K, P = riccati(problem)
    x, u = problem.natural_units(P)
    loop = Loop(problem.in_units(x, u), K * x / u[:, None], np.diag(1 / x), np.diag(u))
    loop = loop.improved(P * np.outer(x, x), math.inf)
    if loop.cost_matrix(odds) is None:  # Newton's method must start from a stable loop
        loop = next((hardy for hardy, least, _ in hardened(loop) if least < odds), loop)
    change = math.inf
    for step in range(_NEWTON_STEPS):
        if (cost := loop.cost_matrix(odds)) is None:
            return None
        better = loop.improved(cost, odds)
        K, following = (each.U @ each.K @ each.T * x / u[:, None] for each in (loop, better))
        before, change = change, float(abs(following - K).max() / (abs(K).max() or 1))
        if step and (
            change < 1e-12 or before <= change < 1e-6
        ):  # the latter: only rounding is left
            return loop, cost
        loop = better
    return None
