import dataclasses

import networkx as nx
import numpy as np
import pytest

from gridloop import blocks as b
from gridloop import design, models
from gridloop.experiments import MSE, ablate, network, observed
from gridloop.solver import respond

MODEL = models.LinearModel([[0.95, 0.3], [-0.1, 0.8]], B=[1, 0.5], C=[1, 0.2], Q=[0.1, 0.05])
NOISES = [0.2, 4, 1, 8, 2, 3]
# Node 5 is isolated, and the link from 4 to 0 never delivers.
DELIVERY = {(0, 1): 0.8, (1, 0): 0.8, (1, 2): 0.3, (2, 3): 0.6, (0, 3): 0.5, (3, 4): 1, (4, 0): 0}
GRAPH = nx.compose(nx.DiGraph(list(DELIVERY)), nx.empty_graph(6, nx.DiGraph))


def inputs():
    """Readings and two neighbours' estimates, some of them lost."""
    rng = np.random.default_rng(0)
    y, u, heard = rng.normal(size=(30, 1)), rng.normal(size=(30, 1)), rng.normal(size=(2, 30, 2))
    y[[4, 11]] = heard[0, 7] = heard[1, 7:9] = heard[0, 15, 1] = np.nan
    return y, u, heard


def node_errors(nodes, **options):
    d = observed(b.Plant(MODEL), nodes, network(GRAPH, nodes, **options), u=1, name="network")
    metric = {"MSE": MSE("plant.x", "estimator.x", per="node", skip=100)}
    return ablate(d, metric, 2100, runs=200).mean("network", "MSE")


def test_the_filter_follows_its_equations():
    y, u, heard = inputs()
    node = b.ConsensusFilter(MODEL, 0.5, x0=[1, 2], P0=3, mu=0.2, neighbours=2)
    out = respond(node, y=y, u=u, heard1=heard[0], heard2=heard[1])
    A, B, C, x, P = MODEL.A, MODEL.B, MODEL.C, np.array([1.0, 2]), 3 * np.eye(2)
    for k in range(len(y)):
        np.testing.assert_allclose(out["x"][k], x, atol=1e-11)
        np.testing.assert_allclose(out["P"][k], P, atol=1e-11)
        K = A @ P @ C.T / (C @ P @ C.T + 0.5) * ~np.isnan(y[k])
        pull = np.nansum(heard[:, k] - x, axis=0)
        x = A @ x + B @ u[k] + K @ np.nan_to_num(y[k] - C @ x) + 0.2 * pull
        P = A @ P @ A.T - K @ C @ P @ A.T + MODEL.Q


def test_the_observer_follows_its_equations():
    y, u, heard = inputs()
    K, L = np.array([[0.5], [0.1]]), np.array([[0.2, 0.1], [-0.05, 0.3]])
    node = b.ConsensusObserver(MODEL, 0.5, [1, 2], K=K, L=L, threshold=1, armed=10, neighbours=2)
    out = respond(node, y=y, u=u, heard1=heard[0], heard2=heard[1])
    x, gated = np.array([1.0, 2]), []
    for k in range(len(y)):
        np.testing.assert_allclose(out["x"][k], x, atol=1e-11)
        d = np.nan_to_num(y[k] - MODEL.C @ x)
        gated.append(abs(d.item()) > 1)
        d *= not (gated[k] and k >= 10)
        x = MODEL.A @ x + MODEL.B @ u[k] + K @ d + L @ np.nansum(heard[:, k] - x, axis=0)
    assert any(gated[:10])
    assert 0 < sum(gated[10:]) < 15


def test_filters_on_a_directed_graph_have_the_designed_mse():
    sensors = [dataclasses.replace(MODEL, C=C) for C in ([1, 0], [0, 1], np.eye(2))] * 2
    nodes = [b.ConsensusFilter(model, R) for model, R in zip(sensors, NOISES, strict=True)]
    best, alone = (design.consensus_gain(sensors, NOISES, GRAPH, mu=mu) for mu in ("least-mse", 0))
    np.testing.assert_allclose(node_errors(nodes), best.node_mse, rtol=0.02)
    assert best.mse < 0.9 * alone.mse


@pytest.mark.parametrize("duplex", [False, True])
def test_observers_on_a_lossy_directed_graph_have_the_designed_mse(duplex):
    nodes = [b.ConsensusObserver(MODEL, R) for R in NOISES]
    links = {edge: b.LossyLink(p) for edge, p in DELIVERY.items()}
    gains = design.observer_gains(MODEL, NOISES, GRAPH, DELIVERY, duplex=duplex)
    found = node_errors(nodes, link=links, duplex=duplex)
    np.testing.assert_allclose(found, gains.node_mse, rtol=0.02)
    alone = design.observer_gains(MODEL, NOISES, GRAPH, 0)
    assert gains.mse < alone.mse
    assert not np.allclose(found, alone.node_mse, rtol=0.05)


def test_a_network_warns_of_an_unstable_mu():
    with pytest.warns(UserWarning, match="mu=2 .* does not settle.*least-mse") as caught:
        network(GRAPH, [b.ConsensusFilter(MODEL, R, mu=2) for R in NOISES])
    assert caught[0].filename == __file__
    network(GRAPH, [b.ConsensusFilter(MODEL, R, mu=0.1) for R in NOISES])


def test_a_given_mu_needs_no_design():
    blind = models.LinearModel(1.1, C=0, Q=1)
    net = network(nx.path_graph(2), [b.ConsensusFilter(blind, 1, mu=0.3)] * 2)
    assert net["node 2"].mu == 0.3


def test_common_gains_need_like_nodes():
    nodes = [b.ConsensusObserver(MODEL, 1), b.ConsensusObserver(MODEL, 1, decay=0.9)]
    with pytest.raises(ValueError, match="differ only in R and x0"):
        network(nx.path_graph(2), nodes)


@pytest.mark.parametrize(
    ("block", "options", "message"),
    [
        (b.ConsensusFilter, {"mu": "fastest"}, "mu must be one of"),
        (b.ConsensusFilter, {"neighbours": 1}, "needs the whole graph"),
        (b.ConsensusObserver, {"K": [1, 0]}, "both K and L"),
        (b.ConsensusObserver, {"K": 1, "L": 1}, r"K must have shape \(2, 1\)"),
        (b.ConsensusObserver, {"threshold": 0}, "threshold must be above 0"),
        (b.ConsensusObserver, {"decay": 2}, "at most 1"),
    ],
)
def test_bad_arguments(block, options, message):
    with pytest.raises(ValueError, match=message):
        block(MODEL, 1, **options)
