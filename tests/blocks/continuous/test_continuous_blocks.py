"""Each continuous block against a closed form, python-control or SciPy."""

import math

import control
import numpy as np
import pytest
from scipy import signal

from gridloop import blocks as b
from gridloop.diagrams import WiringError
from gridloop.solver import respond, simulate
from gridloop.solver.errors import DivergenceError
from support import chain

SMOOTH, CORNERED = 1e-6, 1e-4


def response(dt, steps, **blocks):
    result = simulate(chain(dt, **blocks), steps)
    return np.arange(steps) * dt, result[f"{list(blocks)[-1]}.y"][:, 0]


def error(y, expected):
    return abs(y - expected).max() / abs(expected).max()


@pytest.mark.parametrize("dt", [0.01, 0.7, 9])
@pytest.mark.parametrize(
    ("numerator", "denominator"),
    [
        ([1], [1, 1]),
        ([2, -1], [0.5, 1]),
        ([1, 3, 2], [1, 0.2, 4, 0]),
        ([1e-9], [1, 0.01, 25]),
        ([1e12], np.poly([-1e3, -1e2, -10, -1, -0.1, -0.01])),
        ([0, 0, 3], [0, 2]),
    ],
)
def test_a_step_response_is_python_controls(numerator, denominator, dt):
    t, y = response(dt, 30, u=b.Step(), g=b.ContinuousTransferFunction(numerator, denominator))
    expected = control.step_response(control.tf(numerator, denominator), t).outputs
    assert error(y, expected) < SMOOTH


@pytest.mark.parametrize("lag", [1e-4, 0.1, 10])
def test_a_sine_acts_between_the_steps_however_fast_the_lag(lag):
    w = 2 * math.pi * 7.3
    t, y = response(0.1, 40, u=b.Sine(7.3), g=b.ContinuousTransferFunction([1], [lag, 1]))
    expected = np.sin(w * t) - w * lag * (np.cos(w * t) - np.exp(-t / lag))
    assert error(y, expected / (1 + (w * lag) ** 2)) < SMOOTH


@pytest.mark.parametrize("start", [0, 0.3, 0.9, 1.0377])
def test_a_jump_acts_from_its_instant_and_not_before(start):
    t, y = response(0.3, 8, u=b.Step(start), x=b.ContinuousIntegrator())
    assert np.allclose(y, np.maximum(t - start, 0), 0, 1e-12)
    assert not y[t < start + 1e-9].any()


def test_an_integrator_leaves_its_limit_at_once():
    t, y = response(0.4, 16, u=b.Sine(1 / (2 * math.pi)), x=b.ContinuousIntegrator(upper=0.5))
    expected = np.where(t < math.pi, np.minimum(1 - np.cos(t), 0.5), -0.5 - np.cos(t))
    assert error(y, expected) < SMOOTH


def test_a_pid_is_its_transfer_function():
    s = control.tf("s")
    t, y = response(0.05, 30, u=b.Step(), pid=b.ContinuousPID(2, 3, 0.5, filter_time=0.1))
    expected = control.step_response(2 + 3 / s + 0.5 * s / (0.1 * s + 1), t).outputs
    assert error(y, expected) < SMOOTH


def test_a_clipped_pid_does_not_wind_up():
    source = b.Step(start=10, initial=1, value=-0.25)
    t, y = response(1, 20, u=source, pid=b.ContinuousPID(1, 1, limit=2))
    assert error(y, np.where(t < 10, np.minimum(1 + t, 2), 0.75 - (t - 10) / 4)) < CORNERED


@pytest.mark.parametrize("seconds", [0, 0.013, 0.5, 1.37, 7.01])
def test_a_delay_keeps_what_happens_between_the_steps(seconds):
    w = 2 * math.pi * 1.3
    late = b.TransportDelay(seconds, initial=0.5)
    t, y = response(0.5, 30, u=b.Sine(1.3), late=late, x=b.ContinuousIntegrator())
    expected = 0.5 * np.minimum(t, seconds) + (1 - np.cos(w * np.maximum(t - seconds, 0))) / w
    assert error(y, expected) < SMOOTH * 10


