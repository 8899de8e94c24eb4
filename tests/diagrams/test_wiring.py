import numpy as np
import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram, WiringError
from gridloop.solver import simulate
from support import chain, subsystem


def test_handles_and_strings_name_the_same_ports():
    d = Diagram()
    source, gain = d.add("source", b.Constant([1, 2])), d.add("gain", b.Gain(3))
    d.connect(source.y, gain.u)
    result = simulate(d, 1, record=[gain.y])
    assert result["gain.y"].tolist() == result[gain.y].tolist() == [[3, 6]]


def test_an_unwired_input_is_refused_before_the_run():
    d = chain(one=b.Constant(1), total=b.Sum())
    with pytest.raises(WiringError, match=r"total\.u2 is not wired"):
        simulate(d, 1)


def test_an_input_wired_to_an_input_is_refused_at_once():
    d = Diagram()
    d.add("a", b.Gain(1))
    d.add("c", b.Gain(1))
    with pytest.raises(WiringError, match=r"a\.u to c\.u"):
        d.connect("a.u", "c.u")


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        (b.Constant([1, 2]), b.Gain(np.eye(3)), r"s\.y.*Real\(2\).*t\.u.*Real\(3\).*Select"),
        (b.Playback([np.nan]), b.Gain(1), r"Packet\(1\).*Real.*HoldLast or ZeroFill"),
        (b.Constant(1), b.BPSK(), r"Real\(1\).*Bits.*Put Quantiser between"),
        (b.Playback([[0, 1]], b.Bits), b.AWGN(3), r"Bits\(2\).*Symbols.*Put BPSK between"),
    ],
)
def test_a_mismatch_names_both_ends_and_the_remedy(source, target, message):
    with pytest.raises(WiringError, match=message):
        chain(s=source, t=target)


def test_a_mismatch_found_later_is_refused_when_its_size_arrives():
    d = chain(first=b.Gain(1), second=b.Gain(np.eye(3)))
    d.add("source", b.Constant([1, 2]))
    with pytest.raises(WiringError, match=r"first\.y.*second\.u"):
        d.connect("source", "first")


def test_a_refused_connection_changes_nothing():
    d = Diagram()
    d.add("pair", b.Constant([1, 2]))
    d.add("triple", b.Constant([1, 2, 3]))
    d.add("any", b.Gain(2))
    d.add("three", b.Gain(np.eye(3)))
    with pytest.raises(WiringError):
        d.connect("pair", "any", "three")
    d.connect("triple", "any", "three")
    assert simulate(d, 1)["any.y"].tolist() == [[2, 4, 6]]


def test_an_input_takes_one_wire():
    d = chain(a=b.Constant(1), gain=b.Gain(1))
    d.add("c", b.Constant(2))
    with pytest.raises(WiringError, match=r"already reads a\.y"):
        d.connect("c", "gain")


@pytest.mark.parametrize("name", ["", "a.b", "a/b", 3, "taken"])
def test_bad_names_are_refused(name):
    with pytest.raises(WiringError, match="name"):
        chain(taken=b.Constant(1)).add(name, b.Constant(1))


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(ValueError, match="Did you mean 'source'"):
        chain(source=b.Constant(1), gain=b.Gain(1)).connect("sorce.y", "gain.u")


def accumulator(source):
    d = chain(source=source, total=b.Sum(), memory=b.Delay())
    d.connect("memory", "total.u2")
    return d


def test_sizes_flow_round_a_loop():
    assert simulate(accumulator(b.Constant([1, 2])), 3)["total.y"][-1].tolist() == [3, 6]


def test_a_loop_that_nothing_sizes_is_scalar():
    d = chain(memory=b.Delay(initial=1), gain=b.Gain(2))
    d.connect("gain", "memory")
    assert simulate(d, 3)["gain.y"].tolist() == [[2], [4], [8]]


