from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gridloop.models import NonlinearModel, five_generators, nonlinear_generators
from gridloop.models.published.generators import _reduced_network
from support import run_docstring


def test_arguments_take_their_normal_form_and_keep_it():
    model = NonlinearModel(np.sin, 2, Q=[1, 2], units="V")
    for same in (model, replace(model, dt=2)):
        assert (same.states, same.units, same.inputs) == (("x1", "x2"), ("V", "V"), 0)
        assert_array_equal(same.Q, [[1, 0], [0, 2]])
        assert_array_equal(same.C, np.eye(2))
    assert NonlinearModel(np.sin, "angle", h=np.cos).states == ("angle",)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"f": 3}, r"f must be a function of \(x, u\), not 3"),
        ({"f": lambda x: x, "inputs": 1}, r"function of \(x, u\), not of \(x\)"),
        ({"f": lambda x, u, p: x}, "only if the model is given p"),
        ({"p": 1}, r"function of \(x, u, p\)"),
        ({"h": np.eye(2)}, "A matrix is C"),
        ({"h": lambda x, u: x}, "the model has no inputs"),
        ({"h": lambda x, u, p: x, "inputs": 1}, "the model has no p"),
        ({"h": lambda x, u, p, t: x}, r"\(x, u\) or \(x, u, p\), not of \(x, u, p, t\)"),
        ({"h": np.sin, "C": 1}, "as h or as C"),
        ({"C": [1, 2, 3]}, "C must have 2 columns"),
        ({"states": 0}, "states must be at least 1"),
        ({"states": [1.0, 0.0]}, "states must be 2 strings"),
        ({"substeps": 4}, "Add continuous=True"),
        ({"Q": -1}, "Q must not be negative"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        NonlinearModel(**{"f": lambda x, u: x, "states": 2} | changes)


@pytest.mark.parametrize(
    "options", [{}, {"lines": "printed"}, {"loads": False}, {"transient_reactance": True}]
)
def test_the_generators_rest_at_zero_and_linearise_to_five_generators(options):
    model, linear = nonlinear_generators(**options), five_generators(**options)

    def rates(xv):
        return model.f(xv[:25], xv[25:], model.p)

    assert_allclose(rates(np.zeros(30)), 0, atol=1e-13)
    slopes = np.column_stack([(rates(h) - rates(-h)) / 2e-5 for h in 1e-5 * np.eye(30)])
    expected = np.hstack([linear.A - np.eye(25), linear.B]) / linear.dt
    assert_allclose(slopes, expected, rtol=0, atol=1e-8)
    assert (model.dt, model.states, model.units) == (linear.dt, linear.states, linear.units)
    assert_array_equal(model.Q, linear.Q)


def test_far_from_rest_the_generators_follow_the_complex_power_flow():
    Y, rest = _reduced_network("corrected", True, False)
    model, x = nonlinear_generators(), np.random.default_rng(1).uniform(-0.9, 0.9, 25)
    delta, omega, E, z2, z1 = x.reshape(5, 5).T
    V = (abs(rest) + E) * np.exp(1j * (np.angle(rest) + delta))
    S, S0 = V * (Y @ V).conj(), rest * (Y @ rest).conj()
    H, D = np.array([[4.6, 4.75, 4.53, 4.04, 5], [3.14, 3.77, 3.45, 4.08, 3.5]])
    X, dId = np.array([1, 1, 10, 1, 10]) * 0.0687, S0.imag / abs(rest) - S.imag / abs(V)
    rates = model.f(x, np.zeros(5), model.p)
    assert_allclose(rates[1::5], (-D * omega - (S - S0).real) / H, rtol=1e-11)
    assert_allclose(rates[2::5], (-E + 1332 * z2 + 666 * z1 + X * dId) / 5.67, rtol=1e-11)


@pytest.mark.parametrize("subject", [NonlinearModel, nonlinear_generators])
def test_the_docstring_example(subject):
    assert run_docstring(subject)
