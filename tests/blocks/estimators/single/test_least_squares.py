import numpy as np
import pytest
from scipy.linalg import null_space

from gridloop import blocks as b
from gridloop.models import LinearModel, load_grid
from gridloop.solver import respond, simulate
from support import ENGINES, feeder_loop


def estimator(C, R, **options):
    return b.WeightedLeastSquares(LinearModel(np.eye(np.shape(C)[1]), C=C), R, **options)


def assert_fits(C, R, y, engine="compiled"):
    """Compare with LAPACK on the rows that arrived, and return how many states were held."""
    out, last, held = (
        respond(estimator(C, R, x0=7), y=y, engine=engine),
        np.full(C.shape[1], 7.0),
        0,
    )
    for values, x, P in zip(y, out["x"], out["P"], strict=True):
        arrived = ~np.isnan(values)
        W = np.linalg.inv(np.linalg.cholesky(R[arrived][:, arrived]))
        K = np.linalg.pinv(W @ C[arrived], rtol=1e-11)
        free = np.linalg.norm(null_space(np.vstack([C[arrived], 0 * C[0]]), 1e-11), axis=1) > 1e-7
        last = np.where(free, last, K @ W @ values[arrived])
        expected = K @ K.T * np.outer(~free, ~free) + np.diag(np.where(free, np.inf, 0))
        np.testing.assert_allclose(x, last, rtol=1e-8, atol=1e-9)
        np.testing.assert_allclose(P, expected, rtol=1e-8, atol=1e-9)
        held += free.sum()
    return held


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("correlated", [False, True])
def test_it_fits_what_arrived_and_holds_the_rest(engine, correlated):
    rng = np.random.default_rng(1)
    C = rng.normal(size=(9, 5)) * (rng.random((9, 5)) < 0.4)
    C[8] = C[0] - 0.3 * C[1]
    L = np.diag(rng.uniform(0.5, 2, 9)) + correlated * np.tril(rng.normal(size=(9, 9)), -1) / 2
    y = np.where(rng.random((60, 9)) < 0.6, rng.normal(size=(60, 9)), np.nan)
    y[[0, 9]] = np.nan
    assert 30 < assert_fits(C, L @ L.T, y, engine) < 250


def test_pmu_readings_with_lost_phasors():
    grid, rng = load_grid("case57"), np.random.default_rng(2)
    C = grid.pmu_model(grid.buses[::2]).C
    arrived = (rng.random((8, len(C) // 2)) < 0.7).repeat(2, axis=1)  # whole phasors
    y = np.where(arrived, rng.normal(size=(8, len(C))), np.nan)
    assert assert_fits(C, np.eye(len(C)), y) > 0


def test_very_different_units_and_weights():
    C, x = np.array([[1, -1e-9], [1, 1e-9], [1, 2e-9]]), np.array([2, 3e9])
    out = respond(estimator(C, [1, 1e-18, 1]), y=[C @ x])
    np.testing.assert_allclose(out["x"][0], x, rtol=1e-12)


def test_it_replaces_a_kalman_filter_in_a_loop():
    d = feeder_loop()
    static = d.replace("filter", b.WeightedLeastSquares(d["filter"].model, R=0.05))
    result = simulate(static, 4000, seed=1, record=["plant.x", "filter.x", "filter.P"])
    np.testing.assert_allclose(
        (result["plant.x"] - result["filter.x"]).var(axis=0),
        result["filter.P"][-1].diagonal(),
        rtol=0.1,  # 4.5 standard errors
    )


@pytest.mark.parametrize("R", [0, [1, 0], np.ones((2, 2))])
def test_exact_readings_are_refused(R):
    with pytest.raises(ValueError, match="R must be positive definite"):
        estimator(np.eye(2), R)