@pytest.mark.parametrize(("seconds", "dt"), [(1, 0.25), (1, 0.37), (0.9, 2.5), (0.07, 0.5)])
def test_a_delayed_loop_follows_the_method_of_steps(seconds, dt):
    d = chain(dt, x=b.ContinuousIntegrator(1), late=b.TransportDelay(seconds), k=b.Gain(-1))
    d.connect("k", "x")
    expected = [
        sum((k * seconds - t) ** k / math.factorial(k) for k in range(int(t / seconds) + 1))
        for t in np.arange(7) * dt
    ]
    assert error(simulate(d, 7)["x.y"][:, 0], np.array(expected)) < SMOOTH * 10


def test_a_long_delay_of_held_noise_is_a_shift():
    d = chain(0.01, u=b.GaussianNoise([1, 1e-12]), late=b.TransportDelay(120.005))
    result = simulate(d, 30_000)
    assert np.allclose(result["late.y"][12_001:], result["u.y"][:-12_001], 1e-5, [1e-5, 1e-11])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: b.ContinuousTransferFunction([1, 0, 0], [1, 1]), "improper.*fast lag"),
        (lambda: b.TransportDelay(-0.1), "0 or more"),
        (lambda: b.ContinuousPID(1, kd=1), "kd needs a filter_time"),
        (lambda: respond(b.TransportDelay(1e9), u=[1], dt=1e-6), "history.*shorter delay"),
        (lambda: b.from_system([[1], [1, 1]]), "python-control or scipy.signal, not a list"),
    ],
)
def test_what_cannot_be_is_refused(make, words):
    with pytest.raises((ValueError, MemoryError), match=words):
        make()


def test_coefficients_in_s_are_named_when_they_diverge():
    with pytest.raises(DivergenceError, match=r"'lag'.*powers of s.*ContinuousTransferFunction"):
        simulate(chain(0.1, u=b.Step(), lag=b.TransferFunction([1], [0.1, 1])), 400)
    with pytest.raises(DivergenceError) as caught:
        simulate(chain(0.1, u=b.Step(), lag=b.TransferFunction([1], [1, -10])), 400)
    assert "powers of s" not in str(caught.value)


MIMO = control.tf([[[1], [2, 1]], [[3], [0]]], [[[1, 1], [1, 3]], [[1, 1, 2], [1]]])


@pytest.mark.parametrize(
    ("system", "kind"),
    [
        (control.tf([1, 2], [1, 1, 3]), b.ContinuousTransferFunction),
        (control.ss([[-1, 2], [0, -3]], [[1], [2]], [[1, 0]], 0.5), b.ContinuousStateSpace),
        (control.tf([1], [1, -0.5], 0.25), b.TransferFunction),
        (control.ss([[0.5]], [[1]], [[2]], 0, True), b.StateSpace),
        (signal.ZerosPolesGain([-1], [-2, -1 + 1j, -1 - 1j], 3), b.ContinuousTransferFunction),
        (signal.dlti([1], [1, -0.5], dt=0.25), b.TransferFunction),
    ],
)
def test_from_system_gives_the_fitting_block(system, kind):
    block = b.from_system(system)
    t, y = response(0.25, 12, u=b.Step(), g=block)
    if isinstance(system, signal.lti | signal.dlti):
        expected = np.ravel(system.step(None, t)[1])
    else:
        expected = control.step_response(system, t).outputs
    assert type(block) is kind
    assert error(y, expected) < SMOOTH


def test_from_system_takes_a_table_of_transfer_functions():
    t = np.arange(9) * 0.5
    y = simulate(chain(0.5, u=b.Step(value=[1, -2]), g=b.from_system(MIMO)), 9)["g.y"]
    steps = [[control.step_response(MIMO[i, j], t).outputs for j in (0, 1)] for i in (0, 1)]
    assert error(y, np.einsum("ijt,j->ti", steps, [1, -2])) < SMOOTH


def test_a_discrete_system_must_run_at_its_own_step():
    with pytest.raises(WiringError, match="0.25"):
        simulate(chain(0.1, u=b.Step(), g=b.from_system(control.tf(1, [1, 0], 0.25))), 2)
