import math
from dataclasses import replace

import numpy as np
import pytest
from filterpy import kalman
from numpy.testing import assert_allclose

from gridloop import blocks as b
from gridloop.diagrams import WiringError
from gridloop.models import LinearModel, NonlinearModel, four_bus_feeder
from gridloop.solver import DivergenceError, SimulationError, respond, simulate
from support import ENGINES, chain, feeder_loop

FILTERS = [b.ExtendedKalmanFilter, b.UnscentedKalmanFilter]


def f(x, u):
    return np.array([x[0] + 0.1 * x[1], 0.9 * x[1] - np.sin(x[0]) + 0.1 * u[0] * np.cos(x[1])])


def h(x):  # as in docs/nonlinear.md, so that the two share their compiled kernels
    return 10 * np.sin(x[0]), x[1]


def mixed(x):
    return x[0] * x[1], np.sin(x[0] + 2 * x[1]), np.exp(x[1] / 3)


def slopes_of_f(x, u):
    return np.array([[1, 0.1], [-np.cos(x[0]), 0.9 - 0.1 * u[0] * np.sin(x[1])]])


def slopes_of(measure, x):
    """By a complex step, which is exact to rounding."""
    return np.column_stack([np.imag(measure(x + step)) * 1e30 for step in 1e-30j * np.eye(2)])


Q, X0, P0 = np.array([[2, 1], [1, 3]]) * 1e-3, np.array([0.5, 0]), np.array([[4, 1], [1, 2]]) / 20
CASES = [(h, "compiled"), (mixed, "python")]


def readings(measure):
    """Inputs, correlated noise, and readings of which three in ten are lost."""
    rng, m = np.random.default_rng(1), len(measure(X0))
    u, R, x, y = rng.normal(size=(40, 1)), 0.05 * np.eye(m) + 0.02, np.array([0.8, -0.3]), []
    for held in u:
        y.append(rng.multivariate_normal(measure(x), R))
        x = rng.multivariate_normal(f(x, held), Q)
    y = np.where(rng.random((40, m)) < 0.3, np.nan, y)
    y[5] = np.nan
    return u, R, y


@pytest.mark.parametrize(("measure", "engine"), CASES)
def test_the_extended_filter_agrees_with_filterpy(measure, engine):
    u, R, y = readings(measure)
    model = NonlinearModel(f, 2, inputs=1, h=measure, Q=Q)
    out = respond(b.ExtendedKalmanFilter(model, R, X0, P0), y=y, u=u, engine=engine)
    other = kalman.ExtendedKalmanFilter(2, len(R))
    other.x, other.P, other.Q = X0, P0, Q
    other.predict_x = lambda u: setattr(other, "x", f(other.x, u))
    for k, seen in enumerate(~np.isnan(y)):
        if seen.any():
            other.update(
                y[k, seen],
                lambda x, seen=seen: slopes_of(measure, x)[seen],
                lambda x, seen=seen: np.array(measure(x))[seen],
                R[np.ix_(seen, seen)],
            )
        assert_allclose(out["x"][k], other.x, rtol=0, atol=1e-8)
        assert_allclose(out["P"][k], other.P, rtol=0, atol=1e-9)
        other.F = slopes_of_f(other.x, u[k])
        other.predict(u[k])


@pytest.mark.parametrize(("measure", "engine"), CASES)
@pytest.mark.parametrize("tuning", [{}, {"alpha": 0.05}, {"alpha": 0.8, "beta": 0, "kappa": 1}])
def test_the_unscented_filter_agrees_with_filterpy(measure, engine, tuning):
    u, R, y = readings(measure)
    model = NonlinearModel(f, 2, inputs=1, h=measure, Q=Q)
    out = respond(b.UnscentedKalmanFilter(model, R, X0, P0, **tuning), y=y, u=u, engine=engine)
    points = kalman.MerweScaledSigmaPoints(2, **{"alpha": 1, "beta": 2, "kappa": 0} | tuning)
    other = kalman.UnscentedKalmanFilter(2, len(R), 1, None, lambda x, _, u: f(x, u), points)
    other.x, other.P, other.Q = X0, P0, Q
    for k, seen in enumerate(~np.isnan(y)):
        if seen.any():
            # filterpy would reuse the points of the prediction, which leave out Q.
            other.sigmas_f = points.sigma_points(other.x, other.P)
            other.update(
                y[k, seen], R[np.ix_(seen, seen)], hx=lambda x, s=seen: np.array(measure(x))[s]
            )
        assert_allclose(out["x"][k], other.x, rtol=0, atol=1e-10)
        assert_allclose(out["P"][k], other.P, rtol=0, atol=1e-10)
        other.predict(u=u[k])


