import dataclasses
import pickle

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gridloop import blocks as b
from gridloop.models import LinearModel, four_bus_feeder
from gridloop.solver import simulate
from support import chain, run_docstring


def test_defaults():
    model = LinearModel(np.eye(2))
    assert model.B.shape == (2, 0)
    assert_array_equal(model.C, np.eye(2))
    assert_array_equal(model.Q, np.zeros((2, 2)))
    assert (model.dt, model.states, model.units) == (1, ("x1", "x2"), ("", ""))


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("B", 2, [[2, 0], [0, 2]]),
        ("B", [1, 2], [[1], [2]]),
        ("C", 2, [[2, 0], [0, 2]]),
        ("C", [1, 2], [[1, 2]]),
        ("Q", 2, [[2, 0], [0, 2]]),
        ("Q", [1, 2], [[1, 0], [0, 2]]),
        ("units", "kV", ["kV", "kV"]),
        ("states", np.array(["a", "b"]), ["a", "b"]),
    ],
)
def test_short_forms(name, given, expected):
    assert np.array(getattr(LinearModel(np.eye(2), **{name: given}), name)).tolist() == expected


@pytest.mark.parametrize("name", "ABCQ")
def test_matrices_are_private_and_read_only(name):
    given = np.eye(2)
    matrix = getattr(LinearModel(given, given, given, given), name)
    given[0, 0] = 5
    assert matrix[0, 0] == 1
    assert not matrix.flags.writeable


@pytest.mark.parametrize("model", [LinearModel(A=2), four_bus_feeder()], ids=repr)
@pytest.mark.parametrize("copy", [dataclasses.replace, lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_is_the_same_model(model, copy):
    np.testing.assert_equal(vars(copy(model)), vars(model))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": [1, 2]}, "A must be square"),
        ({"A": [[1, np.nan], [0, 1]]}, "A holds NaN"),
        ({"A": 1j}, "A must hold real numbers"),
        ({"B": [[1, 2]]}, "B must have 2 rows"),
        ({"C": [[1], [2]]}, "C must have 2 columns"),
        ({"Q": [[1, 10], [0, 1]]}, "Q is not symmetric"),
        ({"Q": np.eye(3)}, "Q must be a scalar, 2"),
        ({"dt": 0}, "dt must be above 0"),
        ({"states": "ab"}, "states must be 2 strings"),
        ({"units": ["V", 1]}, "units must be 2 strings"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        LinearModel(**{"A": np.eye(2)} | arguments)


def test_the_docstring_example():
    assert run_docstring(LinearModel)


def test_the_feeder_has_its_published_poles():
    model = four_bus_feeder()
    poles = np.sort(np.linalg.eigvals((model.A - np.eye(4)) / model.dt))
    expected = [-1586.69249, 89.07469 - 376.08549j, 89.07469 + 376.08549j, 98.14311]
    assert_allclose(poles, expected, rtol=0, atol=1e-5)
    assert np.abs(np.linalg.eigvals(model.A)).max() == pytest.approx(1.009814311, abs=5e-10)
    assert model.dt == 1e-4
    assert_array_equal(model.Q, 0.005 * np.eye(4))


def test_the_equilibrium():
    model = LinearModel([[0.5, 1e12], [0, 0.75]], B=1)
    assert_allclose(model.equilibrium([1, 2]), [2 + 16e12, 8])
    assert_allclose(model.equilibrium(1), [2 + 8e12, 4])
    assert LinearModel(A=0.5).equilibrium(0) == 0


def test_an_integrator_has_no_equilibrium_in_any_basis():
    for seed in range(20):
        T = np.linalg.qr(np.random.default_rng(seed).normal(size=(2, 2)))[0]
        with pytest.raises(ValueError, match="no single equilibrium"):
            LinearModel(T @ np.diag([1, 0.5]) @ T.T, B=1).equilibrium(1)


def test_a_system_of_no_stated_period_takes_its_blocks():
    d = chain(0.1, one=b.Constant(1), plant=b.Plant(control.ss(0.5, 1, 1, 0, True)))
    result = simulate(d.with_params({"plant.model.Q": 0}), 3)
    assert result["plant.x"].ravel().tolist() == [0, 1, 1.5]


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_frequency_response_is_refused(dt):
    with pytest.raises(ValueError, match="is a frequency response"):
        b.Plant(control.frd([1, 2], [1, 2], dt=dt))
