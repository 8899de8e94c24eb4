import control
import numpy as np
import pytest
from scipy import signal

from gridloop import blocks as b
from gridloop import design, models
from gridloop.diagrams import Diagram
from gridloop.examples.coded_feeder import diagram as coded
from gridloop.experiments import to_state_space
from gridloop.solver import simulate
from support import chain, feeder_loop, subsystem

U = np.random.default_rng(0).normal(size=(40, 2))
PLANT = control.c2d(control.ss([[0, 1], [-2, -1]], [[0], [1]], [[1, 0]], 0), 0.1)
MATRICES = PLANT.A, PLANT.B, PLANT.C, PLANT.D


@pytest.mark.parametrize(
    "system",
    [
        PLANT,
        control.tf(PLANT),
        signal.dlti(*MATRICES, dt=0.1),
        signal.dlti(control.tf(PLANT).num[0][0], control.tf(PLANT).den[0][0], dt=0.1).to_zpk(),
    ],
)
def test_a_foreign_system_is_a_plant(system):
    plant = b.Plant(system)
    d = chain(0.1, u=b.Playback(U[:, 0]), plant=plant, sensor=b.Sensor(plant.model.C, 0))
    expected = control.forced_response(PLANT, U=U[:, 0]).outputs
    np.testing.assert_allclose(simulate(d, 40)["sensor.y"].ravel(), expected, atol=1e-12)


def test_filters_and_designs_take_one_too():
    F = -control.dlqr(PLANT, np.eye(2), 1)[0]
    np.testing.assert_allclose(b.H2Controller(PLANT, 1, 1).F, F, rtol=1e-9)
    np.testing.assert_allclose(design.sparse_gain(PLANT, 1, 1, [[1, 1]]).F, F, rtol=1e-5)
    assert design.mean_square_radius(PLANT, F, 1) < 1
    model = models.LinearModel.from_system(PLANT, Q=0.1)
    assert (b.KalmanFilter(PLANT, 1).model.dt, model.Q[1, 1]) == (0.1, 0.1)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (control.ss(-1, 1, 1, 0), r"continuous time. Discretise it with control.c2d\(system, dt\)"),
        (signal.lti([1], [1, 1]), r"system.to_discrete\(dt\)"),
        (control.ss(0.5, 1, 1, 2, 0.1), "direct feedthrough"),
        (control.tf([1, 0, 0], [1, 1], 0.1), "no state-space form"),
    ],
)
def test_what_is_no_discrete_plant_is_refused(system, message):
    with pytest.raises(ValueError, match=message):
        b.Plant(system)


@pytest.mark.parametrize(
    "block",
    [
        b.Gain(2), b.Gain([2, 3]), b.Gain([[1, 2], [3, 4], [5, 6]]), b.Sensor([1, -1], 0),
        b.StateFeedback(3), b.Select([1, 1, 0]), b.Delay(3), b.Integrator(), b.ZeroFill(),
        b.PID([1, 2], [0, 3], [0.5, 0], filter_time=0.2), b.PID(0, 1, 1), b.PID(2),
        b.TransferFunction([2, 1, 0.5], [4, -1, 0.3]), b.TransferFunction([3], [2]),
        b.StateSpace([[0.5, 1], [0, 0.2]], 1, [1, 2], [3, 4]), b.Demux([1, 1]),
    ],
    ids=repr,
)  # fmt: skip
def test_python_control_repeats_each_blocks_response(block):
    d = chain(0.1, u=b.Playback(U), block=block)
    d.output("y", "block")
    system = control.ss(*to_state_space(d, "u.y"))
    found = control.forced_response(system, U=U.T, squeeze=False).outputs.T
    np.testing.assert_allclose(found, simulate(d, 40)["y"], atol=1e-10)


def test_poles_and_margins_of_a_loop():
    d = Diagram(0.1)
    d.add("reference", b.Step())
    d.add("error", b.Sum("+-"))
    d.add("pi", b.PID(1, 0.5))
    d.add("plant", b.Plant(PLANT))
    d.add("sensor", b.Sensor(PLANT.C, 1))
    d.chain(*d, "error.u2")
    loop = PLANT * control.ss(control.tf([1, -0.95], [1, -1], 0.1))
    closed = control.ss(*to_state_space(d, "reference.y", "sensor.y"))
    np.testing.assert_allclose(np.poly(closed.A), np.poly(control.feedback(loop).A), atol=1e-12)
    opened = control.ss(*to_state_space(d, "pi.u", "sensor.y"))
    margins = [control.stability_margins(s, method="frd")[:2] for s in (opened, loop)]
    np.testing.assert_allclose(*margins, rtol=1e-6)


def test_the_feeder_loop_has_the_controllers_and_the_filters_poles():
    model = models.four_bus_feeder()
    A = to_state_space(feeder_loop(), outputs="plant.x").A
    regulator = control.dlqr(model.A, model.B, np.diag([0.01, 0.01, 10, 0.001]), 0.01 * np.eye(4))
    observer = control.dlqe(model.A, np.eye(4), model.C, model.Q, 0.05 * np.eye(4))
    np.testing.assert_allclose(np.poly(A), np.poly([*regulator[2], *observer[2]]), atol=1e-9)


def test_a_nonlinear_block_is_refused_unless_it_is_cut_off():
    with pytest.raises(ValueError, match="'adc' is not known to be linear: it is a Quantiser"):
        to_state_space(coded, outputs="plant.x")
    assert to_state_space(coded, "dac.y", "sensor.y").B.shape == (8, 4)
    with pytest.raises(ValueError, match="it has a limit"):
        to_state_space(subsystem(b.Real(1), pid=b.PID(1, limit=2)))
