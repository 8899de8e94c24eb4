"""State feedback in which each input may use only some of the states."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from gridloop import checks
from gridloop.checks import Array
from gridloop.design.cache import remembered
from gridloop.design.control.descent import descend, stabilised
from gridloop.design.control.masks import as_mask
from gridloop.design.control.riccati import riccati
from gridloop.design.control.two_step import two_step
from gridloop.design.errors import DesignError, MaskError, SolverError
from gridloop.design.modes import require_no_fixed_mode, require_stabilisable
from gridloop.design.problem import Problem, shaped_as_gain
from gridloop.design.verify import Design, balanced, evaluated
from gridloop.models import LinearModel

SparseMethod: TypeAlias = Literal["descent", "two-step"]

_BADLY_SCALED = 30  # the ratio of the largest unit to the smallest


def sparse_gain(
    model: LinearModel,
    Q: Any,
    R: Any,
    mask: Any,
    *,
    method: SparseMethod = "descent",
    gamma: float = 2,
) -> Design:
    """A stabilising gain u = F x that is zero wherever `mask` is.

    `mask[i, j]` is 1 if input i may use state j. In a networkx graph, numbered from 0 or 1, each
    node has one input and uses its own state, and an edge j -> i sends node j's state to node i.
    An undirected edge goes both ways. A node with several states lists their indices in its
    attribute "states".

    - "descent" finds a local minimum of the H2 cost. It needs no stabilising start. The cost
      starts every state at variance 1, so unlike the dense gain this one depends on their units.
    - "two-step" takes the Lyapunov matrix P of A / (gamma rho(A)), then maximises by an SDP the
      zeta with Ac' P Ac - P <= -zeta I. A zeta above 0 proves stability. Q and R only price its
      gain. If it fails on badly scaled states, it works in balanced units, and zeta is for those.
      It suits up to a few dozen states.

    >>> model = models.LinearModel([[2, 1], [0, 0.5]], B=1)
    >>> sparse_gain(model, Q=1, R=1, mask=np.eye(2)).F != 0
    array([[ True, False],
           [False,  True]])
    """
    problem = Problem.of(model, Q, R)
    mask = shaped_as_gain("mask", as_mask("mask", mask), problem.B)
    if checks.number("gamma", gamma) <= 1:
        raise ValueError(f"gamma must be above 1, not {gamma:g}")
    if checks.choice("method", method, get_args(SparseMethod)) == "descent":
        return _by_descent(*problem, mask)
    return _in_two_steps(*problem, mask, float(gamma))


@remembered
def _by_descent(A: Array, B: Array, Q: Array, R: Array, mask: Array) -> Design:
    problem = Problem(A, B, Q, R)
    dense, P = riccati(problem)
    x, u = problem.natural_units(P)
    scaled, to_given = problem.in_units(x, u), u[:, None] / x
    for start in _starts(dense / to_given):
        if (F := stabilised(scaled, mask, np.where(mask, start, 0))) is not None:
            F = descend(scaled, np.diag((x.min() / x) ** 2), mask, F)
            if (design := evaluated(problem, F * to_given, "descent")).cost < math.inf:
                return design
    require_no_fixed_mode(scaled.A, scaled.B, mask)
    raise MaskError(
        "The search found no stabilising gain within the mask. One may still exist: the search "
        "is local, and no unstable mode is fixed. Allow more links, or try other weights or "
        "method='two-step'."
    )


@remembered
def _in_two_steps(A: Array, B: Array, Q: Array, R: Array, mask: Array, gamma: float) -> Design:
    problem, failure = Problem(A, B, Q, R), DesignError()
    for x in _units_to_try(problem):
        scaled = problem.in_units(x, np.ones(len(R)))
        try:
            F, zeta = two_step(scaled.A, scaled.B, mask, gamma)
        except SolverError as error:
            failure = error
            continue
        if (design := evaluated(problem, F / x, "two-step", zeta)).cost < math.inf:
            return design
        failure = MaskError(
            f"The two-step design found no stabilising gain within the mask (zeta {zeta:.4g}, "
            f"spectral radius {design.radius:.4g}). One may still exist: no unstable mode is "
            "fixed. Use method='descent', or allow more links."
        )
    require_stabilisable(A, B)
    require_no_fixed_mode(scaled.A, scaled.B, mask)
    raise failure


def _starts(dense: Array) -> Iterator[Array]:
    yield np.zeros(dense.shape)
    yield dense
    # Both are saddle points if a mode can be moved only by way of another input.
    yield from np.random.default_rng(0).normal(size=(3, *dense.shape)) * abs(dense).max()


def _units_to_try(problem: Problem) -> Iterator[Array]:
    """The given units, then any very different ones that the plant or the cost suggests."""
    yield np.ones(len(problem.A))
    A, unit = balanced(problem.A)
    # A diagonal near 1 would hide how uneven the couplings are.
    x = unit * balanced(A - np.diag(np.diag(A)))[1]
    if x.max() > _BADLY_SCALED * x.min():
        yield x
    with contextlib.suppress(DesignError):
        x, _ = problem.natural_units(riccati(problem)[1])
        if x.max() > _BADLY_SCALED * x.min():
            yield x
