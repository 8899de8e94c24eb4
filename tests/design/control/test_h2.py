import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridloop.design import DesignError, UnstabilisableError, evaluate_gain, h2_gain
from gridloop.models import LinearModel, four_bus_feeder

FEEDER = four_bus_feeder()
WEIGHTS = np.array([0.01, 0.01, 10, 0.001])
GAIN = np.array(
    [
        [-0.0379732, 1.0111614, 0.0905623, 0.3871393],
        [-0.6574670, 0.2043365, 0.2759543, 0.1332458],
        [-1.4709487, -0.1969330, 4.6142462, -0.9073608],
        [0.1618041, -0.5625529, 8.1802975, -0.5665881],
    ]
)


def in_random_basis(A, B, seed):
    T = np.random.default_rng(seed).normal(size=np.shape(A))
    return LinearModel(T @ A @ np.linalg.inv(T), T @ B)


def test_the_feeder_gain_radius_and_cost():
    design = h2_gain(FEEDER, WEIGHTS, 0.01)
    assert_allclose(design.F, GAIN, rtol=0, atol=5e-8)
    assert design.radius == pytest.approx(0.955047571, abs=5e-10)
    assert design.cost == pytest.approx(11.7325898, abs=5e-8)
    decay = np.linalg.matrix_power(FEEDER.A + FEEDER.B @ design.F, 200)
    assert np.linalg.norm(decay, 2) == pytest.approx(2.963530e-4, abs=5e-11)


def test_the_feeder_with_its_misprint_corrected():
    design = h2_gain(four_bus_feeder("1036"), WEIGHTS, 0.01)
    assert design.radius == pytest.approx(0.952186722, abs=5e-10)
    assert design.cost == pytest.approx(12.0797588, abs=5e-8)


@pytest.mark.parametrize(("n", "m"), [(1, 2), (3, 1), (5, 5), (12, 4)])
def test_it_matches_dynamic_programming(n, m):
    rng = np.random.default_rng(n)
    A, B = rng.normal(size=(n, n)) * 1.2 / n**0.5, rng.normal(size=(n, m))
    Q, R = (np.eye(k) + 0.5 for k in (n, m))
    P = Q
    for _ in range(500):
        F = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
        P = Q + F.T @ R @ F + (A + B @ F).T @ P @ (A + B @ F)
    design = h2_gain(LinearModel(A, B), Q, R)
    assert_allclose(design.F, F, atol=1e-9)
    assert design.cost == pytest.approx(P.trace(), rel=1e-9)


@pytest.mark.parametrize("scale", [1e-30, 1e-12, 1e12, 1e30])
def test_only_the_ratio_of_the_weights_matters(scale):
    design = h2_gain(FEEDER, WEIGHTS * scale, 0.01 * scale)
    assert_allclose(design.F, GAIN, rtol=0, atol=5e-8)
    assert design.cost / scale == pytest.approx(11.7325898, abs=5e-8)


@pytest.mark.parametrize("unit", [1e-18, 1e-9, 1e9, [1e-9, 1, 1e9, 1e3]])
def test_the_units_of_the_inputs_do_not_matter(unit):
    unit = np.broadcast_to(unit, 4)
    design = h2_gain(LinearModel(FEEDER.A, FEEDER.B * unit), WEIGHTS, 0.01 * unit**2)
    assert_allclose(design.F * unit[:, None], GAIN, rtol=0, atol=5e-8)


@pytest.mark.parametrize("unit", [[1e6] * 4, [1e-6] * 4, [1e-3, 1, 1e3, 1e6]])
def test_the_units_of_the_states_do_not_matter(unit):
    unit = np.array(unit)
    model = LinearModel(FEEDER.A * unit / unit[:, None], FEEDER.B / unit[:, None])
    assert_allclose(h2_gain(model, WEIGHTS * unit**2, 0.01).F / unit, GAIN, rtol=0, atol=5e-8)


@pytest.mark.parametrize("R", [1e12, 1e20, 1e24])
def test_costly_control_only_mirrors_the_unstable_pole(R):
    assert h2_gain(LinearModel(A=2, B=1), Q=1, R=R).F.item() == pytest.approx(-1.5, rel=1e-9)


def test_free_control_is_deadbeat():
    assert h2_gain(LinearModel(A=2, B=4), Q=1, R=0).F.item() == pytest.approx(-0.5)


def test_a_stable_mode_need_not_be_reachable():
    design = h2_gain(LinearModel(np.diag([2, 0.9]), B=[1, 0]), Q=1, R=1)
    assert_allclose(design.F, [[-(1 + 5**0.5) / 2, 0]], atol=1e-12)
    assert design.radius == pytest.approx(0.9)


