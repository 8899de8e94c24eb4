import numpy as np
import pytest
from scipy.optimize import brentq

from gridloop import blocks as b
from gridloop.diagrams import Diagram, WiringError
from gridloop.solver import SimulationError, simulate
from support import ENGINES, chain


def loop(source, feedback, guess=0, dt=0.1):
    """y = source - feedback(y)"""
    d = chain(dt, source=source, sum=b.Sum("+-"), solve=b.SolveLoop(guess), feedback=feedback)
    d.connect("feedback", "sum.u2")
    return d


@pytest.mark.parametrize("gain", [0.5, -0.999, -3, 1e3, 1e9])
@pytest.mark.parametrize("size", [1e-12, 1, 1e9])
def test_a_linear_loop_of_any_gain(gain, size):
    result = simulate(loop(b.Sine(0.7, size), b.Gain(gain)), 20)
    assert np.allclose(result["solve.y"] * (1 + gain), result["source.y"], 1e-9, 1e-12 * size)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_loop_of_vectors(engine):
    K = 50 * np.random.default_rng(0).normal(size=(5, 5))
    result = simulate(loop(b.GaussianNoise(np.ones(5)), b.Gain(K)), 6, engine=engine)
    assert np.allclose(result["solve.y"].T, np.linalg.solve(np.eye(5) + K, result["source.y"].T))


def stiff(y):
    return 1e3 * np.tanh(20 * y) + 1e-6 * np.exp(y)


def test_a_nonlinear_loop_after_large_jumps():
    result = simulate(loop(b.GaussianNoise(4e6), b.Function(stiff)), 30)
    drives = result["source.y"][:, 0]
    roots = [brentq(lambda y, u=u: y + stiff(y) - u, -1e5, 50, xtol=1e-16) for u in drives]
    assert np.allclose(result["solve.y"][:, 0], roots, 1e-9, 0)


def test_a_loop_with_a_limit():
    d = loop(b.Ramp(10, initial=-10), b.Gain(100)).insert(
        "limit", b.Saturation(5), after="feedback"
    )
    result = simulate(d, 21)
    u = result["source.y"]
    assert np.allclose(result["solve.y"], u - np.clip(u * 100 / 101, -5, 5), 0, 1e-12)


def test_the_guess_chooses_among_solutions():
    square = b.Function(lambda y: y * y - y)
    found = [simulate(loop(b.Constant(4), square, g), 2)["solve.y"][1, 0] for g in (-1, 3)]
    assert found == pytest.approx([-2, 2])


def test_a_loop_with_no_solution_names_itself_and_the_step():
    d = loop(b.Step(0.3, value=1, initial=0), b.Gain(-1))
    with pytest.raises(SimulationError, match="solve -> feedback -> sum -> solve has no .* step 3"):
        simulate(d, 9)


def test_a_loop_is_solved_inside_the_steps_too():
    d = loop(b.Step(), b.ContinuousTransferFunction([3, 1], [1, 1]), dt=0.5)
    t = np.arange(9) * 0.5  # (s + 1) / (4 s + 2)
    assert np.allclose(simulate(d, 9)["solve.y"][:, 0], 0.5 - 0.25 * np.exp(-t / 2), 0, 1e-8)


def test_a_discrete_state_in_the_loop_advances_once_a_step():
    y = simulate(loop(b.Step(), b.PID(2, 5)), 12)["solve.y"][:, 0]
    assert np.allclose(y, (1 - 0.5 / 3) ** np.arange(12) / 3)


def test_two_loops_that_share_blocks():
    d = Diagram()
    for name, block in {"one": b.Constant(1), "sum": b.Sum("+--")}.items():
        d.add(name, block)
    d.connect("one", "sum.u1")
    for i, gain in (2, 30), (3, -7):
        d.chain("sum", d.add(f"solve{i}", b.SolveLoop()), d.add(f"k{i}", b.Gain(gain)), f"sum.u{i}")
    assert simulate(d, 1)["sum.y"].item() == pytest.approx(1 / 24, 1e-12)


def test_a_run_has_the_same_bits_alone_and_in_lanes():
    d = loop(b.GaussianNoise(100), b.Gain(9)).insert("limit", b.Saturation(5), after="feedback")
    wide, singly = (simulate(d, 8, runs=11, workers=w, profile=True) for w in (1, 11))
    assert wide.profile["lanes"]["solve"] > singly.profile["lanes"]["solve"]
    assert np.array_equal(wide["solve.y"], singly["solve.y"])


def test_a_loop_without_it_is_refused():
    with pytest.raises(WiringError, match="sum -> feedback -> sum.*SolveLoop.*Delay"):
        simulate(loop(b.Step(), b.Gain(2)).without("solve"), 1)


@pytest.mark.parametrize("gain", [1e3, 1e6, 1e10])
@pytest.mark.parametrize("after", ["e", "k", "limit"])
def test_a_past_peak_does_not_pass_for_a_solution(gain, after):
    r = np.array([1000, 0.5, 0.1, 0, -3, 1e-3])
    d = chain(r=b.Playback(r), e=b.Sum("+-"), k=b.Gain(gain), limit=b.Saturation(1))
    d.connect("limit", "e.u2")
    y = simulate(d.insert("solve", b.SolveLoop(), after=f"{after}.y"), len(r))["limit.y"][:, 0]
    # The gain magnifies the last bit of the unknown.
    assert np.allclose(y, np.clip(r * gain / (1 + gain), -1, 1), 0, 1e-12 + 4e-16 * gain)


@pytest.mark.parametrize("level", [1.05, 1.5, 1.00001, 1.99])
def test_a_jump_does_not_pass_for_a_solution(level):
    d = chain(solve=b.SolveLoop(), f=b.Function(lambda y: level - (y > 1)))
    d.connect("f", "solve")
    with pytest.raises(SimulationError, match="has no solution"):
        simulate(d, 1, engine="python")


@pytest.mark.parametrize("gain", [1e9, 1e10])
def test_a_high_gain_does_not_stop_in_a_dead_zone(gain):
    u = np.array([0, 2, 5, -0.5, -4, 0.3])
    blocks = {"e": b.Sum("+-"), "k": b.Gain(gain), "zone": b.DeadZone(1), "solve": b.SolveLoop()}
    d = chain(1, u=b.Playback(u), **blocks)
    d.connect("solve", "e.u2")
    assert simulate(d, len(u))["zone.y"][:, 0] == pytest.approx(u, abs=1e-5)
