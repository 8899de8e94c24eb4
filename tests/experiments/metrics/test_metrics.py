import numpy as np
import pytest

from gridloop import blocks as b
from gridloop import experiments as e
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.examples import coded_feeder
from gridloop.solver import simulate
from support import ENGINES, chain, feeder_loop

RNG = np.random.default_rng(0)
X, Z, NODES = RNG.normal(size=(12, 3)), RNG.normal(size=(12, 3)), RNG.normal(size=(12, 4, 3))


def playing(**signals):
    d = Diagram(0.5)
    for name, values in signals.items():
        d.add(name, values if isinstance(values, b.Block) else b.Playback(values))
    return d


def measure(d, metric, steps=12, **options):
    return e.ablate({"d": d}, {"m": metric}, steps, **{"runs": 2} | options).mean("d", "m")


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("metric", "expected"),
    [
        (e.MSE("x.y", "z.y"), ((X - Z) ** 2).mean()),
        (e.MSE("x.y", "z.y", skip=2, until=7), ((X - Z)[2:7] ** 2).mean()),
        (e.MSE("x.y", "z.y", per="state"), ((X - Z) ** 2).mean(0)),
        (e.MSE("x.y", "z.y", per="step", skip=3), ((X - Z)[3:] ** 2).mean(1)),
        (e.MSE("x.y", "z.y", per="state", elements=[2, 0]), ((X - Z) ** 2).mean(0)[[2, 0]]),
        (e.MSE("x.y", "nodes.y"), ((X[:, None] - NODES) ** 2).mean()),
        (e.MSE("x.y", "nodes.y", per="node"), ((X[:, None] - NODES) ** 2).mean((0, 2))),
        (e.Mean("x.y", per="state"), X.mean(0)),
        (
            e.ControlCost("x.y", "z.y", [1, 2, 3], 0.5),
            (X**2 @ [1, 2, 3] + (Z**2).sum(1) / 2).mean(),
        ),
        (e.Disagreement("nodes.y"), NODES.var(axis=1).mean()),
        (e.Disagreement(["x.y", "z.y"]), np.var([X, Z], axis=0).mean()),
        (e.Custom(lambda x, z: np.abs(x - z).max(0), "x.y", "z.y"), np.abs(X - Z).max(0)),
    ],
)
def test_against_numpy(metric, expected, engine):
    found = measure(playing(x=X, z=Z, nodes=NODES), metric, engine=engine)
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_link_rates():
    sent = b.Playback([[0, 0, 0, 0], [1, 1, 0, 0], [1, 0, 1, 0]], type=b.Bits)
    received = b.Playback([[0, 0, 0, 0], [1, 0, 1, 1], [1, 0, 1, 0]], type=b.Bits)
    d = playing(sent=sent, received=received, packets=[[1, np.nan], [np.nan, np.nan], [1, 2]])
    assert measure(d, e.BitErrorRate("sent.y", "received.y"), 3) == pytest.approx(3 / 12)
    assert measure(d, e.FrameErrorRate("sent.y", "received.y"), 3) == pytest.approx(1 / 3)
    assert measure(d, e.DeliveryRate("packets.y"), 3) == 0.5


def test_nees_of_a_correlated_covariance():
    P = np.array([[2, 1, 0], [1, 2, 1], [0, 1, 3.0]])
    d = playing(x=X, z=Z, P=np.tile(P, (12, 1, 1)), none=np.zeros((12, 3, 3)))
    expected = np.einsum("ki,ij,kj->k", X - Z, np.linalg.inv(P), X - Z).mean()
    assert measure(d, e.NEES("x.y", "z.y", "P.y")) == pytest.approx(expected, rel=1e-12)
    assert measure(d, e.NEES("x.y", "z.y", "none.y")) == np.inf
    assert measure(d, e.NEES("x.y", "x.y", "none.y")) == 0


def test_the_kalman_filter_is_consistent():
    nees = e.NEES("plant.x", "filter.x", "filter.P", skip=20)
    assert 4 in e.ablate({"d": feeder_loop()}, {"nees": nees}, 200, runs=200)["d", "nees"]


def test_the_noiseless_feeder_settles_in_62_steps():
    model = models.four_bus_feeder()
    d = chain(model.dt, plant=b.Plant(model, x0=1), control=coded_feeder.diagram["controller"])
    d.connect("control.u", "plant.u")
    d = d.with_params({"plant.model.Q": 0})
    assert measure(d, e.SettlingTime("plant.x"), 200) == pytest.approx(62e-4)
    report = e.ablate(d, {"time": e.SettlingTime("plant.x")}, 40, runs=3)
    assert report.mean("diagram", "time") == np.inf
    assert "time is not finite in 3 of the runs" in str(report)


