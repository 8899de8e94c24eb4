import control
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.solver import respond, simulate
from support import chain

U = np.random.default_rng(0).normal(size=(40, 2))


def unity_feedback(dt=None, **blocks):
    """A unit step that the last block's output is to follow."""
    d = chain(dt, reference=b.Step(), error=b.Sum("+-"), **blocks)
    d.connect(f"{list(blocks)[-1]}.y", "error.u2")
    return d


def test_delay():
    y = respond(b.Delay(3, initial=[1, 2]), u=U)["y"]
    assert_array_equal(y, np.vstack([[[1, 2]] * 3, U[:-3]]))
    y = respond(b.Delay(initial=np.nan), u=[1, np.nan, 3])["y"]
    assert_array_equal(y.ravel(), [np.nan, 1, np.nan])


@pytest.mark.parametrize(("n", "m", "p"), [(1, 1, 1), (3, 2, 4), (1, 3, 2), (3, 3, 1), (25, 2, 2)])
@pytest.mark.parametrize("direct", [0, 1])
def test_state_space_against_scipy(n, m, p, direct):
    rng = np.random.default_rng(1)
    A, B, C, D, x0, u = (rng.normal(size=s) for s in [(n, n), (n, m), (p, n), (p, m), n, (30, m)])
    system = A / n, B, C, direct * D
    expected = signal.dlsim((*system, 1), u, x0=x0)[1]
    assert_allclose(respond(b.StateSpace(*system, x0), u=u)["y"], expected, atol=1e-12)


def test_state_space_shorthands():
    A, eye = np.diag([0.5, -0.2]), np.eye(2)
    expected = signal.dlsim((A, 2 * eye, eye, 3 * eye, 1), U, x0=[1, 1])[1]
    assert_allclose(respond(b.StateSpace(A, 2, D=3, x0=1), u=U)["y"], expected)
    expected = signal.dlsim((A, [[1], [2]], eye, [[3], [4]], 1), U[:, 0])[1]
    assert_allclose(respond(b.StateSpace(A, [1, 2], D=[3, 4]), u=U[:, 0])["y"], expected)


@pytest.mark.parametrize(
    ("numerator", "denominator"),
    [([1], [1, -0.5]), ([2, 1], [4, -1, 0.5, 0.1]), ([1, 0], [1, -1]), signal.butter(5, 0.3)],
)
def test_transfer_function_against_scipy(numerator, denominator):
    expected = np.hstack([signal.dlsim((numerator, denominator, 1), u)[1] for u in U.T])
    for lead in ([], [0, 0]):
        block = b.TransferFunction([*lead, *lead, *numerator], [*lead, *denominator])
        assert_allclose(respond(block, u=U)["y"], expected, atol=1e-12)


def test_transfer_functions_without_memory():
    assert_allclose(respond(b.TransferFunction(3, 2), u=U)["y"], 1.5 * U)
    assert not respond(b.TransferFunction(0, [1, 0.5]), u=U)["y"].any()


@pytest.mark.parametrize(
    "block",
    [
        b.StateSpace(1, 0.25),
        b.TransferFunction([0, 0.25], [1, -1]),
        b.Integrator(),
        b.PID(kp=0, ki=1),
    ],
    ids=repr,
)
def test_a_loop_closes_without_feedthrough(block):
    y = simulate(unity_feedback(0.25, block=block), 20)["block.y"]
    assert_allclose(y.ravel(), 1 - 0.75 ** np.arange(20))


@pytest.mark.parametrize(
    "block",
    [b.StateSpace(1, 1, D=1), b.TransferFunction([1, 0], [1, -1]), b.PID(1), b.PID(0, kd=1)],
    ids=repr,
)
def test_a_loop_with_feedthrough_is_refused(block):
    with pytest.raises(ValueError, match="Delay"):
        simulate(unity_feedback(block=block), 1)


def test_integrator():
    y = respond(b.Integrator([1, -1]), u=U, dt=0.1)["y"]
    assert_allclose(y, [1, -1] + 0.1 * (U.cumsum(axis=0) - U))


