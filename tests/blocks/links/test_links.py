import numpy as np
import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.solver import respond, simulate
from support import chain

N = 200_000


def losses(link, width=1):
    return np.isnan(respond(link, u=np.ones((N, width)))["y"])


def test_loss_per_packet_and_per_value():
    assert losses(b.LossyLink(0.7), 2).all(axis=1).mean() == pytest.approx(0.3, abs=0.004)
    lost = losses(b.LossyLink(0.7, per="value"), 2)
    assert lost.mean() == pytest.approx(0.3, abs=0.004)
    assert lost.all(axis=1).mean() == pytest.approx(0.09, abs=0.003)


def test_bursts_have_the_mean_length_and_rate_asked_for():
    lost = losses(b.BurstyLink(0.8, burst=5)).ravel()
    assert lost.mean() == pytest.approx(0.2, abs=0.008)
    assert lost.sum() / (np.diff(lost.astype(int)) == 1).sum() == pytest.approx(5, rel=0.03)
    assert losses(b.BurstyLink(0.7, 4, good=0.9, bad=0.2)).mean() == pytest.approx(0.3, abs=0.008)
    assert losses(b.BurstyLink(0, 2)).all()
    assert not losses(b.BurstyLink(1, 2)).any()


def test_bursts_start_in_the_long_run_state():
    first = simulate(chain(one=b.Constant(1), link=b.BurstyLink(0.8, 50)), 1, runs=10_000)["link.y"]
    assert np.isnan(first).mean() == pytest.approx(0.2, abs=0.015)


def test_an_impossible_burst_is_refused():
    with pytest.raises(ValueError, match="burst must be at least 9 steps"):
        b.BurstyLink(0.1, burst=2)


@pytest.mark.parametrize("steps", [0, 2])
def test_random_delay(steps):
    out = respond(b.DelayedLink(steps, jitter=2), u=np.arange(N))
    y, age = out["y"].ravel(), out["age"].ravel()
    np.testing.assert_array_equal(y + age, np.where(np.isnan(y), np.nan, np.arange(N)))
    assert (np.diff(y[~np.isnan(y)]) > 0).all()
    # A packet that takes j extra steps counts unless one of the next j arrives no later.
    shares = [(age == steps + j).mean() for j in range(3)]
    np.testing.assert_allclose(shares, [1 / 3, 1 / 3 * 2 / 3, 1 / 3 * 1 / 3 * 2 / 3], atol=0.004)


def test_a_delayed_link_serves_between_controller_and_plant():
    plant = b.Plant(models.LinearModel(A=1, B=1), x0=4)
    d = chain(plant=plant, control=b.StateFeedback(-0.5), link=b.DelayedLink(1), fill=b.ZeroFill())
    d.connect("fill", "plant")
    assert simulate(d, 5)["plant.x"].ravel().tolist() == [4, 4, 2, 0, -1]


@pytest.mark.parametrize(("steps", "jitter"), [(5, 10), (0, 19), (3, 0)])
def test_a_sparse_stream_arrives_whole(steps, jitter):
    u = np.full(20_020, np.nan)
    u[:20_000:20] = np.arange(0, 20_000, 20)
    out = respond(b.DelayedLink(steps, jitter=jitter), u=u[: 20_000 + steps])
    y, age = out["y"].ravel(), out["age"].ravel()
    arrivals = np.flatnonzero(~np.isnan(y))
    assert y[arrivals].tolist() == list(range(0, 20_000, 20))
    np.testing.assert_array_equal(np.flatnonzero(~np.isnan(age)), arrivals)
    np.testing.assert_array_equal(age[arrivals], arrivals - y[arrivals])
