"""One machine's model, against the grid that it is taken from and against closed forms."""

import functools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.diagrams.diagram import flatten
from gridloop.experiments import Mean, Report, ablate, power_system
from gridloop.solver import simulate
from gridloop.solver.stepping.choice import prepare

DYR = """
1 GENROU 1 8 0.03 0.4 0.05 6.5 1 1.8 1.7 0.3 0.55 0.25 0.2 0.04 0.22 /
2 GENSAL 1 6 0.04 0.08 5 1 1.2 0.7 0.3 0.22 0.15 0.1 0.3 /
3 GENCLS 1 6 2 /
4 GENCLS 1 6 0 /
1 SEXS 1 0.1 10 100 0.1 0 5 /
2 SEXS 1 0.1 10 100 0.1 0 5 /
1 TGOV1 1 0.05 0.5 1 0 2.1 7 0 /
"""
DT = 1 / 1024
EVENTS = [models.Fault(8, start=8 * DT, stop=72 * DT), models.Trip(4, start=128 * DT)]
FILTERS = b.ExtendedKalmanFilter, b.UnscentedKalmanFilter


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    (file := tmp_path_factory.mktemp("machines") / "mixed.dyr").write_text(DYR)
    return models.load_grid("kundur", dynamics=file)


@functools.cache
def truth(grid, bus=None):
    """The angle, the speed and the terminals of one machine, or with no bus the whole run."""
    if bus:
        run = truth(grid)
        terminals = run["grid.terminals"][:, 6 * bus - 6 : 6 * bus]
        return run["grid.angle"][:, bus - 1], run["grid.speed"][:, bus - 1], terminals
    d = Diagram(DT)
    d.add("grid", power_system(grid, EVENTS))
    return simulate(d, 256, engine="python")


def filtered(kind, model):
    d = Diagram(model.dt)
    d.add("filter", kind(replace(model, Q=1e-6), 1e-4, model.x0, 1e-4, gate=0.999))
    d.connect(d.add("u", b.Constant(model.u0)), "filter.u")
    d.connect(
        d.add("y", b.Constant(np.add(model.h(model.x0, model.u0, model.p), 0.01))), "filter.y"
    )
    return d


@pytest.mark.parametrize("bus", [1, 2, 3])
def test_it_rests_in_the_power_flow(grid, bus):
    model, first = grid.machine_model(bus, dt=DT), truth(grid, bus)[2][0]
    assert model.u0 == pytest.approx(first[:4], abs=1e-9)
    assert model.f(model.x0, model.u0, model.p) == pytest.approx(0 * model.x0, abs=1e-12)
    current = model.h(model.x0, model.u0, model.p)
    assert current == pytest.approx(first[4:], abs=1e-9)
    # Kundur's Example 12.6 has 700, 700 and 719 MW, on 900 MVA.
    assert 900 * model.u0[:2] @ current == pytest.approx(719 if bus == 3 else 700, abs=0.5)


@pytest.mark.parametrize("bus", [1, 2, 3, 4])
def test_fed_its_terminals_it_follows_the_grid_through_a_fault_and_a_trip(grid, bus):
    model, (angle, speed, terminals) = grid.machine_model(bus, dt=DT), truth(grid, bus)
    x = model.x0
    for k in range(len(angle) - 1):
        u = terminals[k, :4]
        assert abs(x[0] - angle[k]) < 3e-3
        assert abs(x[1] - speed[k]) < 1e-4
        assert abs(model.h(x, u, model.p) - terminals[k, 4:]).max() < 0.02
        x = x + DT * np.array(model.f(x + DT / 2 * np.array(model.f(x, u, model.p)), u, model.p))


def test_a_classical_machine_swings_at_the_frequency_of_its_synchronising_power(grid):
    model = grid.machine_model(4, dt=DT)
    V, E = complex(*model.u0[:2]), model.u0[2] * np.exp(1j * model.x0[0])
    power = (-E * (-1j * V / (0.0025 + 0.3j)).conjugate()).real
    period = 2 * np.pi / np.sqrt(2 * np.pi * 60 * power / (2 * 6))
    start = np.add(model.x0, [1e-4, 0])
    run = solve_ivp(
        lambda _, x: model.f(x, model.u0, model.p), (0, period / 4), start, rtol=1e-10, atol=1e-13
    )
    assert run.y[0, -1] == pytest.approx(model.x0[0], abs=5e-7)


@pytest.mark.parametrize("kind", FILTERS)
def test_the_filters_compile_it_without_numba(kind):
    d = filtered(kind, models.load_grid("kundur").machine_model(1, dt=1 / 60))
    compiled, plain = (simulate(d, 5, engine=e)["filter.x"] for e in ("compiled", "python"))
    np.testing.assert_allclose(compiled, plain, rtol=0, atol=1e-10)
    assert not prepare(flatten(d), "compiled", 5).guarded


def test_it_can_be_changed_pickled_and_reported(grid, tmp_path):
    d = filtered(FILTERS[1], grid.machine_model(2, dt=0.02))
    wider = pickle.loads(pickle.dumps(d.with_params({"filter.model.Q": 1e-2})))
    np.testing.assert_array_equal(wider["filter"].model.Q, 1e-2 * np.eye(5))
    np.testing.assert_array_equal(wider["filter"].model.x0, d["filter"].x0)
    report = ablate({"a": d, "b": wider}, {"x": Mean("filter.x")}, 3, runs=2, engine="python")
    report.save(tmp_path / "report.npz")
    assert Report.load(tmp_path / "report.npz").mean("b", "x") == report.mean("b", "x")
