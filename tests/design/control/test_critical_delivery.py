import itertools

import numpy as np
import pytest
from scipy.linalg import block_diag

from gridloop.design import UnstabilisableError, critical_delivery, h2_gain, mean_square_radius
from gridloop.models import LinearModel, four_bus_feeder


def jordan(mode, size):
    return mode * np.eye(size) + np.eye(size, k=1)


def turn(radius):
    return radius * np.array([[0.6, -0.8], [0.8, 0.6]])


def last(size):
    return np.eye(size)[:, -1:]


def disguised(A, B, seed=0):
    """In mixed states and inputs, with units that are up to 1e10 apart."""
    rng, identity = np.random.default_rng(seed), np.eye(len(A))
    T, U = (10 ** rng.uniform(-5, 5, (n, 1)) * rng.normal(size=(n, n)) for n in B.shape)
    return LinearModel(identity + T @ (A - identity) @ np.linalg.inv(T), T @ B @ U.T)


CASES = {
    "stable": (np.diag([0.5, -0.9]), last(2), 0),
    "one input": (np.diag([1.1, -1.2, 0.5]), np.ones((3, 1)), 1 - 1.32**-2),
    "rank one": (np.diag([1.1, -1.2, 0.5]), np.ones((3, 2)), 1 - 1.32**-2),
    "invertible": (np.diag([1.1, -1.2, 0.5]), np.eye(3), 1 - 1.2**-2),
    "a pair, one input": (turn(1.2), last(2), 1 - 1.2**-4),
    "a pair, two inputs": (turn(1.2), np.eye(2), 1 - 1.2**-2),
    "repeated, one input": (jordan(1.1, 4), last(4), 1 - 1.1**-8),
    "repeated, invertible": (jordan(2, 3), np.eye(3), 0.75),
    "integrators": (jordan(1, 4), last(4), 0),
    "an oscillator": (turn(1), last(2), 0),
    "integrators and growth": (block_diag(jordan(1, 3), 1.2), np.ones((4, 1)), 1 - 1.2**-2),
    "two plants": (block_diag(turn(1.2), 1.3), block_diag(last(2), 1), 1 - 1.2**-4),
    "two chains": (block_diag(jordan(1.2, 3), 1.2), block_diag(last(3), 1), 1 - 1.2**-6),
    "an input to a stable mode": (np.diag([2, 3, 0.5]), np.eye(2)[[0, 0, 1]], 35 / 36),
}


@pytest.mark.parametrize("name", CASES)
def test_the_closed_forms(name):
    A, B, expected = CASES[name]
    for model in LinearModel(A, B), disguised(A, B):
        assert critical_delivery(model) == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(12))
def test_the_modes_that_share_the_fewest_inputs_decide(seed):
    """By determinants, any modes that r inputs reach need (1 - p)^r ∏|λ|² < 1."""
    rng = np.random.default_rng(seed)
    modes = 1 + rng.uniform(0.05, 0.5, 6) * (1e-4 if seed % 2 else 1)
    B = rng.normal(size=(4, 3))[rng.integers(4, size=6)]
    groups = (list(group) for k in range(1, 7) for group in itertools.combinations(range(6), k))
    expected = max(1 - modes[g].prod() ** (-2 / np.linalg.matrix_rank(B[g])) for g in groups)
    assert critical_delivery(disguised(np.diag(modes), B, seed)) == pytest.approx(expected, 1e-6)


def test_a_gain_holds_just_above_it_and_is_refused_just_below():
    model = LinearModel(np.diag([1.2, 1.3, 1.4]), [[1, 0], [0, 1], [1, 1]])
    least = 1 - 1 / (1.2 * 1.3 * 1.4)
    above = least + 1e-6
    assert mean_square_radius(model, h2_gain(model, 1, 1, delivery=above).F, above) < 1
    with pytest.raises(UnstabilisableError, match=r"critical delivery is 0\.542124"):
        h2_gain(model, 1, 1, delivery=least - 1e-6)


def test_the_feeder():
    model = four_bus_feeder()
    assert critical_delivery(model) == pytest.approx(
        1 - abs(np.linalg.eigvals(model.A)).max() ** -2
    )


@pytest.mark.parametrize("A", [np.diag([2, 2]), np.diag([1, 1]), np.diag([3, 2])])
def test_an_unstabilisable_plant_is_refused(A):
    with pytest.raises(UnstabilisableError, match="no input reaches its mode"):
        critical_delivery(disguised(A, last(2)))


def test_equal_plants_in_a_chain():
    A = block_diag(np.kron(jordan(1, 4), turn(1.2)), 1.05)
    B, expected = block_diag(np.kron(np.eye(4), last(2)), 1), 1 - 1.2**-4
    assert critical_delivery(LinearModel(A, B)) == pytest.approx(expected, abs=1e-6)
    with pytest.warns(UserWarning, match="this is the upper end"):
        assert expected < critical_delivery(disguised(A, B)) < expected + 0.01


@pytest.mark.parametrize("stray", [0, 1e-17])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_unit_of_an_input_makes_no_inputs_parallel(unit, stray):
    modes, B = np.array([1.2, 1.21, 1.22, 1.23]), np.array([[1, 1], [1, -1], [1, stray], [0, 1]])
    model = LinearModel(np.diag(modes), B * [1, unit])
    assert critical_delivery(model) == pytest.approx(1 - 1 / modes.prod())