def test_an_algebraic_loop_lists_its_cycle_and_no_bystander():
    d = chain(one=b.Constant(1), first=b.Sum(), gain=b.Gain(2), second=b.Sum(), other=b.Gain(1))
    d.connect("second", "first.u2")
    d.connect("one", "second.u2")
    with pytest.raises(WiringError, match=r"first -> gain -> second -> first.*Delay") as caught:
        simulate(d, 1)
    assert "other" not in str(caught.value)


def fed_back(output):
    inner = Diagram()
    inner.add("direct", b.Gain(0.5))
    inner.add("delayed", b.Delay())
    inner.connect(inner.input("u", b.Real), "direct", "delayed")
    inner.output("now", "direct.y")
    inner.output("late", "delayed.y")
    d = chain(one=b.Constant(1), total=b.Sum(), inner=inner)
    d.connect(f"inner.{output}", "total.u2")
    return d


def test_a_subsystem_closes_a_loop_through_its_delayed_output_only():
    assert simulate(fed_back("late"), 3)["inner.now"].ravel().tolist() == [0.5, 1, 1.5]
    with pytest.raises(WiringError, match="total -> inner/direct -> total"):
        simulate(fed_back("now"), 1)


def test_nested_blocks_are_addressed_by_path():
    d = chain(source=b.Constant(1), outer=subsystem(inner=subsystem(gain=b.Gain(3)), g=b.Gain(2)))
    result = simulate(d, 1, record=["outer/inner/gain.y", "outer.y", "outer/g.u"])
    assert [values.item() for values in result.values()] == [3, 6, 3]


def test_a_subsystem_is_a_snapshot():
    inner = subsystem(gain=b.Gain(3))
    d = chain(source=b.Constant(1), inner=inner)
    inner.add("unwired", b.Gain(1))
    assert simulate(d, 1)["inner.y"].item() == 3


def test_a_subsystem_checks_its_declared_input():
    with pytest.raises(WiringError, match=r"Real\(1\).*inner\.u.*Real\(2\)"):
        chain(source=b.Constant(1), inner=subsystem(b.Real(2), gain=b.Gain(1)))


def test_subsystems_nest_to_their_limit_and_no_further():
    d = subsystem(gain=b.Gain(2))
    for _ in range(99):
        d = subsystem(inner=d)
    whole = chain(source=b.Constant(1), inner=d)
    assert simulate(whole, 1, record="inner.y")["inner.y"].item() == 2
    with pytest.raises(WiringError, match="at most 100 deep"):
        Diagram().add("deeper", whole)


def test_a_period_must_be_a_multiple_of_dt():
    with pytest.raises(WiringError, match=r"'slow'.*0\.25 s.*dt=0\.1"):
        Diagram(0.1).add("slow", b.Constant(1), period=0.25)


def test_a_model_must_have_its_blocks_period():
    d = Diagram(0.1)
    d.add("plant", b.Plant(models.LinearModel(0.5, dt=0.2)))
    with pytest.raises(WiringError, match=r"'plant'.*dt=0\.2.*period=0\.2"):
        simulate(d, 1)


def test_a_matrix_into_a_vector_names_the_block_that_converts():
    with pytest.raises(WiringError, match=r"Put Mux\(1\)"):
        chain(column=b.Playback(np.ones((1, 4, 1))), gain=b.Gain(np.eye(4)))


def test_many_numbered_ports_are_not_all_judged_again_for_each_wire():
    checked = []

    class Wide(b.Sum):
        u = b.Input(b.Real, count=500, check=lambda block, given: checked.append(given))

    d = chain(one=b.Constant([1, 1]))
    d.add("other", b.Constant(1))
    d.add("sum", Wide("+" * 500))
    for i in range(1, 500):
        d.connect("one", f"sum.u{i}")
    assert len(checked) < 1000
    with pytest.raises(WiringError, match="other.y.*sum.u500"):
        d.connect("other", "sum.u500")
    d.connect("one", "sum.u500")
    assert simulate(d, 1, engine="python")["sum.y"].tolist() == [[500, 500]]
