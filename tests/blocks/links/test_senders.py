"""Senders, the shared channel and denial of service, against exact arithmetic and plain loops."""

from fractions import Fraction
from math import ceil

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.experiments import DeliveryRate, ablate
from gridloop.solver import respond, simulate
from support import chain

nan = np.nan


def sent(block, u, dt=1):
    y = respond(block, u=u, dt=dt)["y"]
    steps = np.flatnonzero(~np.isnan(y).all(axis=1))
    np.testing.assert_array_equal(y[steps], np.reshape(u, y.shape)[steps])
    return steps.tolist()


@pytest.mark.parametrize("seconds", ["0.07", "0.025", "0.3", "1.234", "0.01", "0.001", "1e30"])
def test_periodic_sending_does_not_drift(seconds):
    ratio = max(Fraction(seconds) * 100, 1)
    expected = [ceil(k * ratio) for k in range(int(19_999 / ratio) + 1)]
    assert sent(b.SendEvery(float(seconds)), np.arange(20_000), dt=0.01) == expected


@pytest.mark.parametrize(
    "window", ["0.07 0.14 0.21", "0 0.3 0.3", "0.5 0.5 1", "0.015 0.052 0.113", "2 2.1 0.7"]
)
def test_denial_comes_again_in_the_same_window(window):
    start, stop, every = map(Fraction, window.split())
    times = (Fraction(k, 100) - start for k in range(20_000))
    expected = [k for k, t in enumerate(times) if t < 0 or t % every >= stop - start]
    attack = b.DenialOfService(start=float(start), stop=float(stop), every=float(every))
    assert sent(attack, np.arange(20_000), dt=0.01) == expected


def test_denial_once_or_for_ever():
    assert sent(b.DenialOfService(start=1, stop=3), range(6)) == [0, 3, 4, 5]
    assert sent(b.DenialOfService(start=2), range(6)) == [0, 1]


@pytest.mark.parametrize(
    ("threshold", "relative", "steps"), [(2, 0, 999), (0, 0.2, 999), (1, 0.1, 7), (np.inf, 0, 7)]
)
def test_sending_on_a_change(threshold, relative, steps):
    rng = np.random.default_rng(0)
    u = rng.normal(size=(500, 3)).cumsum(axis=0)
    u[(rng.random(500) < 0.2) | (np.arange(500) < 2)] = nan
    expected = [2]
    for k in range(3, 500):
        moved = np.linalg.norm(u[k] - u[expected[-1]]) > threshold + relative * np.linalg.norm(u[k])
        if moved or (k - expected[-1] >= steps and not np.isnan(u[k, 0])):
            expected.append(k)
    sender = b.SendOnDelta(threshold, relative=relative, longest=steps * 0.01)
    assert sent(sender, u, dt=0.01) == expected


def test_a_change_must_exceed_the_threshold_and_lost_values_are_left_out():
    assert sent(b.SendOnDelta(5), [[0, 0], [3, 4], [3, 4.1]]) == [0, 2]
    assert sent(b.SendOnDelta(1), [[0, nan], [0, 0], [nan, 0.5], [nan, 2], [0.5, 2]]) == [0, 1, 3]


def delivered(channel, packets):
    out = respond(channel, **{f"u{i}": u for i, u in enumerate(packets, 1)})
    arrived = np.array([~np.isnan(y).all(axis=1) for y in out.values()]).T
    for u, y, rows in zip(packets, out.values(), arrived.T, strict=True):
        np.testing.assert_array_equal(y[rows], u[rows])
    return arrived


@pytest.mark.parametrize("slots", [1, 2, 9])
@pytest.mark.parametrize("access", ["round-robin", "priority", "largest-change"])
def test_the_channel_serves_those_that_contend(access, slots):
    rng = np.random.default_rng(1)
    packets = [rng.normal(size=(200, size)) for size in (2, 1, 3, 1)]
    for u in packets:
        u[rng.random(200) < 0.4] = nan
    line, last = [0, 1, 2, 3], [np.inf] * 4
    for k, row in enumerate(delivered(b.SharedChannel(4, access=access, slots=slots), packets)):
        rank = {
            "round-robin": line.index,
            "priority": int,
            "largest-change": lambda i, k=k: -np.linalg.norm(packets[i][k] - last[i]),
        }[access]
        served = sorted((i for i in range(4) if not np.isnan(packets[i][k, 0])), key=rank)[:slots]
        assert np.flatnonzero(row).tolist() == sorted(served)
        for i in served:
            line, last[i] = [(i + 1 + j) % 4 for j in range(4)], packets[i][k]


