import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec, solve_ivp
from scipy.linalg import expm, solve_continuous_are, solve_discrete_are

from gridloop import blocks as b
from gridloop import models
from gridloop.design import DesignError
from gridloop.design.estimation.disturbance import augmented, continuous_gain
from gridloop.diagrams import Diagram
from gridloop.solver import respond, simulate

NEW = 141.421356  # the designed b
FORMS = ["sampled", "continuous"]

# A bus in no publication, with two readings, and its model of [x, J, z] for a = 0.5, b = 2, om = 3
OWN = models.LocalModel([[-1, -2], [3, -0.5]], [2, 0], np.eye(2), N=[0, 3], D=[0, 0.4])
TUNING = {"R": [0.1, 0.2], "x0": [1, 2, 3, 4], "a": 0.5, "b": 2, "frequency": 3 / (2 * np.pi)}
A = np.array([[-1, -2, 0, 0], [3, -0.5, 3, 0], [0, 0, -0.5, 3], [0, 0, -3, 0]])
B, C = np.array([2.0, 0, 0, 0]), np.array([[1, 0, 0, 0], [0, 1, 0.4, 0]])
Q, R, DT = np.diag([0, 0, 4.0, 0]), np.diag([0.1, 0.2]), 0.1


def estimates(y, u, form):
    out = respond(b.VirtualDisturbanceFilter(OWN, **TUNING, form=form), y=y, u=u, dt=DT)
    return np.hstack([out["x"], out["J"]])


@pytest.mark.parametrize(
    ("frequency", "a", "gain", "bus", "K", "trace", "slowest"),
    [
        (0, 0, 1, 1, [-1.65974, 0.332019, -1.65974, -1.82574], 3.23649, -0.829882),
        (0, 0, 1, 2, [-1.64255, 0.336347, -1.64337, -1.82574], 3.17930, -0.829746),
        (0, 10, NEW, 1, [-215.2052, 44.41994, -215.2373, -237.1987], 419.4956, -117.7876),
        (0, 10, NEW, 2, [-54.45086, 69.80979, -70.71002, -252.3096], 107.2675, -42.57524),
        (50, 0, 1, 1, [-1.65967, 0.332054, -1.65967, -1.82568, -0.0155586], 4.44129, -0.414960),
        (50, 0, 1, 2, [-0.188090, 0.486972, -0.203115, -1.19289, -1.38215], 0.670881, -2.453457),
        (50, 0, NEW, 1, [-234.279, 48.2633, -234.312, -258.1896, -2.196005], 626.9845, -58.68384),
        (50, 0, NEW, 2, [-0.564503, 72.3421, -19.55816, -227.866, -121.424], 105.2287, -109.8073),
    ],
)
def test_the_continuous_design(frequency, a, gain, bus, K, trace, slowest):
    model = augmented(models.lcl_unit(bus), a, gain, frequency)
    found, P = continuous_gain(model, np.array([[0.3]]))
    signs = [1, 1, 1, -1, -1][: len(K)]  # the reference is for the source's disturbance, -J
    assert_allclose(found[:, 0] * signs, K, rtol=1e-5)
    assert np.trace(P) == pytest.approx(trace, rel=1e-5)
    assert np.linalg.eigvals(model.A - found @ model.C).real.max() == pytest.approx(
        slowest, rel=1e-5
    )


@pytest.mark.parametrize(
    ("bus", "a", "share"), [(1, 10, 0.915350), (2, 10, 0.973663), (1, 0, 1), (2, 0, 1)]
)
def test_a_steady_current_is_found_in_full_only_without_decay(bus, a, share):
    V, u, J = {1: (364.789357, 402, -1.463415), 2: (365.033259, 403, -2.926829)}[bus]
    block = b.VirtualDisturbanceFilter(models.lcl_unit(bus), 0.3, a=a, form="continuous")
    found = respond(block, y=[V] * 10_000, u=[u] * 10_000, dt=1e-4)["J"][-1, 0]
    assert found / J == pytest.approx(share, rel=1e-5)


def test_the_sampled_form_is_the_kalman_filter_through_losses():
    rng = np.random.default_rng(1)
    y, u = rng.normal(size=(400, 2)), rng.normal(size=400)
    y[[5, 6, 7, 300]] = y[20:30, 0] = y[350, 1] = np.nan
    oracle = KalmanFilter(4, 2)
    oracle.F, oracle.x = expm(A * DT), np.array(TUNING["x0"], float)
    oracle.B = quad_vec(lambda s: expm(A * s) @ B, 0, DT)[0][:, None]
    oracle.Q = quad_vec(lambda s: expm(A * s) @ Q @ expm(A * s).T, 0, DT)[0]
    oracle.P = solve_discrete_are(oracle.F.T, C.T, oracle.Q, R)
    for k, found in enumerate(estimates(y, u, "sampled")):
        oracle.update(np.nan_to_num(y[k]), R, C * ~np.isnan(y[k, :, None]))
        assert_allclose(found, oracle.x[:3], rtol=0, atol=1e-7)
        oracle.predict(u[k : k + 1])


