import itertools

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import block_diag

from gridloop import models
from gridloop.design import DesignError, SolverError, evaluate_observer, observer_gains
from gridloop.design.estimation import observer_lmis
from support import run_docstring

BUSES = models.ieee14(), [2e-7, 3e-7, 4e-7, 5e-7], nx.path_graph(4)
DELIVERY = {(0, 1): 0.05, (1, 2): 0.4, (2, 3): 0.9}
UNSTABLE = models.LinearModel([[1.05, 0.1], [0, 0.95]], C=[1, 0], Q=1)
DIRECTED = {(0, 1): 0.3, (1, 0): 0.3, (1, 2): 0.7, (2, 0): 0.5, (2, 3): 0.9, (4, 3): 0.6}
METHODS = ["slack-h2", "mean-square", "fixed-graph"]


def enumerated(model, noises, links, K, L):
    """The radius and each node's MSE from all topologies. `links` maps tuples of edges to p."""
    N, n = len(noises), len(model.A)
    T = 0
    for working in itertools.product([0, 1], repeat=len(links)):
        G, chance = np.zeros((N, N)), 1
        for up, (edges, p) in zip(working, links.items(), strict=True):
            chance *= p if up else 1 - p
            for sender, receiver in edges * up:
                G[receiver, [receiver, sender]] += 1, -1
        Acl = np.kron(np.eye(N), model.A - K @ model.C) - np.kron(G, L)
        T = T + chance * np.kron(Acl, Acl)
    W = np.kron(np.ones((N, N)), model.Q) + block_diag(*[R * K @ K.T for R in noises])
    S = np.linalg.solve(np.eye(len(T)) - T, W.ravel()).reshape(W.shape)
    return abs(np.linalg.eigvals(T)).max(), np.diag(S).reshape(N, n).mean(axis=1)


def directed_links(duplex):
    links = {(edge,): p for edge, p in DIRECTED.items()}
    if duplex:
        del links[((0, 1),)], links[((1, 0),)]
        links[(0, 1), (1, 0)] = 0.3
    return links


@pytest.mark.parametrize("function", [observer_gains, evaluate_observer])
def test_the_docstrings(function):
    assert run_docstring(function)


@pytest.mark.parametrize(
    ("K", "L", "radius", "mse"),
    [
        (0, 0, 0.81, 5.263158),
        (0.9, 0, 0, 3.835),
        (0.332004, 0, 0.322620, 2.045812),
        (0.336515, 0.255651, 0.317515, 1.974364),
        (0.333628, 0.253776, 0.320777, 1.974282),
        (0.4, 0.2, 0.25, 2.009865),
    ],
)
def test_the_14_bus_table(K, L, radius, mse):
    found = evaluate_observer(*BUSES, DELIVERY, K=K, L=L, duplex=True)
    assert [found.radius, 1e7 * found.mse] == pytest.approx([radius, mse], rel=1e-5)


def test_each_node_the_other_reading_of_lambda_and_the_true_limit():
    def given(K, L, delivery=DELIVERY):
        return evaluate_observer(*BUSES, delivery, K=K, L=L, duplex=True)

    expected = [1.757112, 1.935513, 2.077621, 2.269212]
    np.testing.assert_allclose(1e7 * given(0.4, 0.2).node_mse, expected, rtol=1e-5)
    other = given(0.333044, 0.2444, {edge: 1 - p for edge, p in DELIVERY.items()})
    assert [other.radius, 1e7 * other.mse] == pytest.approx([0.321439, 1.984441], rel=1e-5)
    inside, outside = given(0.4, 0.653707), given(0.4, 0.653709)
    assert inside.radius < 1 < outside.radius
    assert inside.mse < outside.mse == np.inf


def test_the_slack_design_of_the_14_bus_model():
    found = observer_gains(*BUSES, DELIVERY, duplex=True)
    np.testing.assert_allclose(found.K, 0.336515 * np.eye(28), rtol=1e-3)
    np.testing.assert_allclose(found.L, 0.255651 * np.eye(28), rtol=1e-3)
    figures = [found.radius, 1e7 * found.mse, 1e7 * found.bound]
    assert figures == pytest.approx([0.317515, 1.974364, 1.986501], rel=1e-3)


