import networkx as nx
import numpy as np
import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.examples.coded_feeder import diagram as feeder
from gridloop.experiments import centralised, fused, isolated, network, observed
from gridloop.solver import simulate
from support import subsystem

MODEL = models.LinearModel([[0.9, 0.2], [0, 0.8]], B=[0, 1], Q=0.1)
NODES = [b.StackedFilter(MODEL, R) for R in (1, 2, 3)]
UNEQUAL = [b.StackedFilter(models.LinearModel(np.eye(n), Q=0.1), 1) for n in (2, 3)]


def run(estimator, nodes=NODES, steps=20, port="estimator.x"):
    d = observed(b.Plant(nodes[0].model, P0=1), nodes, estimator, u=1)
    return simulate(d, steps, record=port)[port]


@pytest.mark.parametrize("seed", range(12))
def test_stacked_filters_on_a_complete_graph_equal_the_centralised_one(seed):
    rng = np.random.default_rng(seed)
    n, count = rng.integers(1, 6), rng.integers(1, 7)
    A, B = rng.normal(size=(n, n)) / n, rng.normal(size=(n, 2))
    roots = [rng.normal(size=(m, m + 1)) for m in rng.integers(1, 4, count)]
    nodes = [
        b.StackedFilter(models.LinearModel(A, B, rng.normal(size=(len(L), n)), Q=0.3), L @ L.T)
        for L in roots
    ]
    found = run(network(nx.complete_graph(count), nodes, duplex=seed % 2 == 0), nodes)
    np.testing.assert_allclose(found, run(centralised(nodes), nodes), atol=1e-9)


def test_a_graph_and_its_matrix_mean_the_same_direction():
    graph = nx.DiGraph([("c", "a"), ("a", "b")])  # a hears c, and b hears a
    net = network(graph, NODES)
    assert [name for name in net if "link" in name] == ["link 1 to 2", "link 3 to 1"]
    found = run(net)
    np.testing.assert_array_equal(found, run(network([[1, 0, 0.8], [2, 1, 0], [0, 0, 1]], NODES)))
    alone = run(isolated(NODES))
    assert [(found[:, i] == alone[:, i]).all() for i in range(3)] == [False, False, True]


@pytest.mark.parametrize("node", [b.StackedFilter, b.NeighbourSumFilter])
def test_a_link_that_never_delivers_is_no_link(node):
    nodes = [node(MODEL, R) for R in (1, 2, 3)]
    dead = run(network(nx.complete_graph(3), nodes, link=b.LossyLink(0)))
    np.testing.assert_allclose(dead, run(isolated(nodes)), atol=1e-12)


def test_links_by_edge_and_by_path():
    graph = nx.path_graph(3)
    cut = network(graph, NODES, link={(1, 0): b.LossyLink(0)})
    edited = network(graph, NODES).with_params(
        {"link 1 to 2.delivery": 0, "link 2 to 1.delivery": 0}
    )
    np.testing.assert_array_equal(run(cut), run(edited))
    np.testing.assert_allclose(
        run(cut), run(network(nx.Graph([(1, 2), (0, 0)]), NODES)), atol=1e-12
    )


def test_a_link_can_be_coded_or_delayed():
    names = "adc", "encoder", "bpsk", "channel", "demodulator", "decoder", "slicer", "dac"
    radio = subsystem(**{name: feeder[name] for name in names}).with_params({"channel.ebn0_db": 12})
    graph = nx.path_graph(3)
    coded, ideal = run(network(graph, NODES, link=radio)), run(network(graph, NODES))
    assert 0 < np.abs(coded - ideal).max() < 1e-3
    with pytest.warns(UserWarning, match="TimestampedFilter"):
        late = run(network(graph, NODES, link=b.DelayedLink(5)))
    np.testing.assert_allclose(late[:5], run(isolated(NODES))[:5], atol=1e-12)
    assert not np.allclose(late[5], run(isolated(NODES))[5])


def test_a_duplex_link_fails_both_ways_at_once():
    net = network(nx.path_graph(3), NODES, link=b.LossyLink(0.5), duplex=True)
    one, other = (np.isnan(run(net, port=f"estimator/node {i}.heard1")) for i in (1, 2))
    assert 0 < one.mean() < 1
    np.testing.assert_array_equal(one, other)


