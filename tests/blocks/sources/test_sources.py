import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.solver import respond, simulate
from support import ENGINES


def slow(block, dt, period, steps):
    d = Diagram(dt)
    d.add("source", block, period=period)
    return simulate(d, steps)["source.y"].ravel()


@pytest.mark.parametrize("source", [b.Constant(2), b.Step(), b.Ramp(), b.Sine(1), b.Clock()])
def test_scalars_give_one_element(source):
    assert respond(source, 3)["y"].shape == (3, 1)


@pytest.mark.parametrize("dt", [0.1, 0.01, 0.005, 0.3, 1 / 3, 1 / 60, 1e-7, 700.7])
def test_a_step_at_a_multiple_of_dt_switches_at_that_step(dt):
    k = np.arange(300)
    for times in (k * dt, [float(f"{i * dt:.15g}") for i in k], np.cumsum([0] + [dt] * 299)):
        assert_array_equal(respond(b.Step(times), 300, dt=dt)["y"], k[:, None] >= k)


def test_a_late_step_is_exact_too():
    y = respond(b.Step([1000.007, 1000.0070001]), 1_000_010, dt=0.001)["y"]
    assert y.argmax(axis=0).tolist() == [1_000_007, 1_000_008]


@pytest.mark.parametrize("engine", ENGINES)
def test_steps_between_samples_and_outside_the_run(engine):
    step = b.Step(start=[-1, 1.2, 1e300], value=[1, 2, 3], initial=-1)
    assert respond(step, 3, engine=engine)["y"].tolist() == [[1, -1, -1], [1, -1, -1], [1, 2, -1]]


def test_ramp():
    t = 0.25 * np.arange(20)
    y = respond(b.Ramp(slope=[2, -1], start=[0, 1.1], initial=3), 20, dt=0.25)["y"]
    assert_allclose(y.T, [3 + 2 * t, np.where(t < 1.1, 3, 4.1 - t)])


def test_three_balanced_phases():
    sine = b.Sine(50, amplitude=230 * 2**0.5, phase=2 * np.pi / 3 * np.arange(3), offset=1)
    y = respond(sine, 200, dt=1e-4)["y"]
    assert_allclose(y.sum(axis=1), 3)
    assert_allclose(y.std(axis=0), 230)
    assert y.argmax(axis=0).tolist() == [50, 183, 117]


def test_slower_sources_keep_true_time_and_hold():
    held = np.repeat([0, 0.3, 0.6], 3)
    assert_allclose(slow(b.Clock(), 0.1, 0.3, 9), held)
    assert_allclose(slow(b.Ramp(2), 0.1, 0.3, 9), 2 * held)
    assert_allclose(slow(b.Sine(1), 0.1, 0.3, 9), np.sin(2 * np.pi * held))
    assert slow(b.Step(0.3), 0.1, 0.3, 9).argmax() == 3
    assert slow(b.Step(0.4), 0.1, 0.3, 9).argmax() == 6
    assert slow(b.Playback([4, 5]), 0.1, 0.2, 4).tolist() == [4, 4, 5, 5]


def test_playback_keeps_gaps_and_refuses_to_run_out():
    assert_array_equal(respond(b.Playback([1, np.nan]), 2)["y"].ravel(), [1, np.nan])
    with pytest.raises(ValueError, match="holds 2 rows, but the run needs 3"):
        respond(b.Playback([1, 2]), 3)


def test_noise_has_its_mean_and_covariance_and_is_white():
    covariance = [[2, -1], [-1, 1]]
    y = respond(b.GaussianNoise(covariance, mean=[1, -3]), 100_000, seed=1)["y"]
    assert_allclose(y.mean(axis=0), [1, -3], atol=0.02)
    assert_allclose(np.cov(y.T), covariance, atol=0.04)
    assert abs(np.corrcoef(y[1:, 0], y[:-1, 0])[0, 1]) < 0.015


def test_noise_may_be_singular():
    y = respond(b.GaussianNoise(np.ones((2, 2))), 100)["y"]
    assert_allclose(y[:, 0], y[:, 1])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: b.Step([1, 2], [1, 2, 3]), "start has 2 and value has 3"),
        (lambda: b.Ramp(np.inf), "slope holds an infinity"),
        (lambda: b.Sine("50"), "frequency must hold real numbers"),
        (lambda: b.Constant(np.nan), "value holds NaN"),
        (lambda: b.Constant([]), "value is empty"),
        (lambda: b.Playback(1), "use Constant"),
        (lambda: b.GaussianNoise([[1, 10], [0, 1]]), "not symmetric"),
        (lambda: b.GaussianNoise([1, 1], mean=[1, 2, 3]), "mean must be one number or 2"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()
