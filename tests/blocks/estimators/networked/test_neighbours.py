"""The filters that hear their neighbours' readings."""

import dataclasses

import networkx as nx
import numpy as np
import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.examples import generators, neighbour_feeder
from gridloop.experiments import MSE, Custom, ablate, network, observed
from gridloop.solver import respond, simulate

MASK = neighbour_feeder.mask


def traces(d, steps, names=("node 1", "node 2", "node 3", "node 4")):
    result = simulate(d, steps, record=[f"estimator/{name}.P" for name in names])
    return [np.trace(P[-1]) for P in result.values()]


def test_the_scalar_local_and_neighbour_gains():
    node = b.ArrivalRateFilter(models.LinearModel(1), 1, delivery=1, neighbours=[(1, 2), (1, 3)])
    assert respond(node, y=[1], heard1=[0], heard2=[0])["x"] == pytest.approx(5 / 14)
    assert respond(node, y=[np.nan], heard1=[1], heard2=[np.nan])["x"] == pytest.approx(1 / 7)


@pytest.mark.parametrize(
    ("dt", "Q", "R", "delivery", "graph", "expected"),
    [
        (1e-4, 1e-7, [1, 2, 3, 4], 0.9, MASK, [0.8903270, 1.2239484, 1.0373699, 2.3149568]),
        (1e-4, 1e-7, [1, 2, 3, 4], 0.95, MASK, [0.8513955, 1.1766429, 0.9948207, 2.2368689]),
        (1e-4, 1e-7, [1, 2, 3, 4], 0.9, np.eye(4), [1.1098987, 1.6052631, 1.9882558, 2.3149568]),
        (1e-5, 0.5, [6e5, 7e5, 8e5, 9e5], 0.9, MASK, [1135958.8, 1243036.7, 981837.3, 2144192.6]),
    ],
)
def test_steady_covariances_on_the_feeder(dt, Q, R, delivery, graph, expected):
    model = dataclasses.replace(models.four_bus_feeder(dt=dt), Q=Q)
    nodes = [b.ArrivalRateFilter(model, r * 1e-6, delivery=delivery) for r in R]
    d = observed(b.Plant(model), nodes, network(graph, nodes))
    np.testing.assert_allclose(traces(d, 300), np.multiply(expected, 1e-6), rtol=1e-6)


def test_simulated_errors_on_the_feeder():
    metric = {"m": MSE("plant.x", "estimator.x", per="node", skip=100)}
    report = ablate(neighbour_feeder.variants(neighbour_feeder.diagram), metric, 200, runs=500)
    published, stacked = (
        4e6 * report.mean(v, "m") for v in ("local and neighbour gains", "stacked")
    )
    np.testing.assert_allclose(published, [0.870, 1.21, 1.02, 2.33], rtol=0.03)
    np.testing.assert_allclose(stacked, [0.867, 1.20, 0.841, 2.32], rtol=0.03)
    assert report["centralised", "m"] < report["stacked", "m"]


def test_the_sparse_controller_closes_the_loop():
    x = simulate(neighbour_feeder.diagram, 201, runs=500, record="plant.x")["plant.x"]
    largest = np.sqrt((x[:, [100, 200]] ** 2).mean(axis=0)).max(axis=1)
    assert largest[0] == pytest.approx(0.014, rel=0.03)  # as under feedback of the true state
    assert largest[1] == pytest.approx(0.0023, rel=0.1)


@pytest.mark.parametrize(
    ("variant", "expected"),
    [
        ("neighbourhood sum", [0.00369408, 0.00314482, 0.00358878, 0.00483297]),
        ("stacked", [0.00364920, 0.00306504, 0.00353099, 0.00480911]),
        ("isolated", [0.00509048, 0.00604629, 0.00691299, 0.00771520]),
    ],
)
def test_steady_covariances_on_the_generators(variant, expected):
    variants = generators.variants(generators.diagram)
    np.testing.assert_allclose(traces(variants[variant], 600), expected, rtol=1e-5)
    assert traces(variants["centralised"], 600, ["centre"]) == pytest.approx([0.00273522], rel=1e-5)


def test_simulated_errors_on_the_generators():
    metrics = generators.metrics | {"one": MSE("plant.x", "estimator.x1", skip=100)}
    report = ablate(generators.variants(generators.diagram), metrics, 200, runs=60)
    assert 0.00369408 / 25 in report["neighbourhood sum", "one"]
    order = [report[v, "MSE"] for v in ("centralised", "stacked", "neighbourhood sum", "isolated")]
    assert order[0] < order[1] < order[2] < order[3]


@pytest.mark.parametrize("kind", [b.StackedFilter, b.NeighbourSumFilter])
def test_covariances_are_honest_on_a_lossy_directed_graph(kind):
    model = models.LinearModel([[1, 0.1], [-0.1, 0.9]], Q=0.05)
    nodes = [kind(model, [[r, 0.4], [0.4, 1]]) for r in (1, 2, 3, 4, 5, 6)]
    graph = nx.DiGraph([(0, 1), (2, 1), (3, 1), (1, 4), (4, 0), (5, 5)])
    net = network(graph, nodes, link=b.LossyLink(0.6, per="value"))
    ports = "plant.x", "estimator.x2", "estimator/node 2.P"
    gap = Custom(lambda x, z, P: ((x - z) ** 2).sum(1).mean() / P.trace(0, 1, 2).mean(), *ports)
    report = ablate({"d": observed(b.Plant(model, P0=1), nodes, net)}, {"r": gap}, 200, runs=400)
    assert report.mean("d", "r") == pytest.approx(1, abs=0.02)


def test_the_arrival_rate_filter_is_exact_for_packets_lost_together():
    model = models.LinearModel(0.95, Q=0.1)
    node = b.ArrivalRateFilter(model, 1, delivery=0.6, neighbours=[(1, 2), (1, 3), (1, 5)])
    rng, steps = np.random.default_rng(0), 200_000
    x = respond(b.Plant(model), steps)["x"]
    y = x + rng.normal(size=(steps, 4)) * np.sqrt([1, 2, 3, 5])
    y[rng.random(steps) > 0.6] = np.nan
    out = respond(node, y=y[:, 0], heard1=y[:, 1], heard2=y[:, 2], heard3=y[:, 3])
    assert np.mean((x - out["x"]) ** 2) == pytest.approx(out["P"][-1].item(), rel=0.02)
