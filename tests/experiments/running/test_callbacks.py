"""Users' Python that keeps state, as a solver does."""

import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.checks.origin import is_installed
from gridloop.experiments import Custom, Mean, ablate, sweep
from gridloop.solver import SimulationError, respond, simulate
from support import ENGINES, chain

pytestmark = pytest.mark.filterwarnings("ignore::gridloop.solver.SlowBlockWarning")


class Doubler:
    """Like a solver, it is given its problem and then asked for the answer."""

    def __call__(self, u):
        self.problem = u.copy()
        time.sleep(1e-4)
        return 2 * self.problem


@pytest.mark.parametrize("engine", ENGINES)
def test_threads_never_share_a_callback(engine):
    d = chain(noise=b.GaussianNoise(1), twice=b.Function(Doubler()))
    result = simulate(d, 10, runs=6, workers=3, engine=engine)
    np.testing.assert_array_equal(result["twice.y"], 2 * result["noise.y"])
    expected, metrics = result["twice.y"].mean(axis=(1, 2)), {"m": Mean("twice.y")}
    with ThreadPoolExecutor(3) as pool:
        for how in {"workers": 3}, {"executor": pool}:
            report = ablate(d, metrics, 10, runs=6, engine=engine, **how)
            np.testing.assert_allclose(report.values("diagram", "m"), expected, 1e-13)


def test_threads_never_share_a_custom_metric():
    d, twice = chain(noise=b.GaussianNoise(1)), Doubler()
    metrics = {"m": Mean("noise.y"), "twice": Custom(lambda y: twice(y).mean(), "noise.y")}
    found = sweep(d, {"noise.mean": [0, 5, 9]}, metrics, 1, runs=32, workers=3)
    np.testing.assert_array_equal(
        found.values("diagram", "twice"), 2 * found.values("diagram", "m")
    )


def projector(bound):
    """Clips by a quadratic programme, and keeps its last answer in two more ways."""
    z, target, calls, last = cp.Variable(1), cp.Parameter(1), [], None
    problem = cp.Problem(cp.Minimize(cp.sum_squares(z - target)), [cp.abs(z) <= bound])

    def project(u):
        nonlocal last
        target.value = u
        calls.append(problem.solve(cp.OSQP))
        last = z.value.copy()
        return last

    return project


def test_an_experiment_with_a_solver_resumes_but_not_with_another_problem(tmp_path):
    def run(function):
        d = chain(noise=b.GaussianNoise(1, mean=1), clip=b.Function(function))
        return ablate(d, {"m": Mean("clip.y")}, 3, runs=4, out=tmp_path).to_pandas()

    first = run(project := projector(1))
    project(np.zeros(1))
    assert run(project).equals(first)
    assert run(projector(1)).equals(first)
    with pytest.raises(ValueError, match="holds a different experiment"):
        run(projector(0.5))


def test_a_value_that_the_run_only_reads_still_identifies_it(tmp_path):
    settings, calls = {"rare": 100.0}, []

    def clip(u):
        calls.append(threading.get_ident())
        return np.minimum(u, settings["rare"])

    given = chain(noise=b.GaussianNoise(1), clip=b.Function(clip)), {"m": Mean("clip.y")}, 2
    ablate(*given, runs=2, out=tmp_path)
    settings["rare"] = 50.0  # which no kept run would show
    with pytest.raises(ValueError, match="by a value that they read"):
        ablate(*given, runs=2, out=tmp_path)


@pytest.mark.parametrize("engine", ENGINES)
def test_an_imaginary_part_is_never_dropped(engine):
    late = models.NonlinearModel(lambda x: np.emath.sqrt(x) - 1, 1)
    for block, given in [
        (b.Function(lambda u: u * np.exp(1j)), {"u": [0] * 20 + [1]}),
        (b.Function(lambda u: u[0] * 1j), {"u": [0] * 20 + [1]}),
        (b.NonlinearPlant(late, x0=4), {}),
    ]:
        with pytest.raises(SimulationError, match="Carry a phasor as two values"):
            respond(block, 21, engine=engine, **given)
    power = b.Function(lambda u: u * np.exp(1j) * np.conj(u * np.exp(1j)))
    assert respond(power, u=[3], engine=engine)["y"] == pytest.approx(9)


def test_what_an_installer_put_there_counts_as_installed(tmp_path):
    (info := tmp_path / "tool-1.dist-info").mkdir()
    (info / "RECORD").write_text('tool/core.py,sha256=x,1\n"a,b.py",,\n')
    files = "tool/core.py", "a,b.py", "lib/dist-packages/numpy/x.py", "mine.py", "tools/core.py"
    assert [is_installed(str(tmp_path / file)) for file in files] == [True] * 3 + [False] * 2
    assert is_installed(sys.modules["json"].__file__)


@pytest.mark.parametrize(
    "variant",
    [
        lambda **keywords: chain(one=b.Constant(keywords["level"]), gain=b.Gain(1)),
        lambda level, **addresses: chain(one=b.Constant(level), gain=b.Gain(1)).with_params(
            addresses
        ),
        lambda level, **rest: chain(one=b.Constant(level, **rest), gain=b.Gain(1)),
    ],
)
def test_a_variant_of_any_keywords_gets_its_addresses_set(variant):
    found = sweep({"v": variant}, {"level": [1, 10], "gain.K": [2, 3]}, {"m": Mean("gain.y")}, 1)
    assert found.mean("v", "m").tolist() == [[2, 3], [20, 30]]


def test_a_name_that_a_variant_swallows_gets_a_warning():
    with pytest.warns(UserWarning, match="Sweeping levle changes no block and no result"):
        sweep(lambda **_: chain(one=b.Constant(1)), {"levle": [1, 2]}, {"m": Mean("one.y")}, 1)


def test_a_variant_keeps_what_it_makes_of_an_address():
    def squared(**keywords):
        return chain(one=b.Constant(1), gain=b.Gain(keywords["gain.K"] ** 2))

    found = sweep(squared, {"gain.K": [2, 3]}, {"m": Mean("gain.y")}, 1)
    assert found.mean("squared", "m").tolist() == [4, 9]
