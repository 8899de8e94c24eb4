"""Step-response metrics, against NumPy and closed forms."""

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop.experiments import ErrorIntegral, Highest, Lowest, Overshoot, RiseTime, ablate
from gridloop.solver import simulate
from support import ENGINES, chain


def measured(d, metric, steps, **options):
    return ablate(d, {"m": metric}, steps, runs=1, **options).values("diagram", "m")[0]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kind", ["iae", "itae", "ise", "itse"])
def test_error_integrals(kind, engine):
    d = chain(0.3, u=b.GaussianNoise([1, 2]), k=b.Gain([[1, 3]]))
    result, t = simulate(d, 20), 0.3 * np.arange(12)
    errors = abs(np.hstack([result["u.y"], result["k.y"]]) - [1, 2, 3])[3:15]
    terms = (errors ** (2 if "s" in kind else 1)).sum(axis=1) * (t if "t" in kind else 1)
    metric = ErrorIntegral("u.y", "k.y", kind=kind, target=[1, 2, 3], skip=3, until=15)
    assert measured(d, metric, 20, engine=engine) == pytest.approx(np.trapezoid(terms, t))


def test_extremes_pass_over_lost_values():
    d = chain(u=b.Playback([[-3, np.nan], [np.nan, -7], [-5, -4]]))
    assert [measured(d, kind("u.y"), 3) for kind in (Highest, Lowest)] == [-3, -7]


@pytest.mark.parametrize("size", [2, -1e-6])
def test_overshoot_and_rise_time(size):
    def response(denominator):
        system = b.ContinuousTransferFunction([1], denominator)
        return chain(0.002, u=b.Step(0, size), x=system, y=b.BiasAttack(50))

    overshoot, rise = Overshoot("y.y", 50 + size), RiseTime("y.y", 50 + size)
    expected = np.exp(-np.pi * 0.3 / np.sqrt(1 - 0.09))
    assert measured(response([1, 0.6, 1]), overshoot, 3000) == pytest.approx(expected, rel=1e-5)
    assert measured(response([2, 1]), overshoot, 3000) == 0
    assert measured(response([2, 1]), rise, 3000) == pytest.approx(2 * np.log(9), rel=1e-5)
    assert measured(response([2, 1]), rise, 1000) == np.inf


def test_a_start_at_the_target_has_no_share():
    d = chain(u=b.Sine(0.1))
    assert np.isnan([measured(d, kind("u.y", 0), 9) for kind in (Overshoot, RiseTime)]).all()
