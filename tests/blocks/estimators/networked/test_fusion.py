import cvxpy as cp
import numpy as np
import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.examples import ieee6_fusion, wind_fusion
from gridloop.experiments import MSE, Mean, ablate, fused, observed
from gridloop.solver import respond, simulate

SCALAR = models.LinearModel(A=1)


@pytest.mark.parametrize("d", [[1, 2, 3, 4], [0.3, 7, 2]])
def test_the_closed_form_weights_solve_the_sdp(d):
    w, bound = cp.Variable((len(d), 1)), cp.Variable((1, 1))
    lmi = cp.bmat([[bound, w.T], [w, np.diag(1 / np.array(d))]]) >> 0
    value = cp.Problem(cp.Minimize(bound), [lmi, cp.sum(w) == 1]).solve(cp.CLARABEL)
    heard = {f"heard{i}": [[0, trace]] for i, trace in enumerate(d, 1)}
    out = respond(b.InverseVarianceFusion(SCALAR, len(d)), **heard)
    np.testing.assert_allclose(out["w"].ravel(), w.value.ravel(), atol=1e-3)
    assert out["variance"].item() == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("kind", [b.InverseVarianceFusion, b.CrossCovarianceFusion])
def test_a_lost_message_gets_no_weight(kind):
    lost = [np.nan, np.nan]
    out = respond(
        kind(SCALAR, 2), heard1=[[3, 0.5], lost, [np.nan, 0.2]], heard2=[lost, [7, 0.3], lost]
    )
    assert out["x"].ravel().tolist() == [3, 7, 7]
    assert out["variance"].ravel().tolist() == pytest.approx([0.5, 0.3, np.inf])


TURBINE = [1e-4, 1e4, 1e-4], wind_fusion.noises, 2000


@pytest.mark.parametrize(
    ("model", "P0", "noises", "steps", "expected"),
    [
        (models.wind_turbine(), *TURBINE, [4.169408e-3, 2.035861e-3, 2.167556e-3, 2.164361e-3]),
        (
            models.ieee6(),
            1,
            wind_fusion.noises,
            400,
            [3.266124e-4, 9.021004e-5, 2.163644e-4, 2.154961e-4],
        ),
        (
            models.ieee6(),
            1,
            [1e-4, 1e-2, 1e-2, 1e-2],
            400,
            [3.266124e-4, 2.230306e-4, 4.642472e-4, 3.263647e-4],
        ),
    ],
)
def test_best_station_claimed_real_and_best_traces(model, P0, noises, steps, expected):
    prior = model.A @ np.diag(np.broadcast_to(P0, len(model.A))) @ model.A.T + model.Q
    pairs = zip(noises, wind_fusion.delivery, strict=True)
    nodes = [b.ArrivalRateFilter(model, R, P0=prior, delivery=p) for R, p in pairs]

    def last(centre, *ports):
        d = observed(b.Plant(model), nodes, fused(nodes, centre))
        result = simulate(d, steps, record=[f"estimator/centre.{port}" for port in ports])
        return [values[-1] for values in result.values()]

    w, claimed = last(b.InverseVarianceFusion(model, 4), "w", "variance")
    D, best = last(b.CrossCovarianceFusion(model, 4, prior), "D", "variance")
    np.testing.assert_allclose(
        [D.diagonal().min(), *claimed, w @ D @ w, *best], expected, rtol=1e-5
    )


def test_actual_arrivals_beat_arrival_rates_on_the_turbine():
    report = ablate(wind_fusion.variants(wind_fusion.diagram), wind_fusion.metrics, 600, runs=300)
    rates, arrivals = (report[f"{form}, inverse variance", "MSE"] for form in ("rates", "arrivals"))
    assert 2.15e-3 / 3 in rates
    assert 3 * np.median(report.values("arrivals, inverse variance", "MSE")) == pytest.approx(
        3.3e-5, rel=0.1
    )
    assert arrivals < rates < report["isolated", "MSE"]


def test_fusion_on_the_6_bus_system():
    study = ieee6_fusion
    report = ablate(study.variants(study.diagram), study.metrics, study.steps, runs=100)
    assert 12 * report.mean("rates, inverse variance", "MSE") == pytest.approx(2.16e-4, rel=0.03)
    assert report["centralised", "MSE"] < report[report.baseline, "MSE"] < report["isolated", "MSE"]


def test_the_cross_covariance_variance_is_honest_for_six_unequal_stations():
    A = [[0.99, 0.1], [-0.1, 0.9]]
    rows = [[1, 0], [0, 1], [1, 1], np.eye(2), [1, -2], [3, 0]]
    nodes = [b.KalmanFilter(models.LinearModel(A, C=C, Q=0.05), R=1) for C in rows]
    model = nodes[0].model
    estimator = fused(nodes, b.CrossCovarianceFusion(model, 6))
    d = observed(b.Plant(model, P0=1), nodes, estimator, delivery=[0.7] * 6)
    metrics = {"error": MSE("plant.x", "estimator.x"), "claim": Mean("estimator/centre.variance")}
    report = ablate({"d": d}, metrics, 200, runs=400)
    assert 2 * report.mean("d", "error") == pytest.approx(report.mean("d", "claim"), rel=0.02)
