import filterpy.kalman
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_discrete_are

from gridloop import blocks as b
from gridloop.models import LinearModel, four_bus_feeder
from gridloop.solver import respond, simulate
from support import ENGINES, chain

FEEDER = four_bus_feeder()


def random_covariance(rng, size, rank=None):
    factor = rng.normal(size=(size, rank or 2 * size))
    return factor @ factor.T / factor.shape[1]


def random_model(rng, states, readings, inputs=0):
    A = rng.normal(size=(states, states))
    A *= 0.98 / np.abs(np.linalg.eigvals(A)).max()
    B = rng.normal(size=(states, inputs)) if inputs else None
    return LinearModel(A, B, rng.normal(size=(readings, states)), random_covariance(rng, states))


def by_filterpy(model, R, y, u=None, x0=0.0, P0=None):
    n = len(model.A)
    x, P = np.zeros(n) + x0, np.eye(n) if P0 is None else P0
    xs, Ps = [], []
    for k, reading in enumerate(y):
        if (seen := ~np.isnan(reading)).any():
            x, P = filterpy.kalman.update(x, P, reading[seen], R[seen][:, seen], model.C[seen])
        xs.append(x)
        Ps.append(P)
        x, P = filterpy.kalman.predict(x, (P + P.T) / 2, model.A, model.Q)
        x = x if u is None else x + model.B @ u[k]
    return np.array(xs), np.array(Ps)


def assert_estimates(out, expected, tolerance=1e-9):
    for port, values in zip("xP", expected, strict=True):
        assert_allclose(out[port], values, rtol=tolerance, atol=tolerance)
    assert_array_equal(out["P"], out["P"].swapaxes(-1, -2))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_lost_packet_leaves_the_prior(engine):
    block = b.KalmanFilter(LinearModel(A=1, Q=1), R=1, x0=3, P0=2)
    out = respond(block, y=[np.nan, np.nan], engine=engine)
    assert (out["x"].ravel().tolist(), out["P"].ravel().tolist()) == ([3, 3], [2, 3])


@pytest.mark.parametrize("engine", ENGINES)
def test_a_partly_lost_packet_updates_with_the_rest(engine):
    out = respond(b.KalmanFilter(LinearModel(np.eye(2)), R=1), y=[[1, np.nan]], engine=engine)
    assert_estimates(out, ([[0.5, 0]], [np.diag([0.5, 1])]), 1e-15)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("loss", [0, 0.3])
@pytest.mark.parametrize(
    "sizes", [(1, 1, 1), (1, 3, 2), (4, 1, 0), (3, 3, 3), (7, 6, 1), (25, 1, 20), (30, 22, 2)]
)
def test_it_matches_filterpy_with_correlated_noise(sizes, loss, engine):
    n, m, inputs = sizes
    rng, steps = np.random.default_rng(n), 80 if engine == "compiled" else 4
    model, R, P0 = random_model(rng, *sizes), random_covariance(rng, m), random_covariance(rng, n)
    x0, y = rng.normal(size=n), rng.normal(size=(steps, m))
    y[rng.random(y.shape) < loss] = np.nan
    u = {"u": rng.normal(size=(steps, inputs))} if inputs else {}
    out = respond(b.KalmanFilter(model, R, x0, P0), y=y, engine=engine, **u)
    assert_estimates(out, by_filterpy(model, R, y, x0=x0, P0=P0, **u))


@pytest.mark.parametrize("rank", [0, 1, 2])
def test_it_matches_filterpy_with_singular_noise(rank):
    rng = np.random.default_rng(rank)
    model, R = random_model(rng, 4, 3), random_covariance(rng, 3, rank) * (rank > 0)
    y = rng.normal(size=(60, 3))
    y[rng.random(y.shape) < 0.2] = np.nan
    assert_estimates(respond(b.KalmanFilter(model, R), y=y), by_filterpy(model, R, y))


def test_a_repeated_exact_reading_adds_nothing():
    rng = np.random.default_rng(0)
    once = random_model(rng, 3, 1)
    thrice = LinearModel(once.A, C=once.C * [[1], [0.3], [-7]], Q=once.Q)
    y = rng.normal(size=(200, 1))
    out = respond(b.KalmanFilter(thrice, R=0), y=y * [1, 0.3, -7])
    assert_estimates(out, by_filterpy(once, np.zeros((1, 1)), y))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("readings", [1, 2, 3, 5])
def test_without_any_noise_it_finds_the_state_and_keeps_it(readings, seed):
    noisy = random_model(np.random.default_rng(seed), 3, readings)
    model = LinearModel(noisy.A, C=noisy.C)
    d = chain(
        plant=b.Plant(model, x0=[1, -2, 3]),
        sensor=b.Sensor(model.C, R=0),
        filter=b.KalmanFilter(model, R=0),
    )
    result = simulate(d, 300)
    assert_allclose(result["filter.x"][3:], result["plant.x"][3:], atol=1e-8)
    assert_allclose(result["filter.P"][3:], 0, atol=1e-12)