@pytest.mark.parametrize("kind", FILTERS)
def test_in_a_linear_loop_it_replaces_the_kalman_filter(kind):
    d = feeder_loop(link=b.LossyLink(0.8))
    swapped = d.replace("filter", kind(four_bus_feeder(), R=0.05))
    ours, theirs = (simulate(e, 60, seed=2, record=["filter.x", "filter.P"]) for e in (swapped, d))
    for port, values in theirs.items():
        assert_allclose(ours[port], values, rtol=0, atol=1e-8)


@pytest.mark.parametrize("kind", FILTERS)
@pytest.mark.parametrize("R", [0.1, [0, 0.1]])
@pytest.mark.parametrize("P0", [0, [1, 0, 2], np.outer([1, 2, -1], [1, 2, -1])])
def test_singular_covariances_give_the_kalman_filters_result(kind, R, P0):
    A = np.array([[0.9, 0.2, 0], [0, 0.8, 0], [0.1, 0, 1]])
    linear = LinearModel(A, C=[[1, 1, 0], [0, 1, 2]], Q=[0.1, 0, 0])
    model = NonlinearModel(lambda x: A @ x, 3, h=lambda x: linear.C @ x, Q=linear.Q)
    y = np.random.default_rng(3).normal(size=(8, 2))
    expected = respond(b.KalmanFilter(linear, R, [1, 0, 2], P0), y=y, engine="python")
    for port, values in respond(kind(model, R, [1, 0, 2], P0), y=y, engine="python").items():
        assert_allclose(values, expected[port], rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("scale", "x0", "deviation"),
    [(1e-9, 1e-9, 1e-10), (1e9, 1e9, 1e8), (1, 1e5, 0.01), (1, 0, 1e5)],
    ids=["tiny units", "huge units", "many turns", "unknown start"],
)
def test_the_jacobian_holds_at_any_scale(scale, x0, deviation):
    model = NonlinearModel(lambda x: scale * np.sin(x / scale), 1)
    block = b.ExtendedKalmanFilter(model, 1, x0, deviation**2)
    P = respond(block, y=[np.nan] * 2, engine="python")["P"]
    assert_allclose(P[1].item(), (np.cos(x0 / scale) * deviation) ** 2, rtol=1e-5)


@pytest.mark.parametrize("kind", FILTERS)
def test_functions_may_change_their_argument(kind):
    def doubled(x):
        x *= 2
        return x

    model, y = NonlinearModel(doubled, 1, h=doubled), [1, 2, 3]
    out = respond(kind(model, 1, x0=1), y=y, engine="python")
    expected = respond(b.KalmanFilter(LinearModel(2, C=2), 1, x0=1), y=y, engine="python")
    assert_allclose(out["x"], expected["x"], rtol=1e-9)


@pytest.mark.parametrize("kind", FILTERS)
def test_an_undefined_h_stops_the_run_unless_that_reading_is_lost(kind):
    model = NonlinearModel(lambda x: x, 1, h=lambda x: (np.sqrt(x[0]), x[0]))
    block = kind(model, 1, x0=-4)
    assert respond(block, y=[[np.nan, -2]], engine="python")["x"].item() == pytest.approx(-3)
    with pytest.raises(DivergenceError):
        respond(block, y=[[1, -2]], engine="python")


@pytest.mark.parametrize("engine", ENGINES)
def test_the_filters_prediction_of_a_square(engine):
    """For x ~ N(3, 2), x^2 has the mean 9 + 2 and the variance 4 * 9 * 2 + 2 * 4."""
    block = b.UnscentedKalmanFilter(NonlinearModel(np.square, 1), 1, x0=3, P0=2, alpha=1e-3)
    out = respond(block, y=[np.nan] * 2, engine=engine)
    assert_allclose([out["x"][1].item(), out["P"][1].item()], [11, 80], rtol=1e-8)


