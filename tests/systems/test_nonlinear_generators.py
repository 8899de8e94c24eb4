import pytest

from gridloop.examples import nonlinear_generators as study
from gridloop.experiments import NEES, ablate


def compare(size):
    variants = study.variants(study.diagram.with_params({"plant.x0": size * study.ahead}))
    metrics = {"MSE": study.metrics["speed MSE"], "NEES": NEES("plant.x", "filter.x", "filter.P")}
    return ablate(variants, metrics, 1000, runs=6, seed=1)


def test_after_a_large_disturbance_only_the_nonlinear_filters_keep_track():
    report = compare(1)
    extended = report.mean("extended", "MSE")
    assert report.mean("linear", "MSE") > 30 * extended
    assert report.mean("linear, 100 Q", "MSE") > 10 * extended
    assert report.mean("unscented", "MSE") == pytest.approx(extended, rel=0.05)
    for name in ("extended", "unscented"):  # 15 of the states are uncertain
        assert report.mean(name, "NEES") == pytest.approx(15, rel=0.3)


def test_near_rest_the_linear_filter_is_as_good():
    report = compare(0.03)
    assert report.mean("linear", "MSE") == pytest.approx(report.mean("extended", "MSE"), rel=0.05)
