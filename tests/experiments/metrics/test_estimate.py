import numpy as np
import pytest
from scipy import stats

from gridloop.experiments import Estimate

TRIALS = 4000  # so a coverage has a standard error of 0.0035


def bit_flips(rng, shape):
    """Squared errors of 16-bit words, with 300 flipped bits to be expected in a whole sample."""
    flips = rng.poisson(300 / 16 / shape[0], (*shape, 16))
    return flips @ 4.0 ** -np.arange(16), 300 / 16 / shape[0] * (4.0 ** -np.arange(16)).sum()


@pytest.mark.parametrize(
    ("sample", "least"),
    [
        (lambda rng: (rng.normal(3, 2, (10, TRIALS)), 3), 0.94),
        (lambda rng: (rng.exponential(2, (30, TRIALS)), 2), 0.94),
        (lambda rng: (rng.lognormal(0, 1, (100, TRIALS)), np.exp(0.5)), 0.94),
        (lambda rng: bit_flips(rng, (100, TRIALS)), 0.94),
    ],
)
def test_coverage_of_a_known_mean(sample, least):
    values, truth = sample(np.random.default_rng(1))
    found = Estimate(values)
    assert least <= np.mean((found.low <= truth) & (truth <= found.high)) <= 0.98


def test_it_covers_a_heavy_tail_better_than_student():
    values = np.random.default_rng(2).lognormal(0, 2, (300, TRIALS))
    found, student = Estimate(values), stats.ttest_1samp(values, np.exp(2))
    assert np.mean((found.low <= np.exp(2)) & (np.exp(2) <= found.high)) > 0.92
    assert np.mean(student.pvalue > 0.05) < 0.85


def test_a_symmetric_sample_gives_students_interval():
    values = np.array([1.0, 2, 3, 4, 5])
    found = Estimate(values)
    assert (found.low, found.high) == pytest.approx(
        stats.ttest_1samp(values, 0).confidence_interval()
    )


def test_a_rate_with_no_event_has_the_exact_binomial_bound():
    found = Estimate(np.zeros(50), "rate")
    assert (found.low, found.high) == pytest.approx(stats.binomtest(0, 50).proportion_ci())


def test_a_mean_made_by_one_run_is_rough():
    assert Estimate(np.r_[np.ones(99), 1000]).rough
    assert not Estimate(np.random.default_rng(0).exponential(size=100)).rough


def test_comparisons_are_paired():
    rng = np.random.default_rng(3)
    shared = rng.normal(0, 100, 50)
    a, b, c = (Estimate(shared + rng.normal(mean, 0.1, 50)) for mean in (0, 1, 0))
    assert a < b
    assert b > a
    assert not a < c
    assert not a > c
    assert 1 in b - a
    assert np.float64(-1000) < a < 1000


def test_one_run_tells_nothing():
    found = Estimate(np.ones(1))
    assert (found.low, found.high) == (-np.inf, np.inf)
