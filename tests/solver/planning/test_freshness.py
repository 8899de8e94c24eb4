"""A slow sensor before a fast filter."""

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.experiments import MSE, NEES, Mean, ablate
from gridloop.solver import Simulation, respond, simulate
from support import ENGINES, chain

MODEL = models.LinearModel(0.99, Q=0.01)


def slow_sensor(*between, period=5, filter=None):
    d = Diagram()
    d.add("plant", b.Plant(MODEL, P0=1))
    d.add("sensor", b.Sensor(1, 1), period=period)
    for i, (block, own) in enumerate(between):
        d.add(f"block {i}", block, period=own)
    d.add("filter", filter or b.KalmanFilter(MODEL, 1))
    d.chain(*d)
    return d


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "d",
    [
        slow_sensor(),
        slow_sensor((b.LossyLink(1), 5), period=None),
        slow_sensor((b.Gain(1), None), (b.Saturation(99), None)),
        slow_sensor(filter=b.ExtendedKalmanFilter(MODEL, 1)),
        slow_sensor(filter=b.ConsensusObserver(MODEL, 1, K=0.5, L=0)),
    ],
)
def test_a_held_reading_is_used_once(d, engine):
    result = simulate(d, 23, engine=engine)
    once = np.where(np.arange(23) % 5 == 0, result["sensor.y"].ravel(), np.nan)
    np.testing.assert_array_equal(
        result["filter.x"], respond(d["filter"], y=once, engine=engine)["x"]
    )


def test_the_filter_is_then_consistent_and_the_record_still_holds():
    metrics = {"nees": NEES("plant.x", "filter.x", "filter.P")}
    assert 1 in ablate(slow_sensor(), metrics, 200, runs=200)["diagram", "nees"]
    assert len(np.unique(simulate(slow_sensor(), 10)["sensor.y"])) == 2


def test_sensors_of_several_rates_share_a_filter():
    model = models.LinearModel(0.99, C=[[1], [1], [1]], Q=0.01)
    d = Diagram()
    d.add("plant", b.Plant(model))
    d.chain(
        d.add("all", b.Mux(3)),
        d.add("turn", b.Select([2, 1, 0])),
        d.add("filter", b.KalmanFilter(model, 1)),
    )
    for i in (1, 2, 3):
        d.chain("plant", d.add(f"sensor {i}", b.Sensor(1, 1), period=i), f"all.u{i}")
    result = simulate(d, 13)
    once = np.where(np.arange(13)[:, None] % [3, 2, 1] == 0, result["turn.y"], np.nan)
    np.testing.assert_array_equal(result["filter.x"], respond(d["filter"], y=once)["x"])


@pytest.mark.filterwarnings("ignore:.*Use a TimestampedFilter")
@pytest.mark.parametrize(
    "link", [b.LossyLink(0.5), b.HoldLast(), b.Delay(), b.SendOnDelta(1, longest=2), b.PID(1, 1)]
)
def test_a_faster_link_that_repeats_it_gets_a_warning(link):
    d = slow_sensor((link, None))
    for start in (lambda: simulate(d, 1), lambda: Simulation(d)):
        with pytest.warns(
            UserWarning, match="'block 0' passes on each value of 'sensor'.*period=5"
        ):
            start()


def test_a_fast_sensor_of_a_slow_signal_gives_news():
    result = simulate(slow_sensor((b.Sensor(1, 1), None)), 9)
    expected = respond(b.KalmanFilter(MODEL, 1), y=result["block 0.y"])["x"]
    np.testing.assert_array_equal(result["filter.x"], expected)


def test_a_metric_may_watch_a_slower_block():
    d = chain(0.1, time=b.Clock())
    d.chain("time", d.add("slow", b.Gain(1), period=0.5), d.add("fast", b.Gain(2)))
    metrics = {"slow": Mean("slow.y"), "fast": MSE("fast.y", "slow.y")}
    report = ablate(d, metrics, 10, runs=1)
    assert [report.mean("diagram", m) for m in metrics] == [0.25, 0.125]


@pytest.mark.parametrize("filter", [None, b.HoldLast()])
@pytest.mark.parametrize("seconds", [2, 7, 12.5])
def test_a_sender_out_of_step_with_its_sensor_gets_a_warning(seconds, filter):
    d = slow_sensor((b.Gain(1), None), (b.SendEvery(seconds), None), filter=filter)
    with pytest.warns(UserWarning, match="'block 1' sends every .* Send at a multiple of 5 s"):
        simulate(d, 1)
    simulate(d.with_params({"block 1.seconds": 15}), 1)
