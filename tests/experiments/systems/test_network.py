"""The network under events, against dense algebra and Kirchhoff's laws."""

import numpy as np
import pandapower
import pytest
from pypower.api import case9, ext2int, makeYbus

from gridloop import blocks as b
from gridloop import models
from gridloop.experiments import power_system
from gridloop.models import Fault, LoadStep, Trip
from machines import FAULT, GENROU, diagram, load, raw, run, voltages


def phasors(values):
    return values[..., 0::2] + 1j * values[..., 1::2]


def currents(result):
    terminals = result["grid.terminals"]
    return terminals[:, 4::6] + 1j * terminals[:, 5::6]


def test_each_topology_against_dense_algebra(tmp_path):
    X, case = np.array([0.06, 0.12, 0.18]), ext2int(case9())
    grid = load(tmp_path, "".join(f"{i + 1} GENCLS 1 0 0 {X[i]} /\n" for i in range(3)), "case9")
    V0, events = grid.vm * np.exp(1j * np.radians(grid.va)), [Fault(7, start=1, stop=2)]
    events += [Trip(8, 7, start=2), LoadStep(5, 0.3, start=3), Trip(3, start=4)]
    Y = makeYbus(100, case["bus"], case["branch"])[0].toarray()
    E, found = V0[:3] + 1j * X * (Y @ V0)[:3], voltages(run(diagram(grid, events, dt=1), 4))
    for t, V in enumerate(found):
        case["branch"][5, 10] = t < 2
        loads = (case["bus"][:, 2] - 1j * case["bus"][:, 3]) / 100 / grid.vm**2
        loads[4] *= 1.3 if t >= 3 else 1
        loads[6] += (t == 1) / 1e-4j
        y = np.r_[[1, 1, t < 4] / (1j * X), np.zeros(6)]
        Y = makeYbus(100, case["bus"], case["branch"])[0].toarray() + np.diag(loads + y)
        np.testing.assert_allclose(V, np.linalg.solve(Y, y * np.r_[E, np.zeros(6)]), atol=1e-7)


def test_the_phasors_follow_faults_and_trips():
    grid, pmus = models.load_grid("kundur"), [7, 1]
    result = run(diagram(grid, [FAULT, Trip(7, 8, start=1.1, id=2)], pmus=pmus), 2)
    found, V = phasors(result["grid.phasors"]), voltages(result)
    names = [name[3:] for name in grid.channels(pmus)[::2]]
    assert names == ["V7", "I7-6", "I7-8", "I7-8#2", "V1", "I1-5"]
    whole = result["grid.x"] @ grid.pmu_model(pmus).C.T
    np.testing.assert_allclose(found[:22], phasors(whole[:22]), atol=1e-10)
    assert not found[22:, 3].any()
    np.testing.assert_allclose(found[:, 5], 9 * currents(result)[:, 0], atol=1e-9)
    shunt = (9.67 - 1j) / grid.vm[6] ** 2 + 2j
    np.testing.assert_allclose(found[:, 1:4].sum(axis=1), -shunt * V[:, 6], atol=1e-7)


def test_each_pmus_packet_is_lost_whole():
    d = diagram("kundur", pmus=[7, 1])
    d.chain("grid.phasors", d.add("sensor", b.Sensor(1, 1e-6)))
    d.chain("sensor", d.add("link", b.LossyLink(0.5, per="sensor")))
    lost = np.isnan(run(d, 3)["link.y"])
    assert (lost == np.repeat(lost[:, [0, 8]], [8, 4], axis=1)).all()
    assert (lost[:, 0] != lost[:, 8]).any()


def test_a_tripped_machine_runs_on_with_no_current():
    d = diagram("kundur", [Trip(2, start=0.5)], nominal_speed=True)
    result = run(d.without("grid/TGOV1"), 1)
    assert not currents(result)[10:, 1].any()
    Pm = result["grid.terminals"][0, 9]
    assert result["grid.speed"][-1, 1] == pytest.approx(Pm * 0.5 / (2 * 6.5), rel=1e-8)


def test_dead_buses_have_no_voltage_and_islands_part():
    events = [Trip(a, 8, start=1, id=id) for a in (7, 9) for id in (1, 2)]
    events += [Trip(1, start=2), Trip(5, 6, start=2)]
    result = run(diagram("kundur", events), 3)
    V, speed = voltages(result), result["grid.speed"][40]
    assert not V[20:, 7].any()
    assert not V[40:, [0, 4]].any()
    assert abs(V[:, [1, 2, 3, 6, 8]]).min() > 0.6
    assert speed[:2].min() > 1e-3 > -1e-3 > speed[2:].max()


def test_a_capacitor_that_cancels_a_line_leaves_no_wrong_voltage(tmp_path):
    case = raw(
        tmp_path,
        [(1, 3), (2, 2), (3, 1), (4, 1), (5, 1)],
        [(1, 1, 0, 0, 1, 100, 0.3), (2, 1, 50, 0, 1, 100, 0.3)],
        [(1, 3, 1, 0, 0.1), (3, 4, 1, 0, 0.1), (4, 5, 1, 0, -0.1), (5, 2, 1, 0, 0.1)],
    )
    grid = load(tmp_path, "1 GENCLS 1 0 0 /\n2 GENCLS 1 3 1 /", case)
    assert abs(run(diagram(grid), 1)["grid.x"] - grid.x).max() < 1e-6


