"""pandapower nets, against pandapower's own results."""

import copy
import itertools
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

from gridloop import blocks as b
from gridloop.models import load_grid
from gridloop.solver import respond

CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV"


@pytest.fixture(scope="module")
def original():
    net = pp.create_empty_network(sn_mva=10)
    for index, kv in {8: 110, 3: 20, 21: 20, 5: 20, 13: 20, 2: 20, 30: 10, 17: 20}.items():
        pp.create_bus(net, kv, index=index, in_service=index != 17)
    pp.create_ext_grid(net, 8, vm_pu=1.02, va_degree=10)
    pp.create_transformer(net, 8, 3, "25 MVA 110/20 kV", tap_pos=2)  # iron losses, and 150 degrees
    pp.create_transformer3w(net, 8, 2, 30, "63/25/38 MVA 110/20/10 kV")
    pp.create_switch(net, 3, 21, "b")
    pp.create_switch(net, 3, 2, "b", closed=False)
    for ends in [(21, 5), (5, 13), (3, 13), (5, 17)]:
        pp.create_line(net, *ends, 3, CABLE)
    pp.create_switch(net, 13, 2, "l", closed=False)
    pp.create_impedance(net, 21, 13, 0.1, 0.2, 10, rtf_pu=0.12, xtf_pu=0.25)
    for bus in (5, 13, 2, 30):
        pp.create_load(net, bus, 4, 1, scaling=0.9)
    pp.create_sgen(net, 13, 1, 0.5, min_q_mvar=-0.1, max_q_mvar=0.1)
    pp.create_gen(net, 2, 2, vm_pu=1.01)
    pp.create_shunt(net, 5, -0.5, 0.01)
    pp.create_storage(net, 21, 0.3, 1)
    pp.create_xward(net, 5, 0.1, 0.1, 0.1, 0.1, 1, 40, 1.0)
    return net


@pytest.fixture
def net(original):
    return copy.deepcopy(original)


def run(net):
    with warnings.catch_warnings(action="ignore"):
        pp.runpp(net, numba=False)


def test_voltages_are_those_of_runpp_and_the_net_is_untouched(net, capfd, caplog):
    before, keys = pp.to_json(net), set(net)
    grid = load_grid(net)
    assert (pp.to_json(net), set(net), net._ppc) == (before, keys, None)
    assert (*capfd.readouterr(), caplog.text) == ("", "", "")
    run(net)
    assert grid.buses.tolist() == [8, 3, 21, 5, 13, 2, 30, 17]
    expected = net.res_bus.loc[net.bus.index, ["vm_pu", "va_degree"]]
    np.testing.assert_allclose(np.c_[grid.vm, grid.va], expected, atol=1e-7)


def test_readings_give_its_branch_flows(net):
    grid, pmus = load_grid(net), [8, 21, 5, 13]
    readings = (grid.pmu_model(pmus).C @ grid.x).view(complex)
    phasors = dict(zip([name[3:] for name in grid.channels(pmus)[::2]], readings, strict=True))
    run(net)
    flows = {
        "I8-3": (net.res_trafo.loc[0], "hv"),
        "I8-2/30": (net.res_trafo3w.loc[0], "hv"),
        "I21-8": (net.res_trafo.loc[0], "lv"),
        "I21-5": (net.res_line.loc[0], "from"),
        "I21-open": (net.res_line.loc[2], "from"),
        "I21-13": (net.res_impedance.loc[0], "from"),
        "I5-3": (net.res_line.loc[0], "to"),
        "I5-13": (net.res_line.loc[1], "from"),
        "I5-open": (net.res_line.loc[3], "from"),
        "I13-5": (net.res_line.loc[1], "to"),
        "I13-3": (net.res_impedance.loc[0], "to"),
    }
    assert set(flows) == {name for name in phasors if name.startswith("I")}
    for name, (row, end) in flows.items():
        power = 10 * phasors["V" + name[1:].partition("-")[0]] * np.conj(phasors[name])
        assert power == pytest.approx(row[f"p_{end}_mw"] + 1j * row[f"q_{end}_mvar"], abs=1e-6)