@pytest.mark.parametrize(("busy", "p", "slots"), [(1, 0.3, 1), (2, 0.5, 1), (5, 0.2, 1), (4, 1, 3)])
def test_aloha_has_its_closed_form(busy, p, slots):
    steps, share = 40_000, p * (1 - p / slots) ** (busy - 1)
    packets = [np.ones((steps, 1))] * busy + [np.full((steps, 2), nan)]
    channel = b.SharedChannel(busy + 1, access="aloha", persistence=p, slots=slots)
    arrived = delivered(channel, packets)
    assert abs(arrived.mean(axis=0)[:busy] - share).max() < 4 * np.sqrt(share * (1 - share) / steps)
    assert arrived.sum(axis=1).max() <= slots


@pytest.mark.parametrize("access", ["priority", "largest-change", "aloha"])
def test_each_access_has_the_same_bits_in_lanes(access):
    d = Diagram()
    d.add("channel", b.SharedChannel(3, access=access, slots=2))
    for i in (1, 2, 3):
        noise, sender = d.add(f"w{i}", b.GaussianNoise([1] * i)), d.add(f"s{i}", b.SendOnDelta(1))
        d.chain(noise, sender, f"channel.u{i}")
    np.testing.assert_equal(*(dict(simulate(d, 30, runs=9, workers=n)) for n in (1, 9)))


def test_a_packet_may_cross_the_channel_twice():
    d = chain(source=b.Ramp(initial=[1, 2]), channel=b.SharedChannel(2, slots=2), hop=b.Delay())
    d.connect("hop", "channel.u2")
    assert simulate(d, 3)["channel.y2"].tolist() == [[0, 0], [1, 2], [2, 3]]


def test_a_fusion_centre_finds_its_stations_behind_a_channel():
    model = models.LinearModel(0.9, Q=0.1)

    def variance(shared):
        d = Diagram()
        d.add("y", b.Constant(1))
        d.add("centre", b.CrossCovarianceFusion(model, 2))
        if shared:
            d.add("channel", b.SharedChannel(2, slots=2))
        for i in (1, 2):
            d.chain("y", d.add(f"f{i}", b.KalmanFilter(model, 1, P0=i)), d.add(f"m{i}", b.Mux()))
            d.connect(f"f{i}.P", f"m{i}.u2")
            if shared:
                d.connect(f"m{i}", f"channel.u{i}")
            d.connect(f"channel.y{i}" if shared else f"m{i}", f"centre.heard{i}")
        return simulate(d, 3, engine="python")["centre.variance"]

    np.testing.assert_array_equal(variance(True), variance(False))


def test_they_swap_with_a_link_and_a_metric_counts_what_they_send():
    d = chain(source=b.Ramp(), link=b.LossyLink(1), hold=b.HoldLast())
    shares = {
        b.SendEvery(4): 0.25,
        b.SendOnDelta(4.5): 0.2,
        b.DenialOfService(stop=3, every=10): 0.7,
        b.SharedChannel(1): 1,
    }
    variants = {repr(block): d.replace("link", block) for block in shares}
    report = ablate(variants, {"sent": DeliveryRate("hold.u")}, 100, runs=2)
    assert [report[name, "sent"].mean for name in variants] == pytest.approx([*shares.values()])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b.SendEvery(0), "seconds must be above 0"),
        (lambda: b.SendOnDelta(-1), "threshold must be at least 0"),
        (lambda: b.SendOnDelta(1, relative=-1), "relative must be"),
        (lambda: b.SendOnDelta(1, longest=0), "longest must be above 0"),
        (lambda: b.DenialOfService(every=0), "every must be above 0"),
        (lambda: b.DenialOfService(start=1, every=5), "never end. Give stop"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()
