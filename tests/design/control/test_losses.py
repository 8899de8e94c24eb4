import numpy as np
import pytest

from gridloop.design import h2_gain, mean_square_radius, sparse_gain
from gridloop.models import LinearModel, dc_microgrid, four_bus_feeder

FEEDER = four_bus_feeder()
WEIGHTS = [0.01, 0.01, 10, 0.001]
MASK = [[1, 1, 0, 0], [0, 1, 1, 0], [1, 0, 1, 1], [0, 0, 0, 1]]


@pytest.mark.parametrize(
    ("mask", "radius", "least"), [(np.ones((4, 4)), 0.9193479, 0.120), (MASK, 0.9449939, 0.072)]
)
def test_the_feeder_survives_heavy_loss(mask, radius, least):
    F = sparse_gain(FEEDER, WEIGHTS, 0.01, mask).F
    assert mean_square_radius(FEEDER, F, 0.9) == pytest.approx(radius, abs=1e-6)
    assert mean_square_radius(FEEDER, F, least) < 1 < mean_square_radius(FEEDER, F, least - 0.001)


@pytest.mark.parametrize("n", [1, 3])
@pytest.mark.parametrize("delivery", [0, 0.3, 1])
def test_independent_loops(n, delivery):
    radius = mean_square_radius(LinearModel(2 * np.eye(n), B=1), -1.5, delivery)
    assert radius == pytest.approx(delivery * 0.5**2 + (1 - delivery) * 2**2)


def test_a_plant_with_close_modes_agrees_with_the_kronecker_formula():
    model = dc_microgrid(7)
    F = h2_gain(model, 1, 0.01).F
    A, Ac = model.A, model.A + model.B @ F
    expected = abs(np.linalg.eigvals(0.7 * np.kron(Ac, Ac) + 0.3 * np.kron(A, A))).max()
    assert mean_square_radius(model, F, 0.7) == pytest.approx(expected, abs=1e-9)


def test_the_units_of_the_states_do_not_matter():
    unit = np.array([1e-6, 1, 1e3, 1e9])
    model = LinearModel(FEEDER.A * unit / unit[:, None], FEEDER.B / unit[:, None])
    F = h2_gain(FEEDER, WEIGHTS, 0.01).F * unit
    assert mean_square_radius(model, F, 0.9) == pytest.approx(0.9193479, abs=5e-8)


def test_a_percentage_is_refused():
    with pytest.raises(ValueError, match="delivery must be a probability"):
        mean_square_radius(FEEDER, np.eye(4), 90)