def test_the_slack_design_of_an_unstable_plant():
    found = observer_gains(UNSTABLE, [2, 3, 4, 5], BUSES[2], DELIVERY, duplex=True)
    figures = [*found.K.ravel(), found.radius, 2 * found.mse, 2 * found.bound]
    assert figures == pytest.approx([0.50364, 0.21270, 0.78798, 10.12856, 10.17269], rel=1e-3)


@pytest.mark.parametrize("method", METHODS[1:])
def test_feasibility_alone_copies_the_reading(method):
    found = observer_gains(*BUSES, DELIVERY, duplex=True, method=method)
    assert [found.K[0, 0], found.L[0, 0]] == pytest.approx([0.9, 0], abs=1e-3)
    assert found.bound is None


@pytest.mark.parametrize(("method", "largest"), [("fixed-graph", 0.4393), ("mean-square", 0.6272)])
def test_the_largest_gain_that_each_condition_certifies(method, largest, monkeypatch):
    def certify(L):
        """The LMI's verdict on K = 0.4 and this L, which are pinned in its constraints."""
        solve = observer_lmis.solve

        def pinned(objective, constraints, **options):
            P, M, N = sorted(constraints[0].variables(), key=lambda variable: variable.id)
            solve(objective, [*constraints, M == 0.4 * P, N == L * P], **options)

        with monkeypatch.context() as patch:
            patch.setattr(observer_lmis, "solve", pinned)
            model = models.LinearModel(0.9, Q=L)  # a Q of its own, so that nothing is remembered
            return observer_gains(model, *BUSES[1:], DELIVERY, duplex=True, method=method)

    assert certify(0.999 * largest).L.item() == pytest.approx(0.999 * largest)
    with pytest.raises(SolverError):
        certify(1.001 * largest)


@pytest.mark.parametrize("duplex", [False, True])
@pytest.mark.parametrize("states", [2, 4])  # the radius by a dense matrix, and by ARPACK
def test_the_exact_check_equals_the_enumeration_of_topologies(states, duplex):
    draw = np.random.default_rng(states).normal
    A, C, K = draw(size=(states, states)) / 20, draw(size=(1, states)), draw(size=(states, 1)) / 20
    L = 0.25 * np.eye(states) + draw(size=A.shape) / 40
    model, noises = models.LinearModel(A, C=C, Q=np.eye(states) + 0.3), [1, 2, 3, 4, 5]
    # With 3 -> 4 -> 0, all nodes reach each other.
    extra = {(3, 4): 1, (4, 0): 1} if states == 4 else {}
    links = directed_links(duplex) | {(edge,): p for edge, p in extra.items()}
    delivery = DIRECTED | extra | ({(4, 3): 1} if extra else {})
    links[((4, 3),)] = delivery[4, 3]
    graph = nx.DiGraph(list(delivery))
    found = evaluate_observer(model, noises, graph, delivery, K=K, L=L, duplex=duplex)
    radius, each = enumerated(model, noises, links, K, L)
    assert abs(np.linalg.eigvals(A - K @ C)).max() ** 2 < 0.99 * radius < 0.99
    assert found.radius == pytest.approx(radius, rel=1e-7)
    np.testing.assert_allclose(found.node_mse, each, rtol=1e-8)


@pytest.mark.parametrize("duplex", [False, True])
@pytest.mark.parametrize("method", METHODS[:2])
def test_a_design_on_a_directed_graph_keeps_its_promises(method, duplex):
    noises, graph = [1, 2, 3, 4, 5], nx.DiGraph(list(DIRECTED))
    found = observer_gains(
        UNSTABLE, noises, graph, DIRECTED, duplex=duplex, method=method, decay=0.8
    )
    radius, each = enumerated(UNSTABLE, noises, directed_links(duplex), found.K, found.L)
    assert radius < 0.8**2
    assert found.mse == pytest.approx(each.mean(), rel=1e-8)
    assert method != "slack-h2" or each.mean() < found.bound


@pytest.mark.parametrize("graph", [nx.path_graph(4), nx.empty_graph(4)])
def test_with_nothing_delivered_the_design_is_the_kalman_gain(graph):
    found = observer_gains(*BUSES[:2], graph, 0)
    figures = [found.K[0, 0], 1e7 * found.mse, 1e7 * found.bound]
    assert figures == pytest.approx([0.332004, 2.045812, 2.045812], rel=1e-3)
    assert not found.L.any()


