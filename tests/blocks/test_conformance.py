"""What every library block must do, tried on the example in its docstring."""

import pickle

import numpy as np
import pytest

from gridloop.blocks.binding import ports_of
from gridloop.blocks.feed import Feed
from gridloop.diagrams import Diagram
from gridloop.solver import Simulation, respond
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
    assert {"subject", type(block).__name__} <= set(svg_texts(d.to_svg()))


def test_a_resumed_run_continues(calls, tmp_path):
    for block, steps, keywords in calls:
        d = Diagram(keywords.get("dt", 1.0))
        d.add("block", block)
        for port, declared in ports_of(block).inputs.items():
            d.connect(d.add(port, Feed.of(keywords[port], declared.kind)), f"block.{port}")
        sim = Simulation(d, seed=keywords.get("seed", 0))
        unbroken = respond(block, steps, **keywords)
        for step in range(min(steps, 6)):
            sim.step()
            sim.save(tmp_path / "checkpoint")
            sim = Simulation.load(tmp_path / "checkpoint", d)
            for port, values in unbroken.items():
                np.testing.assert_array_equal(sim[f"block.{port}"], values[step])