@pytest.mark.parametrize("kind", FILTERS)
@pytest.mark.parametrize(
    "measure", [lambda x, u: u[0] * x + u[1], lambda x, u, p: u[0] * x + p * u[1] / 0.9]
)
def test_h_sees_the_input_of_its_own_step(kind, measure):
    rng = np.random.default_rng(2)
    u, y = rng.normal(size=(12, 2)), rng.normal(size=12)
    model = NonlinearModel(lambda x, u, p: p * x + u[1], 1, inputs=2, h=measure, p=0.9, Q=0.1)
    out = respond(kind(model, 0.2), y=y, u=u, engine="python")
    x, P = 0, 1
    for k, (C, offset) in enumerate(u):
        K = P * C / (C * P * C + 0.2)
        x, P = x + K * (y[k] - C * x - offset), (1 - K * C) * P
        assert_allclose([out["x"][k].item(), out["P"][k].item()], [x, P], rtol=1e-8)
        x, P = 0.9 * x + offset, 0.81 * P + 0.1


def spoils_u(x, u, p):
    u += 1
    return 8 * x / u[0]


@pytest.mark.parametrize("kind", FILTERS)
@pytest.mark.parametrize(
    ("measure", "R"),
    [
        (lambda x, k=2: k * x, 1),
        (lambda x, u=2, p=None: u * x, 1),
        (lambda *given: 2 * given[-1], 1),
        (lambda x, u, k=2: k * x, 1),
        (lambda x, u: 6 * x / u[0], 1),
        (lambda x, u: 2 * x / float(u[1] - u[0]), 1),
        (lambda x, u: 2 * x * math.sqrt(u[0] - 2), [1]),
        (spoils_u, 1),
    ],
)
def test_each_of_these_measures_twice_x(kind, measure, R):
    """Defaults stay, and h need not be defined at u = 0. A warning would fail the test."""
    model, y = NonlinearModel(lambda x, u, p: x, 1, inputs=2, h=measure, p=7), [1, 2]
    out = respond(kind(model, R, x0=1), y=y, u=[[3, 4]] * 2, engine="python")
    assert_allclose(out["x"].ravel(), [3 / 5, 7 / 9], rtol=1e-8)


@pytest.mark.parametrize("kind", FILTERS)
def test_h_gets_p_in_a_model_with_no_inputs(kind):
    model = NonlinearModel(lambda x, u, p: x, 1, h=lambda x, u, p: p * x + len(u), p=2)
    assert respond(kind(model, 1), y=[5], engine="python")["x"].item() == pytest.approx(2)


def test_u_has_feedthrough_only_if_h_takes_it():
    def loop(measure):
        model = NonlinearModel(np.add, 1, inputs=1, h=measure)
        d = chain(y=b.Constant(1), filter=b.ExtendedKalmanFilter(model, 1), gain=b.Gain(-1))
        d.connect("gain", "filter.u")
        return simulate(d, 2, engine="python")

    loop(np.sin)
    with pytest.raises(WiringError, match="loop"):
        loop(np.add)


def test_mistakes_are_named():
    model = NonlinearModel(lambda x: x + 1, 2, h=lambda x: x[: 1 + int(x[0] > 0.5)])
    with pytest.raises(SimulationError, match="h returned another number of values"):
        respond(b.ExtendedKalmanFilter(model, 1), y=[0, 0], engine="python")
    with pytest.raises(ValueError, match="R must be a scalar, 1 diagonal values"):
        b.ExtendedKalmanFilter(model, [1, 1])
    with pytest.raises(ValueError, match="h fails at x0 with IndexError"):
        b.ExtendedKalmanFilter(replace(model, h=lambda x: x[2]), 1)
    driven = NonlinearModel(np.add, 1, inputs=1, h=lambda x, u: math.log(u[0] - 2))
    with pytest.raises(ValueError, match="give R a value for each reading"):
        b.ExtendedKalmanFilter(driven, 1)
    with pytest.raises(ValueError, match=r"h fails at x0, .* IndexError"):
        b.ExtendedKalmanFilter(replace(driven, h=lambda x, u: u[1]), [1])
    with pytest.raises(ValueError, match="kappa must be above -2"):
        b.UnscentedKalmanFilter(model, 1, kappa=-2)