def test_the_continuous_form_solves_its_differential_equation():
    rng = np.random.default_rng(2)
    y, u = rng.normal(size=(12, 2)), rng.normal(size=12)
    y[4] = y[8, 0] = np.nan
    K = solve_continuous_are(A.T, C.T, Q, R) @ C.T @ np.linalg.inv(R)

    def rate(_, x, y, u, K):
        return A @ x + B * u + K @ (y - C @ x)

    x = np.array(TUNING["x0"], float)
    for k, found in enumerate(estimates(y, u, "continuous")):
        assert_allclose(found, x[:3], rtol=0, atol=1e-8)
        given = np.where(np.isnan(y[k]), C @ x, y[k]), u[k], K * (k != 4)
        x = solve_ivp(rate, (0, DT), x, args=given, rtol=1e-11, atol=1e-11).y[:, -1]


@pytest.mark.parametrize("form", FORMS)
def test_each_phase_of_a_bus_without_inputs_gets_its_own_current(form):
    phases = models.LocalModel(-np.diag([1, 2, 4]), None, 1, N=np.eye(3))
    out = respond(b.VirtualDisturbanceFilter(phases, 0.1, form=form), y=[[5, 6, 7]] * 500, dt=0.1)
    assert_allclose(out["J"][-1], [5, 12, 28], rtol=1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_a_reading_that_never_arrives_leaves_the_local_model(form):
    block = b.VirtualDisturbanceFilter(models.lcl_unit(1), 0.3, form=form)
    out = respond(block, y=[np.nan] * 200, u=[55] * 200, dt=1e-5)
    assert_allclose(out["x"][-1], [10, 53, 10])  # 55 V across 0.2, 0.3 and 5 ohm
    assert_allclose(out["J"], 0, atol=1e-9)


@pytest.mark.parametrize("frequency", [0, 60])
def test_five_buses_with_lossy_meters_learn_their_currents(frequency):
    lines = [(1, 2), (4, 2), (2, 5), (5, 1)]  # bus 3 is an island
    model = models.lcl_network(lines)
    d = Diagram(model.dt)
    d.add("u", b.Sine(frequency, amplitude=[400, 340, 410, 370, 450], phase=np.pi / 2))
    d.add("plant", b.Plant(model))
    d.chain("u", "plant")
    for i in range(5):
        d.add(f"meter{i}", b.Sensor(model.C[i], 0.3))
        d.add(f"link{i}", b.LossyLink(delivery=0.7))
        d.add(f"u{i}", b.Select([i]))
        d.add(
            f"bus{i}", b.VirtualDisturbanceFilter(models.lcl_unit(i + 1), 0.3, frequency=frequency)
        )
        d.chain("plant", f"meter{i}", f"link{i}", f"bus{i}")
        d.chain("u", f"u{i}")
        d.connect(f"u{i}.y", f"bus{i}.u")
    result = simulate(d, 10_000, seed=3, record=["plant.x", *(f"bus{i}.J" for i in range(5))])
    I12, I42, I25, I51 = result["plant.x"][5000:, 15:].T
    J = np.column_stack([I51 - I12, I12 + I42 - I25, 0 * I12, -I42, I25 - I51])
    error = J - np.hstack([result[f"bus{i}.J"][5000:] for i in range(5)])
    assert abs(J).max() > 30
    assert np.sqrt(np.mean(error**2, axis=0)).max() < 0.5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"local": models.lcl_network()}, "local must be a LocalModel, not a LinearModel"),
        ({"a": -1}, "a must be 0 or more"),
        ({"b": 0}, "b must be above 0"),
        ({"frequency": -50}, "frequency must be 0 or more"),
        ({"x0": [1, 2, 3]}, "x0 must be one number or 4"),
        ({"R": [1, 2]}, "R must be a scalar, 1 diagonal"),
        ({"R": 0, "form": "continuous"}, "inverts R"),
        ({"form": "discrete"}, "form must be one of"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        b.VirtualDisturbanceFilter(**{"local": models.lcl_unit(1), "R": 0.3} | change)


def test_readings_too_slow_for_the_frequency_are_refused():
    block = b.VirtualDisturbanceFilter(models.lcl_unit(1), 0.3, frequency=50)
    with pytest.raises(
        ValueError, match=r"cannot follow frequency=50 Hz. Use a dt well below 0\.01"
    ):
        respond(block, y=[0], u=[0], dt=0.01)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "blind",
    [models.LocalModel(-1, None, 1, N=0), models.LocalModel(-3, None, -3, N=1, D=1)],
    ids=["uncoupled", "reads only its changes"],
)
def test_a_current_that_no_reading_sees_is_refused(blind, form):
    with pytest.raises(DesignError, match="must see each line current"):
        respond(b.VirtualDisturbanceFilter(blind, 0.3, form=form), y=[0], dt=0.1)


@pytest.mark.parametrize("form", FORMS)
def test_a_step_that_outlasts_the_whole_local_transient(form):
    block = b.VirtualDisturbanceFilter(models.lcl_unit(1), 0.3, form=form)
    found = respond(block, y=[364.789357] * 500, u=[402] * 500, dt=1e-3)["J"][-1, 0]
    assert found == pytest.approx(-1.463415, rel=1e-5)
