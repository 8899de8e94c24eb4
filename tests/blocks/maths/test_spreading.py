"""Sum and Product with inputs of one element. An unexpected warning is an error."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram, WiringError
from gridloop.diagrams.diagram import flatten
from gridloop.experiments import to_state_space
from gridloop.solver import respond, simulate
from support import ENGINES, chain, svg_texts

VALUES = np.random.default_rng(0).uniform(1, 2, (3, 5, 3))
M = np.arange(6.0).reshape(2, 3)


def wired(blocks, wires):
    d = Diagram()
    for name, block in blocks.items():
        d.add(name, block)
    for wire in wires:
        d.connect(*wire.split())
    return d


def run(d, steps=4):
    return simulate(d, steps, engine="python")


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("sizes", list(itertools.product([1, 3], repeat=3)))
def test_any_input_is_spread_as_in_numpy(sizes, engine):
    u, v, w = (values[:, :size] for values, size in zip(VALUES, sizes, strict=True))
    for block, expected in (b.Sum("-+-"), -u + v - w), (b.Product("*/*"), u / v * w):
        assert_array_equal(respond(block, u1=u, u2=v, u3=w, engine=engine)["y"], expected)


@pytest.mark.parametrize("sizes", [(1, 2, 3), (2, 1, 3), (3, 2, 1)])
def test_other_sizes_must_agree(sizes):
    with pytest.raises(WiringError, match=r"is Real\([23]\).*takes Real\([23]\).*sizes agree"):
        respond(b.Sum("+++"), **{f"u{i + 1}": VALUES[i, :, :n] for i, n in enumerate(sizes)})


def test_many_inputs():
    inputs = {f"u{i + 1}": np.full((1, 2 if i in (20, 30) else 1), i) for i in range(40)}
    assert respond(b.Sum("+" * 40), **inputs)["y"].tolist() == [[780, 780]]


def test_a_loop_takes_the_size_that_its_reader_needs_in_any_order_of_wiring():
    blocks = {"one": b.Constant(1), "sum": b.Sum(), "last": b.Delay(), "gain": b.Gain(M)}
    for wires in itertools.permutations(["one sum.u1", "sum last", "last sum.u2", "last gain"]):
        assert_allclose(run(wired(blocks, wires))["gain.y"], np.outer(range(4), M.sum(1)))


@pytest.mark.parametrize("names", ["ab", "ba"])
def test_a_loop_of_one_element_sizes_a_wider_loop_after_it(names):
    first, second = names
    blocks = {first: b.Sum(), second: b.Sum("+++"), "one": b.Constant(1), "mux": b.Mux()}
    wires = [f"one {first}.u1 {second}.u1 mux.u1", f"{first} x mux.u2", f"x {first}.u2"]
    wires += [f"mux {second}.u2", f"{second} z", f"z {second}.u3"]
    result = run(wired(blocks | {"x": b.Delay(), "z": b.Delay()}, wires))
    count = np.arange(1.0, 5)[:, None]
    assert_array_equal(result[f"{first}.y"], count)
    assert_array_equal(result[f"{second}.y"], np.cumsum(1 + np.hstack([count**0, count]), 0))


def test_a_loop_of_one_element_stays_so_before_a_vector():
    blocks = {"one": b.Constant(1), "sum": b.Sum(), "last": b.Delay(), "scale": b.Product()}
    wires = ["one sum.u1", "sum last scale.u1", "last sum.u2", "row scale.u2"]
    result = run(wired(blocks | {"row": b.Constant([1, 2, 3])}, wires))
    assert result["sum.y"].shape == (4, 1)
    assert_array_equal(result["scale.y"], np.outer([1, 2, 3, 4], [1, 2, 3]))


@pytest.mark.parametrize("size", [1, 3])
def test_a_subsystem_takes_its_size_from_outside(size):
    inner = chain(one=b.Constant(1), sum=b.Sum("+-"))
    inner.connect(inner.input("u", b.Real), "sum.u2")
    inner.output("y", "sum")
    d = chain(u=b.Playback(VALUES[0, :, :size]), inner=inner, gain=b.Gain(M[:, :size]))
    assert_allclose(run(d, 5)["gain.y"], (1 - VALUES[0, :, :size]) @ M[:, :size].T)


def test_a_subclass_spreads_unless_it_has_its_own_kernel():
    class Same(b.Sum):
        pass

    class Own(b.Sum):
        def output(self):
            self.y[:] = self.u[: len(self.y)] + self.u[len(self.y) :]

    assert respond(Same(), u1=[1], u2=[[1, 2]], engine="python")["y"].tolist() == [[2, 3]]
    with pytest.raises(WiringError, match="sizes agree"):
        respond(Own(), u1=[1], u2=[[1, 2]])


def test_runs_in_lanes_have_the_same_bits():
    blocks = {"one": b.GaussianNoise(1), "row": b.GaussianNoise([1, 2, 3])}
    wires = ["one sum.u1 product.u2", "row sum.u2", "sum product.u1"]
    result = simulate(
        wired(blocks | {"sum": b.Sum("+-"), "product": b.Product()}, wires), 5, runs=16
    )
    one, row = result["one.y"], result["row.y"]
    assert_array_equal(result["product.y"], (one - row) * one)


def test_linearising_and_drawing(tmp_path):
    d = chain(sum=b.Sum("+-+"))
    for i, size in enumerate([1, 3, 1], 1):
        d.connect(d.input(f"in{i}", b.Real(size)), f"sum.u{i}")
    d.output("y", "sum")
    assert_array_equal(to_state_space(d).D, np.c_[np.ones(3), -np.eye(3), np.ones(3)])
    d.draw(tmp_path / "sum.svg")
    assert "".join(filter(None, svg_texts((tmp_path / "sum.svg").read_bytes()))).count("(3)") == 2


def test_names_and_groups_come_from_the_vector():
    d = chain(sum=b.Sum())
    d.connect(d.input("one", b.Real(1, names=("offset",), groups=(1,))), "sum.u1")
    d.connect(d.input("row", b.Real(3, names=tuple("abc"), groups=(2, 1))), "sum.u2")
    netlist = flatten(d)
    signal = netlist.types[netlist.find("sum.y")]
    assert (signal.size, signal.names, signal.groups) == (3, tuple("abc"), (2, 1))


@pytest.mark.parametrize("other", [b.Constant(0), b.GaussianNoise([1, 0])])
def test_spread_noise_is_followed_to_each_element(other):
    d = chain(noise=b.GaussianNoise(1), sum=b.Sum("+++"), last=b.Delay(), gain=b.Gain([0, 2]))
    d.connect("gain", "sum.u2")
    d.connect(d.add("more", other), "sum.u3")
    with pytest.warns(UserWarning, match="sum.y grew"):
        run(d, 100)


def test_delays_are_followed_element_by_element():
    def diagram(element, offset):
        blocks = {"now": b.GaussianNoise(1), "late": b.Delay(), "mux": b.Mux(), "sum": b.Sum()}
        blocks["pick"] = b.Select([element])
        blocks["filter"] = b.KalmanFilter(models.LinearModel(0.9, Q=1), 1)
        wires = ["now late mux.u1", "late mux.u2", "mux sum.u2", f"{offset} sum.u1"]
        return wired(blocks, [*wires, "sum pick", "pick filter"])

    run(diagram(0, "now"))
    for late in (1, "now"), (0, "late"):
        with pytest.warns(UserWarning, match="takes what 'late' delays"):
            run(diagram(*late))
