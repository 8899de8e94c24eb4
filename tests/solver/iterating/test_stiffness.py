"""Stiff systems, against closed forms and SciPy's implicit methods."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from gridloop import blocks as b
from gridloop.solver import Simulation, SimulationError, simulate
from support import ENGINES, chain


def error(y, expected):
    return (abs(y - expected).max(axis=0) / abs(expected).max(axis=0)).max()


def lag(seconds):
    return b.ContinuousTransferFunction([1], [seconds, 1])


def loop(seconds, source, dt=0.1):
    d = chain(dt, r=source, e=b.Sum("+-"), fast=lag(seconds), x=b.ContinuousIntegrator())
    d.connect("x", "e.u2")
    return d


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seconds", [1e-3, 1e-8, 1e-17])
def test_a_loop_with_a_fast_lag(seconds, engine):
    t = np.arange(12) * 0.1
    slow = -2 / (1 + np.sqrt(1 - 4 * seconds))
    fast = 1 / (seconds * slow)
    expected = 1 - (fast * np.exp(slow * t) - slow * np.exp(fast * t)) / (fast - slow)
    assert error(simulate(loop(seconds, b.Step()), 12, engine=engine)["x.y"][:, 0], expected) < 1e-7


def robertson(_, x):
    first, third = -0.04 * x[0] + 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
    return first, -first - third, third


def van_der_pol(_, x):
    return x[1], 1000 * (1 - x[0] ** 2) * x[1] - x[0]


@pytest.mark.parametrize(
    ("rates", "x0", "dt"),
    [(robertson, [1, 0, 0], 4), (robertson, [1, 0, 0], 1e8), (van_der_pol, [2, 0], 200)],
)
def test_the_classic_problems(rates, x0, dt):
    d = chain(dt, x=b.ContinuousIntegrator(x0), f=b.Function(lambda x: np.array(rates(0, x))))
    d.connect("f", "x")
    t = np.arange(11) * dt
    expected = solve_ivp(rates, (0, t[-1]), x0, "LSODA", t, rtol=1e-12, atol=1e-22).y.T
    assert error(simulate(d, 11)["x.y"][1:], expected[1:]) < 1e-6


@pytest.mark.parametrize("n", [3, 40])
def test_a_random_stiff_system(n):
    rng = np.random.default_rng(n)
    V = np.linalg.qr(rng.normal(size=(n, n)))[0]
    rates, x0 = np.logspace(-1, 7, n), rng.normal(size=n)
    d = chain(0.3, u=b.Constant(0), x=b.ContinuousStateSpace(-V * rates @ V.T, np.ones(n), x0=x0))
    expected = np.exp(-np.outer(np.arange(20) * 0.3, rates)) * (x0 @ V) @ V.T
    assert error(simulate(d, 20)["x.y"], expected) < 1e-6


def test_held_noise_through_a_fast_lag():
    result = simulate(loop(1e-6, b.GaussianNoise(1)), 30, seed=1)
    step = expm(0.1 * np.array([[-1e6, -1e6, 1e6], [1, 0, 0], [0, 0, 0]]))[:2]
    z = np.hstack([result[f"{name}.y"] for name in ("fast", "x", "r")])
    assert error(z[1:, :2], z[:-1] @ step.T) < 1e-7


def test_a_delay_and_a_limit_behind_a_fast_lag():
    d = chain(
        1, u=b.Sine(0.3), fast=lag(1e-9), late=b.TransportDelay(0.37), limit=b.Saturation(0.5)
    )
    d.chain("limit", d.add("x", lag(1)))
    assert error(simulate(d, 15)["x.y"], simulate(d.without("fast"), 15)["x.y"]) < 1e-5


def test_stiff_runs_have_the_same_bits_alone_and_in_lanes():
    d = loop(1e-6, b.GaussianNoise(1))
    wide, singly = (simulate(d, 6, runs=9, workers=w, profile=True) for w in (1, 9))
    assert wide.profile["lanes"]["fast"] > singly.profile["lanes"]["fast"]
    assert np.array_equal(wide["x.y"], singly["x.y"])


def test_a_stiff_checkpoint_continues_bit_for_bit(tmp_path):
    d = loop(1e-7, b.Sine(0.3))
    whole, first = Simulation(d), Simulation(d)
    whole.advance(18), first.advance(9)
    first.save(tmp_path / "half.npz")
    resumed = Simulation.load(tmp_path / "half.npz", d)
    resumed.advance(9)
    assert resumed["x.y"] == whole["x.y"] != 0


@pytest.mark.parametrize("seconds", [1e-2, 1e-4, 1e-7])
def test_a_stiff_state_follows_a_curve(seconds):
    """Prothero and Robinson's problem, on which implicit methods lose order."""
    curve = b.Function(lambda t: np.sin(3 * t) + 3 * seconds * np.cos(3 * t))
    y = simulate(chain(0.9, t=b.Ramp(), curve=curve, x=lag(seconds)), 30)["x.y"][:, 0]
    assert error(y, np.sin(2.7 * np.arange(30))) < 1e-6