def test_machines_at_one_bus_keep_their_powers(tmp_path):
    generators = [(1, 1, 0, 0, 1, 100, 0.3), (2, "G", 60, 30, 1, 100, 0.3)]
    generators += [(2, "B", 20, -10, 1, 300, 0.3), (2, "C", 10, 0, 1, 100, 0.3)]
    case = raw(tmp_path, [(1, 3), (2, 2)], generators, [(1, 2, 1, 0, 0.2)], [(2, 90, 45)])
    with pytest.warns(UserWarning, match=r"1 generator.*negative loads.*\(2, 'C'\)"):
        grid = load(tmp_path, "1 GENCLS 1 0 0 /\n2 GENCLS g 3 1 /\n2 GENCLS B 3 1 /", case)
    assert grid.machines == [(1, "1"), (2, "B"), (2, "G")]
    found = currents(run(diagram(grid, [Trip(2, start=1)]), 1))
    np.testing.assert_allclose(
        np.conj(found[19]), [0, (20 + 5j) / 300, (60 + 35j) / 100], atol=1e-8
    )
    assert list(found[20] == 0) == [False, False, True]


def test_a_three_winding_transformer_of_a_net_trips_whole(tmp_path):
    net = pandapower.create_empty_network(sn_mva=100)
    high, middle, low, far = (pandapower.create_bus(net, kV) for kV in (110, 20, 10, 110))
    pandapower.create_transformer3w(net, high, middle, low, "63/25/38 MVA 110/20/10 kV")
    pandapower.create_line(net, far, high, 20, "149-AL1/24-ST1A 110.0")
    pandapower.create_ext_grid(net, far)
    pandapower.create_gen(net, low, 20, sn_mva=30)
    pandapower.create_load(net, middle, 10, 3)
    pandapower.create_sgen(net, low, 5, 1)
    grid = load(tmp_path, f"{far} GENCLS 1 0 0 0.01 /\n{low} {GENROU} /", net)
    result = run(diagram(grid, [Trip(high, low, start=1)], pmus=[high]), 1)
    assert abs(result["grid.x"][:20] - grid.x).max() < 1e-9
    assert (30 * np.conj(currents(result)[0, 0]) * voltages(result)[0, low]).real == pytest.approx(
        20
    )
    assert voltages(result)[20, middle] == 0
    assert np.count_nonzero(phasors(result["grid.phasors"][20])) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"events": [Fault(12, start=1, stop=2)]}, "no bus 12 in service"),
        ({"events": [Trip(7, 9, start=1)]}, "No branch in service joins buses 7 and 9"),
        ({"events": [Trip(7, 7, start=1)]}, "No branch"),
        ({"events": [Trip(7, 8, start=1, id=3)]}, "there are '1', '2'"),
        ({"events": [Trip(7, 8, start=1), Trip(8, 7, start=2)]}, "Name each by its id"),
        ({"events": [Trip(7, start=1)]}, "Bus 7 has no machine"),
        ({"events": [Trip(1, start=1, id="G")]}, "no machine 'G', only '1'"),
        ({"events": [LoadStep(8, 0.1, start=1)]}, "Bus 8 has no load"),
        ({"events": [LoadStep(7, -0.6, start=1)] * 2}, "more than the whole load"),
        ({"events": ["fault"]}, "must list models.Fault"),
        ({"pmus": [12]}, "no bus 12"),
        ({"inputs": ["qref"]}, "'vref'"),
        ({"nominal_speed": "yes"}, "nominal_speed"),
        ({"grid": "case9"}, "has no machines.*dynamics="),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        power_system(**{"grid": "kundur"} | options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Fault(1, start=1, stop=0.1), "a time, not a duration"),
        (lambda: Fault(1, start=1, stop=2, impedance=0), "at least 1e-12"),
        (lambda: Fault(1, start=1, stop=2, impedance="1j"), "must be a number"),
        (lambda: Fault(1, start=1, stop=np.nan), "stop"),
        (lambda: Trip(1.5, start=1), "bus"),
        (lambda: Trip(1, start=-1), "not be negative"),
        (lambda: Trip(1, start=1, id=1.5), "id must be text"),
        (lambda: LoadStep(1, np.inf, start=1), "share"),
    ],
)
def test_bad_events(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_run_that_ends_before_the_events_gets_a_warning():
    with pytest.warns(UserWarning, match="ends before them, at 0.5 s"):
        run(diagram("kundur", [FAULT]), 0.5)


def test_a_load_step_spares_the_other_buses_of_a_closed_switch(tmp_path):
    net = pandapower.create_empty_network()
    first, second = (pandapower.create_bus(net, 110) for _ in range(2))
    pandapower.create_switch(net, first, second, "b")
    pandapower.create_ext_grid(net, first)
    pandapower.create_loads(net, [first, second], [100, 10])
    with pytest.warns(UserWarning, match="no base, and on the grid's it carries 110 pu"):
        load(tmp_path, "0 GENCLS 1 3 0 0.3 /", net)
    grid = load(tmp_path, "0 GENCLS 1 0 0 1e-6 /", net)
    found = currents(run(diagram(grid, [LoadStep(second, -1, start=0.05)]), 0.05))
    np.testing.assert_allclose(abs(found[:, 0]), [110, 100], rtol=1e-6)