def test_metrics_see_the_runs_of_simulate():
    result = simulate(coded_feeder.diagram, 50, runs=20, seed=3, record=["plant.x", "filter.x"])
    errors = (result["plant.x"] - result["filter.x"]) ** 2
    metrics = {per: e.MSE("plant.x", "filter.x", per=per) for per in ("run", "step")}
    report = e.ablate({"d": coded_feeder.diagram}, metrics, 50, runs=20, seed=3)
    np.testing.assert_allclose(report.values("d", "run"), errors.mean((1, 2)), rtol=1e-12)
    merged, whole = report["d", "step"], e.Estimate(errors.mean(2), "positive")
    for part in ("mean", "low", "high"):
        np.testing.assert_allclose(getattr(merged, part), getattr(whole, part), rtol=1e-9)


@pytest.mark.parametrize(
    ("metric", "message"),
    [
        (e.MSE("x.y", "zz.y"), "Variant 'd': Metric 'm': There is no port 'zz.y'"),
        (e.MSE("x.y", "short.y"), r"short.y is Real\(2\). The truth is Real\(3\)"),
        (e.MSE("x.y", "lossy.y"), "may be lost"),
        (e.MSE("x.y", "z.y", skip=12), "skip=12 does not fit in a run of 12 steps"),
        (e.MSE("x.y", "z.y", until=13), "until=13 does not fit"),
        (e.MSE("x.y", "z.y", elements=[3]), "elements must be from 0 to 2"),
        (e.BitErrorRate("x.y", "z.y"), "between two Bits ports"),
        (e.ControlCost("x.y", "z.y", Q=[1, 2], R=1), "Q must be a scalar, 3 diagonal"),
        (e.Disagreement(["x.y", "short.y"]), "same size"),
        (e.Disagreement("x.y"), "Matrix port"),
        (e.NEES("x.y", "z.y", "z.y"), r"z.y is Real\(3\)"),
        (lambda result: 0, r"use Custom\(function"),
    ],
)
def test_a_metric_that_does_not_fit_is_refused(metric, message):
    with pytest.raises(ValueError, match=message):
        measure(playing(x=X, z=Z, short=X[:, :2], lossy=X * np.nan), metric)


def test_an_error_in_a_custom_metric_names_it():
    with pytest.raises(RuntimeError, match="Metric 'm' failed on run 0: ZeroDivisionError"):
        measure(playing(x=X), e.Custom(lambda x: 1 / 0, "x.y"))


@pytest.mark.parametrize("start", [0, 1e-17, 0.01])
def test_settling_after_a_disturbance_from_rest(start):
    d = chain(0.5, x=b.Playback([start, 0, 4, -2, 0.1, 0.07, 0.01]))
    assert e.ablate(d, {"t": e.SettlingTime("x.y")}, 7, runs=2).mean("diagram", "t") == 2.5


def test_a_curve_that_cannot_fit_in_memory_is_refused():
    with pytest.raises(ValueError, match="A value for each step would take.*leave out per"):
        e.ablate(chain(one=b.Constant(1)), {"m": e.Mean("one.y", per="step")}, 10**10)


@pytest.mark.parametrize("runs", [1, 9])
def test_a_gap_in_the_truth_does_not_count(runs):
    d = chain(log=b.Playback([[1, np.nan], [np.nan, np.nan], [3, 4]]))
    d.add("zero", b.Constant([0, 0]))
    metrics = {per: e.MSE("log.y", "zero.y", per=per) for per in ("run", "state", "step")}
    report = e.ablate(d, metrics, 3, runs=runs, workers=1)
    assert report.mean("diagram", "run") == pytest.approx(26 / 3)
    assert report.mean("diagram", "state") == pytest.approx([5, 16])
    assert report.mean("diagram", "step") == pytest.approx([1, np.nan, 12.5], nan_ok=True)


def test_a_settling_band_may_be_absolute():
    d = chain(x=b.Playback([0, 8, 4, 2, 1, 0.5, 0, 0]))
    metrics = {"share": e.SettlingTime("x.y", band=0.1), "unit": e.SettlingTime("x.y", within=3)}
    assert [e.ablate(d, metrics, 8, runs=1).mean("diagram", m) for m in metrics] == [5, 3]