@pytest.mark.parametrize("seconds", [1e-8, 1e-9, 1e-11])
def test_corners_before_a_fast_lag(seconds):
    d = chain(0.1, u=b.Sine(1.97), play=b.Backlash(0.486), fast=lag(seconds), x=lag(1))
    assert error(simulate(d, 81)["x.y"], simulate(d.without("fast"), 81)["x.y"]) < 1e-6


def test_two_areas_with_a_fast_governor_behind_a_backlash():
    d = chain(2, load=b.Step(0.33, [0.02, 0]), balance=b.Sum("--+"))
    d.add("f", b.ContinuousTransferFunction([120], [20, 1]))
    d.add("tie", b.ContinuousStateSpace(0, [[0.545, -0.545]], [[1], [-1]]))
    d.chain("balance", "f", "tie", "balance.u2")
    governing = {
        "zone": b.DeadZone(0.015), "droop": b.Gain(1 / 2.4), "valve": b.Sum("-+"),
        "play": b.Backlash(0.001), "fast": lag(1e-8), "turbine": lag(0.3),
        "rate": b.ContinuousRateLimit(0.01, 0.015),
    }  # fmt: skip
    d.chain("f", *(d.add(name, block) for name, block in governing.items()), "balance.u3")
    d.chain("f", d.add("bias", b.Gain(0.425)), d.add("ace", b.Sum()))
    d.connect("tie", "ace.u2")
    d.chain("ace", d.add("late", b.TransportDelay(0.73)), d.add("ki", b.Gain(-0.2)))
    d.chain("ki", d.add("integral", b.ContinuousIntegrator()), "valve.u2")
    assert error(simulate(d, 10)["f.y"], simulate(d.without("fast"), 10)["f.y"]) < 1e-5


@pytest.mark.parametrize(("volts", "dt"), [(325, 0.05), (1000, 1e-3), (1e4, 0.1)])
def test_a_stage_that_strays_up_a_diodes_curve_loosens_nothing(volts, dt):
    def current(v):
        return 1e-12 * (np.exp(v / 0.026) - 1)

    load = b.ContinuousTransferFunction([100], [0.1, 1])
    d = chain(dt, u=b.Sine(50, volts), v=b.Sum("+-"), diode=b.Function(current), load=load)
    d.connect("load", "v.u2")
    t = np.arange(round(0.1 / dt) + 1) * dt

    def rate(t, x):
        return 1000 * current(np.minimum(volts * np.sin(100 * np.pi * t) - x, 3)) - 10 * x

    exact = solve_ivp(rate, (0, 0.1), [0], "LSODA", t, rtol=1e-10, atol=1e-9, max_step=1e-4).y.T
    assert error(simulate(d, len(t))["load.y"], exact) < 1e-6


def test_a_fast_loop_within_a_narrow_linear_zone():
    """The rate of 1 is never reached by a sine this slow, so the actuator follows it."""
    blocks = {"e": b.Sum("+-"), "k": b.Gain(1e9), "rate": b.Saturation(1)}
    d = chain(1, u=b.Sine(0.1, offset=1), **blocks, x=b.ContinuousIntegrator(1))
    d.connect("x", "e.u2")
    assert error(simulate(d, 10)["x.y"][:, 0], 1 + np.sin(0.2 * np.pi * np.arange(10))) < 1e-6


@pytest.mark.parametrize("rate", [1e3, 1e9, 1e13])
def test_a_mode_that_explodes_is_not_damped(rate):
    with pytest.raises(SimulationError):
        simulate(chain(1, u=b.Constant(0), x=b.ContinuousStateSpace(rate, 1, x0=1)), 3)
