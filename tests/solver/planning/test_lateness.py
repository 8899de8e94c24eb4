"""The warnings about late readings. Any warning that a test does not expect is an error."""

import networkx as nx
import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.experiments import MSE, ablate, fused, network
from gridloop.solver import simulate
from support import chain, subsystem

MODEL = models.LinearModel(0.9, Q=0.1)
KALMAN, STAMPED = b.KalmanFilter(MODEL, 1), b.TimestampedFilter(MODEL, 1, 9)
JITTER = b.DelayedLink(0, jitter=2)


def run(d):
    return simulate(d, 2, engine="python")


def line(*between, filter=KALMAN, age=None, periods=None):
    d = Diagram()
    blocks = {"plant": b.Plant(MODEL), "sensor": b.Sensor(1, 1)}
    blocks |= {f"b{i}": block for i, block in enumerate(between)} | {"filter": filter}
    for name, block in blocks.items():
        d.add(name, block, period=(periods or {}).get(name))
    d.chain(*d)
    if age:
        d.connect(d.add("age", age) if isinstance(age, b.Block) else age, "filter.age")
    return d


@pytest.mark.parametrize(
    "d",
    [
        line(JITTER),
        line(b.Delay(2), b.Sensor(1, 1)),
        line(b.TransportDelay(0.5)),
        line(b.DelayedLink(), b.LossyLink(0.5), b.SharedChannel(1), b.HoldLast(), b.Gain(1)),
        line(b.Delay(), b.Quantiser(8, 9), b.Dequantiser(8, 9)),
        line(subsystem(inner=subsystem(link=JITTER))),
        line(JITTER, filter=b.UnscentedKalmanFilter(MODEL, 1)),
        line(JITTER, filter=b.WeightedLeastSquares(MODEL, 1)),
        line(JITTER, filter=b.ConsensusObserver(MODEL, 1, K=0.5, L=0)),
    ],
)
def test_late_readings_taken_as_new(d):
    with pytest.warns(UserWarning, match="'filter' takes what 'b0.*Use a TimestampedFilter"):
        run(d)


@pytest.mark.parametrize(
    "d",
    [
        line(b.TransportDelay(0), b.DelayedLink(0), b.Delay(0)),
        line(JITTER, b.DenialOfService(), filter=STAMPED, age="b0.age"),
        line(b.DelayedLink(0), filter=STAMPED, age="b0.age"),
        line(b.Delay(2), filter=STAMPED, age=b.Constant(2)),
        line(b.SendEvery(6), JITTER, filter=STAMPED, age="b1.age", periods={"sensor": 3}),
        line(b.SendOnDelta(1), JITTER, filter=STAMPED, age="b1.age", periods={"sensor": 3}),
        line(JITTER, b.HoldLast(), b.Plant(models.LinearModel(0.9, B=1)), b.Sensor(1, 1)),
    ],
)
def test_right_diagrams_get_no_warning(d):
    assert run(d)["filter.P"].min() > 0


def test_only_the_late_elements_count():
    d = line(JITTER, b.Mux(), b.SharedChannel(2), b.LossyLink(0.9), b.Select([1]))
    d.connect("sensor", "b1.u2")
    d.connect("b0", "b2.u2")
    run(d)
    with pytest.warns(UserWarning, match="TimestampedFilter"):
        ablate(d.replace("b4", b.Select([0])), {"mse": MSE("plant.x", "filter.x")}, 2, runs=2)


def test_a_plant_built_from_a_delay_is_not_late():
    d = chain(w=b.GaussianNoise(0.1), sum=b.Sum(), x=b.Delay(), y=b.Sensor(1, 1), filter=KALMAN)
    d.chain("x", d.add("A", b.Gain(0.9)), "sum.u2")
    assert run(d)["filter.P"][0] == 0.5


def test_readings_that_were_sorted_by_their_age_are_the_users_business():
    d = line(JITTER, b.HoldLast(), b.Function(lambda y, age: y / 0.9**age))
    d.chain("b0.age", d.add("fill", b.ZeroFill()), "b2.u2")
    assert run(d)["filter.P"][0] == 0.5


@pytest.mark.parametrize(
    "net",
    [
        network(nx.path_graph(3), [b.StackedFilter(MODEL, 1)] * 3, link=JITTER, duplex=True),
        network(nx.path_graph(3), [b.ConsensusFilter(MODEL, 1, mu=0.1)] * 3, link=b.Delay()),
        fused([KALMAN] * 3, b.InverseVarianceFusion(MODEL, 3), link=JITTER),
    ],
)
def test_a_network_gets_one_warning(net):
    d = line(filter=net)
    d.connect("sensor", "filter.y2", "filter.y3")
    with pytest.warns(UserWarning, match="'filter/link .*TimestampedFilter") as caught:
        run(d)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("d", "message"),
    [
        (line(b.Delay(), JITTER, filter=STAMPED, age="b1.age"), "by 'b0' and 'b1'.* from 'b1'"),
        (line(JITTER, filter=STAMPED, age=b.Constant(1)), "by 'b0'.* from no link"),
        (
            line(JITTER, filter=b.TimestampedFilter(models.LinearModel(1, dt=2), 1, 9),
                 age="b0.age", periods={"filter": 2}),
            "misses those readings. Add 'b0' with period=2",
        ),
    ],
)  # fmt: skip
def test_an_age_that_does_not_tell_the_delay(d, message):
    with pytest.warns(UserWarning, match=message):
        run(d)


def test_an_age_may_come_from_another_link_with_the_same_fixed_delay():
    d = line(b.Delay(2), filter=STAMPED)
    d.connect("sensor", d.add("other", b.DelayedLink(2)))
    d.connect("other.age", "filter.age")
    run(d)
    with pytest.warns(UserWarning, match="used at the wrong step"):
        run(d.with_params({"other.steps": 3}))


@pytest.mark.parametrize("link", [b.DelayedLink(5), b.Delay(5), b.TransportDelay(5)])
def test_a_constant_age_must_be_the_delay(link):
    d = line(link, filter=STAMPED)
    d.chain(d.add("ages", b.Constant([5, 0, 6])), d.add("pick", b.Select([0])), "filter.age")
    run(d)
    for index, age in (1, 0), (2, 6):
        with pytest.warns(UserWarning, match=f"delayed by 'b0'.* is always {age}"):
            run(d.with_params({"pick.indices": [index]}))
