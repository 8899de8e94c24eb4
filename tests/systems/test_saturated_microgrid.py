import dataclasses

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop.examples import saturated_microgrid as study
from gridloop.examples.saturated_microgrid import GRAPH, sensors
from gridloop.experiments import MSE, Mean, ablate
from gridloop.solver import respond, simulate

PUBLISHED = study.variants(study.diagram)["published"]


def summed(case, Q, steps, runs, average=np.mean):
    """Each variant's squared error, added up over the 4 nodes and 12 states."""
    variants = study.variants(study.microgrid(case, Q))
    variants["published, no links"] = variants["published"].with_params(
        {"estimator.graph": np.eye(4)}
    )
    report = ablate(variants, study.metrics, steps, runs=runs, seed=1)
    return {name: 48 * average(report.values(name, "MSE")) for name in variants}


def test_the_operating_point_and_the_limits():
    np.testing.assert_allclose(study.u, [0.0733531, 0.0021257, 0.0614210, 0.0029654], atol=1e-7)
    np.testing.assert_allclose(
        study.x0, [3, 0, 0, 1.635139, 0, 0, 0, 0, 3, 0, 0, 1.976941], 0, 1e-6
    )
    for case, total in {1: 1067.39, 2: 1303.61}.items():
        assert sum(r * r for *_, limits in sensors(case) for r in limits) == pytest.approx(total)


def test_the_reference_bounds():
    # The source's first reading is at its step 1, so its frame is one step ahead.
    model, th = study.model, 2 * np.pi * 60 * study.model.dt
    ahead = np.array([[np.cos(th), -np.sin(th)], [np.sin(th), np.cos(th)]])
    x0, u = np.kron(np.eye(6), ahead) @ study.x0, np.kron(np.eye(2), ahead) @ study.u
    inputs = {"u": [u] * 100}
    for i, (phases, _, limit) in enumerate(sensors(1), 1):
        y = respond(b.ThreePhaseSensor(phases), x=[x0] * 100, dt=model.dt)["y"]
        inputs[f"y{i}"] = y.clip(-np.array(limit), limit)
    P0 = 0.001 * model.A @ model.A.T + model.Q
    block = b.SaturationBoundEstimator(model, GRAPH, sensors(1), x0, P0)
    bound = respond(block, dt=model.dt, **inputs)["bound"][[0, 1, 9, 49, 99], 0]
    np.testing.assert_allclose(bound, [11.87741, 41.05523, 50698.9, 9.442551e11, 8.40472e19], 1e-5)


def test_it_says_why_the_bound_diverges():
    block = PUBLISHED["estimator"]
    assert block.growth == pytest.approx(1.399510, rel=1e-5)
    assert block.condition == pytest.approx(1.082699**2 * (1 + 4 * 1.5 / 0.5) ** 2, rel=1e-5)
    for words in ("diverges", "1.399510", "fails", "|A| = 1.082699", "below 29.3"):
        assert words in block.explain()


def test_the_published_gain_reaches_its_limit_and_keeps_it():
    result = simulate(PUBLISHED, 3000, record=["estimator.x", "estimator.bound", "noise 2.y"])
    x, y, bound = result["estimator.x"][:, 1], result["noise 2.y"], result["estimator.bound"]
    sensor = b.ThreePhaseSensor(sensors(1)[1][0])
    columns = [respond(sensor, x=[unit] * 3000, dt=result.t[1])["y"] for unit in np.eye(12)]
    for k in (80, 120, 200, 500, 2999):
        C = np.transpose([column[k] for column in columns])
        prior = study.model.A @ x[k - 1] + study.model.B @ study.u
        expected = prior + 0.428771 * (np.linalg.pinv(C) @ y[k] - prior)
        np.testing.assert_allclose(x[k], expected, atol=1e-4)
    assert 1e35 < bound[200] < np.inf
    assert np.isinf(bound[400:]).all()


def test_the_error_stays_below_the_bound():
    metrics = {"MSE": MSE("plant.x", "estimator.x", per="step")}
    metrics["bound"] = Mean("estimator.bound", per="step")
    report = ablate({"published": PUBLISHED}, metrics, 100, runs=30)
    assert (48 * report.mean("published", "MSE") < report.mean("published", "bound")).all()


@pytest.mark.parametrize("case", [1, 2])
def test_only_filters_that_heed_the_limits_follow_the_state(case):
    error = summed(case, 0.1, 200, runs=60, average=np.median)  # a few runs dominate the mean
    assert error["centralised"] < error["censored"] < error["isolated"]
    assert error["censored"] < error["skipping"] < error["plain Kalman"] / 20
    assert error["published"] == pytest.approx(error["plain Kalman"], rel=0.05)
    assert error["published, no links"] == pytest.approx(error["published"], rel=1e-3)


@pytest.mark.parametrize(
    ("case", "Q", "censored", "skipping", "published"),
    [
        (1, 1e-4, 1.37, 1.45, 342.0),
        (1, 1e-7, 0.0527, 0.0528, 13.58),
        (2, 1e-7, 0.0405, 0.0405, 5.17),
    ],
)
def test_the_reference_errors_with_less_process_noise(case, Q, censored, skipping, published):
    error = summed(case, Q, 1000, runs=30)
    assert error["censored"] == pytest.approx(censored, rel=0.25)
    assert error["skipping"] == pytest.approx(skipping, rel=0.25)
    assert error["published"] == pytest.approx(published, rel=0.25)
    assert error["centralised"] < error["censored"] < min(error["isolated"], error["plain Kalman"])


def test_neighbours_make_up_for_a_saturated_sensor_only_in_the_censored_filter():
    variants = study.variants(study.microgrid(2, Q=1e-7))
    alone = dataclasses.replace(variants["published"]["estimator"], graph=np.eye(4))
    variants = {name: variants[name] for name in ("censored", "isolated", "published")}
    variants["alone"] = variants["published"].replace("estimator", alone)
    metrics = {"It2d": MSE("plant.x", "estimator.x", per="node", elements=[10])}
    report = ablate(variants, metrics, 1000, runs=20)
    error = {name: report.mean(name, "It2d")[0] for name in variants}
    assert error["censored"] < error["isolated"] / 2
    assert error["published"] == pytest.approx(error["alone"], rel=0.01)
    assert error["published"] > 50 * error["censored"]
