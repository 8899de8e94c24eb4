"""The gate and the residuals of the extended and the unscented filter."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2

from cases import fed
from gridloop import blocks as b
from gridloop.diagrams import WiringError
from gridloop.models import LinearModel, NonlinearModel
from gridloop.solver import DivergenceError, Simulation, respond

FILTERS = [b.ExtendedKalmanFilter, b.UnscentedKalmanFilter]
each_filter = pytest.mark.parametrize("kind", FILTERS)
LINEAR = LinearModel([[0.9, 0.2], [-0.1, 0.8]], C=[[1, 0], [1, 1], [0, 2]], Q=0.05)
AS_FUNCTIONS = NonlinearModel(lambda x: LINEAR.A @ x, 2, h=lambda x: LINEAR.C @ x, Q=0.05)
R = 0.1 * np.eye(3) + 0.03
TWO_SENSORS = b.Packet(3, groups=[2, 1])


def attacked():
    rng = np.random.default_rng(1)
    y = 0.4 * rng.normal(size=(30, 3))
    y[rng.random(y.shape) < 0.2] = np.nan
    y[4, 0], y[10:16, 2], y[12], y[20, 1] = 9, 12, np.nan, 1e200
    return y


@each_filter
@pytest.mark.parametrize("model", [LINEAR, AS_FUNCTIONS], ids=["matrices", "functions"])
@pytest.mark.parametrize("per", ["packet", "sensor"])
def test_on_a_linear_model_it_is_the_kalman_filters_gate(kind, model, per):
    options = {"gate": 0.99, "alarm_after": 3, "gate_per": per, "residuals": True}
    given = {"y": (attacked(), TWO_SENSORS), "engine": "python"}
    expected = respond(b.KalmanFilter(LINEAR, R, **options), **given)
    found = respond(kind(model, R, **options), **given)
    assert list(found) == list(expected)
    assert expected["alarm"].any()
    assert expected["rejected"][20, 0] == 1
    assert expected["score"][20] == np.inf
    for port, values in expected.items():
        assert_allclose(found[port], values, rtol=1e-8, atol=1e-9, err_msg=port)


@each_filter
def test_a_rejected_packet_is_a_lost_one_and_residuals_change_nothing(kind):
    model = NonlinearModel(np.sin, 2, h=lambda x: (x[0] * x[1], np.cos(x[0]), x[1]), Q=0.05)
    y = attacked()
    gated = respond(kind(model, R, 0.5, gate=0.999), y=y, engine="python")
    assert list(gated) == ["x", "P", "rejected", "alarm"]
    y[gated["rejected"][:, 0] == 1] = np.nan
    for residuals in False, True:
        plain = respond(kind(model, R, 0.5, residuals=residuals), y=y, engine="python")
        assert_array_equal(plain["x"], gated["x"])
        assert_array_equal(plain["P"], gated["P"])


@pytest.mark.parametrize(("kind", "mean", "S"), [(FILTERS[0], 9, 73), (FILTERS[1], 11, 81)])
@pytest.mark.parametrize("share", [0.999, 1.001])
def test_the_score_of_a_square(kind, mean, S, share):
    """For x ~ N(3, 2), x^2 has the mean 9 + 2 and the variance 72 + 8. A tangent has 9 and 72."""
    score = share * chi2.ppf(0.99, 1)
    d = (score * S) ** 0.5
    block = kind(NonlinearModel(np.sin, 1, h=np.square), 1, 3, 2, gate=0.99, residuals=True)
    out = respond(block, y=[mean + d], engine="python")
    assert_allclose([out["innovation"].item(), out["score"].item()], [d, score], rtol=1e-8)
    assert out["rejected"].item() == (share > 1)


@each_filter
@pytest.mark.parametrize("x0", [-4, 0], ids=["at x", "beside x"])
def test_the_gate_does_not_hide_an_undefined_h(kind, x0):
    block = kind(NonlinearModel(np.sin, 1, h=np.sqrt), 1, x0, gate=0.99)
    with pytest.raises(DivergenceError):
        respond(block, y=[1], engine="python")


@each_filter
def test_a_checkpoint_keeps_the_count_towards_an_alarm(kind, tmp_path):
    given = {"y": np.full((2, 3), 50)}
    d = fed(kind(LINEAR, R, gate=0.99, alarm_after=2), given)
    sim = Simulation(d, engine="python")
    sim.step()
    sim.save(tmp_path / "checkpoint")
    sim = Simulation.load(tmp_path / "checkpoint", d, engine="python")
    sim.step()
    assert sim["block.alarm"] == 1
    with pytest.raises(ValueError, match="other alarm_after, gate|other gate"):
        Simulation.load(tmp_path / "checkpoint", fed(kind(LINEAR, R), given), engine="python")


@each_filter
def test_a_gate_for_each_sensor_needs_their_groups(kind):
    with pytest.raises(WiringError, match="which sensor each value is from"):
        respond(kind(LINEAR, R, gate=0.99, gate_per="sensor"), y=attacked(), engine="python")
