import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import WiringError
from gridloop.diagrams.diagram import flatten
from gridloop.diagrams.ports import Port
from gridloop.solver import respond, simulate
from support import chain

U = np.arange(12.0).reshape(3, 4)
LOSSY = np.where(U % 3 == 0, np.nan, U)


@pytest.mark.parametrize("u", [U, LOSSY])
def test_values_and_losses_are_carried(u):
    y = respond(b.Mux(3), u1=U[:, 0], u2=u, u3=U[:, :2])["y"]
    assert_array_equal(y, np.hstack([U[:, :1], u, U[:, :2]]))
    assert_array_equal(respond(b.Mux(1), u1=u)["y"], u)
    parts = respond(b.Demux([1, 2, 1]), u=u)
    np.testing.assert_equal([parts[n] for n in ("y1", "y2", "y3")], np.hsplit(u, [1, 3]))
    for indices in ([3, 0, 0, -4, -1], range(1, 3), 2):
        assert_array_equal(respond(b.Select(indices), u=u)["y"], u[:, np.atleast_1d(indices)])


@pytest.mark.parametrize(
    ("block", "lossy_port", "other_ports"),
    [
        (b.Mux(), "u2", ["u1"]),
        (b.Demux([2, 2]), "u", []),
        (b.Select(0), "u", []),
        (b.Switch(), "u1", ["u2", "control"]),
        (b.Switch(), "u2", ["u1", "control"]),
    ],
)
def test_the_output_is_real_only_if_the_inputs_are(block, lossy_port, other_ports):
    def build(values):
        d = chain(route=block, gain=b.Gain(1))
        d.connect(d.add("source", b.Playback(values)), f"route.{lossy_port}")
        for port in other_ports:
            d.connect(d.add(port, b.Playback(U)), f"route.{port}")
        return d

    simulate(build(U), 3)
    with pytest.raises(WiringError, match="HoldLast or ZeroFill"):
        simulate(build(LOSSY), 3)


def test_parts_keep_their_names_and_units():
    model = models.LinearModel(np.eye(3), states=["p", "q", "v"], units=["W", "var", "V"])
    d = chain(plant=b.Plant(model), parts=b.Demux([1, 2]))
    part = flatten(d).types[Port("parts", "y2")]
    assert (part.names, part.units) == (("q", "v"), ("var", "V"))
    d.add("select", b.Select(3))
    with pytest.raises(WiringError, match="no element 3"):
        d.connect("plant.x", "select.u")


@pytest.mark.parametrize("control", [[[6], [5], [4]], U[::-1]])
@pytest.mark.parametrize("threshold", [5, [4, 5, 6, 7]])
def test_switch(control, threshold):
    y = respond(b.Switch(threshold), u1=LOSSY, u2=-U, control=control)["y"]
    assert_array_equal(y, np.where(np.greater(control, threshold), LOSSY, -U))


def test_a_switch_in_a_loop_samples_and_holds():
    d = chain(source=b.Playback(U), switch=b.Switch(), last=b.Delay())
    d.connect("last.y", "switch.u2")
    d.connect(d.add("trigger", b.Playback([1, 0, 1])), "switch.control")
    assert_array_equal(simulate(d, 3)["switch.y"], U[[0, 0, 2]])


def test_mux_and_select_in_a_loop_make_a_shift_register():
    d = chain(source=b.Ramp(initial=1), mux=b.Mux(), keep=b.Select([0, 1, 2]), last=b.Delay())
    d.connect("last.y", "mux.u2")
    assert simulate(d, 5)["mux.y"][-1].tolist() == [5, 4, 3, 2]


def test_demux_and_mux_in_a_loop_swap_elements():
    d = chain(last=b.Delay(initial=[1, 2, 3]), parts=b.Demux([1, 2]))
    d.add("mux", b.Mux())
    d.connect("parts.y2", "mux.u1")
    d.connect("parts.y1", "mux.u2")
    d.connect("mux.y", "last.u")
    assert simulate(d, 3)["last.y"].tolist() == [[1, 2, 3], [2, 3, 1], [3, 1, 2]]


def test_a_loop_that_grows_is_refused():
    d = chain(source=b.Constant(1), mux=b.Mux(), last=b.Delay())
    d.connect("last.y", "mux.u2")
    with pytest.raises(WiringError, match="changes type each time round its loop"):
        simulate(d, 1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: b.Mux(0), "inputs must be at least 1"),
        (lambda: b.Demux(3), "must list a size of at least 1 for each output"),
        (lambda: b.Demux([2, 0]), "must list a size of at least 1 for each output"),
        (lambda: b.Select([0.5]), "must be whole numbers"),
        (lambda: b.Select([True, False]), "not a mask; use np.flatnonzero"),
        (lambda: b.Select([]), "indices is empty"),
        (lambda: respond(b.Select([0, 4]), u=U), "no element 4: choose indices from 0 to 3"),
        (lambda: respond(b.Select(-5), u=U), "no element -5"),
        (lambda: respond(b.Demux([2, 3]), u=U), r"Real\(4\).*Packet\(5\)"),
        (lambda: respond(b.Switch(), u1=U, u2=U[:, :2], control=U), "Make the sizes agree"),
        (lambda: respond(b.Switch(), control=U[:, :2], u1=U, u2=U), "Give control one value"),
        (lambda: respond(b.Switch([1, 2]), u1=U, u2=U, control=[1]), "Make the sizes agree"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()
