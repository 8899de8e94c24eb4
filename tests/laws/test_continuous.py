"""`dt`, levels, units, strangers and past peaks do not matter to a continuous diagram."""

import numpy as np
import pytest

from cases import examples, fed, feeds
from gridloop import blocks as b
from gridloop.blocks.declaring.feed import Feed
from gridloop.blocks.declaring.outline import outline
from gridloop.diagrams.diagram import flatten
from gridloop.diagrams.timing import acts_continuously
from gridloop.solver import simulate
from support import LIBRARY, chain

RESONANCE = b.ContinuousTransferFunction([30], [1, 0.3, 30])
# Each block, for signals in a unit k.
BLOCKS = [
    lambda k: b.Backlash(0.3 * k),
    lambda k: b.BiasAttack(k, start=0.33, stop=1.77),
    lambda k: b.ContinuousIntegrator(lower=-0.05 * k, upper=0.1 * k),
    lambda k: b.ContinuousPID(0.5, 2, 0.01, filter_time=0.05, limit=0.6 * k),
    lambda k: b.ContinuousRateLimit(2 * k, 3 * k),
    lambda k: b.ContinuousStateSpace(-1e6, 1e6),
    lambda k: b.ContinuousTransferFunction([1, 2], [1, 3]),
    lambda k: b.DeadZone(lower=-0.2 * k, upper=0.4 * k),
    lambda k: b.Gain(0.7),
    lambda k: b.Lookup(k * np.array([-1, 0, 0.1, 0.5]), k * np.array([-1, 0, 0.4, 0.5])),
    lambda k: b.RampAttack(k, start=0.41),
    lambda k: b.Relay(0.5 * k, -0.5 * k, high=0.4 * k),
    lambda k: b.Saturation(0.5 * k),
    lambda k: b.SolveLoop(),
    lambda k: b.TransportDelay(0.237),
]
IDLE = [
    b.Backlash(0), b.BiasAttack(0, start=0.3), b.ContinuousRateLimit(1e9), b.DeadZone(0),
    b.ContinuousRateLimit(np.inf), b.Lookup([0, 0.1], [0, 0.1], outside="extend"), b.Saturation(9),
    b.SolveLoop(), b.TransportDelay(0),
]  # fmt: skip


def acts_between_steps(kind):
    """Data that are replayed have a row for each step, and so depend on its length."""
    block, _, given = examples(kind)[0]
    try:
        netlist = flatten(fed(block, given | {"dt": 0.125}))
    except ValueError:  # its model has a step of its own
        return False
    return acts_continuously(netlist, "block") and "length" not in outline(block).facts


KINDS = list(filter(acts_between_steps, LIBRARY))


def loop(block, dt=0.05, k=1):
    d = chain(dt, r=b.Sine(0.6, k), e=b.Sum("+-"), block=block, half=b.Gain(0.3), x=RESONANCE)
    d.connect("x", "e.u2")
    return d


def run(d):
    return simulate(d, round(6 / d.dt) + 1)["x.y"][:: round(1.5 / d.dt), 0]


def error(y, expected):
    return abs(y - expected).max() / abs(expected).max()


@pytest.mark.parametrize("make", BLOCKS, ids=lambda make: type(make(1)).__name__)
def test_steps_units_and_strangers_do_not_matter(make):
    d = loop(make(1))
    assert acts_continuously(flatten(d), "block")
    expected = run(d)
    assert error(run(loop(make(1), dt=1.5)), expected) < 1e-5
    for k in 1e-9, 1e9:
        assert error(run(loop(make(k), k=k)) / k, expected) < 1e-5
    d.chain(d.add("watts", b.Sine(3, 1e9)), d.add("joules", b.ContinuousIntegrator()))
    assert np.array_equal(run(d), expected)


def driven(block, given, dt):
    """Each input swings about the example's first values, and the first output is integrated."""
    d = chain(dt, block=block)
    d.connect("block", d.add("area", b.ContinuousIntegrator(1)))
    for i, (port, feed) in enumerate(feeds(block, given).items()):
        swing = d.add(f"{port} swing", b.Sine(0.37 + i / 7, 0.4 * np.abs(feed.values).max()))
        level = d.add(f"{port} level", Feed([feed.values[0]] * 25, feed.type))
        d.chain(level, d.add(port, b.Sum()), f"block.{port}")
        d.connect(swing, f"{port}.u2")
    return d


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_the_step_does_not_matter_to_any_block_that_acts_between_steps(kind):
    block, _, given = examples(kind)[0]
    expected = simulate(driven(block, given, 0.125), 25)["area.y"][::12]
    assert error(simulate(driven(block, given, 1.5), 3)["area.y"], expected) < 1e-5


@pytest.mark.parametrize("idle", IDLE, ids=repr)
def test_an_idle_block_is_a_wire(idle):
    assert error(run(loop(idle, 0.5)), run(loop(idle, 0.5).without("block"))) < 1e-6


@pytest.mark.parametrize("dt", [0.1, 2])
def test_a_level_does_not_blur_a_delay(dt):
    d = chain(dt, f=b.Sine(0.3, 1e-3, offset=50), late=b.TransportDelay(2.05, initial=50))
    t = np.arange(200) * dt
    expected = 1e-3 * np.sin(0.6 * np.pi * np.maximum(t - 2.05, 0))
    assert error(simulate(d, 200)["late.y"][:, 0] - 50, expected) < 1e-5


@pytest.mark.parametrize("level", [50, 1e5])
def test_a_level_does_not_blur_a_state(level):
    swing = b.ContinuousStateSpace([[0, 9], [-9, 0]], [0, 9], [1, 0], x0=[level + 1e-3, 0])
    y = simulate(chain(1, u=b.Constant(level), x=swing), 12)["x.y"][:, 0]
    assert error(y - level, 1e-3 * np.cos(9 * np.arange(12))) < 1e-6


@pytest.mark.parametrize("dt", [0.1, 5])
def test_a_peak_long_past_does_not_matter(dt):
    d = chain(dt, rate=b.Sine(0.2, -20), product=b.Product(), x=b.ContinuousIntegrator(1))
    d.connect("x", "product.u2")
    assert simulate(d, round(5 / dt) + 1)["x.y"][-1, 0] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("gain", [1, 1e4])
def test_a_loop_on_a_level_settles_without_stalling(gain):
    d = chain(0.5, r=b.Step(1, 50.001, 50), e=b.Sum("+-"), k=b.Gain(gain), lag=RESONANCE)
    d.chain(
        "lag", d.add("back", b.Gain(0.1 / gain)), d.add("x", b.ContinuousIntegrator(50)), "e.u2"
    )
    assert simulate(d, 2000)["x.y"][-1, 0] == pytest.approx(50.001, abs=1e-11)
