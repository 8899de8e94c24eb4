"""The gain of the Kalman consensus filter."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridloop import checks
from gridloop.checks import Array, frozen
from gridloop.design.cache import remembered
from gridloop.design.errors import DesignError
from gridloop.design.estimation.consensus_error import ConsensusError
from gridloop.design.estimation.graphs import Edge, as_graph
from gridloop.design.estimation.kalman import steady_filter
from gridloop.design.parts import Sensor, independent, listed_noises, noise_of, within
from gridloop.models.linear import as_model

_EDGE = 1 - 1e-9  # the norm that stands for "below 1"


@dataclass(frozen=True, eq=False)
class ConsensusDesign:
    """A gain, with the spectral radius of the network's error and its steady mean square.

    `mse` is the mean over nodes and states, as the metric `MSE` takes it, and `node_mse` has each
    node's. Both are infinite if there is no steady state.

    Beyond 256 for the nodes times the states that depend on each other, `exact` is False. Then
    `mse` and `radius` are estimates to within 1%, and rougher on the edge of instability. Where
    sensor noise outweighs the plant's, `node_mse` is about 3% off at a typical node and 10 to 15%
    at the worst. A finite `mse` shows stability but for a chance of 1e-9.
    """

    mu: float
    radius: float
    mse: float
    node_mse: Array
    exact: bool


def consensus_gain(model: Any, R: Any, graph: Any, *, mu: Any = "least-mse") -> ConsensusDesign:
    """Design or evaluate the mu of `ConsensusFilter`, for links that lose nothing.

    Args:
        model: A `LinearModel`, or one for each node. They may differ in C.
        R: The noise covariance of each node's sensor.
        graph: A networkx graph or an adjacency matrix, as for `experiments.network`.
        mu: "least-mse"; "largest-feasible", the largest for which the error's transition matrix
            has a norm below 1, which is nearly unstable; or a number to evaluate. The LMI is from
            M. M. Rana, "Smart Grid State Estimation and Its Applications to Grid Stabilization".

    >>> gain = consensus_gain(models.LinearModel(A=1, Q=1), [2, 2], [[0, 1], [1, 0]], mu=0)
    >>> round(gain.radius, 6), round(gain.mse, 6)
    (0.5, 2.0)
    """
    noises, mu = listed_noises(R), rule_or_number("mu", mu)
    edges = as_graph("graph", graph, len(noises)).edges
    given = model if isinstance(model, list | tuple) else [model] * len(noises)
    if len(given) != len(noises):
        raise ValueError(f"model lists {len(given)} nodes, but R lists {len(noises)}")
    models = [as_model("model", each) for each in given]
    A, Q = models[0].A, models[0].Q
    if not all(np.array_equal(m.A, A) and np.array_equal(m.Q, Q) for m in set(models)):
        raise ValueError("The nodes watch one plant, so their models must have the same A and Q.")
    known: dict[tuple[bytes, bytes], int] = {}
    kinds: list[int] = []
    sensors: list[Array] = []
    for node, (each, noise) in enumerate(zip(models, noises, strict=True)):
        V = noise_of(node, noise, each.C)
        kinds.append(known.setdefault((each.C.tobytes(), V.tobytes()), len(known)))
        if len(sensors) < 2 * len(known):
            sensors += [each.C, V]
    return _designed(mu, tuple(edges), tuple(kinds), A, Q, *sensors)


def rule_or_number(name: str, value: Any) -> float | str:
    if isinstance(value, str):
        return checks.choice(name, value, ("least-mse", "largest-feasible"))
    return checks.number(name, value)


@remembered
def _designed(
    mu: float | str,
    edges: tuple[Edge, ...],
    kinds: tuple[int, ...],
    A: Array,
    Q: Array,
    *sensors: Array,
) -> ConsensusDesign:
    laplacian = _laplacian(len(kinds), edges)
    parts = _parts(A, Q, list(zip(sensors[::2], sensors[1::2], strict=True)), kinds, laplacian)
    exact = all(part.exact for part in parts)
    if isinstance(mu, str):
        rule = _least_mse if mu == "least-mse" else _largest_feasible
        mu = rule(parts, laplacian.diagonal().max()) if edges else 0.0
    each = sum(count * part.variances(mu, max(32, 512 // part.n)) for part, count in parts.items())
    node_mse, radius = frozen(each / len(A)), max(part.radius(mu) for part in parts)
    return ConsensusDesign(mu, radius, float(node_mse.mean()), node_mse, exact)


def _laplacian(nodes: int, edges: tuple[Edge, ...]) -> Any:
    from scipy.sparse import csr_array, diags_array

    senders, receivers = np.array(edges, int).reshape(-1, 2).T
    heard = csr_array((np.ones(len(edges)), (receivers, senders)), shape=(nodes, nodes))
    return (diags_array(heard.sum(axis=1)) - heard).tocsr()


def _parts(
    A: Array, Q: Array, sensors: list[Sensor], kinds: tuple[int, ...], laplacian: Any
) -> Counter[ConsensusError]:
    """The distinct independent problems, with how often each occurs."""
    known: dict[Any, ConsensusError] = {}
    parts: Counter[ConsensusError] = Counter()
    for states, *readings in independent(abs(A) + abs(Q), sensors):
        plant = within(A, states), within(Q, states)
        pairs = zip(sensors, readings, strict=True)
        own = [(C[np.ix_(rows, states)], within(R, rows)) for (C, R), rows in pairs]
        key = tuple(M.tobytes() for pair in (plant, *own) for M in pair)
        if key not in known:
            filters = [_predictor(*plant, *s, kinds.index(kind)) for kind, s in enumerate(own)]
            F, W = np.array(filters)[list(kinds)].swapaxes(0, 1).copy()
            known[key] = ConsensusError(F, W, plant[1], laplacian)
        parts[known[key]] += 1
    return parts


@remembered
def _predictor(A: Array, Q: Array, C: Array, R: Array, node: int) -> tuple[Array, Array]:
    """A - K C and K R K' of the steady predictor."""
    if not len(C):
        C, R = np.zeros((1, len(A))), np.eye(1)
    try:
        K = A @ steady_filter(A, C, Q, R).K
    except DesignError:
        raise DesignError(
            f"Node {node + 1} has no steady Kalman gain of its own, which the design of mu needs. "
            "Its sensor must see, and Q must drive, every mode that does not decay. Add a sensor, "
            "or give ConsensusFilter a number for mu."
        ) from None
    return A - K @ C, K @ R @ K.T


