"""Mistakes that a newcomer makes in writing or using a block."""

import random

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop.solver import respond
from support import chain


class Ports(b.Block):
    u = b.Input(b.Real)
    y = b.Output(b.Real)


def block_with(**members):
    return type("Mine", (Ports,), members)()


def into_a_local(self):
    y = 2 * self.u
    return y


@pytest.mark.parametrize("members", [{}, {"output": into_a_local}])
def test_an_output_that_is_never_written(members):
    with pytest.raises(ValueError, match=r"never writes its output.*self.y\[:\] = "):
        respond(block_with(**members), u=[1])


@pytest.mark.parametrize(
    ("name", "message"),
    [("updates", "Name it update"), ("ouput", "Name it output"), ("__init__", "annotated")],
)
def test_a_method_with_the_wrong_name(name, message):
    with pytest.raises(ValueError, match=message):
        block_with(**{name: lambda self: None})


GENERATOR = np.random.default_rng(0)


@pytest.mark.parametrize(
    "draw",
    [lambda u: u + np.random.rand(), lambda u: u + random.random(), lambda u: GENERATOR.normal(u)],  # noqa: NPY002
)
def test_random_numbers_that_the_seed_does_not_fix(draw):
    with pytest.warns(UserWarning, match="draws its own random numbers"):
        respond(b.Function(draw), u=[1], engine="python")


def test_unknown_parameters_and_attributes():
    with pytest.raises(
        ValueError, match="LossyLink has no parameter 'loss'. Choose from 'delivery'"
    ):
        b.LossyLink(loss=0.2)
    with pytest.raises(AttributeError, match="use d.with_params"):
        b.LossyLink(1).delivery = 0.5
    with pytest.raises(AttributeError, match="Did you mean 'delivery'"):
        _ = b.LossyLink(1).delivry
    with pytest.raises(ValueError, match="annotate it"):
        chain(mine=block_with(gain=2.0)).with_params({"mine.gain": 3})
