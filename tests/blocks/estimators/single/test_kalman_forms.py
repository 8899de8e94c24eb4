"""The least-squares start, the steady gain and the gate."""

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.design import DesignError
from gridloop.diagrams import Diagram
from gridloop.experiments import NEES, Mean, ablate
from gridloop.solver import respond, simulate
from support import feeder_loop

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("sensors", [2, 3, 5])
def test_the_least_squares_start(sensors):
    C, y = RNG.normal(size=(sensors, 3)), RNG.normal(size=sensors)
    block = b.KalmanFilter(models.LinearModel(np.eye(3), C=C), R=0.5, P0=25, start="least-squares")
    out = respond(block, y=[y * np.nan, y, y])
    inverse = np.linalg.lstsq(C, np.eye(sensors))[0]
    P = 0.5 * inverse @ inverse.T + 25 * (np.eye(3) - inverse @ C)
    np.testing.assert_allclose(out["x"][1], np.linalg.lstsq(C, y)[0], atol=1e-12)
    np.testing.assert_allclose(out["P"][1], P, atol=1e-11)
    np.testing.assert_allclose(C @ out["P"][2] @ C.T, C @ P @ C.T / 2, atol=1e-11)


def test_mean_squared_errors_of_each_start_on_the_microgrid():
    model = models.dc_microgrid()
    block = b.KalmanFilter(model, R=0.05, start="least-squares")
    P = respond(block, y=np.zeros((2000, 11)), u=np.zeros((2000, 3)), dt=model.dt)["P"]
    errors = np.trace(P, axis1=1, axis2=2)
    np.testing.assert_allclose(
        errors[[0, 1, 10, 50]] / 11, [0.05, 0.0250525, 0.0058845, 0.0046374], rtol=2e-5
    )
    assert errors[-1] == pytest.approx(0.0510075336, rel=1e-8)


def test_the_steady_gain_is_the_golden_section_from_step_0():
    block = b.KalmanFilter(models.LinearModel(A=1, Q=1), R=1, P0=100, gain="steady")
    K = (5**0.5 - 1) / 2
    out = respond(block, y=[1, np.nan])
    assert out["x"].ravel() == pytest.approx([K, K])
    assert out["P"].ravel() == pytest.approx((1 - K) ** 2 * 100 + K**2 + np.array([0, 1]))


def test_the_steady_filter_knows_its_error_under_loss():
    d = feeder_loop(link=b.LossyLink(0.7, per="value")).with_params({"filter.gain": "steady"})
    nees = {"nees": NEES("plant.x", "filter.x", "filter.P", skip=50)}
    assert 4 in ablate({"d": d}, nees, 300, runs=200)["d", "nees"]
    P = simulate(d.without("link"), 400)["filter.P"][-1]
    assert np.trace(P) == pytest.approx(0.051242088, rel=1e-7)


def test_no_steady_gain_for_an_unseen_unstable_mode():
    with pytest.raises(DesignError, match="Add a sensor"):
        b.KalmanFilter(models.LinearModel(np.diag([2, 0.5]), C=[0, 1], Q=1), R=1, gain="steady")


def test_the_threshold_follows_the_readings_that_arrived():
    block = b.KalmanFilter(models.LinearModel(np.zeros((4, 4)), Q=1), R=1, gate=0.999)
    four, one = np.sqrt(2 * 18.4668 / 4), np.sqrt(2 * 10.8276)
    rows = [[four * f] * 4 for f in (0.9999, 1.0001)]
    rows += [[np.nan, one * f, np.nan, np.nan] for f in (0.9999, 1.0001)]
    out = respond(block, y=rows)
    assert out["rejected"].ravel().tolist() == [0, 1, 0, 1]
    np.testing.assert_array_equal(out["x"][1], 0)
    np.testing.assert_array_equal(out["P"][1], np.eye(4))


def test_the_alarm_needs_a_run_of_rejections():
    block = b.KalmanFilter(models.LinearModel(A=0, Q=1), R=1, gate=0.99, alarm_after=2)
    alarm = respond(block, y=[9, 0, 9, np.nan, 9, np.nan, 1e300, 0])["alarm"]
    assert alarm.ravel().tolist() == [0, 0, 0, 0, 1, 1, 1, 0]


def test_honest_packets_are_rejected_at_the_stated_rate():
    d = feeder_loop().with_params({"filter.gate": 0.999})
    rate = ablate({"d": d}, {"rate": Mean("filter.rejected", skip=20)}, 2000, runs=200)
    assert rate.mean("d", "rate") == pytest.approx(0.001, rel=0.2)


def test_a_threshold_is_not_taken_for_a_probability():
    with pytest.raises(ValueError, match="gate must be the share"):
        b.KalmanFilter(models.LinearModel(A=1), R=1, gate=18.47)


@pytest.mark.parametrize("dt", [1e-5, 4e-4, 1e-3, 9e-3])
def test_the_steady_gain_of_a_stiff_plant_is_the_limit_of_the_time_varying_one(dt):
    A = [[-2e4, -1e5, 0, 0], [5e5, 0, -5e5, 0], [0, 2e5, -1.06e6, -1e6], [0, 0, 0, 0]]
    model = models.LinearModel.from_continuous(A, C=[0, 0, 5, 5], Q=[0, 0, 0, 2e4], dt=dt)
    forms = (b.KalmanFilter(model, 0.3, gain=gain) for gain in ("steady", "time-varying"))
    steady, limit = (respond(block, y=np.zeros(3000), dt=dt)["P"][-1] for block in forms)
    np.testing.assert_allclose(steady, limit, rtol=1e-6, atol=1e-9)


def test_a_large_filter_with_losses_against_the_textbook_recursion():
    rng = np.random.default_rng(1)
    A, C = rng.normal(size=(100, 100)) / 10, rng.normal(size=(110, 100))
    y = np.where(rng.random((4, 110)) < 0.9, rng.normal(size=(4, 110)), np.nan)
    out = respond(b.KalmanFilter(models.LinearModel(A, C=C, Q=0.1), R=2), y=y)
    x, P = np.zeros(100), np.eye(100)
    for k, seen in enumerate(~np.isnan(y)):
        P = np.linalg.inv(np.linalg.inv(P) + C[seen].T @ C[seen] / 2)
        x = x + P @ C[seen].T @ (y[k, seen] - C[seen] @ x) / 2
        np.testing.assert_allclose(out["x"][k], x, atol=1e-10)
        np.testing.assert_allclose(out["P"][k], P, atol=1e-12)
        x, P = A @ x, A @ P @ A.T + 0.1 * np.eye(100)


@pytest.mark.parametrize("record", [["filter.x"], ["filter.P"], ["filter.x", "copy.y"]])
def test_later_runs_give_the_covariance_to_whoever_reads_it(record):
    model, d = models.LinearModel([[0.99, 0.1], [0, 0.95]], C=[1, 0], Q=1e-4), Diagram()
    parts = b.Plant(model), b.Sensor(model.C, 1), b.KalmanFilter(model, 1)
    d.chain(*map(d.add, ["plant", "sensor", "filter"], parts))
    if "copy.y" in record:
        d.connect("filter.P", d.add("copy", b.Delay()))
    compiled, python = (
        simulate(d, 12, runs=40, workers=1, record=record, engine=engine)
        for engine in ("compiled", "python")
    )
    for port in record:
        np.testing.assert_allclose(compiled[port], python[port], rtol=1e-10, atol=1e-14)
