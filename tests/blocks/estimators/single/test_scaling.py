"""Nonlinear filters on states of very different sizes."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridloop import blocks as b
from gridloop.models import LinearModel, NonlinearModel
from gridloop.solver import SimulationError, respond

A, Q, P0 = np.array([[1, 1e-3], [0, 1]]), [0, 1e-8], [1e-6, 1e-4]
TRACK = LinearModel(A, C=[1, 0], Q=Q, dt=1e-3)
MODELS = {
    "linear": TRACK,
    "discrete": NonlinearModel(lambda x: A @ x, 2, h=lambda x: x[0], Q=Q, dt=1e-3),
    "continuous": NonlinearModel(lambda x: (x[1], 0.0), 2, C=[1, 0], Q=Q, dt=1e-3, continuous=True),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    ("kind", "tuning", "rtol"),
    [
        (b.ExtendedKalmanFilter, {}, 1e-4),
        (b.UnscentedKalmanFilter, {}, 1e-4),
        (b.UnscentedKalmanFilter, {"alpha": 1e-2}, 1e-2),
    ],
)
def test_a_slow_speed_shows_in_a_large_position(name, kind, tuning, rtol):
    y = 1.4e6 + 1e-3 * np.random.default_rng(0).normal(size=150)
    expected = respond(b.KalmanFilter(TRACK, 1e-6, [1.4e6, 0], P0), y=y, dt=1e-3, engine="python")
    block = kind(MODELS[name], 1e-6, [1.4e6, 0], P0, **tuning)
    out = respond(block, y=y, dt=1e-3, engine="python")
    assert_allclose(out["P"][-1], expected["P"][-1], rtol=1e-12 if name == "linear" else rtol)
    assert_allclose(out["x"][-1], expected["x"][-1], rtol=0, atol=rtol * 1e-2)


CASES = {
    "offset": (lambda x: 1e9 + 2 * x[0], [0], [1e-3], [2]),
    "offset and bend": (lambda x: 1e6 + np.sin(x[0]), [0.5], [1e-3], [np.cos(0.5)]),
    "many turns": (lambda x: np.sin(x[0]), [1e9], [1e-2], [np.cos(1e9)]),
    "fast turns": (lambda x: np.sin(314 * x[0]), [1e5], [1e-5], [314 * np.cos(314e5)]),
    "phase": (lambda x: np.sin(x[0] + x[1]), [1e7, 0], [1e-3, 1e-4], [np.cos(1e7)] * 2),
    "large states cancel": (
        lambda x: x[0] + 0.3 * x[2] - x[1],
        [4e8, 4e8, 0],
        [1e-2] * 3,
        [1, -1, 0.3],
    ),
    "constants cancel": (lambda x: (4e5 + x[0]) ** 2 - 4e5**2, [0], [1e-3], [8e5]),
    "range": (lambda x: np.hypot(x[0] - 2e7, 1e7), [0.1], [1e-2], [-(0.8**0.5)]),
    "near an edge": (lambda x: math.log(1 - x[0]), [0.999], [0.3], [-1e3]),
    "near zero": (lambda x: 1e3 + math.sqrt(x[0]), [2.5e-3], [1], [10]),
    "mixed units": (lambda x: 1e-9 * x[0] + 1e9 * x[1], [1e15, 0], [1e6, 1e-12], [1e-9, 1e9]),
}


@pytest.mark.parametrize("name", CASES)
def test_each_slope_is_right(name):
    f, x0, deviations, expected = CASES[name]
    n, P0 = len(x0), np.square(deviations)
    model = NonlinearModel(lambda x: (*x[:-1], f(x)), n + 1)
    block = b.ExtendedKalmanFilter(model, 1e12, [*x0, 0], [*P0, 0])
    P = respond(block, y=np.full((2, n + 1), np.nan), engine="python")["P"][1]
    assert_allclose(P[n, :n] / P0, expected, rtol=2e-5)

    R = np.square(expected) @ P0
    block = b.ExtendedKalmanFilter(NonlinearModel(lambda x: x, n, h=f), R, x0, P0)
    P = respond(block, y=[f(np.array(x0, float))], engine="python")["P"][0]
    assert_allclose(P, np.diag(P0) - np.outer(P0 * expected, P0 * expected) / (2 * R), rtol=4e-5)


def test_a_deviation_that_rounding_blurs_is_not_silent():
    model = NonlinearModel(lambda x: x, 1, Q=1e-8)
    with pytest.warns(UserWarning, match="State 1 starts at 1e.13 with a deviation of 0.001"):
        b.ExtendedKalmanFilter(model, 1, 1e13, 1e-6)
    with pytest.warns(UserWarning, match="Reading 1 .* or raise alpha"):
        b.UnscentedKalmanFilter(model, 1e-6, 1e9, alpha=1e-3)
    # Here the state becomes large only during the run.
    jump = NonlinearModel(lambda x: x + 1e10, 1, Q=1e-8)
    with pytest.raises(SimulationError, match="sigma points are lost in rounding"):
        respond(b.UnscentedKalmanFilter(jump, 1, 0, 1e-6, alpha=1e-3), y=[0, 0], engine="python")
    bend = NonlinearModel(lambda x: (x[0] + 1e15 + np.sin(x[1]), x[1]), 2, Q=1e-2)
    with pytest.raises(SimulationError, match="slope of f or h is lost in rounding"):
        respond(b.ExtendedKalmanFilter(bend, 1, 0, [0, 1]), y=np.zeros((2, 2)), engine="python")
