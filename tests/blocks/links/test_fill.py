import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gridloop import blocks as b
from gridloop.diagrams import Diagram
from gridloop.solver import respond, simulate
from support import chain

rng = np.random.default_rng(0)
LOSSY = np.where(rng.random((40, 2)) < 0.5, np.nan, rng.normal(size=(40, 2)))
LOSSY[0] = np.nan


def test_hold_last_fills_each_element_forward_and_forgets_between_runs():
    expected = pd.DataFrame(LOSSY).ffill().fillna({0: 7, 1: 8})
    d = chain(u=b.Playback(LOSSY), hold=b.HoldLast([7, 8]))
    assert_array_equal(simulate(d, 40, runs=2, workers=1)["hold.y"], [expected, expected])


def test_zero_fill():
    assert_array_equal(respond(b.ZeroFill(), u=LOSSY)["y"], np.nan_to_num(LOSSY))


def test_a_slower_hold_sees_only_its_own_samples():
    d = Diagram()
    d.connect(d.add("u", b.Playback([1, 2, np.nan, 4, 5])), d.add("hold", b.HoldLast(), period=2))
    assert simulate(d, 5)["hold.y"].ravel().tolist() == [1, 1, 1, 1, 5]


def test_a_loop_over_a_lossy_link_moves_only_when_a_packet_arrives():
    d = chain(x=b.Integrator(1), link=b.LossyLink(0.5), fill=b.ZeroFill(), gain=b.Gain(-0.5))
    d.connect("gain.y", "x.u")
    result = simulate(d, 30, seed=1)
    arrived = np.cumsum(~np.isnan(result["link.y"]))
    assert 5 < arrived[-1] < 25
    assert_allclose(result["x.y"].ravel()[1:], 0.5 ** arrived[:-1])


def test_refusals():
    with pytest.raises(ValueError, match="initial holds NaN"):
        b.HoldLast(np.nan)
    with pytest.raises(ValueError, match="Make the sizes agree"):
        respond(b.HoldLast([1, 2, 3]), u=LOSSY)
