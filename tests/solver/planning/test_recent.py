"""A plan that serves again gives what planning afresh gives."""

import warnings

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop.diagrams import WiringError
from gridloop.examples import coded_feeder, frequency_control
from gridloop.models import LinearModel
from gridloop.solver import simulate
from gridloop.solver.planning import recent
from gridloop.solver.planning.program import Program
from support import chain

SCALE = [1.0]


def outcome(d, runs):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = simulate(d, 40, runs=runs, workers=1)
    return {port: result[port].tobytes() for port in result}, [str(w.message) for w in caught]


def loop(gain):
    d = chain(u=b.Step(), e=b.Sum("+-"), k=b.Gain(gain), z=b.Delay(1, initial=1))
    d.connect("z", "e.u2")
    return d


def late(steps):
    model = LinearModel(0.9, Q=1)
    sensed = {"plant": b.Plant(model), "sensor": b.Sensor(1, 1), "late": b.Delay(steps)}
    return chain(**sensed, filter=b.KalmanFilter(model, R=1))


def lag(numerator, seconds=0.3):
    system = b.ContinuousTransferFunction(numerator, [1, 1])
    return chain(0.1, u=b.Step(0.25), late=b.TransportDelay(seconds), lag=system)


AREAS, FEEDER = frequency_control.diagram, coded_feeder.diagram
PAIRS = {
    "gains": (AREAS, AREAS.with_params({"*/pi.kp": 0.3, "load2.value": 0.1})),
    "corners": (AREAS, AREAS.with_params({"load1.start": 0.123})),
    "a delay": (lag([1]), lag([1], 0.3001)),
    "a longer history": (lag([1]), lag([1], 3)),
    "no delay": (lag([1]), lag([1], 0)),
    "feedthrough": (lag([0, 1]), lag([1, 2])),
    "a model": (FEEDER, FEEDER.with_params({"plant.model.Q": 0.1, "channel.ebn0_db": 1})),
    "a quantiser's words": (FEEDER, FEEDER.with_params({"*c.limit": 3})),
    "a size": (loop([0.5, 0.5]), loop(0.5)),
    "a warning": (late(0), late(2)),
    "an initial state": (loop(0.5), loop(0.5).with_params({"z.initial": 3})),
}


@pytest.mark.parametrize("runs", [None, 17])
@pytest.mark.parametrize("name", PAIRS)
def test_what_ran_before_changes_nothing(name, runs):
    alone = []
    for d in PAIRS[name]:
        recent.forget()
        alone.append(outcome(d, runs))
    assert alone[0] != alone[1]
    assert [outcome(d, runs) for d in PAIRS[name] * 2] == alone * 2


def test_other_numbers_need_no_new_plan(monkeypatch):
    simulate(frequency_control.alone(0.2, 0.2, 2), 2)
    monkeypatch.setattr(Program, "__init__", None)
    monkeypatch.setattr(recent, "flatten", None)
    y = simulate(frequency_control.alone(0.1, 0.3, 2).with_params({"load.value": 7}), 2)["load.y"]
    assert (y == 7).all()


def test_a_users_rules_are_asked_again(monkeypatch):
    class Scaled(b.Block):
        y = b.Output(b.Real(1))
        scale = b.Derived(lambda _: SCALE[0])

        def output(self):
            self.y[0] = self.scale

    d = chain(source=Scaled())
    assert simulate(d, 1)["source.y"] == 1
    SCALE[0] = 2.0
    assert simulate(d, 1)["source.y"] == 2


def test_a_diagram_that_grew_is_planned_again():
    d = chain(u=b.Constant(2))
    simulate(d, 1)
    d.connect("u", d.add("k", b.Gain(3)))
    assert simulate(d, 1)["k.y"] == 6


def test_numbers_that_do_not_fit_are_still_refused():
    d = chain(1, plant=b.Plant(LinearModel(np.eye(2))))
    simulate(d, 1)
    with pytest.raises(WiringError, match="dt=2"):
        simulate(d.with_params({"plant.model.dt": 2}), 1)
