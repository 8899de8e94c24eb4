import pickle

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import WiringError
from gridloop.solver import simulate
from support import chain, feeder_loop, subsystem


def end(d):
    return simulate(d, 1, record="end.y")["end.y"][0].tolist()


@pytest.fixture
def d():
    inner = subsystem(double=b.Gain(2), triple=b.Gain(3))
    return chain(source=b.Constant(1), five=b.Gain(5), inner=inner, end=b.Gain(1))


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (lambda d: d.replace("five", b.Gain(7)), [42]),
        (lambda d: d.replace("inner/double", b.Gain(4)), [60]),
        (lambda d: d.replace("inner", subsystem(other=b.Gain(-1))), [-5]),
        (lambda d: d.replace("five", subsystem(other=b.Gain(-1))), [-6]),
        (lambda d: d.replace("inner", b.StateFeedback(2)), [10]),
        (lambda d: d.replace("source", b.Constant([1, 2])), [30, 60]),
        (lambda d: d.without("five"), [6]),
        (lambda d: d.without("inner", "five"), [1]),
        (lambda d: d.without("inner/triple"), [10]),
        (lambda d: d.without("inner/double", "inner/triple"), [5]),
        (lambda d: d.with_params({"five.K": 1, "inner/triple.K": 10}), [20]),
        (lambda d: pickle.loads(pickle.dumps(d)), [30]),
    ],
)
def test_an_edit_gives_a_new_diagram_and_leaves_the_old_alone(d, edit, expected):
    assert end(edit(d)) == expected
    assert end(d) == [30]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda d: d.without("fiev"), "Did you mean 'five'"),
        (lambda d: d.without("source"), r"five\.u reads source\.y"),
        (lambda d: d.with_params({"five.k": 1}), "no parameter 'k'"),
        (lambda d: d.with_params({"five": 1}), r"'block\.parameter'"),
        (lambda d: d.with_params({"five.K": "big"}), "'five'.*K must hold real numbers"),
        (lambda d: d.with_params({"inner.K": 1}), "is a subsystem"),
        (lambda d: d.replace("five", b.Gain), r"Call it: Gain\("),
    ],
)
def test_a_bad_edit_says_why(d, edit, message):
    with pytest.raises(ValueError, match=message):
        edit(d)


def test_types_are_worked_out_again(d):
    with pytest.raises(WiringError, match=r"five\.y.*Packet.*HoldLast"):
        end(d.replace("five", b.LossyLink(0.5)))


def test_a_parameter_change_designs_the_gain_again():
    d = feeder_loop()
    cheap = d.with_params({"controller.R": 1e-4})["controller"].F
    assert np.linalg.norm(cheap) > np.linalg.norm(d["controller"].F)


def test_a_change_reaches_into_a_model():
    quiet = feeder_loop().with_params({"plant.model.Q": 0, "sensor.R": 0})
    assert np.abs(simulate(quiet, 400)["plant.x"][-1]).max() < 1e-5


def test_a_pattern_reaches_every_block_that_has_the_parameter():
    inner = subsystem(**{"gain [1]": b.Gain(1), "gap": b.Delay(), "gain*": b.Gain(1)})
    d = chain(one=b.Constant(1), gain=b.Gain(1), inner=inner)

    def gains(address):
        changed = d.with_params({address: 5})
        return [changed[path].K for path in ("gain", "inner/gain [1]", "inner/gain*")]

    assert gains("*.K") == [5, 5, 5]
    assert gains("inner/ga*.K") == [1, 5, 5]
    assert gains("inner/gain*.K") == [1, 1, 5]  # a block's own name comes first
    with pytest.raises(ValueError, match="No block that fits 'inner/.' has a parameter 'k'"):
        gains("inner/*.k")


@pytest.mark.parametrize(
    ("where", "path", "expected"),
    [
        ({"after": "source"}, "new", [11, 330, 110]),
        ({"before": "five.u"}, "new", [1, 330, 110]),
        ({"before": "end"}, "new", [1, 40, 10]),
        ({"after": "inner.y"}, "new", [1, 40, 10]),
        ({"after": "inner/double.y"}, "inner/new", [1, 60, 20]),
        ({"after": "inner/triple"}, "inner/new", [1, 40, 10]),
        ({"after": "inner/u"}, "inner/new", [1, 90, 30]),
        ({"before": "inner/triple"}, "inner/new", [1, 60, 10]),
    ],
)
def test_insert_puts_a_block_on_the_wires(d, where, path, expected):
    d.connect("source", d.add("beside", b.Gain(1)))
    d.connect("inner/double", d.add("within", b.Gain(1)))
    changed = d.insert("new", b.Function(lambda u: u + 10), **where)
    result = simulate(changed, 1, engine="python")
    assert [result[f"{name}.y"].item() for name in ("beside", "end", "within")] == expected
    assert isinstance(changed[path], b.Function)
    assert end(d) == [30]


@pytest.mark.parametrize(
    ("name", "block", "where", "words"),
    [
        ("new", b.Gain(1), {}, "either after"),
        ("new", b.Gain(1), {"after": "five", "before": "end"}, "either after"),
        ("five", b.Gain(1), {"after": "source"}, "taken"),
        ("new", b.Constant(1), {"after": "source"}, "needs an input"),
        ("new", b.Gain(1), {"after": "five.u"}, "is an input"),
        ("new", b.Gain(1), {"before": "fife"}, "Did you mean 'five'"),
    ],
)
def test_a_bad_insertion_is_refused(d, name, block, where, words):
    with pytest.raises(ValueError, match=words):
        d.insert(name, block, **where)


@pytest.mark.parametrize("receiver", [b.HoldLast(), b.Delay(), subsystem(b.Packet, z=b.ZeroFill())])
def test_a_filter_in_place_of_a_receiver_gets_the_readings_as_y(receiver):
    kalman = b.KalmanFilter(models.LinearModel(A=1, B=1), R=1)
    d = chain(reading=b.Constant(2), receiver=receiver, gain=b.Gain(1)).replace("receiver", kalman)
    d.connect(d.add("control", b.Constant(10)), "receiver.u")
    assert simulate(d, 2)["gain.y"].ravel() == pytest.approx([1, 8])
