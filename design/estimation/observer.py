"""The two gains of the consensus observer, common to all nodes, for links that lose packets."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from gridloop import checks
from gridloop.checks import Array, frozen
from gridloop.design.cache import remembered
from gridloop.design.errors import DesignError, SolverError, UnstabilisableError
from gridloop.design.estimation import observer_lmis as lmis
from gridloop.design.estimation.graphs import as_graph
from gridloop.design.estimation.observer_error import Links, steady_error
from gridloop.design.modes import require_stabilisable
from gridloop.design.parts import independent, listed_noises, noise_of, within
from gridloop.models import LinearModel
from gridloop.models.linear import as_model

Method = Literal["slack-h2", "mean-square", "fixed-graph"]
_SOLVED = 1e-3  # how far a solver's answer may be from what its LMI promises


@dataclasses.dataclass(frozen=True, eq=False)
class ObserverDesign:
    """Gains, with their error's second moments recomputed exactly.

    The error's covariance decays by `radius` a step, so it is stable in the mean square if that is
    below 1. `mse` is the mean over nodes and states, as the metric `MSE` takes it, and `node_mse`
    has each node's. Both are infinite if there is no steady state. "slack-h2" gives a `bound`.
    """

    K: Array
    L: Array
    radius: float
    mse: float
    node_mse: Array
    bound: float | None = None


def observer_gains(
    model: LinearModel,
    R: Any,
    graph: Any,
    delivery: Any = 1,
    *,
    duplex: bool = False,
    method: Method = "slack-h2",
    decay: float = 1.0,
) -> ObserverDesign:
    """Design the K and L of `ConsensusObserver`, which are stable in the mean square.

    States that do not depend on each other are designed apart. The cost grows quickly with the
    nodes times the states that do: about a second at 50, and up to minutes at 100.

    Args:
        R: The noise covariance of each node's sensor.
        graph: A networkx graph or an adjacency matrix, as for `experiments.network`.
        delivery: One probability, or a dict by (sender, receiver), in which the default is 1.
        duplex: Whether both directions of an edge fail together.
        method: "slack-h2" minimises a bound on the MSE. The published "mean-square" asks only for
            stability, and "fixed-graph" only for that with no losses. Both tend to copy the reading
            and ignore the neighbours.
        decay: The factor, at most 1, by which the RMS error must shrink in a step.

    >>> gains = observer_gains(models.LinearModel(A=1, Q=1), [2, 2], [[0, 1], [1, 0]], delivery=0)
    >>> gains.K.round(3), round(gains.mse, 3)
    (array([[0.5]]), 2.0)
    """
    model, R, links = _checked(model, R, graph, delivery, duplex)
    checks.choice("method", method, ("slack-h2", "mean-square", "fixed-graph"))
    if (decay := checks.positive("decay", decay)) > 1:
        raise ValueError(f"decay must be above 0 and at most 1, not {decay:g}")
    try:
        # An error that all nodes share follows A - K C whatever L is, and L = 0 is always allowed.
        require_stabilisable(model.A.T / decay, model.C.T)
    except UnstabilisableError:
        raise DesignError(
            f"The LMI is infeasible: C does not see a mode of A whose size is at least decay="
            f"{decay:g}, and no neighbour can help with an error that all share. Add a sensor"
            f"{', or raise decay' * (decay < 1)}."
        ) from None
    return _designed(model.A, model.C, model.Q, R, *links, method, decay)


def evaluate_observer(
    model: LinearModel,
    R: Any,
    graph: Any,
    delivery: Any = 1,
    *,
    K: Any,
    L: Any,
    duplex: bool = False,
) -> ObserverDesign:
    """The mean-square radius and the MSE of given gains. The rest is as for `observer_gains`.

    >>> evaluate_observer(models.LinearModel(A=1, Q=1), [2], [[0]], K=3, L=0).mse
    inf
    """
    model, R, links = _checked(model, R, graph, delivery, duplex)
    K, L = as_gain("K", K, model.C.T.shape), as_gain("L", L, model.A.shape)
    return _evaluated(model.A, model.C, model.Q, R, links, K, L)


def as_gain(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """A number or a vector is the diagonal of a square gain, or else its one row or column."""
    gain = checks.array(name, value)
    if gain.ndim < 2 and shape[0] == shape[1] and gain.shape in ((), shape[:1]):
        return frozen(np.diag(np.broadcast_to(gain, shape[0])))
    if gain.shape != shape and (gain.ndim == 2 or 1 not in shape or gain.size != math.prod(shape)):
        raise ValueError(f"{name} must have shape {shape}, not {gain.shape}")
    return gain.reshape(shape)


def _checked(
    model: Any, R: Any, graph: Any, delivery: Any, duplex: Any
) -> tuple[LinearModel, Array, Links]:
    model = as_model("model", model)
    R = np.array([noise_of(node, noise, model.C) for node, noise in enumerate(listed_noises(R))])
    for p in delivery.values() if isinstance(delivery, Mapping) else [delivery]:
        checks.probability("delivery", p)
    graph, duplex = as_graph("graph", graph, len(R)), checks.flag("duplex", duplex)
    return model, R, Links.of(len(R), graph.by_link("delivery", delivery, duplex, 1))


@remembered
def _designed(
    A: Array, C: Array, Q: Array, R: Array, U: Array, V: Array, p: Array, method: str, decay: float
) -> ObserverDesign:
    K, L, bound = np.zeros(C.T.shape), np.zeros(A.shape), 0.0
    for states, rows in independent(abs(A) + abs(Q), [(C, abs(R).sum(axis=0))]):
        sensors = C[np.ix_(rows, states)], R[:, rows][:, :, rows]
        if not len(rows):  # states that no sensor sees still need an LMI of some size
            sensors = np.zeros((1, len(states))), np.ones((len(R), 1, 1))
        own, shared, part = _solved(
            within(A, states), within(Q, states), *sensors, U, V, p, method, decay
        )
        K[np.ix_(states, rows)], L[np.ix_(states, states)] = own[:, : len(rows)], shared
        bound += part / len(A)
    found = _evaluated(A, C, Q, R, Links(U, V, p), K, L)
    if math.isinf(found.mse):
        lossless = "It takes no account of losses: use method='slack-h2' or 'mean-square'."
        raise DesignError(
            f"The gains of the {method} LMI are not stable in the mean square: their radius is "
            f"{found.radius:.6g}. {lossless if method == 'fixed-graph' else 'Set decay below 1.'}"
        )
    if method != "fixed-graph" and found.radius > decay**2 * (1 + _SOLVED):
        raise SolverError(
            f"The solver's gains decay by {found.radius**0.5:.6g}, not {decay:g}. {lmis.REMEDY}"
        )
    if method != "slack-h2":
        return found
    if found.mse > bound * (1 + _SOLVED) + 1e-9 * R.max():
        raise SolverError(
            f"The solver's gains have an MSE of {found.mse:.6g}, above its bound of {bound:.6g}. "
            f"{lmis.REMEDY}"
        )
    return dataclasses.replace(found, bound=max(bound, found.mse))


@remembered
def _solved(
    A: Array, Q: Array, C: Array, R: Array, U: Array, V: Array, p: Array, method: str, decay: float
) -> tuple[Array, Array, float]:
    """K, L and any bound, found in units that bring the LMI's unknowns to order 1."""
    T, scale = lmis.units(A, C, Q, R.mean(axis=0), decay)
    back = np.linalg.inv(T)
    sizes = np.linalg.norm(C @ back, axis=1)
    sizes[sizes == 0] = 1
    A, C = T @ A @ back, C @ back / sizes[:, None]
    links = Links(U, V, np.ones(len(p)) if method == "fixed-graph" else p)
    if method == "slack-h2":
        Q, R = T @ Q @ T / scale, R / np.outer(sizes, sizes) / scale
        K, L, bound = lmis.slack_h2_gains(A, C, Q, R, back @ back, links, decay)
    else:
        (K, L), bound = lmis.feasible_gains(A, C, links, decay), math.inf
    return back @ K / sizes, back @ L @ T, bound * scale


def _evaluated(
    A: Array, C: Array, Q: Array, R: Array, links: Links, K: Array, L: Array
) -> ObserverDesign:
    F, W = A - K @ C, K @ R @ K.T
    parts = [
        steady_error(within(F, i), within(L, i), within(Q, i), W[:, i][:, :, i], *links)
        for (i,) in independent(abs(F) + abs(L))
    ]
    node_mse = frozen(sum(traces for _, traces in parts) / len(A))
    radius = max(radius for radius, _ in parts)
    return ObserverDesign(frozen(K), frozen(L), radius, float(node_mse.mean()), node_mse)
