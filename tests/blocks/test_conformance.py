"""What every library block must do, tried on the example in its docstring."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop.blocks.declaring.binding import ports_of
from gridloop.blocks.declaring.declarations import Ages
from gridloop.blocks.declaring.feed import Feed
from gridloop.diagrams import Diagram
from gridloop.solver import Simulation, respond, simulate
from support import LIBRARY, example_calls, svg_texts


@pytest.fixture(params=LIBRARY, ids=lambda block: block.__name__, scope="module")
def calls(request):
    found = example_calls(request.param)
    assert found, "the docstring needs an example that calls respond on the block"
    return [(block, min(steps, 25), keywords) for block, steps, keywords in found]


def test_engines_agree(calls):
    for block, steps, keywords in calls:
        compiled = respond(block, steps, **keywords)
        for port, values in respond(block, steps, engine="python", **keywords).items():
            np.testing.assert_allclose(compiled[port], values, rtol=1e-11, atol=1e-13)


def test_a_pickled_copy_repeats_the_run(calls):
    for block, steps, keywords in calls:
        copy = pickle.loads(pickle.dumps(block))
        np.testing.assert_equal(respond(copy, steps, **keywords), respond(block, steps, **keywords))


def test_it_can_be_drawn(calls):
    block = calls[0][0]
    d = Diagram()
    d.add("subject", block)
    kind = set() if hasattr(block, "icon") else {type(block).__name__}
    assert {"subject", *kind} <= set(svg_texts(d.to_svg()))


class Vary(b.Block):
    """Makes each run's input its own."""

    loss: float
    spread: float
    u = b.Input(b.Signal)
    y = b.Output(b.Signal)
    w = b.Noise(distribution="uniform")

    def output(self):
        for i in range(len(self.w)):
            scaled = self.u.flat[i] * (1 + self.spread * (self.w[i] - 0.5))
            self.y.flat[i] = b.where(self.w[i] < self.loss, np.nan, scaled)


class Flip(b.Block):
    u = b.Input(b.Bits)
    y = b.Output(b.Bits)
    w = b.Noise(distribution="uniform")

    def output(self):
        for i in range(len(self.w)):
            self.y[i] = self.u[i] ^ (self.w[i] < 0.05)


def fed(block, keywords, varied=False):
    d = Diagram(keywords.get("dt", 1.0))
    d.add("block", block)
    for port, declared in ports_of(block).inputs.items():
        feed = Feed.of(keywords[port], declared.kind)
        if varied and declared.kind is b.Packet:
            feed = replace(feed, type=feed.type or b.Packet)
        route, kind = [d.add(port, feed)], type(feed._signal())
        if varied and kind is not b.BitPacket:
            spread = 0 if isinstance(declared, Ages) else 0.4  # ages are whole numbers
            vary = Flip() if kind is b.Bits else Vary(0.2 * (kind is b.Packet), spread)
            route.append(d.add(f"vary {port}", vary))
        d.chain(*route, f"block.{port}")
    return d


ONE_RUN_AT_A_TIME = {
    b.CensoredFilter, b.ExtendedKalmanFilter, b.Recording, b.SaturationBoundEstimator,
    b.GridEstimator, b.GridPlant, b.Lookup, b.SkippingFilter, b.TransportDelay,
    b.UnscentedKalmanFilter, b.VirtualDisturbanceFilter, b.WeightedLeastSquares, b.Meters,
    b.ScadaEstimator,
}  # fmt: skip


def test_a_run_has_the_same_bits_alone_and_in_any_lane(calls):
    for block, steps, keywords in calls[:1]:
        d = fed(block, keywords, varied=True)
        together = simulate(d, steps, runs=11, workers=1, profile=True)
        assert together.profile.loc["block", "lanes"] == (type(block) not in ONE_RUN_AT_A_TIME)
        for other in (simulate(d, steps, runs=11, workers=n) for n in (2, 11)):
            for port, values in together.items():
                np.testing.assert_array_equal(values, other[port], err_msg=port)


def test_a_resumed_run_continues(calls, tmp_path):
    for block, steps, keywords in calls:
        d = fed(block, keywords)
        sim = Simulation(d, seed=keywords.get("seed", 0))
        unbroken = respond(block, steps, **keywords)
        for step in range(min(steps, 6)):
            sim.step()
            sim.save(tmp_path / "checkpoint")
            sim = Simulation.load(tmp_path / "checkpoint", d)
            for port, values in unbroken.items():
                np.testing.assert_array_equal(sim[f"block.{port}"], values[step])
