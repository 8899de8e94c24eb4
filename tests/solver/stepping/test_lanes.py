"""Runs side by side in vector lanes must be the runs that they are alone."""

import math

import networkx as nx
import numpy as np
import pytest

from gridloop import blocks as b
from gridloop import experiments as e
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.examples import coded_feeder
from gridloop.experiments.running.trial import Trial
from gridloop.experiments.running.variant import Setup
from gridloop.solver import SimulationError, simulate
from support import chain, feeder_loop


def lanes_of(d, steps=30, runs=19):
    """The blocks that ran in lanes, once the results are seen to be those of single runs."""
    together = simulate(d, steps, runs=runs, workers=1, profile=True)
    np.testing.assert_equal(dict(together), dict(simulate(d, steps, runs=runs, workers=runs)))
    return set(together.profile.index[together.profile["lanes"]])


def lossy(n, m, **options):
    rng = np.random.default_rng(n)
    A, C, L = (
        rng.normal(size=(n, n)),
        rng.normal(size=(m, n)),
        rng.normal(size=(m, m)),
    )
    A *= 0.9 / abs(np.linalg.eigvals(A)).max()
    model, R = models.LinearModel(A, C=C, Q=0.1), options.pop("R", L @ L.T / m + np.eye(m))
    return chain(
        plant=b.Plant(model),
        sensor=b.Sensor(C, R, groups=[1] * m),
        link=b.LossyLink(options.pop("delivery", 0.9), per="value"),
        filter=b.KalmanFilter(model, R, **options),
    )


@pytest.mark.parametrize(
    "d",
    [
        lossy(1, 1),
        lossy(7, 9, gate=0.7),
        lossy(13, 21, R=0.5, P0=1e9),
        lossy(3, 2, start="least-squares", delivery=0.6, gate=0.9),
        lossy(5, 5, gain="steady"),
        lossy(2, 2, delivery=0.999, gate=0.999),
        lossy(38, 700, R=1),
        lossy(6, 14, delivery=1, R=0.5),
        lossy(4, 3, delivery=1, gate=0.995),
        lossy(4, 3, delivery=1, gate=0.995, gate_per="sensor", residuals=True),
        lossy(3, 4, delivery=1, start="least-squares"),
        lossy(3, 2, delivery=0.998, gain="steady"),
    ],
)
def test_the_kalman_filter_in_each_form(d):
    assert lanes_of(d, 200 if len(d["plant"].model.A) < 30 else 2) == set(d)


@pytest.mark.parametrize("ebn0_db", [0, 13.5, 40])
def test_the_coded_loop(ebn0_db):
    d = coded_feeder.diagram.with_params({"channel.ebn0_db": ebn0_db})
    assert lanes_of(d) == set(d)


class Drift(b.Block):
    K: np.ndarray
    u = b.Input(b.Real)
    y = b.Output(b.Real)
    bias = b.State()
    count = b.State(0, 1, dtype=int)
    w = b.Noise()

    def output(self):
        self.y[:] = np.clip(self.K @ self.u, -1, 1) + np.sin(self.bias) ** 2 * np.sum(self.u)
        self.y[0] += max(self.u[0], 0.0) + math.atan2(self.u[1], 2) + self.count[0] % 3

    def update(self):
        self.bias[:] += 0.5 * np.sqrt(self.dt) * self.w
        self.count[0] += b.where(self.u[0] > 0, 1, 0)


class Picky(b.Block):
    """It has an `if` on data, and raises above its limit."""

    limit: float = math.inf
    u = b.Input(b.Real, count=2)
    y = b.Output(b.Real, 1, count=2)

    def output(self):
        if abs(self.u[0]) > self.limit:
            raise ValueError("too large")
        self.y[0], self.y[1] = self.u[0], abs(self.u[1])


def test_users_array_expressions_gain_lanes():
    f = b.Function(lambda u: np.array([u[1], -np.tanh(u[0])]) / (1 + u @ u))
    d = chain(noise=b.GaussianNoise([1, 2]), drift=Drift(np.array([[1, 2], [3, 4.0]])), f=f)
    assert lanes_of(d) == set(d)


def picky(limit=math.inf, gain=1):
    d = chain(noise=b.GaussianNoise(1), large=b.Gain(gain), picky=Picky(limit), sum=b.Sum())
    d.connect("noise", "picky.u2")
    d.connect("picky.y2", "sum.u2")
    return d


def test_a_block_with_an_if_on_data_runs_between_the_others():
    assert lanes_of(picky()) == {"noise", "large", "sum"}


def test_the_earliest_run_that_raises_is_reported():
    draws = simulate(picky(), 30, runs=20)["noise.y"][..., 0]
    for limit in 2, 2.5, 3:
        with pytest.raises(SimulationError, match="too large") as caught:
            simulate(picky(limit), 30, runs=20, workers=1)
        assert [caught.value.run, caught.value.step] == np.argwhere(abs(draws) > limit)[0].tolist()


@pytest.mark.parametrize("runs", [13, 203])
@pytest.mark.parametrize("limit", [math.inf, np.finfo(float).max])
def test_runs_that_diverge_spoil_no_other(runs, limit):
    draws = simulate(picky(), 30, runs=runs)["noise.y"][..., 0]
    diverges = (abs(draws) > np.finfo(float).max / 8e307).any(axis=1)
    metrics = {"m": e.Mean("picky.y2"), "last": e.Custom(lambda y: y[-1, 0], "noise.y")}
    report = e.ablate(picky(limit, 8e307), metrics, 30, runs=runs, workers=1)
    assert 0 < diverges.sum() == report.diverged("diagram") < runs
    np.testing.assert_allclose(
        report.values("diagram", "m"), np.where(diverges, np.nan, abs(draws).mean(1))
    )
    np.testing.assert_array_equal(
        report.values("diagram", "last"), np.where(diverges, np.nan, draws[:, -1])
    )


