"""What every library block must do, tried on the example in its docstring."""

import pickle

import numpy as np
import pytest

from gridloop.diagrams import Diagram
from gridloop.solver import respond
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