def test_an_unreachable_unstable_mode_is_named():
    with pytest.raises(DesignError, match=r"not stabilisable.*mode at 1\.1\. "):
        h2_gain(LinearModel(np.diag([1.1, 0.5]), B=[0, 1]), Q=1, R=1)


@pytest.mark.parametrize(
    ("A", "B", "mode"),
    [
        (np.diag([1.1, 0.5]), [0, 1], r"1\.1\. "),
        (np.diag([1, 0.5]), [0, 1], r"1\. "),
        (np.diag([1.1, 1.1]), [1, 1], r"1\.1\. "),
        ([[1.1, 1], [0, 1.1]], [1, 0], r"1\.1\. "),
        ([[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 2]], [0, 0, 1], r"0\.6.0\.8j"),
        ([[0, 0.5, 0], [-0.5, 0, 0], [0, 0, -2]], [0, 1, 0], r"-2\. "),
    ],
)
def test_an_unreachable_mode_is_named_in_any_basis(A, B, mode):
    for seed in range(20):
        with pytest.raises(UnstabilisableError, match=f"not stabilisable.*mode at {mode}"):
            h2_gain(in_random_basis(A, B, seed), Q=1, R=1)


@pytest.mark.parametrize("A", [np.diag([1, 0.5]), [[0.6, 0.8], [-0.8, 0.6]], [[1, 1], [0, 1]]])
def test_a_loop_left_on_the_unit_circle_is_refused(A):
    for seed in range(20):
        with pytest.raises(DesignError, match="Q gives no weight to the mode at"):
            h2_gain(in_random_basis(A, [1, 1], seed), Q=0, R=1)


def test_a_weight_on_other_modes_does_not_hide_it():
    for seed in range(20):
        T = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
        model = LinearModel(T @ np.diag([-1, 0.5, 2]) @ T.T, T @ np.ones(3))
        with pytest.raises(DesignError, match="no weight to the mode at -1,"):
            h2_gain(model, Q=T @ np.diag([0, 1, 1]) @ T.T, R=1)


def test_a_slow_mode_needs_no_weight():
    design = h2_gain(LinearModel(np.diag([2, 1 - 1e-7]), B=1), Q=[1, 0], R=1)
    assert design.radius == pytest.approx(1 - 1e-7, abs=1e-12)


def test_an_integrator_may_be_weighted_through_another_state():
    assert h2_gain(LinearModel([[1, 1e-3], [0, 1]], B=[0, 1e-3]), Q=[1, 0], R=1).radius < 0.9995


def test_a_given_gain_is_priced():
    mask = [[1, 1, 0, 0], [0, 1, 1, 0], [1, 0, 1, 1], [0, 0, 0, 1]]
    truncated = evaluate_gain(FEEDER, WEIGHTS, 0.01, GAIN * mask)
    assert truncated.radius == pytest.approx(0.983531381, abs=1e-8)
    assert truncated.cost == pytest.approx(50.1997882, rel=1e-5)


def test_a_gain_that_does_not_stabilise_costs_infinity():
    design = evaluate_gain(LinearModel(A=2, B=1), Q=1, R=1, F=-0.5)
    assert (design.radius, design.cost) == (1.5, np.inf)


def test_a_gain_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match="F must be 1 by 2, with a row for each input"):
        evaluate_gain(LinearModel(np.eye(2), B=[1, 1]), Q=1, R=1, F=[[1], [1]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"Q": [[1, 10], [0, 1]]}, "Q is not symmetric"),
        ({"R": [[1, 10], [0, 1]]}, "R is not symmetric"),
        ({"Q": [[1, 2], [2, 1]]}, "Q must be positive semidefinite"),
        ({"R": [1, 1, 1]}, "R must be a scalar, 2"),
        ({"model": LinearModel(np.eye(2))}, "no inputs"),
        ({"method": "lmi"}, "method must be one of 'riccati', 'sdp'"),
        ({"model": np.eye(2)}, "must be a LinearModel"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        h2_gain(**{"model": LinearModel(np.eye(2), B=1), "Q": 1, "R": 1} | arguments)


@pytest.mark.parametrize("seed", [5, 9, 20])
def test_units_that_derail_the_riccati_solver_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    A, B, x = rng.normal(size=(4, 4)), rng.normal(size=(4, 3)), 10 ** rng.uniform(-5, 5, 4)
    F = h2_gain(LinearModel(A * x / x[:, None], B / x[:, None]), x**2, 1e3).F
    assert_allclose(F / x, h2_gain(LinearModel(A, B), 1, 1e3).F, atol=1e-9)