def _least_mse(parts: Counter[ConsensusError], degree: float) -> float:
    def total(mu: float, limit: float) -> float:
        sums = (n * p.variances(mu, max(4, 2048 // p.size), limit).sum() for p, n in parts.items())
        return float(sum(sums))

    return _least(total, 2 / degree, 20 if all(part.exact for part in parts) else 7)


def _largest_feasible(parts: Counter[ConsensusError], degree: float) -> float:
    def norm(mu: float, _limit: float = math.inf) -> float:
        return max(part.norm(mu) for part in parts)

    def feasible(mu: float) -> bool:
        return all(part.norm_is_below(mu, _EDGE) for part in parts)

    # The norm is convex in mu, and at least mu * degree less the norm at 0.
    high = (1.01 + max(np.linalg.norm(p.F, 2, axis=(1, 2)).max() for p in parts)) / degree
    low = 0.0 if feasible(0) else _least(norm, high, 16)
    if not feasible(low):
        raise DesignError(
            "The LMI is infeasible: no mu brings the norm of the error's transition matrix below "
            f"1 (the least is {norm(low):.6g}). The filter can be stable all the same, as is usual "
            "when nodes see only some of the states. Use mu='least-mse'."
        )
    for _ in range(36):
        middle = (low + high) / 2
        low, high = (middle, high) if feasible(middle) else (low, middle)
    return float(low)


def _least(cost: Callable[[float, float], float], high: float, halvings: int) -> float:
    """The mu from 0 to `high` with the least `cost(mu, limit)`, by a grid and then finer steps.

    Costs are only compared, so one may be infinite, or be given up once it is beyond the limit.
    """
    best, least, step = 0.0, cost(0.0, math.inf), high / 8
    trials = [step * i for i in range(1, 9)]
    for _ in range(halvings + 1):
        for mu in trials:
            if 0 < mu <= high and (found := cost(mu, least)) < least * (1 - 1e-13):
                best, least = mu, found
        step /= 2
        trials = [best - step, best + step]
    return float(best)
