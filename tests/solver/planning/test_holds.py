"""The warnings about holds in continuous diagrams. An unexpected warning is an error."""

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.solver import simulate
from support import subsystem

LIMIT, STEP = b.RateLimit(1e12), b.Step(start=0.081)


class OwnLimit(b.RateLimit):
    pass


def row(d, parts):
    """Add blocks, or pairs of a block and a period, each wired to the next."""
    for i, part in enumerate(parts):
        d.add(f"b{i}", *part if isinstance(part, tuple) else [part])
    d.chain(*(f"b{i}" for i in range(len(parts))))
    return f"b{len(parts) - 1}"


def loop(*parts):
    d = Diagram(0.1)
    last = row(d, [b.Sum("+-"), *parts])
    d.connect(d.add("target", b.Step()), "b0.u1")
    d.chain(last, d.add("plant", b.ContinuousTransferFunction([25], [1, 0])), "b0.u2")
    return simulate(d, 2, engine="python")


@pytest.mark.parametrize(
    "parts",
    [
        [LIMIT],
        [OwnLimit(1)],
        [b.Gain(2), LIMIT, b.Saturation(9)],
        [subsystem(gain=b.Gain(1), inner=subsystem(limit=LIMIT))],
        [LIMIT, LIMIT],
    ],
)
def test_a_rate_limit_between_continuous_blocks(parts):
    with pytest.warns(UserWarning, match="ContinuousRateLimit.*period=0.1") as caught:
        loop(*parts)
    assert len(caught) == max(parts.count(LIMIT), 1)


@pytest.mark.parametrize(
    "parts",
    [
        [(LIMIT, 0.1)],
        [(subsystem(limit=LIMIT), 0.1)],
        [(b.Gain(1), 0.1), LIMIT],
        [LIMIT, b.Delay(0), b.PID(1, 1)],
    ],
)
def test_one_that_is_meant_to_sample(parts):
    assert loop(*parts)["plant.y"][1] == pytest.approx(2.5)


def driven(*parts, continuous=True, period=0.02):
    """The time of the first step over which the plant moves."""
    model = models.NonlinearModel(lambda x, u: u, 1, inputs=1, dt=period, continuous=continuous)
    d = Diagram(0.02)
    last = row(d, [*parts, (b.NonlinearPlant(model), None if period == 0.02 else period)])
    return np.flatnonzero(simulate(d, 12, engine="python")[f"{last}.x"])[0] * 0.02 - period


@pytest.mark.parametrize(
    ("parts", "period", "arrives", "acts"),
    [
        ([STEP], 0.02, 0.081, 0.1),
        ([b.Ramp(start=0.081), b.Gain(2), subsystem(limit=b.Saturation(9))], 0.02, 0.081, 0.1),
        ([STEP, b.ContinuousIntegrator()], 0.02, 0.081, 0.1),
        ([b.Step(start=0.04), b.TransportDelay(0.03)], 0.02, 0.07, 0.08),
        ([b.Step(start=0.1)], 0.04, 0.1, 0.12),
    ],
)
def test_a_corner_between_a_plants_steps(parts, period, arrives, acts):
    with pytest.warns(UserWarning, match=f"'b0'.* {arrives} s, but acts only at {acts} s.*Move"):
        assert driven(*parts, period=period) == pytest.approx(acts)


@pytest.mark.parametrize(
    ("parts", "acts"),
    [
        ([b.Step(start=0.14)], 0.14),
        ([b.Step(start=-0.01)], 0),
        ([(STEP, 0.02)], 0.1),
        ([STEP, b.Delay()], 0.12),
        ([b.Step(start=0.05), b.TransportDelay(0.03)], 0.08),
    ],
)
def test_a_corner_on_a_step_or_behind_a_hold(parts, acts):
    assert driven(*parts) == pytest.approx(acts)


def test_a_discrete_plant_has_no_time_between_its_steps():
    assert driven(STEP, continuous=False) == pytest.approx(0.1)
