import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import dlsim

from gridloop import blocks as b
from gridloop.models import LinearModel, four_bus_feeder
from gridloop.solver import DivergenceError, respond, simulate
from support import ENGINES, chain

COVARIANCES = {
    "scalar": (2, 2 * np.eye(3)),
    "diagonal": ([4, 0, 0.25], np.diag([4, 0, 0.25])),
    "correlated": ([[2, 1, 0], [1, 2, -1], [0, -1, 3]],) * 2,
    "singular": (np.outer([1, -2, 3], [1, -2, 3]),) * 2,
    "one exact": ([[2, 0, 1], [0, 0, 0], [1, 0, 2]],) * 2,
    "badly scaled": ([[1e-18, 5e-10, 0], [5e-10, 1, 5e8], [0, 5e8, 1e18]],) * 2,
}
covariances = pytest.mark.parametrize(("given", "full"), COVARIANCES.values(), ids=COVARIANCES)


def assert_drawn_from(samples, covariance):
    """Means and second moments within four standard errors."""
    count, variances = len(samples), np.diag(covariance)
    assert (np.abs(samples.mean(axis=0)) <= 4 * np.sqrt(variances / count)).all()
    error = np.sqrt((np.outer(variances, variances) + np.square(covariance)) / count)
    assert (np.abs(samples.T @ samples / count - covariance) <= 4 * error).all()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize(("n", "m"), [(1, 1), (1, 3), (3, 1), (3, 3), (25, 20)])
def test_the_plant_matches_scipy(n, m, diagonal, engine):
    rng = np.random.default_rng(n)
    A, B = (rng.normal(size=(n, k)) / n * (np.eye(n, k) if diagonal else 1) for k in (n, m))
    x0, u = rng.normal(size=n), rng.normal(size=(20, m))
    expected = dlsim((A, B, np.eye(n), np.zeros((n, m)), 1), u, x0=x0)[2]
    x = respond(b.Plant(LinearModel(A, B), x0), u=u, engine=engine)["x"]
    assert_allclose(x, expected, atol=1e-13)


@covariances
def test_process_noise_has_its_covariance(given, full):
    x = respond(b.Plant(LinearModel(0.5 * np.eye(3), Q=given)), 20_000)["x"]
    assert not x[0].any()
    assert_drawn_from(x[1:] - 0.5 * x[:-1], full)


@covariances
def test_sensor_noise_has_its_covariance(given, full):
    y = respond(b.Sensor(np.ones((3, 2)), given), x=np.zeros((20_000, 2)))["y"]
    assert_drawn_from(y, full)


def test_the_initial_state_is_drawn_once_a_run():
    P0, x0 = COVARIANCES["correlated"][0], [1, 2, 3]
    x = simulate(chain(plant=b.Plant(LinearModel(np.eye(3)), x0, P0)), 3, runs=2000)["plant.x"]
    assert (x == x[:, :1]).all()
    assert_drawn_from(x[:, 0] - x0, P0)


def test_the_initial_state_is_independent_of_the_process_noise():
    x = simulate(chain(plant=b.Plant(LinearModel(A=0, Q=1), P0=1)), 3, runs=2000)["plant.x"]
    assert_drawn_from(x[..., 0], np.eye(3))


def test_the_uncontrolled_feeder_passes_16_at_step_239():
    feeder = four_bus_feeder()
    x = respond(b.Plant(LinearModel(feeder.A), x0=1), 300)["x"]
    assert np.argmax(np.abs(x).max(axis=1) > 16) == 239


def test_overflow_stops_the_run():
    with pytest.raises(DivergenceError) as caught:
        simulate(chain(plant=b.Plant(LinearModel(A=2), x0=1)), 2000)
    assert (caught.value.block, caught.value.step) == ("plant", 1024)


@pytest.mark.parametrize(
    ("C", "x", "y"),
    [
        (2, [1, 2, 3], [2, 4, 6]),
        ([1, 0, -1], [1, 2, 3], [-2]),
        ([[2, 0], [0, 3]], [1, 2], [2, 6]),
        ([[0, 1], [1, 0]], [1, 2], [2, 1]),
        ([[1], [2]], [3], [3, 6]),
    ],
)
def test_each_form_of_sensor_matrix(C, x, y):
    assert respond(b.Sensor(C, R=0), x=[x])["y"].tolist() == [y]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: b.Plant(LinearModel(np.eye(2)), x0=[1, 2, 3]), "x0 must be one number or 2"),
        (lambda: b.Plant(LinearModel(np.eye(2)), P0=[1, 2, 3]), "P0 must be a scalar, 2"),
        (lambda: b.Plant(np.eye(2)), "model must be a LinearModel"),
        (lambda: b.Sensor(np.eye(2), R=[[1, 10], [0, 1]]), "R is not symmetric"),
        (lambda: b.Sensor([1, 1], R=[1, 1]), "R must be a scalar, 1"),
        (lambda: respond(b.Sensor(1, R=[1, 1]), x=[[1, 2, 3]]), "R must be a scalar, 3"),
        (lambda: respond(b.Sensor(np.eye(2), R=1), x=[[1, 2, 3]]), r"Real\(3\).*Real\(2\)"),
        (lambda: respond(b.Plant(LinearModel(A=1, dt=0.1)), 1, dt=1), "dt=0.1"),
    ],
)
def test_what_does_not_fit_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
