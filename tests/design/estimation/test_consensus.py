import dataclasses

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import block_diag, solve_discrete_are, solve_discrete_lyapunov

from gridloop import models
from gridloop.design import DesignError, consensus_gain
from gridloop.design.estimation import consensus
from support import run_docstring

GRID = models.dq_microgrid("consensus")
R = [0.01, 0.02, 0.03, 0.04]
PATH, RING, COMPLETE = nx.path_graph(4), nx.cycle_graph(4), nx.complete_graph(4)
HALVES = [dataclasses.replace(GRID, C=np.eye(12)[at : at + 6]) for at in (0, 0, 6, 6)]
SMALL = models.LinearModel([[0.9, 0.3], [-0.1, 0.8]], Q=[[1, 0.2], [0.2, 0.5]])


def by_hand(nodes, noises, graph, mu):
    """The transition matrix, and each node's MSE by SciPy's Lyapunov solver."""
    A, Q, F, W = nodes[0].A, nodes[0].Q, [], []
    for node, noise in zip(nodes, noises, strict=True):
        C, V = node.C, noise * np.eye(len(node.C))
        P = solve_discrete_are(A.T, C.T, Q, V)
        K = A @ P @ C.T @ np.linalg.inv(C @ P @ C.T + V)
        F.append(A - K @ C)
        W.append(K @ V @ K.T)
    heard = nx.to_numpy_array(graph, sorted(graph)).T
    Lam = block_diag(*F) - mu * np.kron(np.diag(heard.sum(axis=1)) - heard, np.eye(len(A)))
    S = solve_discrete_lyapunov(Lam, np.kron(np.ones(heard.shape), Q) + block_diag(*W))
    return Lam, np.diag(S).reshape(len(F), -1).mean(axis=1)


def radius(M):
    return abs(np.linalg.eigvals(M)).max()


def test_the_docstring():
    assert run_docstring(consensus_gain)


@pytest.mark.parametrize(
    ("graph", "mu", "expected"),
    [
        (PATH, 0, [0, 0.853891, 0.0633958]),
        (nx.empty_graph(4), "least-mse", [0, 0.853891, 0.0633958]),
        (PATH, "largest-feasible", [0.530114, 0.998914, 0.930401]),
        (PATH, 0.475094, [0.475094, 0.811223, 0.0537735]),
        (PATH, "least-mse", [0.337941, 0.813694, 0.0502263]),
        (RING, "largest-feasible", [0.450004, 0.998892, 0.904139]),
        (RING, 0.401864, [0.401864, 0.806632, 0.0521548]),
        (RING, "least-mse", [0.276812, 0.807654, 0.0485540]),
        (COMPLETE, "least-mse", [0.208747, 0.806823, 0.0479029]),
    ],
)
def test_the_microgrid_table(graph, mu, expected):
    found = consensus_gain(GRID, R, graph, mu=mu)
    np.testing.assert_allclose([found.mu, found.radius, 12 * found.mse], expected, rtol=1e-5)
    assert found.exact


@pytest.mark.parametrize(
    ("mu", "expected"),
    [
        (0, [0.0438847, 0.0589855, 0.0705192, 0.0801936]),
        ("least-mse", [0.0412167, 0.0469261, 0.0532189, 0.0595435]),
    ],
)
def test_each_node_of_the_microgrid(mu, expected):
    found = consensus_gain(GRID, R, PATH, mu=mu)
    np.testing.assert_allclose(12 * found.node_mse, expected, rtol=1e-5)


def test_on_the_30_bus_model_the_largest_feasible_gain_has_a_radius_of_one():
    rules = 0, "least-mse", "largest-feasible"
    alone, best, edge = (consensus_gain(models.ieee30(), R, PATH, mu=mu) for mu in rules)
    found = [alone.radius, alone.mse, best.mu, best.radius, best.mse, edge.mu]
    expected = [0.851447, 0.00486983, 0.337450, 0.811207, 0.00395444, 0.529961]
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    assert 1 - 1e-8 < edge.radius < 1
    assert edge.mse > 1e6 * best.mse


def test_an_unstable_gain_has_an_infinite_mse():
    found = consensus_gain(GRID, R, PATH, mu=0.531)
    assert found.radius > 1
    assert np.isposinf([found.mse, *found.node_mse]).all()


def test_nodes_that_see_half_the_states_fail_the_lmi_but_gain_from_consensus():
    with pytest.raises(DesignError, match="infeasible.*mu='least-mse'"):
        consensus_gain(HALVES, R, PATH, mu="largest-feasible")
    assert consensus_gain(HALVES, R, PATH, mu=0).radius == pytest.approx(0.9997, abs=5e-5)
    radii = [consensus_gain(HALVES, R, PATH, mu=mu).radius for mu in np.arange(0.52, 0.54, 0.0005)]
    assert min(radii) == pytest.approx(0.9444, abs=1e-4)


