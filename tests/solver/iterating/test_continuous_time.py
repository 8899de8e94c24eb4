"""The rules of continuous time, on whole diagrams."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.diagrams.diagram import flatten
from gridloop.examples.frequency_control import alone
from gridloop.solver import Simulation, SimulationError, simulate
from gridloop.solver.planning.program import Program
from support import ENGINES, chain, subsystem

LAG = b.ContinuousTransferFunction([1], [1, 1])


def exact(f, x0, t):
    return solve_ivp(f, (0, t[-1]), x0, "DOP853", t, rtol=1e-12, atol=1e-14, max_step=0.05).y.T


def error(y, expected):
    return (abs(y - expected).max(axis=0) / abs(expected).max(axis=0)).max()


@pytest.mark.parametrize(("dt", "engine"), [(0.01, "compiled"), (0.5, "compiled"), (0.5, "python")])
def test_one_area_has_its_reference_values_at_any_step(dt, engine):
    f = simulate(alone(0.2, 0.2, 0, dt), round(10 / dt) + 1, engine=engine)["area/rotor.y"]
    expected = [-4.187783e-3, -5.003880e-3, -2.708254e-3, -1.722356e-3, -7.099831e-4]
    assert np.allclose(f[[round(t / dt) for t in (0.5, 1, 2, 5, 10)], 0], expected, 0, 1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_random_interconnections_follow_solve_ivp(seed):
    rng = np.random.default_rng(seed)
    count, dt, limit = rng.integers(2, 6), rng.choice([0.02, 0.3, 1.1]), [1e9, 0.3][seed % 2]
    poles, gains = rng.uniform(0.2, 6, count), rng.normal(size=(count, count))
    d = Diagram(dt)
    d.add("source", b.Sine(0.4, np.ones(count), np.arange(count)))
    d.add("all", b.Mux(count))
    d.add("mix", b.Gain(gains))
    d.add("limit", b.Saturation(limit))
    d.add("sum", b.Sum("++"))
    d.add("each", b.Demux([1] * count))
    d.chain("all", "mix", "limit", "sum", "each")
    d.connect("source", "sum.u2")
    for i, pole in enumerate(poles, 1):
        forms = b.ContinuousStateSpace(-pole, 1), b.ContinuousTransferFunction([1], [1, pole])
        d.add(f"part{i}", subsystem(lag=forms[i % 2]))
        d.chain(f"each.y{i}", f"part{i}", f"all.u{i}")

    def rate(t, x):
        drive = np.sin(0.8 * math.pi * t + np.arange(count))
        return np.clip(gains @ x, -limit, limit) + drive - poles * x

    expected = exact(rate, np.zeros(count), np.arange(12) * dt)
    assert error(simulate(d, 12)["all.y"], expected) < 1e-6


class Pendulum(b.Block):
    u = b.Input(b.Real(1), feedthrough=False)
    y = b.Output(b.Real(2))
    x = b.State([3.0, 0.0])
    dx = b.Derivative(x)

    def output(self):
        for i in range(2):
            self.y[i] = self.x[i]

    def derivative(self):
        self.dx[0] = self.x[1]
        self.dx[1] = self.u[0] * self.t - 9.81 * math.sin(self.x[0])


@pytest.mark.parametrize("engine", ENGINES)
def test_a_users_block_has_a_derivative(engine):
    y = simulate(chain(0.7, u=b.Constant(0.1), p=Pendulum()), 5, engine=engine)["p.y"]
    expected = exact(lambda t, x: [x[1], 0.1 * t - 9.81 * np.sin(x[0])], [3, 0], np.arange(5) * 0.7)
    assert error(y, expected) < 1e-6


@pytest.mark.parametrize("every", [1, 3])
def test_a_period_makes_a_gain_a_digital_controller(every):
    d = chain(0.2, x=b.ContinuousIntegrator(1))
    d.add("k", b.Gain(-1), period=0.2 * every)
    d.chain("x", "k", "x")
    k = np.arange(10)
    expected = (1 - 0.2 * every) ** (k // every) * (1 - 0.2 * (k % every))
    assert np.allclose(simulate(d, 10)["x.y"][:, 0], expected, 0, 1e-12)


def test_noise_and_links_sample_and_hold():
    A, B = np.array([[0, 1], [-4, -0.3]]), np.array([[0], [1]])
    d = chain(
        0.25,
        plant=b.ContinuousStateSpace(A, B, x0=[1, 0]),
        sensor=b.Sensor(np.eye(2), R=0.01),
        link=b.LossyLink(0.7),
        hold=b.HoldLast(),
        k=b.Gain([[-1, -1]]),
    )
    d.connect("k", "plant")
    result = simulate(d, 40, seed=3)
    step = expm(0.25 * np.block([[A, B], [np.zeros((1, 3))]]))[:2]
    x, u = result["plant.y"], result["k.y"]
    assert np.isnan(result["link.y"]).any()
    assert error(x[1:], np.hstack([x, u])[:-1] @ step.T) < 1e-8


class Accumulator(b.Block):
    """Keeps its memory in its own output."""

    u = b.Input(b.Real)
    y = b.Output(b.Real)

    def output(self):
        self.y[0] += self.u[0]


@pytest.mark.parametrize("engine", ENGINES)
def test_evaluation_inside_a_step_does_not_advance_an_outputs_memory(engine):
    d = chain(0.5, u=b.Constant(1), count=Accumulator(), x=b.ContinuousIntegrator())
    result = simulate(d, 5, engine=engine)
    assert result["count.y"].ravel().tolist() == [1, 2, 3, 4, 5]
    assert np.allclose(result["x.y"].ravel(), [0, 0.5, 1.5, 3, 5], 0, 1e-12)


def test_a_brief_pulse_of_a_function_of_time_is_not_missed():
    pulse = b.Function(lambda t: 1.0 * (np.abs(t - 5.4) < 0.05))
    y = simulate(chain(1, t=b.Clock(), pulse=pulse, x=b.ContinuousIntegrator()), 8)["x.y"]
    assert y[-1, 0] == pytest.approx(0.1, rel=1e-4)


def test_what_cannot_be_integrated_names_its_block():
    d = chain(1, u=b.Step(), fast=b.ContinuousTransferFunction([1], [1e-18, 0, 1]), slow=LAG)
    with pytest.raises(SimulationError, match="'fast' cannot be integrated accurately at step 0"):
        simulate(d, 3)


def noisy_loop():
    d = alone(0.2, 0.2, 0.73, dt=0.3)
    return d.replace("load", b.GaussianNoise(0.01))


def test_a_checkpoint_continues_bit_for_bit(tmp_path):
    whole, first = Simulation(noisy_loop(), seed=2), Simulation(noisy_loop(), seed=2)
    whole.advance(18), first.advance(9)
    first.save(tmp_path / "half.npz")
    resumed = Simulation.load(tmp_path / "half.npz", noisy_loop())
    resumed.advance(9)
    assert resumed["area/rotor.y"] == whole["area/rotor.y"] != 0


def test_a_run_has_the_same_bits_alone_and_in_lanes():
    wide, singly = (simulate(noisy_loop(), 20, runs=11, workers=w, profile=True) for w in (1, 11))
    assert wide.profile["lanes"]["area/rotor"] > singly.profile["lanes"]["area/rotor"]
    assert np.array_equal(wide["area/rotor.y"], singly["area/rotor.y"])


def test_a_discrete_diagram_gets_no_integrator():
    assert Program(flatten(chain(u=b.Sine(1), k=b.Gain(2)))).order == ["u", "k"]


def test_a_state_is_as_accurate_beside_one_in_far_larger_units():
    d = chain(1, u=b.Constant(1e-9), small=b.ContinuousTransferFunction([400], [1, 0, 400]))
    d.chain(d.add("watts", b.Constant(1e9)), d.add("joules", b.ContinuousIntegrator()))
    assert error(simulate(d, 30)["small.y"][:, 0], 1e-9 * (1 - np.cos(20 * np.arange(30)))) < 1e-6


def test_a_state_that_holds_only_rounding_does_not_stall_the_run():
    d = chain(1, u=b.Sine(0.1), up=b.Gain(3), down=b.Gain(1 / 3), gap=b.Sum("+-"), x=LAG)
    d.connect("u", "gap.u2", d.add("real", LAG))
    d.chain("gap", d.add("late", b.TransportDelay(2.5)), d.add("y", LAG))
    assert 0 < abs(simulate(d, 3000)["x.y"]).max() < 1e-15
