"""The time-stamped filter, against a textbook filter run afresh at every step."""

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram, WiringError
from gridloop.solver import SimulationError, respond, simulate
from support import ENGINES, chain

RNG = np.random.default_rng(0)
A, B, C = 0.6 * RNG.normal(size=(3, 3)), RNG.normal(size=(3, 2)), RNG.normal(size=(2, 3))
MODEL = models.LinearModel(A, B, C, Q=[0.1, 0, 0.3], dt=0.1)
R = np.array([[0.5, 0.2], [0.2, 0.3]])


def check(out, y, age, u, longest):
    known, age = np.full(y.shape, np.nan), np.broadcast_to(age, y.shape)
    for now in range(len(y)):
        arrived = ~np.isnan(y[now])
        usable = arrived & (age[now] <= min(longest, now))
        for j in np.flatnonzero(usable):
            known[now - int(age[now, j]), j] = y[now, j]
        x, P = np.ones(3), 2 * np.eye(3)
        for k in range(now + 1):
            if k:
                x, P = A @ x + B @ u[k - 1], A @ P @ A.T + MODEL.Q
            have = ~np.isnan(known[k])
            H = C[have]
            K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R[have][:, have])
            x, P = x + K @ (known[k, have] - H @ x), P - K @ H @ P
        np.testing.assert_allclose(out["x"][now], x, rtol=1e-9, atol=1e-10)
        np.testing.assert_allclose(out["P"][now], P, rtol=1e-9, atol=1e-10)
        assert out["dropped"][now] == arrived.sum() - usable.sum()


def late(longest):
    return b.TimestampedFilter(MODEL, R, longest, x0=1, P0=2)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("stamps", [1, 2])
@pytest.mark.parametrize("longest", [0, 3, 50])
def test_any_order_with_repeats_losses_and_inputs(longest, stamps, engine):
    rng = np.random.default_rng(longest + stamps)
    readings, u = rng.normal(size=(2, 40, 2))
    age = rng.integers(0, 6, (40, stamps))
    y = readings[np.arange(40)[:, None] - age, [0, 1]]
    y[rng.random(y.shape) < 0.2] = np.nan
    age = np.where(rng.random(age.shape) < 0.1, np.nan, age)
    check(respond(late(longest), y=y, age=age, u=u, dt=0.1, engine=engine), y, age, u, longest)


def test_two_links_at_their_own_rates_in_lanes():
    d = Diagram(0.1)
    d.chain(d.add("u", b.GaussianNoise([1, 1])), d.add("plant", b.Plant(MODEL)))
    d.chain(d.add("y", b.Mux()), d.add("filter", late(7)))
    d.connect(d.add("age", b.Mux()), "filter.age")
    d.connect("u", "filter.u")
    for i, period in (1, None), (2, 0.3):
        sensor = d.add(f"sensor {i}", b.Sensor(C[i - 1], 1), period=period)
        link = d.add(f"link {i}", b.DelayedLink(1, jitter=2), period=period)
        d.chain("plant", sensor, link, f"y.u{i}")
        d.connect(f"link {i}.age", f"age.u{i}")
    result = simulate(d, 30, runs=9, workers=1)
    np.testing.assert_equal(dict(result), dict(simulate(d, 30, runs=9, workers=9)))
    assert result["filter.dropped"].any()
    for run in (0, 7):
        y = np.where(np.arange(30)[:, None] % [1, 3] == 0, result["y.y"][run], np.nan)
        out = {port: result[f"filter.{port}"][run] for port in ("x", "P", "dropped")}
        check(out, y, result["age.y"][run] * [1, 3], result["u.y"][run], 7)


def test_it_swaps_with_the_kalman_filter():
    model = models.LinearModel(A, C=C, Q=1)
    d = chain(plant=b.Plant(model), sensor=b.Sensor(C, R), link=b.DelayedLink(0))
    d.connect("link", d.add("filter", b.KalmanFilter(model, R)))
    stamped = d.replace("filter", b.TimestampedFilter(model, R, 2))
    with pytest.raises(WiringError, match="filter.age is not wired"):
        simulate(stamped, 1)
    stamped.connect("link.age", "filter.age")
    back = stamped.replace("filter", d["filter"])
    np.testing.assert_allclose(simulate(stamped, 20)["filter.x"], simulate(back, 20)["filter.x"])


@pytest.mark.parametrize("age", [-1, 0.2])
def test_an_impossible_age_is_refused(age):
    with pytest.raises(SimulationError, match="whole number of the filter's steps"):
        respond(late(3), y=[[1, 2]], age=[age], u=[[0, 0]], dt=0.1)


def test_ages_must_fit_the_readings():
    with pytest.raises(WiringError, match=r"one for each element of y \(2\)"):
        respond(late(3), y=[[1, 2]], age=[[0, 0, 0]], u=[[0, 0]], dt=0.1)


def test_many_readings_from_a_vague_start_are_as_exact_as_in_the_kalman_filter():
    rng = np.random.default_rng(1)
    model, y = models.LinearModel(A, C=rng.normal(size=(23, 3)), Q=1), rng.normal(size=(9, 23))
    y[rng.random(y.shape) < 0.5] = np.nan
    out = respond(b.TimestampedFilter(model, 0.01, 2, P0=1e7), y=y, age=np.zeros(9))
    for port, values in respond(b.KalmanFilter(model, 0.01, P0=1e7), y=y).items():
        np.testing.assert_allclose(out[port], values, rtol=1e-10, atol=1e-14)
