"""The grids on which the distributed estimators are published."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_discrete_are

from gridloop.models import dq_microgrid, ieee6, ieee14, ieee30, wind_turbine
from support import run_docstring


def assert_poles(found, upper_half):
    expected = np.array([*upper_half, *(p.conjugate() for p in upper_half if p.imag)])
    assert len(found) == len(expected)
    for pole in expected:
        assert abs(found - pole).min() < 1e-6


def radius(model):
    return abs(np.linalg.eigvals(model.A)).max()


def test_the_consensus_microgrid():
    model = dq_microgrid()
    assert_poles(
        np.linalg.eigvals((model.A - np.eye(12)) / 1e-6),
        [
            -7.418612 + 914.416910j,
            -7.418612 + 160.434674j,
            -26.874979 + 376.991118j,
            -6068.938899 + 15652.763093j,
            -6068.938899 + 16406.745330j,
            -12013.595565 + 376.991118j,
        ],
    )
    assert radius(model) == pytest.approx(0.999992999, abs=1e-9)
    P = [solve_discrete_are(model.A.T, model.C, model.Q, R * np.eye(12)) for R in (0.01, 0.04)]
    assert_allclose(np.trace(P, axis1=1, axis2=2), [0.0438847, 0.0801936], rtol=1e-5)
    B = np.zeros((12, 4))
    B[[2, 3, 10, 11], range(4)] = 1 / 93.7, 1 / 93.7, 1 / 94.8, 1 / 94.8
    assert_allclose(model.B, B)


def test_the_saturation_microgrid():
    model = dq_microgrid("saturation")
    assert_poles(
        np.log(np.linalg.eigvals(model.A)) / 1e-5,
        [
            -0.002167 + 376.991118j,
            -2.124189 + 376.991118j,
            -6.306598 + 222.692089j,
            -6.306598 + 976.674326j,
            -7.751181 + 154.103993j,
            -7.751181 + 908.086230j,
        ],
    )
    assert np.linalg.norm(model.A, 2) == pytest.approx(1.082699, abs=1e-6)
    x = model.equilibrium([0.0733531, 0.0021257, 0.0614210, 0.0029654])
    assert_allclose(x, [3, 0, 0, 1.635139, 0, 0, 0, 0, 3, 0, 0, 1.976941], atol=1e-5)
    assert_array_equal(model.Q, 0.1 * np.eye(12))
    assert "".join(model.units) == "VVAAAAAAVVAA"


def test_the_wind_turbine():
    model = wind_turbine()
    assert_poles(np.log(np.linalg.eigvals(model.A)) / 0.01, [-0.1205278, -0.0120061 + 22.4371672j])
    G = np.array([7.877130e-4, 105.71524, 5.507062e-6])
    assert_allclose(model.Q, 1e-5 * np.outer(G, G), rtol=1e-5)
    assert_allclose(model.B[:, 0], G * -3.4559 / 0.078938, rtol=1e-5)


def test_eulers_rule_makes_the_turbine_unstable():
    with pytest.warns(RuntimeWarning, match=r"below 4\.76975e-05"):
        assert radius(wind_turbine(method="euler")) == pytest.approx(1.024745110, abs=1e-9)


@pytest.mark.parametrize(
    ("build", "case", "F", "Q"),
    [(ieee6, "case6ww", 0.98, 1e-5), (ieee14, "case14", 0.9, 1e-7), (ieee30, "case30", 0.98, 1e-3)],
)
def test_the_equilibrium_is_the_power_flow(build, case, F, Q):
    model = build()
    assert_allclose(model.A, F * np.eye(len(model.A)))
    assert_allclose(model.Q, Q * np.eye(len(model.A)))
    pypower = pytest.importorskip("pypower.api")
    flow, _ = pypower.runpf(getattr(pypower, case)(), pypower.ppoption(VERBOSE=0, OUT_ALL=0))
    assert_allclose(model.equilibrium(1), flow["bus"][:, [8, 7]].T.ravel(), rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("build", "g", "V2"),
    [(ieee14, [-0.400654, 0.131579], 1.315789), (ieee30, [-0.0091739, 0.0172869], 0.864347)],
)
def test_a_frozen_g_moves_the_equilibrium(build, g, V2):
    model = build(passes=10)
    at = [model.states.index(name) for name in ("θ2", "V2")]
    assert_allclose(model.B[at, 0], g, rtol=1e-5)
    assert model.equilibrium(1)[at[1]] == pytest.approx(V2, rel=1e-5)


def test_g_tends_to_its_limit_for_any_smoothing():
    limit = ieee30(gamma=0.4, beta=0.5)
    assert limit.A[0, 0] == pytest.approx(0.6)
    assert_allclose(ieee30(gamma=0.4, beta=0.5, passes=200).B, limit.B, atol=1e-12)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dq_microgrid("dc"), "variant must be one of 'consensus', 'saturation'"),
        (lambda: wind_turbine(method="rk4"), "method must be one of"),
        (lambda: ieee14(gamma=0), "gamma must be above 0 and below 1"),
        (lambda: ieee14(beta=1), "beta must be above 0 and below 1"),
        (lambda: ieee30(gamma=0.9), r"is 1\.26, .* Lower gamma or beta"),
        (lambda: ieee30(passes=0), "passes must be at least 1"),
    ],
)
def test_bad_arguments_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize("subject", [dq_microgrid, wind_turbine, ieee6, ieee14, ieee30])
def test_the_docstring_example(subject):
    assert run_docstring(subject)