def test_an_integrator_leaves_its_limit_at_once():
    u = np.outer([1, 1, 1, -1, -1, -1, -1, 1, 1], [1, 1])
    y = respond(b.Integrator(lower=[0, -np.inf], upper=2), u=u)["y"]
    assert y.T.tolist() == [[0, 1, 2, 2, 1, 0, 0, 0, 1], [0, 1, 2, 2, 1, 0, -1, -2, -1]]


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        (b.Integrator(), [0, 0.3, 0.6]),
        (b.PID(0, ki=1, kd=0.6), [2, 0.3, 0.6]),
        (b.Delay(), [0, 1, 1]),
        (b.TransferFunction(1, [1, -1]), [0, 1, 2]),
        (b.StateSpace(1, 1), [0, 1, 2]),
    ],
)
def test_a_slower_block_steps_by_its_own_period(block, expected):
    d = Diagram(0.1)
    d.connect(d.add("one", b.Constant(1)), d.add("block", block, period=0.3))
    assert_allclose(simulate(d, 9)["block.y"].ravel(), np.repeat(expected, 3))


@pytest.mark.parametrize("filter_time", [0, 0.2])
def test_a_pid_loop_against_python_control(filter_time):
    dt, z = 0.05, control.tf([1, 0], [1], 0.05)
    s = (z - 1) / (dt * z)
    pid = 2 + 1.5 * dt / (z - 1) + 0.3 * s / (filter_time * s + 1)
    plant = control.c2d(control.tf(1, [1, 2, 1]), dt)
    expected = control.step_response(control.feedback(pid * plant), dt * np.arange(200)).outputs
    d = unity_feedback(
        dt,
        pid=b.PID(2, 1.5, 0.3, filter_time=filter_time),
        plant=b.TransferFunction(plant.num[0][0], plant.den[0][0]),
    )
    assert_allclose(simulate(d, 200)["plant.y"].ravel(), expected, atol=1e-7)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_pid_does_not_wind_up(sign):
    u = np.outer([1] * 50 + [-1], [1, 1])
    y = respond(b.PID(sign, sign, limit=[2.5, np.inf]), u=u)["y"]
    assert (sign * y[-2:]).tolist() == [[2.5, 50], [1, 49]]


def test_a_clipped_pid_still_unwinds():
    y = respond(b.PID(0, ki=1, limit=1), u=[3, 1, -1, -1, -1, -1])["y"]
    assert y.ravel().tolist() == [0, 1, 1, 1, 1, 0]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: b.Delay(-1), "steps must be at least 0"),
        (lambda: respond(b.Delay(initial=np.nan), u=U), "only a Packet can carry"),
        (lambda: b.StateSpace([1, 2], 1), "A must be square"),
        (lambda: b.StateSpace(np.eye(2), [1, 2, 3]), "B must have 2 rows"),
        (lambda: b.StateSpace(np.eye(2), 1, [1, 2, 3]), "C must have 2 columns"),
        (lambda: b.StateSpace(np.eye(2), [1, 2], D=1), r"D must have shape \(2, 1\)"),
        (lambda: b.StateSpace(np.eye(2), 1, x0=[1, 2, 3]), "x0 must be one number or 2"),
        (lambda: respond(b.StateSpace(1, 1), u=U), r"Real\(2\).*Real\(1\)"),
        (lambda: b.TransferFunction([1, 1, 1], [0, 1, 1]), "improper.*append 1 zero"),
        (lambda: b.TransferFunction(1, [0, 0]), "denominator is zero"),
        (lambda: b.Integrator(lower=1, upper=-1), "must not be above upper"),
        (lambda: b.Integrator(lower=1), "initial .* must lie from lower"),
        (lambda: respond(b.Integrator([1, 2, 3]), u=U), r"Real\(2\).*Real\(3\)"),
        (lambda: b.PID(1, filter_time=-1), "filter_time must not be negative"),
        (lambda: b.PID(1, limit=0), "limit must be above 0"),
        (lambda: b.PID([1, 2], [1, 2, 3]), "ki has 3 and kp has 2"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_delay_of_no_steps_is_a_wire():
    assert respond(b.Delay(0), u=[1, 2])["y"].ravel().tolist() == [1, 2]


def test_a_transfer_function_takes_what_cont2discrete_gives():
    numerator, denominator, _ = signal.cont2discrete(([1], [1, 1]), 0.5)
    y = respond(b.TransferFunction(numerator, denominator), u=np.ones(4))["y"].ravel()
    np.testing.assert_allclose(y, 1 - np.exp(-0.5 * np.arange(4)))