def test_the_lmi_can_hold_although_it_fails_without_consensus():
    A = [[0.9, 0.3], [0, 0.9]]
    nodes = [models.LinearModel(A, C=C, Q=1) for C in (np.zeros((1, 2)), np.eye(2))]
    graph = nx.DiGraph([(1, 0)])
    edge = consensus_gain(nodes, [1, 1], graph, mu="largest-feasible").mu
    norms = [np.linalg.norm(by_hand(nodes, [1, 1], graph, mu)[0], 2) for mu in (0, edge)]
    assert norms[0] > 1
    assert 1 - 1e-8 < norms[1] < 1
    assert np.linalg.norm(by_hand(nodes, [1, 1], graph, 0.99 * edge)[0], 2) < norms[1]


def test_a_directed_graph_of_unlike_sensors_and_independent_parts():
    A, Q = block_diag(SMALL.A, 0.7, 0.7), block_diag(SMALL.Q, 1, 1)
    sensors = [np.eye(4), [[1, 0, 0, 0]], [[0, 1, 0, 0], [0, 0, 2, 0]], np.eye(4), [[0, 0, 0, 1]]]
    nodes, noises = [models.LinearModel(A, C=C, Q=Q) for C in sensors], [1, 2, 3, 1, 5]
    graph = nx.DiGraph([(0, 1), (1, 2), (2, 0), (3, 2), (0, 4), (2, 4)])
    found = consensus_gain(nodes, noises, graph)
    Lam, each = by_hand(nodes, noises, graph, found.mu)
    np.testing.assert_allclose(found.node_mse, each, rtol=1e-9)
    assert found.radius == pytest.approx(radius(Lam), rel=1e-7)
    for step in (-1e-3, 1e-3):
        assert by_hand(nodes, noises, graph, found.mu + step)[1].mean() > found.mse


def test_the_repeated_modes_of_a_directed_chain_are_not_scattered():
    chain = nx.path_graph(60, nx.DiGraph)
    F = by_hand([SMALL], [1], nx.empty_graph(1), 0)[0]
    expected = max(radius(F), radius(F - 0.9 * np.eye(2)))
    assert consensus_gain(SMALL, [1] * 60, chain, mu=0.9).radius == pytest.approx(expected)


@pytest.mark.parametrize(
    ("nodes", "graph"),
    [
        ([GRID] * 24, nx.cycle_graph(24)),
        (HALVES * 6, nx.gnp_random_graph(24, 0.15, seed=1, directed=True)),
    ],
)
def test_the_estimate_for_a_large_network_is_near_the_exact_answer(nodes, graph):
    found = consensus_gain(nodes, R * 6, graph)
    Lam, each = by_hand(nodes, R * 6, graph, found.mu)
    assert not found.exact
    assert found.mse == pytest.approx(each.mean(), rel=0.01)
    assert found.radius == pytest.approx(radius(Lam), rel=0.01)
    np.testing.assert_allclose(found.node_mse, each, rtol=0.05)
    for factor in (0.95, 1.05):
        Lam, other = by_hand(nodes, R * 6, graph, factor * found.mu)
        assert radius(Lam) > 1 or other.mean() > each.mean()


def test_a_large_network_is_told_from_an_unstable_one_at_the_edge():
    """The slowest mode of a ring of 4 is also that of a ring of 24, which loses it at 0.45028."""
    ring = nx.cycle_graph(24)
    edge = consensus_gain(GRID, R * 6, ring, mu="largest-feasible")
    assert edge.mu == pytest.approx(0.450004, rel=1e-5)
    assert edge.radius == pytest.approx(0.998892, abs=2e-4)
    assert edge.mse == pytest.approx(by_hand([GRID] * 24, R * 6, ring, edge.mu)[1].mean(), rel=0.2)
    assert radius(by_hand([GRID] * 24, R * 6, ring, 0.4503)[0]) > 1
    assert consensus_gain(GRID, R * 6, ring, mu=0.4503).mse == np.inf


def test_each_distinct_sensor_is_solved_once_and_a_design_is_remembered(monkeypatch):
    calls, solve = [], consensus.steady_filter
    monkeypatch.setattr(consensus, "steady_filter", lambda *a: calls.append(a) or solve(*a))
    arguments = models.LinearModel(0.77 * np.eye(5), Q=1), [1, 2, 3] * 4, nx.cycle_graph(12)
    assert consensus_gain(*arguments) is consensus_gain(*arguments)
    assert len(calls) == 3


def test_a_node_without_a_steady_gain_is_named():
    nodes = [models.LinearModel(1.1, C=C, Q=1) for C in (1, 0)]
    with pytest.raises(DesignError, match="Node 2 has no steady Kalman gain.*number for mu"):
        consensus_gain(nodes, [1, 1], nx.path_graph(2))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"R": 0.1}, "R must list"),
        ({"R": [1, 1, 1]}, "4 nodes, but there are 3 sensors"),
        ({"R": [1, 1, -1, 1]}, r"R\[2\] must not be negative"),
        ({"model": [GRID] * 3}, "model lists 3 nodes"),
        ({"model": [GRID] * 3 + [SMALL]}, "same A and Q"),
        ({"model": GRID.A}, "must be a LinearModel"),
        ({"mu": "best"}, "mu must be one of"),
        ({"mu": np.nan}, "mu must be a number"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        consensus_gain(**{"model": GRID, "R": R, "graph": PATH} | change)
