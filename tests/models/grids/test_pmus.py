"""Standard cases and their PMUs, against PYPOWER's own runpf."""

import sys

import networkx as nx
import numpy as np
import pytest
from pypower import api
from scipy.linalg import null_space

from gridloop import models
from gridloop.models import load_grid
from gridloop.models.grids import grid as grid_module
from support import run_docstring


def solved(name, scale=1):
    case = getattr(api, name)()
    case |= {table: case[table].astype(float) for table in ("bus", "gen", "branch")}
    case["bus"][:, 2:4] *= np.reshape(scale, (-1, 1))
    result, converged = api.runpf(case, api.ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11))
    assert converged
    return result, result["bus"][:, 7] * np.exp(1j * np.radians(result["bus"][:, 8]))


@pytest.mark.parametrize("name", grid_module._CASES)
def test_readings_give_the_branch_flows(name, capfd):
    grid = load_grid(name)
    assert capfd.readouterr() == ("", "")
    case, V = solved(name)
    np.testing.assert_allclose(grid.vm * np.exp(1j * np.radians(grid.va)), V, atol=1e-8)
    pmus, expected = case["bus"][::-1, 0], []
    for bus, voltage in zip(pmus, V[::-1], strict=True):
        expected.append(voltage)
        for branch in case["branch"]:
            flows = (branch[13:17:2] + 1j * branch[14:17:2]) / case["baseMVA"]
            expected += list(np.conj(flows[branch[:2] == bus] / voltage))
    readings = (grid.pmu_model(pmus).C @ grid.x).view(complex)
    np.testing.assert_allclose(readings, expected, atol=1e-7)
    assert len(set(grid.channels(pmus))) == 2 * len(expected)


@pytest.mark.parametrize(
    ("model", "name"),
    [("ieee6", "case6ww"), ("ieee9", "case9"), ("ieee14", "case14"), ("ieee30", "case30")],
)
def test_the_studies_nominal_values_are_power_flows(model, name):
    grid, nominal = load_grid(name), getattr(models, model)().equilibrium(1)
    np.testing.assert_allclose(nominal, np.r_[grid.va, grid.vm], atol=1e-6, rtol=0)


def test_process_noise_is_the_response_of_real_power_flows():
    steps = 1e-4 * np.eye(14)
    dV = np.array([solved("case14", 1 + s)[1] - solved("case14", 1 - s)[1] for s in steps]) / 2e-4
    G = 0.02 * np.c_[dV.real, dV.imag].T
    model = load_grid("case14").pmu_model([1], load_change=0.02, dt=0.5)
    np.testing.assert_allclose(model.Q, G @ G.T, rtol=1e-5, atol=1e-14)
    assert model.dt == 0.5


@pytest.mark.parametrize("seed", range(3))
def test_unobservable_buses_span_the_null_space(seed):
    grid = load_grid("case57")
    pmus = np.random.default_rng(seed).choice(grid.buses, 14, replace=False)
    free = np.linalg.norm(null_space(grid.pmu_model(pmus).C), axis=1)[:57] > 1e-6
    assert grid.unobservable(pmus) == grid.buses[free].tolist() != []


def test_parallel_branches_have_their_own_names():
    assert load_grid("case118").channels(90)[2::2] == ["Re I90-89", "Re I90-89#2", "Re I90-91"]


@pytest.mark.parametrize(("name", "count"), [("case118", 1), ("case118", 5), ("case300", 4)])
def test_areas_are_connected_and_share_out_buses_and_pmus(name, count):
    grid, lines = load_grid(name), nx.Graph(getattr(api, name)()["branch"][:, :2].tolist())
    pmus = grid.buses[::4].tolist()
    graph, parts = grid.split(pmus, count, load_change=0.1)
    buses = dict(graph.nodes(data="buses"))
    assert list(graph) == list(range(count))
    assert sorted(bus for own in buses.values() for bus in own) == sorted(grid.buses)
    assert max(map(len, buses.values())) < 2 * len(grid.buses) / count
    for area, part in enumerate(parts):
        assert nx.is_connected(lines.subgraph(buses[area]))
        own = [bus for bus in pmus if bus in buses[area]]
        assert graph.nodes[area]["pmus"] == own
        alone = grid.pmu_model(own, load_change=0.1)
        np.testing.assert_equal((part.C, part.Q), (alone.C, alone.Q))
        beyond = nx.node_boundary(lines, buses[area])
        assert set(graph[area]) == {other for other in graph if beyond & set(buses[other])}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda grid: load_grid("case15"), "no standard case 'case15'.*case14"),
        (lambda grid: load_grid({}), "not a dict"),
        (lambda grid: grid.pmu_model([0]), "no bus 0 in case14.*from 1 to 14"),
        (lambda grid: grid.pmu_model([]), "pmus is empty"),
        (lambda grid: grid.pmu_model([2, 2]), "bus 2 2 times"),
        (lambda grid: grid.unobservable(grid.buses > 3), "whole number"),
        (lambda grid: grid.pmu_model([2], load_change=-1), "not be negative"),
        (lambda grid: grid.split([2, 6], 3), "from 1 to 2, not 3"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call(load_grid("case14"))


def test_a_model_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(grid_module, "_MOST_BUSES", 9)
    with pytest.raises(ValueError, match="can have 9 buses, not 14"):
        load_grid("case14").pmu_model([1])


def test_a_missing_extra_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pypower", None)
    with pytest.raises(RuntimeError, match=r"^[^\n]*pip install 'gridloop\[grid\]'$"):
        load_grid("case14")


@pytest.mark.parametrize(
    "subject", [load_grid, models.Grid, models.Grid.channels, models.Grid.split]
)
def test_docstrings(subject):
    assert run_docstring(subject)
