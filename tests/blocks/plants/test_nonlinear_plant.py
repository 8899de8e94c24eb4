import functools
import importlib
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import cloudpickle
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

from gridloop import blocks as b
from gridloop.experiments import Mean, ablate
from gridloop.models import LinearModel, NonlinearModel
from gridloop.solver import SimulationError, SlowBlockWarning, respond, simulate
from support import ENGINES, chain, python


def swing(x, u, p):
    return x[1], u[0] - 10 * np.sin(x[0]) - p * x[1]


MACHINE = NonlinearModel(swing, 2, inputs=1, p=0.5, dt=0.1, continuous=True)


def test_runge_kutta_converges_to_solve_ivp_at_fourth_order():
    u, exact = np.random.default_rng(1).normal(3, 2, (30, 1)), [[2.0, 0.0]]
    for held in u[:-1]:
        step = solve_ivp(
            lambda _, x, u=held: swing(x, u, 0.5), (0, 0.1), exact[-1], rtol=1e-13, atol=1e-13
        )
        exact.append(step.y[:, -1])

    def error(substeps):
        plant = b.NonlinearPlant(replace(MACHINE, substeps=substeps), x0=[2, 0])
        return abs(respond(plant, u=u, dt=0.1)["x"] - exact).max()

    assert error(8) / error(16) == pytest.approx(16, rel=0.1)
    assert error(100) < 1e-9


def test_a_slower_plant_integrates_over_its_own_period():
    d = chain(0.05, source=b.Constant(1))
    d.connect("source", d.add("plant", b.NonlinearPlant(MACHINE), period=0.1))
    own = respond(b.NonlinearPlant(MACHINE), u=np.ones(5), dt=0.1)["x"]
    assert_array_equal(simulate(d, 10)["plant.x"][::2], own)
    with pytest.raises(ValueError, match="its model has dt=0.1 but it runs every 0.05 s"):
        respond(b.NonlinearPlant(MACHINE), u=[1], dt=0.05)


def test_a_linear_model_gives_the_linear_plants_run():
    model = LinearModel([[0.9, 0.2], [0, 0.7]], B=[1, 2], Q=[[2, 1], [1, 1]])
    runs = [
        respond(plant(model, x0=[1, 2], P0=3), u=np.arange(20), seed=4, engine="python")["x"]
        for plant in (b.NonlinearPlant, b.Plant)
    ]
    assert_allclose(*runs, rtol=1e-13)


def closure(M, gain):
    return lambda x, u: [gain * np.sum(M[0] * x), 1]


def in_place(x, u):
    u += 1
    x *= -u[0]
    return x


@pytest.mark.parametrize("engine", ENGINES)
def test_a_closure_with_no_inputs_may_return_a_list(engine):
    model = NonlinearModel(closure(np.array([[1.0, 2.0]]), 3), 2)
    x = respond(b.NonlinearPlant(model, x0=[1, 0]), 3, engine=engine)["x"]
    assert_array_equal(x, [[1, 0], [3, 1], [15, 1]])


@pytest.mark.parametrize("engine", ENGINES)
def test_a_function_may_change_and_return_its_arguments(engine):
    model = NonlinearModel(in_place, 1, inputs=1, dt=0.1, continuous=True, substeps=10)
    d = chain(0.1, source=b.Constant(1), plant=b.NonlinearPlant(model, x0=1))
    result = simulate(d, 5, engine=engine)
    assert_allclose(result["plant.x"].ravel(), np.exp(-2 * result.t), rtol=1e-8)
    assert_array_equal(result["source.y"], 1)


def test_what_numba_cannot_compile_runs_with_one_warning():
    f = functools.partial(lambda table, x: table["gain"] * x[0], {"gain": 2})
    with pytest.warns(SlowBlockWarning, match="NonlinearPlant") as caught:
        x = respond(b.NonlinearPlant(NonlinearModel(f, 1), x0=1), 3)["x"]
    assert (len(caught), x.ravel().tolist()) == (1, [1, 2, 4])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (NonlinearModel(lambda x: x[:1], 2), r"f returned 1 value\(s\), but the model has 2"),
        (NonlinearModel(lambda x: None, 1), "the result of f must hold real numbers, not None"),
        (swing, r"pass models.NonlinearModel\(f, states\)"),
    ],
)
def test_a_bad_model_is_refused_at_once(model, message):
    with pytest.raises(ValueError, match=message):
        b.NonlinearPlant(model)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("size", [1, 3])
def test_a_result_that_changes_its_size_stops_the_run(engine, size):
    model = NonlinearModel(lambda x, u: np.ones(2 + int(u[0])), 2, inputs=1)
    with pytest.raises(SimulationError, match="f returned the wrong number of values") as caught:
        respond(b.NonlinearPlant(model), u=[0, size - 2, 0], engine=engine)
    assert caught.value.step == 1


def test_another_process_compiles_nothing_even_for_new_parameters(tmp_path):
    model = NonlinearModel(lambda x, u, p: p * x, 1, p=2)
    d = chain(plant=b.NonlinearPlant(model, x0=1))
    simulate(d, 3)
    (tmp_path / "diagram").write_bytes(cloudpickle.dumps(d))
    script = """
import pickle
from gridloop.solver import simulate
d = pickle.load(open("diagram", "rb")).with_params({"plant.model.p": 3})
print(simulate(d, 3)["plant.x"].ravel())
"""
    done = python("-c", script, cwd=tmp_path)
    assert (done.stdout.strip(), done.stderr) == ("[1. 3. 9.]", "")


def test_workers_get_a_function_from_a_module_that_they_cannot_import(tmp_path, monkeypatch):
    (tmp_path / "my_equations.py").write_text("def f(x): return 2 * x")
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        module = importlib.import_module("my_equations")
    monkeypatch.setitem(sys.modules, "my_equations", sys.modules.pop("my_equations"))
    d = chain(plant=b.NonlinearPlant(NonlinearModel(module.f, 1), x0=3))
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        report = ablate({"d": d}, {"x": Mean("plant.x")}, 3, runs=2, executor=pool, engine="python")
    assert report.mean("d", "x") == 7