def test_a_users_own_node():
    class Average(b.Block):
        model: models.LinearModel
        R: float
        neighbours: int = 0
        y = b.Input(b.Real, 2, feedthrough=False)
        heard = b.Input(b.Packet, 2, count=lambda b: b.neighbours, feedthrough=False)
        x = b.Output(b.Real, 2)
        last = b.State(lambda b: b.R, 2)

        def output(self):
            self.x[0] = self.last[0]

        def update(self):
            self.last[0] = (self.x[0] + self.heard[::2].sum()) / (1 + self.neighbours)

    nodes = [Average(models.LinearModel(np.eye(2)), R) for R in (1, 2, 6)]
    assert run(network(nx.cycle_graph(3), nodes), nodes)[1, :, 0].tolist() == [3, 3, 3]


class Counter(b.Block):
    """Its x is its y and then the sum of all that it heard, so only the wiring tells its size."""

    neighbours: int = 0
    y = b.Input(b.Real)
    heard = b.Input(b.Packet, lambda b: None, count=lambda b: b.neighbours, feedthrough=False)
    x = b.Output(b.Real, lambda b: b.y.size + 1)
    total = b.State(0, 1)

    def output(self):
        self.x[:-1], self.x[-1] = self.y, self.total[0]

    def update(self):
        self.total[0] = self.heard.sum()


@pytest.mark.parametrize(
    ("second", "expected"), [([2], [[1, 2], [2, 1]]), ([2, 3], [1, 5, 2, 3, 1])]
)
def test_estimates_of_unequal_size_lie_end_to_end(second, expected):
    d = Diagram(1)
    d.add("net", network(nx.path_graph(2), [Counter(), Counter()]))
    d.connect(d.add("one", b.Constant([1])), "net.y1")
    d.connect(d.add("other", b.Constant(second)), "net.y2")
    found = simulate(d, 2, record=["net.x", "net.x2"], engine="python")
    assert found["net.x"][1].tolist() == expected
    assert found["net.x2"][1].tolist() == [*second, 1]


def test_library_nodes_of_unequal_size_may_be_isolated():
    d = Diagram(1)
    d.add("net", isolated(UNEQUAL))
    for port, size in ("y1", 2), ("y2", 3):
        d.connect(d.add(f"to {port}", b.Constant(np.ones(size))), f"net.{port}")
    found = simulate(d, 3, record=["net.x", "net.x1", "net.x2"], engine="python")
    np.testing.assert_array_equal(found["net.x"], np.c_[found["net.x1"], found["net.x2"]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: network(nx.path_graph(4), NODES), "graph has 4 nodes, but there are 3 sensors"),
        (lambda: network(np.ones((3, 2)), NODES), "square adjacency matrix"),
        (lambda: network(nx.path_graph(3), NODES[0]), "nodes must list an estimator"),
        (lambda: network(nx.path_graph(3), [b.Gain(1)] * 3), "needs an input y"),
        (lambda: network(nx.path_graph(3), [b.KalmanFilter(MODEL, 1)] * 3), "cannot use links"),
        (lambda: network(nx.path_graph(3), [*NODES[:2], b.KalmanFilter(MODEL, 1)]), "one class"),
        (lambda: network(nx.path_graph(3), NODES, link={(0, 2): b.LossyLink(1)}), "no edge"),
        (lambda: network(nx.path_graph(3), NODES, link=0.5), "must be a block or a Diagram"),
        (lambda: b.ArrivalRateFilter(MODEL, 1, delivery=1.5), "delivery must be a probability"),
        (lambda: b.NeighbourSumFilter(MODEL, 1, neighbours=[([1, 0], 1)]), "use StackedFilter"),
        (lambda: network(nx.path_graph(2), UNEQUAL), "Node 1 has 2 states and node 2 has 3"),
        (lambda: centralised(UNEQUAL), "cannot be fused"),
        (lambda: fused(NODES, b.InverseVarianceFusion(MODEL, 2)), "stations=3"),
    ],
)
def test_bad_networks(make, message):
    with pytest.raises(ValueError, match=message):
        make()
