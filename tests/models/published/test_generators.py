import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are

from gridloop.models import five_generators
from gridloop.models.published.generators import _reduced_network
from support import run_docstring


def continuous(model):
    return (model.A - np.eye(25)) / 0.0015


def test_the_reduced_network_returns_the_tabulated_powers():
    Y, V = _reduced_network("corrected", loads=True, transient_reactance=False)
    assert_allclose(Y[0, :2], [9.567024 - 19.229597j, -1.108243 + 3.383330j], rtol=1e-6)
    S = V * (Y @ V).conj()
    assert_allclose(S.real, [3.1621, 4.1026, 0.4708, 4.0678, 0.1647], rtol=0, atol=1e-4)
    assert_allclose(S.imag, [2.9241, 1.3921, 0.4197, 2.1902, 0.3479], rtol=0, atol=1e-4)


@pytest.mark.parametrize("transient_reactance", [False, True])
def test_it_is_the_derivative_of_the_nonlinear_machines(transient_reactance):
    Y, phasors = _reduced_network("corrected", True, transient_reactance)
    H, D = np.array([[4.6, 4.75, 4.53, 4.04, 5], [3.14, 3.77, 3.45, 4.08, 3.5]])
    X = np.array([0.0687, 0.0687, 0.687, 0.0687, 0.687])

    def rates(xv):
        (delta, omega, E, z2, z1), v = xv[:25].reshape(5, 5).T, xv[25:]
        current = Y @ (E * np.exp(1j * delta)) * np.exp(-1j * delta)  # in each rotor's frame
        swing = (-D * omega - E * current.real) / H
        field = (-E + 1332 * z2 + 666 * z1 + X * current.imag) / 5.67
        return np.column_stack([omega, swing, field, -33.3 * z2 - 3.33 * z1 + v, z2]).ravel()

    at = np.zeros(30)
    at[0:25:5], at[2:25:5] = np.angle(phasors), abs(phasors)
    slopes = np.column_stack([(rates(at + h) - rates(at - h)) / 2e-5 for h in 1e-5 * np.eye(30)])
    model = five_generators(transient_reactance=transient_reactance)
    assert_allclose(np.hstack([continuous(model), model.B / 0.0015]), slopes, rtol=0, atol=1e-8)


def test_the_entries_the_poles_and_the_steady_filter():
    model = five_generators()
    A = continuous(model)
    entries = A[[1, 1, 2, 2], [0, 2, 0, 2]]
    assert_allclose(entries, [-3.973159, -2.838456, 0.0852250, -0.409360], rtol=1e-5)
    real = [0, -0.203002, -0.325500, -0.609791, -0.785304, -4.597517, -6.596094]
    real += [-0.100302, -33.199698] * 5
    pairs = np.array(
        [-0.246251 + 4.809564j, -0.295538 + 3.242003j, -0.376486 + 2.569972j, -0.396164 + 0.996085j]
    )
    expected = np.sort([*real, *pairs, *pairs.conj()])
    assert_allclose(np.sort(np.linalg.eigvals(A)), expected, rtol=0, atol=1e-6)
    R = 0.003 * np.eye(25)
    P = solve_discrete_are(model.A.T, model.C, model.Q, R)
    assert np.trace(P - P @ np.linalg.solve(P + R, P)) == pytest.approx(0.00509048, rel=1e-5)


@pytest.mark.parametrize(
    ("variant", "trace", "fastest"),
    [
        ({}, -182.246084, -0.246251 + 4.809564j),
        ({"lines": "printed"}, -177.930843, -0.277254 + 3.978698j),
        ({"loads": False}, -182.175525, -0.244358 + 4.835448j),
        ({"transient_reactance": True}, -172.309039, -0.409238 + 1.915211j),
    ],
)
def test_each_variant(variant, trace, fastest):
    A = continuous(five_generators(**variant))
    assert np.trace(A) == pytest.approx(trace, abs=1e-6)
    assert max(np.linalg.eigvals(A), key=np.imag) == pytest.approx(fastest, abs=1e-6)


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="lines must be one of 'corrected', 'printed'"):
        five_generators(lines="table")
    with pytest.raises(ValueError, match="loads must be True or False"):
        five_generators(loads="none")


def test_the_docstring_example():
    assert run_docstring(five_generators)
