"""The dense H2 state-feedback gain."""

from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from gridloop import checks
from gridloop.checks import Array
from gridloop.design.cache import remembered
from gridloop.design.control import sdp
from gridloop.design.control.lossy.riccati import as_design, best_loop, needs_no_link
from gridloop.design.control.riccati import riccati
from gridloop.design.errors import SolverError
from gridloop.design.problem import Problem
from gridloop.design.verify import Design, evaluated, evaluated_with_losses
from gridloop.models import LinearModel

DenseMethod: TypeAlias = Literal["riccati", "sdp", "sdp-inverse", "sdp-rate"]

_FORMS = {"sdp": sdp.covariance_form, "sdp-inverse": sdp.inverse_form, "sdp-rate": sdp.rate_form}


def h2_gain(
    model: LinearModel, Q: Any, R: Any, *, method: DenseMethod = "riccati", delivery: float = 1
) -> Design:
    """The gain u = F x that minimises the sum of x'Qx + u'Ru.

    Every method has the same optimum. The SDPs suit up to a few dozen states.

    - "riccati" solves the Riccati equation. It is the fastest and the most accurate.
    - "sdp" minimises the cost over the closed loop's covariance.
    - "sdp-inverse" minimises it over the inverse of the cost matrix.
    - "sdp-rate" is "sdp" in rates of change, for a plant that moves little in one step.

    An SDP's answer counts only within 1e-3 of the Riccati gain and 1e-5 of its cost. Where another
    form is too badly conditioned to reach 1e-4, the rate form takes over. The result's `method`
    names the form that gave the gain.

    If u arrives only with probability p = `delivery`, and is 0 otherwise, the gain minimises the
    expected sum: P = Q + A'PA - p A'PB (R + B'PB)⁻¹ B'PA. Only "riccati" solves this, for up to
    about 60 states. A delivery that is not above `critical_delivery` is refused.

    >>> h2_gain(models.LinearModel(A=2, B=1), Q=1, R=1, method="sdp").F.round(3)
    array([[-1.618]])
    """
    method_name = checks.choice("method", method, get_args(DenseMethod))
    problem, p = Problem.of(model, Q, R), checks.probability("delivery", delivery)
    if p == 1:
        return _designed(*problem, method_name)
    if method_name != "riccati":
        raise ValueError(
            f"method={method_name!r} designs only for a delivery of 1, not {p:g}. "
            "Use method='riccati', which designs for any delivery."
        )
    return _designed_for_losses(*problem, p)


@remembered
def _designed_for_losses(A: Array, B: Array, Q: Array, R: Array, delivery: float) -> Design:
    problem = Problem(A, B, Q, R)
    if needs_no_link(problem, delivery):
        return evaluated_with_losses(problem, np.zeros(B.T.shape), delivery, "riccati")
    loop, P = best_loop(problem, delivery)
    return as_design(loop, delivery, float(np.trace(loop.T.T @ P @ loop.T)), "riccati")


@remembered
def _designed(A: Array, B: Array, Q: Array, R: Array, method: str) -> Design:
    problem = Problem(A, B, Q, R)
    F, P = riccati(problem)
    if method == "riccati":
        return evaluated(problem, F, method)
    try:
        return _by_sdp(problem, method, F, P)
    except SolverError:
        if method == "sdp-rate":
            raise
    return _by_sdp(problem, "sdp-rate", F, P)


def _by_sdp(problem: Problem, method: str, best: Array, P: Array) -> Design:
    """The Riccati solution only sets the units of the SDP, and judges its answer."""
    x, u = problem.natural_units(P)
    to_given = u[:, None] / x
    design = evaluated(problem, _FORMS[method](problem.in_units(x, u)) * to_given, method)
    error = _error(design.F / to_given, best / to_given)
    accurate = error <= 1e-3 and design.cost - np.trace(P) <= 1e-5 * (np.trace(P) or 1)
    if method != "sdp-rate":  # stricter while there is a form left to try
        accurate = accurate and max(error, _error(design.F, best)) <= 1e-4
    if not accurate:
        raise SolverError(
            f"The SDP solver failed: its gain is off by a relative {error:.2g}, and costs "
            f"{design.cost:.7g} where the optimum is {np.trace(P):.7g}. {sdp.REMEDY}"
        )
    return design


def _error(F: Array, best: Array) -> float:
    return float(np.linalg.norm(F - best) / (np.linalg.norm(best) or 1))
