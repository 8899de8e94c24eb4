"""Switching between the steps, against closed forms and solve_ivp."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.diagrams.diagram import flatten
from gridloop.solver import SimulationError, simulate
from gridloop.solver.planning.program import Program
from support import ENGINES, chain


def area(d, steps, engine="compiled"):
    last = list(d)[-1]
    d.connect(f"{last}.y", d.add("area", b.ContinuousIntegrator()))
    return simulate(d, steps, engine=engine)["area.y"][-1, 0]


def switched(dt, threshold, **sources):
    """1 while the last source is above the threshold."""
    d = chain(dt, **sources)
    d.add("one", b.Constant(1)), d.add("zero", b.Constant(0)), d.add("switch", b.Switch(threshold))
    d.connect("one", "switch.u1"), d.connect("zero", "switch.u2")
    d.connect(list(sources)[-1], "switch.control")
    return d


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("dt", "width"), [(1, 0.3), (4, 1e-7), (0.25, 1e-3)])
def test_a_pulse_between_two_switches(dt, width, engine):
    d = switched(dt, 2.4, ramp=b.Ramp())
    d.add("end", b.Switch(2.4 + width))
    d.connect("zero", "end.u1"), d.connect("switch", "end.u2"), d.connect("ramp", "end.control")
    assert area(d, round(4 / dt) + 1, engine) == pytest.approx(width, rel=1e-5)


@pytest.mark.parametrize("duty", [0.4, 0.01, 1e-5])
@pytest.mark.parametrize("dt", [1e-3, 0.0037])
def test_the_tips_of_a_sine(duty, dt):
    d = switched(dt, math.cos(math.pi * duty), sine=b.Sine(1000, phase=-1.0))
    assert area(d, 11) == pytest.approx(10 * dt * duty, rel=1e-5)


class Window(b.Block):
    y = b.Output(b.Real(1))
    edge = b.Crossings(1)

    def output(self):
        self.edge[0] = 1e-8 - (self.t - 0.77) ** 2
        self.y[0] = self.edge[0] > 0


@pytest.mark.parametrize("engine", ENGINES)
def test_a_users_crossing_changes_sign_twice_in_a_substep(engine):
    assert area(chain(1, window=Window()), 3, engine) == pytest.approx(2e-4, rel=1e-7)


def test_the_time_is_seen_in_a_helper_method():
    class Hidden(b.Block):
        y = b.Output(b.Real(1))

        def inside(self):
            return 2.42 < self.t < 2.52

        def output(self):
            self.y[0] = self.inside()

    assert area(chain(1, pulse=Hidden()), 4, "python") == pytest.approx(0.1, rel=1e-6)


@pytest.mark.parametrize(("stop", "expected"), [(np.inf, 0.75), (0.26, 0.01)])
def test_an_attack_acts_from_its_instant(stop, expected):
    d = chain(0.1, zero=b.Constant(0), attack=b.BiasAttack(1, start=0.25, stop=stop))
    assert area(d, 11) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("period", "duty", "dt"), [(0.3, 0.5, 0.1), (0.01, 1e-6, 1), (3, 1, 1)])
def test_pulses_have_their_area(period, duty, dt):
    d = chain(dt, pulse=b.Pulse(period, duty, amplitude=2, start=3))
    assert area(d, round(9 / dt) + 1) == pytest.approx(12 * duty, rel=1e-6)


@pytest.mark.parametrize("dt", [0.1, 5])
def test_a_table_replays_a_narrow_spike(dt):
    at, values = [0, 1.3, 1.3001, 1.3002, 2, 4], [0, 0, 1e4, 0, 0, 1]
    d = chain(dt, clock=b.Clock(), table=b.Lookup(at, values))
    assert area(d, round(5 / dt) + 1) == pytest.approx(3, rel=1e-7)


@pytest.mark.parametrize(("block", "sign"), [(b.DeadZone(0.9999), 1), (b.Saturation(0.9999), -1)])
def test_a_limit_that_is_barely_touched(block, sign):
    angle = math.acos(0.9999)
    tip = (math.sin(angle) - 0.9999 * angle) / math.pi
    d = chain(0.5, sine=b.Sine(1), limit=block)
    assert area(d, 2) == pytest.approx(sign * tip + (sign < 0) / math.pi, rel=1e-7)


@pytest.mark.parametrize("dt", [0.05, 2.5])
def test_a_thermostat_follows_solve_ivp_with_events(dt):
    d = chain(dt, room=b.ContinuousStateSpace(-1, 1), relay=b.Relay(0.6, 0.4, high=0, low=1))
    d.connect("relay", "room")
    t, x, heating = 0, [0], 1
    while t < 10:

        def edge(_, x, level=0.4 + 0.2 * heating):
            return x[0] - level

        edge.terminal = True
        piece = solve_ivp(
            lambda _, x, u=heating: u - x, (t, 10), x, events=edge, rtol=1e-12, atol=1e-14
        )
        t, x, heating = piece.t[-1], piece.y[:, -1], 1 - heating
    assert simulate(d, round(10 / dt) + 1)["room.y"][-1] == pytest.approx(x, rel=1e-7)


def brute_force(block, u, h):
    y = np.zeros(len(u))
    for k in range(1, len(u)):
        if isinstance(block, b.Backlash):
            y[k] = min(max(y[k - 1], u[k] - 0.25), u[k] + 0.25)
        else:
            y[k] = min(max(u[k], y[k - 1] - 3 * h), y[k - 1] + 5 * h)
    return y


@pytest.mark.parametrize("dt", [0.01, 0.7])
@pytest.mark.parametrize("block", [b.Backlash(0.5), b.ContinuousRateLimit(5, 3)], ids=repr)
def test_a_follower_matches_a_fine_grid(block, dt):
    t = np.linspace(0, 2.8, 140_001)
    y = brute_force(block, np.sin(2 * np.pi * 0.9 * t), t[1])[:: round(dt / t[1])]
    found = simulate(chain(dt, u=b.Sine(0.9), block=block), len(y))["block.y"][:, 0]
    assert abs(found - y).max() < 1e-6


def test_a_rate_limit_that_is_never_reached_is_a_wire():
    d = chain(0.1, r=b.Step(), e=b.Sum("+-"), limit=b.ContinuousRateLimit(1e12))
    d.chain("limit", d.add("x", b.ContinuousTransferFunction([25], [1, 0])), "e.u2")
    assert np.allclose(simulate(d, 9)["x.y"][:, 0], 1 - np.exp(-2.5 * np.arange(9)), 0, 1e-8)


def test_a_relay_among_discrete_blocks_gets_no_integrator():
    d = chain(u=b.GaussianNoise(1), relay=b.Relay(1, -1), play=b.Backlash(1))
    assert Program(flatten(d)).order == list(d)


@pytest.mark.parametrize("engine", ENGINES)
def test_chatter_names_the_switch(engine):
    d = Diagram(1)
    d.add("x", b.ContinuousIntegrator(0.3)), d.add("sign", b.Relay(0, 0, high=-1, low=0.5))
    d.chain("x", "sign", "x")
    with pytest.raises(SimulationError, match="'sign' switches without end"):
        simulate(d, 3, engine=engine)


def test_runs_switch_alike_alone_and_in_lanes():
    d = chain(0.2, w=b.GaussianNoise(4), e=b.Sum("+-"), zone=b.DeadZone(0.1), play=b.Backlash(0.1))
    d.add("rate", b.ContinuousRateLimit(3)), d.add("x", b.ContinuousIntegrator(upper=0.4))
    d.chain("play", "rate", "x", "e.u2")
    wide, singly = (simulate(d, 20, runs=9, workers=w, profile=True) for w in (1, 9))
    assert wide.profile["lanes"]["rate"] > singly.profile["lanes"]["rate"]
    assert np.array_equal(wide["x.y"], singly["x.y"])


@pytest.mark.parametrize("dt", [1, 0.1])
def test_a_rate_limit_turns_where_it_meets_its_input(dt):
    d = chain(dt, t=b.Clock(), u=b.Lookup([0, 1, 3], [0, 3, -3]), y=b.ContinuousRateLimit(1.1))
    y = simulate(d, round(2 / dt) + 1)["y.y"][-1, 0]
    assert y == pytest.approx(1.1 * (12 / 4.1 - 2), rel=1e-9)


def test_a_tiny_control_switches_a_huge_signal():
    d = switched(0.1, 0.999e-3, sine=b.Sine(50, 1e-3)).replace("one", b.Constant(1e9))
    assert area(d, 10) == pytest.approx(0.9e9 * math.acos(0.999) / math.pi, rel=1e-8)


@pytest.mark.parametrize("gain", [5, 1e4, 1e8])
def test_a_loop_is_solved_on_its_corner(gain):
    d = chain(0.1, t=b.Ramp(), e=b.Sum("+-"), zone=b.DeadZone(0.5), k=b.Gain(gain), y=b.SolveLoop())
    d.connect("y", "e.u2")
    assert area(d, 16) == pytest.approx(gain / (1 + gain) / 2, rel=1e-8)


@pytest.mark.parametrize("gain", [1e4, 1e6])
def test_a_high_gain_is_solved_into_its_limit(gain):
    d = chain(1, t=b.Ramp(0.8), e=b.Sum("+-"), k=b.Gain(gain), top=b.Saturation(1), y=b.SolveLoop())
    d.connect("y", "e.u2")
    assert area(d, 3) == pytest.approx(2 - (1 + gain) / gain / 1.6, rel=1e-8)


@pytest.mark.parametrize("dt", [1, 0.1])
def test_a_backlash_is_dragged_to_the_top_of_a_jump(dt):
    d = chain(dt, u=b.Ramp(-1), jump=b.BiasAttack(2, start=0.55), play=b.Backlash(1))
    assert simulate(d, round(1 / dt) + 1)["play.y"][-1, 0] == pytest.approx(0.95, abs=1e-9)


def test_a_rate_limit_starts_when_a_backlash_does():
    d = chain(0.1, u=b.Sine(1), play=b.Backlash(0.5), rate=b.ContinuousRateLimit(2))
    expected = 2 * (0.2 - math.asin(0.25) / (2 * math.pi))
    assert simulate(d, 3)["rate.y"][-1, 0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("width", [0.1, 0.01, 1e-4])
@pytest.mark.parametrize("middle", [2.4321, 1.05, 3.77])
def test_a_smooth_peak_is_found_by_its_flanks(width, middle):
    """1 / (1 + x^2) is above a half from x = -1 to 1."""
    x = b.Ramp(1 / width, initial=-middle / width)
    d = switched(1, 0.5, x=x, peak=b.Function(lambda x: 1 / (1 + x * x)))
    assert area(d, 6) == pytest.approx(2 * width, rel=1e-6)