def test_a_run_that_diverges_leaves_the_others_their_shared_gain():
    model = models.LinearModel(0.5 * np.eye(4), Q=1)  # its P soon rests
    d = chain(plant=b.Plant(model), sensor=b.Sensor(1, 1), filter=b.KalmanFilter(model, 1))
    d.chain(d.add("noise", b.GaussianNoise(1)), d.add("large", b.Gain(5.5e307)))
    metrics = {"m": e.MSE("plant.x", "filter.x")}
    together, apart = (e.ablate(d, metrics, 300, runs=16, workers=n) for n in (1, 16))
    assert 0 < together.diverged("diagram") < 16
    np.testing.assert_array_equal(together.values("diagram", "m"), apart.values("diagram", "m"))


@pytest.mark.parametrize("node", [b.ConsensusFilter, b.NeighbourSumFilter, b.StackedFilter])
@pytest.mark.parametrize("delivery", [1, 0.999])
def test_networks_whose_runs_share_a_covariance_until_a_loss(node, delivery):
    model = lossy(3, 2)["plant"].model
    nodes = [node(model, R) for R in (0.1, 0.3, 0.7)]
    network = e.network(nx.path_graph(3), nodes, link=b.LossyLink(delivery))
    assert "estimator/node 2" in lanes_of(e.observed(b.Plant(model), nodes, network), 200)


def test_a_covariance_that_overflows_stops_a_run_in_lanes_as_it_does_alone():
    model = models.LinearModel(np.diag([0.5, 1e20, 0.5]), C=[[1, 0, 0]], Q=1)
    d = chain(noise=b.GaussianNoise(1), filter=b.KalmanFilter(model, 1))
    for runs in 1, 16:
        with pytest.raises(SimulationError, match=r"filter\.[xP]") as caught:
            simulate(d, 30, runs=runs, workers=1)
        assert caught.value.step == 8  # the variance is 1e40 to the power of the step


def test_every_metric_is_the_same_in_lanes():
    d = coded_feeder.diagram.with_params({"channel.ebn0_db": 1})
    metrics = {
        **coded_feeder.metrics,
        "curve": e.MSE("plant.x", "filter.x", per="step"),
        "states": e.Mean("plant.x", per="state"),
        "nees": e.NEES("plant.x", "filter.x", "filter.P"),
        "cost": e.ControlCost("plant.x", "controller.u", 1, 1),
        "settling": e.SettlingTime("plant.x", band=3),
        "apart": e.Disagreement(["plant.x", "filter.x"]),
        "delivery": e.DeliveryRate("dac.y"),
    }
    together, apart = (e.ablate(d, metrics, 40, runs=21, workers=n).to_pandas() for n in (1, 21))
    assert together.equals(apart)
    lanes = (
        Trial(Setup({"d": d}, metrics, "d", 40, 0, "compiled", 8))
        .variants["d"]
        .program.layout.lanes
    )
    assert {f"metric.{name}" for name in metrics} <= set(lanes)


def test_slow_blocks_and_held_readings():
    d = feeder_loop(link=b.LossyLink(0.8))
    slow = chain(d.dt, plant=d["plant"])
    slow.add("sensor", d["sensor"], period=3 * d.dt)
    slow.chain("plant", "sensor", slow.add("filter", d["filter"]))
    slow.connect(slow.add("u", b.Constant([0] * 4)), "plant.u", "filter.u")
    assert lanes_of(slow) == set(slow)


@pytest.mark.filterwarnings("ignore::gridloop.solver.SlowBlockWarning")
def test_a_python_callback_still_sees_one_run_after_another():
    seen = []
    d = chain(clock=b.Clock(), spy=b.Function(lambda t: seen.append(t[0]) or t))
    simulate(d, 3, runs=8, workers=1)
    assert seen == [0, 1, 2] * 8


@pytest.mark.parametrize("runs", [1, 16])
def test_routed_values_are_blamed_on_their_source(runs):
    d = Diagram()
    d.add("steady", b.Constant([1, 2]))
    d.add("plant", b.Plant(models.LinearModel(A=1e100), x0=1))
    d.add("mux", b.Mux())
    d.add("demux", b.Demux([1, 2]))
    d.connect("steady", "mux.u1")
    d.connect("plant", "mux.u2")
    d.connect("mux", "demux")
    result = simulate(d, 2, runs=runs, workers=1)
    assert np.reshape(result["demux.y2"], (-1, 4)).tolist() == [[2, 1, 2, 1e100]] * runs
    with pytest.raises(SimulationError, match=r"plant\.x became infinite at step 4"):
        simulate(d, 9, runs=runs, workers=1)


@pytest.mark.parametrize(
    "between",
    [
        {},
        {"link": b.LossyLink(0.999)},
        {"jam": b.DenialOfService(start=7, stop=9)},
    ],
    ids=["no loss", "rare losses", "a late gap"],
)
@pytest.mark.parametrize("options", [{}, {"gain": "steady"}, {"gate": 0.9999}], ids=str)
def test_gains_that_later_runs_look_up_are_their_own(between, options):
    model = models.LinearModel([[0.99, 0.1], [0, 0.98]], C=[1, 0], Q=1e-3)
    sensed = {"plant": b.Plant(model), "sensor": b.Sensor(model.C, 1), **between}
    d = chain(**sensed, filter=b.KalmanFilter(model, R=1, **options))
    alone, together = (simulate(d, 60, runs=70, workers=n) for n in (70, 1))
    for port in "filter.x", "filter.P":
        assert np.array_equal(alone[port], together[port])