@pytest.mark.parametrize("P0", [1e6, 1e10])
def test_a_vague_prior_gives_the_mean_of_the_sensors(P0):
    block = b.KalmanFilter(LinearModel(A=1, C=[[1], [1], [1]]), R=1, P0=P0)
    P = 1 / (3 + 1 / P0)
    assert_estimates(respond(block, y=[[1, 2, 6]]), ([[9 * P]], [[[P]]]))


def test_a_prior_that_swamps_the_noise_is_forgotten_at_the_next_step():
    block = b.KalmanFilter(LinearModel(A=1, C=[[1], [1], [1]]), R=1, P0=1e20)
    out = respond(block, y=[[3, 3, 3], [1, 2, 6]])
    assert_allclose(out["x"], 3)
    assert 1 / 6 <= out["P"][1].item() <= 1 / 4 + 1e-12  # it has used four to six readings


def test_states_of_very_different_sizes_are_treated_alike():
    rng = np.random.default_rng(0)
    model, R, y = random_model(rng, 3, 3), random_covariance(rng, 3), rng.normal(size=(300, 3))
    s = np.array([1e-9, 1, 1e9])
    ratio, product = np.outer(s, 1 / s), np.outer(s, s)
    scaled = LinearModel(model.A * ratio, C=model.C * ratio, Q=model.Q * product)
    out = respond(b.KalmanFilter(scaled, R * product, P0=s**2), y=y * s)
    assert_estimates({"x": out["x"] / s, "P": out["P"] / product}, by_filterpy(model, R, y))


def test_steady_covariance_on_the_feeder():
    still = np.zeros((100_000, 4))
    P = respond(b.KalmanFilter(FEEDER, R=0.05), y=still, u=still, dt=FEEDER.dt)["P"][-1]
    prior = FEEDER.A @ P @ FEEDER.A.T + FEEDER.Q
    assert [prior.trace(), P.trace()] == pytest.approx([0.069707315, 0.051242088], abs=5e-10)
    riccati = solve_discrete_are(FEEDER.A.T, np.eye(4), FEEDER.Q, 0.05 * np.eye(4))
    assert_allclose(prior, riccati, rtol=0, atol=1e-14)


def test_steady_covariance_of_eighteen_separate_states():
    block = b.KalmanFilter(LinearModel(0.98 * np.eye(18), Q=0.005), R=0.05)
    P = respond(block, y=np.zeros((200, 18)))["P"][-1]
    assert P.trace() == pytest.approx(0.232278113, abs=5e-10)


@pytest.mark.parametrize("loss", [0.002, 0.5])
def test_a_long_run_on_the_unstable_feeder_matches_filterpy(loss):
    rng = np.random.default_rng(0)
    y, u = rng.normal(size=(2, 4000, 4))
    y[rng.random(y.shape) < loss] = np.nan
    y[2000:2400] = np.nan
    out = respond(b.KalmanFilter(FEEDER, R=0.05), y=y, u=u, dt=FEEDER.dt)
    assert_estimates(out, by_filterpy(FEEDER, 0.05 * np.eye(4), y, u))


@pytest.mark.parametrize("delivery", [1, 0.97, 0.5])
def test_runs_in_one_call_do_not_affect_each_other(delivery):
    model = random_model(np.random.default_rng(0), 3, 2)
    d = chain(
        plant=b.Plant(model),
        sensor=b.Sensor(model.C, R=0.5),
        link=b.LossyLink(delivery),
        filter=b.KalmanFilter(model, R=0.5),
    )
    together, apart = (simulate(d, 300, runs=4, workers=workers) for workers in (1, 4))
    for run, y in enumerate(together["link.y"]):
        out = {port: together[f"filter.{port}"][run] for port in "xP"}
        assert_estimates(out, by_filterpy(model, 0.5 * np.eye(2), y))
    np.testing.assert_equal(dict(together), dict(apart))


def test_a_covariance_that_never_settles_keeps_falling():
    y = np.random.default_rng(0).normal(size=(2000, 1))
    weight = np.arange(2, 2002)[:, None]  # the prior counts as one reading of 0
    out = respond(b.KalmanFilter(LinearModel(A=1), R=1), y=y)
    assert_estimates(out, (y.cumsum(axis=0) / weight, 1 / weight[:, None]), 1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"R": [[1, 10], [0, 1]]}, "R is not symmetric"),
        ({"P0": [[1, 10], [0, 1]]}, "P0 is not symmetric"),
        ({"R": -1}, "R must not be negative"),
        ({"R": [1, 1, 1]}, "R must be a scalar, 2 diagonal"),
        ({"x0": [1, 2, 3]}, "x0 must be one number or 2"),
        ({"model": np.eye(2)}, "model must be a LinearModel"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=f"KalmanFilter: {message}"):
        b.KalmanFilter(**{"model": LinearModel(np.eye(2)), "R": 1} | arguments)


def test_a_small_variance_beside_a_large_one_goes_on_shrinking():
    model = LinearModel(np.eye(2), C=[1, -1])
    P = respond(b.KalmanFilter(model, R=1e-6, P0=100), y=np.zeros(4000))["P"][-1]
    assert (P[0, 0] - P[0, 1]) + (P[1, 1] - P[0, 1]) == pytest.approx(1e-6 / 4000, rel=0.02)