def test_scales_and_states_that_no_sensor_sees():
    model = models.LinearModel(np.diag([0.5, 0.9]), C=[[0, 1e4], [0, 0]], Q=[3, 1e-7])
    found = observer_gains(model, [20, 30, 40, 50], BUSES[2], DELIVERY, duplex=True)
    np.testing.assert_allclose(found.K, [[0, 0], [0.336515e-4, 0]], rtol=1e-3)
    assert found.mse == pytest.approx(3 / (1 - 0.5**2) / 2)


@pytest.mark.parametrize("method", METHODS)
def test_states_of_very_different_sizes(method):
    model = models.wind_turbine()
    found = observer_gains(
        model, [0.1, 0.2, 0.3], nx.path_graph(3), 0.7, duplex=True, method=method
    )
    links = {((0, 1), (1, 0)): 0.7, ((1, 2), (2, 1)): 0.7}
    assert enumerated(model, [0.1, 0.2, 0.3], links, found.K, found.L)[0] < 1


def test_a_ring_with_more_topologies_than_could_be_listed():
    found = observer_gains(BUSES[0], BUSES[1] * 8, nx.cycle_graph(32), 0.7)
    assert found.mse < found.bound < 2.045812e-7


def test_twelve_coupled_states():
    model, noises = models.dq_microgrid("consensus"), [0.01, 0.02] * 4
    alone, linked = (observer_gains(model, noises[:3], nx.path_graph(3), p) for p in (0, 0.7))
    assert linked.mse < linked.bound < alone.mse
    found = evaluate_observer(model, noises, nx.cycle_graph(8), 0.7, K=0.2, L=0.2)
    assert found.radius == pytest.approx(abs(np.linalg.eigvals(model.A) - 0.2).max() ** 2)
    np.testing.assert_allclose(found.node_mse[2:], found.node_mse[:-2], rtol=1e-8)


def test_equal_states_share_one_problem_and_a_design_is_remembered(monkeypatch):
    sizes, solve = [], observer_lmis.slack_h2_gains
    spy = lambda A, *rest: sizes.append(len(A)) or solve(A, *rest)  # noqa: E731
    monkeypatch.setattr(observer_lmis, "slack_h2_gains", spy)
    arguments = models.LinearModel(np.diag([0.61, 0.62] * 9), Q=1), [1, 2], nx.path_graph(2), 0.5
    assert observer_gains(*arguments) is observer_gains(*arguments)
    assert sizes == [1, 1]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("mode", "decay", "remedy"), [(1.1, 1, "sensor"), (0.9, 0.8, "decay")])
def test_an_infeasible_lmi(method, mode, decay, remedy):
    model = models.LinearModel(np.diag([0.5, mode]), C=[1, 0], Q=1)
    with pytest.raises(DesignError, match=rf"LMI is infeasible.*{remedy}\.$"):
        observer_gains(model, [1, 1], nx.path_graph(2), method=method, decay=decay)


@pytest.mark.parametrize(
    ("A", "method", "answer", "message"),
    [
        (0.91, "fixed-graph", (0.4, 3), "not stable in the mean square.*no account of losses"),
        (0.92, "mean-square", (0.12, 0), "decay by 0.8, not 0.7"),
        (0.93, "slack-h2", (0.5, 0, 0.1), "above its bound"),
    ],
)
def test_a_solver_is_not_trusted(A, method, answer, message, monkeypatch):
    K, L, *bound = answer
    for name in ("feasible_gains", "slack_h2_gains"):
        monkeypatch.setattr(observer_lmis, name, lambda *_: (K * np.eye(1), L * np.eye(1), *bound))
    model = models.LinearModel(A, Q=1)
    with pytest.raises(DesignError, match=message):
        observer_gains(model, [1, 1], nx.path_graph(2), 0.5, method=method, decay=0.7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"delivery": 1.2}, "delivery must be a probability"),
        ({"delivery": {(0, 1): -0.1}}, "delivery must be a probability"),
        ({"delivery": {(0, 3): 0.5}}, "no edge of the graph"),
        ({"decay": 1.1}, "at most 1"),
        ({"decay": 0}, "above 0"),
        ({"method": "h2"}, "method must be one of"),
        ({"R": [1, 1]}, "4 nodes, but there are 2 sensors"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        observer_gains(**{"model": UNSTABLE, "R": [1] * 4, "graph": BUSES[2]} | change)