def test_observability_across_switches_and_three_windings(net):
    grid = load_grid(net)
    assert len(grid.x) == 12
    assert grid.unobservable([5]) == [8, 2, 30]
    assert grid.unobservable([8, 5]) == [2, 30]
    assert grid.unobservable([3, 30]) == []
    graph, _ = grid.split([5, 30], 2)
    assert dict(graph.nodes(data="buses")) == {0: [8, 2, 30], 1: [3, 21, 5, 13]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_dcline(net, 5, 2, 1, 0, 0, 1, 1.01), "dcline 0 is in service"),
        (lambda net: pp.create_svc(net, 5, 1, -10, 1, 145), "svc 0 is in service"),
        (lambda net: pp.control.DiscreteTapControl(net, 0, 0.99, 1.01), "controller 0"),
        (lambda net: pp.create_load(net, 5, 1, const_z_p_percent=50), "load 4 depends on the"),
        (lambda net: pp.create_bus(net, 20, index=77), r"buses \[77\] have no path to a slack"),
        (lambda net: pp.create_load(net, 5, 5000), "does not converge"),
        (lambda net: net.ext_grid.drop(0, inplace=True), "pandapower cannot solve"),
    ],
)
def test_what_is_not_carried_is_refused(net, change, message):
    change(net)
    with pytest.raises(ValueError, match=message):
        load_grid(net)


def test_a_flow_that_differs_from_pandapowers_is_refused(net):
    pp.set_user_pf_options(net, tolerance_mva=1)
    with pytest.raises(ValueError, match="pu from pandapower's"):
        load_grid(net)


def test_each_load_moves_by_its_own_size_and_generation_does_not(net):
    pp.create_sgen(net, 5, 3.6, 0.9)
    pp.create_load(net, 13, 1, 0.2)
    net.xward[["ps_mw", "qs_mvar"]] = 0.0
    grid, columns = load_grid(net), []
    for load in net.load.index:
        moved = copy.deepcopy(net)
        moved.load.loc[load, "scaling"] *= 1.001
        columns.append((load_grid(moved).x - grid.x) * 10)
    expected = np.transpose(columns) @ columns
    np.testing.assert_allclose(grid.pmu_model([5]).Q, expected, atol=1e-3 * expected.max())


def test_reactive_limits_that_bind_are_those_of_runpp():
    net = pandapower.networks.case30()
    net.gen["max_q_mvar"] *= 0.4
    pp.set_user_pf_options(net, enforce_q_lims=True)
    grid = load_grid(net)
    run(net)
    assert np.isclose(net.res_gen.q_mvar, net.gen.max_q_mvar).sum() > 1
    np.testing.assert_allclose(grid.vm, net.res_bus.vm_pu, atol=1e-7)


def test_the_sparse_blocks_follow_switches_and_three_windings(net):
    grid = load_grid(net)
    assert grid.unobservable(grid.place_pmus()) == []
    flow = respond(b.GridPlant(grid, 0.05), 2)
    nodes = [8, 3, 5, 13, 2, 30]
    for pmus in map(list, itertools.combinations(nodes, 3)):
        unseen = grid.unobservable(pmus)
        others = {bus: [other for other in pmus if other != bus] for bus in pmus}
        assert grid.critical_pmus(pmus) == [
            p for p in pmus if grid.unobservable(others[p]) != unseen
        ]
        y = respond(b.PMUs(grid, pmus, 0), x=flow["x"][1:])["y"]
        out = respond(b.GridEstimator(grid, pmus, 1e-6), y=y)
        assert grid.buses[out["unseen"][0] == 1].tolist() == unseen
        expected = np.where(np.tile(np.isin(nodes, unseen), 2), grid.x, flow["x"][1])
        np.testing.assert_allclose(out["x"][0], expected, atol=1e-9)
    for bus, change in zip(nodes, np.diff(flow["loads"], axis=0).reshape(2, -1).T, strict=True):
        pp.create_load(net, bus, *change * net.sn_mva)
    np.testing.assert_allclose(flow["x"][1], load_grid(net).x, atol=1e-7)


def test_generators_and_circuits_are_counted_in_the_nets_order(original):
    net = copy.deepcopy(original)
    net.f_hz = 16.7
    net.line.loc[0, "in_service"] = False
    pp.create_line(net, 5, 3, 3, CABLE)  # a switch joins buses 3 and 21
    pp.create_transformer3w(net, 8, 2, 30, "63/25/38 MVA 110/20/10 kV")
    pp.create_gen(net, 8, 1, vm_pu=1.02, sn_mva=25, in_service=False)
    flow = load_grid(net)._flow
    pp.runpp(net, numba=False)
    slack, running, idle = flow.generators
    given = complex(*net.res_ext_grid.loc[0, ["p_mw", "q_mvar"]]) / 10
    assert slack == (8, "1", flow.node[0], pytest.approx(given), 1, None, False, False)
    assert (*running[:3], running.S.real) == (2, "1", flow.node[5], pytest.approx(0.2))
    assert idle == (8, "2", -1, 0, 2.5, None, False, True)
    # Lines, a transformer, six windings, the impedance beside a line, and the ward's own branch
    assert "".join(flow.circuits) == "1112" + "1" + "121212" + "2" + "1"
    assert (len(flow.ends), flow.frequency) == (len(flow.circuits), 16.7)
