"""Senders and receivers on different clocks. An unexpected warning is an error."""

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.solver import simulate

FILTER = b.KalmanFilter(models.LinearModel(0.9, Q=1), 1)


def row(*parts):
    """What comes of a clock through these blocks, or pairs of a block and a period."""
    d = Diagram()
    d.add("clock", b.Clock())
    for i, part in enumerate(parts):
        last = d.add(f"b{i}", *part if isinstance(part, tuple) else [part])
    d.chain(*d)
    d.output("end", last)
    return simulate(d, 40, engine="python")["end"].ravel()


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([b.SendEvery(2), b.DelayedLink(1), b.SendEvery(4)], "'b2' looks only every 4 s"),
        (
            [b.SendEvery(5), b.DelayedLink(0, jitter=2), b.SendEvery(5)],
            "misses the packets of 'b0'",
        ),
        ([b.SendEvery(2), b.DelayedLink(1), (b.HoldLast(), 2)], "'b2' looks only every 2 s"),
        ([b.SendOnDelta(2.5), (b.LossyLink(1), 2)], "misses the packets of 'b0'"),
        ([(b.SendEvery(10), 5), b.LossyLink(0.5)], "sends each packet of 'b0' several times"),
        ([b.SendEvery(5), b.HoldLast(), b.Gain(1), FILTER], "take out 'b1'"),
    ],
)
def test_a_clock_that_does_not_fit_gets_a_warning(parts, message):
    with pytest.warns(UserWarning, match=message):
        row(*parts)


@pytest.mark.parametrize(
    ("parts", "sent"),
    [
        ([b.SendEvery(2), b.SendEvery(4)], range(0, 40, 4)),
        ([b.SendEvery(4), b.DelayedLink(2), (b.LossyLink(1), 2)], range(0, 40, 4)),
        ([(b.SendEvery(10), 5), (b.DelayedLink(1), 5), b.Saturation(99)], range(0, 40, 10)),
    ],
)
def test_one_that_fits_passes_the_packets(parts, sent):
    values = row(*parts)
    assert np.unique(values[~np.isnan(values)]).tolist() == list(sent)
